"""Reads what the first two lines of an XYZ file say about the rest."""

from __future__ import annotations

import re
from typing import NamedTuple

_BOHR = 0.52917721092
_UNITS = {
    r"bohrs?|a\.?u\.?|a0|atomic[ _]units?": _BOHR,
    r"ang(?:str(?:o|ö|oe)ms?|s)?|å(?:ngström)?|a": 1.0,
    r"nm|nanomet(?:er|re)s?": 10.0,
    r"pm|picomet(?:er|re)s?": 0.01,
}
"""Each unit's names, and its length in angstrom."""

_PAIR = r"([+-]?\d)(?:\s*,\s*|\s+)([1-9]\d?)"
"""The charge and the multiplicity, as the whole comment."""

_OTHER_UNIT = r"\b(bohrs?|atomic units|a\.u\.|(nano|pico)met\w+|[np]m|(?-i:au|AU))(?![\w-])"
_OTHER_CHARGE = r"(?<![a-z])cha?rge?\W{1,4}[0.]*[1-9]|\b(di)?(cat|an)ion\b|^[+-]?[1-9][, ]+\d(?!\S)"
_OTHER_SPIN = (
    r"(?<![a-z])(mult(iplicity)?\W{1,4}(?!1\b)\d|(spin|uhf)\W{1,4}[0.]*[1-9])"
    r"|\b(triplet|quartet|quintet|sextet)\b|^[+-]?\d[, ]+[2-9](?!\S)"
)
"""These seem to state something other than a neutral singlet in angstrom."""


class Columns(NamedTuple):
    """Where in an atom's line its element and its first coordinate stand."""

    element: int = 0
    position: int = 1


def unit_length(name: str) -> float:
    """Return the length in angstrom of the unit with this name."""
    for names, length in _UNITS.items():
        if re.fullmatch(names, name.strip("()[] "), re.IGNORECASE):
            return length
    raise ValueError(f"{name!r} is no unit of length. Write angstrom, bohr, nm or pm.")


def stated_unit(comment: str) -> float | None:
    """Return the length of the unit that a comment gives the coordinates, if it gives one."""
    if found := re.search(rf"(?i)\bcoordinates in ({'|'.join(_UNITS)})(?![\w-])", comment):
        return unit_length(found[1])
    name = _setting("units?", r"[\w.]+", comment)
    if name and not re.fullmatch(r"ev|ha|hartrees?|eh|kcal|kj|ry", name, re.IGNORECASE):
        return unit_length(name)
    # The unit of a force or an energy, or one that follows a number, is not the coordinates'.
    of_others = r"(?i)(?:/|\bper\b|\d[.:]\d+(?:e[+-]?\d+)?|\benerg\w*(?: in)?)\W*[a-z][\w.]*"
    rest = re.sub(of_others, "", _without_notes(comment))
    _refuse(_OTHER_UNIT, rest, "the coordinates' unit. Add units=bohr or units=angstrom to it")
    return None


def stated_charge(comment: str) -> int | None:
    """Return the charge that a comment gives, if it gives one."""
    if found := re.fullmatch(_PAIR, comment):
        return int(found[1])
    if value := _setting("charge", r"[+-]?\d+(?:\.0*)?", comment):
        return int(float(value))
    _refuse(_OTHER_CHARGE, comment, "the charge. Write it as in charge=-1, or give --charge")
    return None


def stated_spin(comment: str) -> int | None:
    """Return the unpaired electrons for the multiplicity that a comment gives, if it gives one."""
    if found := re.fullmatch(_PAIR, comment):
        return int(found[2]) - 1
    if value := _setting("mult(?:iplicity)?", r"[1-9]\d*(?:\.0*)?", comment):
        return int(float(value)) - 1
    _refuse(_OTHER_SPIN, comment, "the spin. Write it as in multiplicity=3, or give --spin")
    return None


def _without_notes(comment: str) -> str:
    """Leave out extended XYZ's quotes, and those of the values in them that hold several words."""
    return re.sub(r"=\s*([\"'])(.*?)\1", lambda m: "=" + ("note" if " " in m[2] else m[2]), comment)


def _setting(key: str, value: str, comment: str) -> str | None:
    found = re.search(rf"(?i)\b{key}\s*=\s*({value})(?![\w.+-])", _without_notes(comment))
    return None if found is None else found[1]


def _refuse(pattern: str, comment: str, advice: str) -> None:
    if found := re.search(pattern, _without_notes(comment), re.IGNORECASE):
        raise ValueError(f"the comment mentions {found[0]!r}, which may be {advice}.")


def columns(comment: str) -> Columns:
    """Return the columns that extended XYZ's ``Properties=`` names, or the usual ones."""
    found = re.search(r"\bproperties\s*=\s*[\"']?([^\s\"']+)", comment, re.IGNORECASE)
    if found is None:
        return Columns()
    parts, starts, place = found[1].lower().split(":"), {}, 0
    if len(parts) % 3 or not all(width.isdigit() for width in parts[2::3]):
        raise ValueError(f"Properties={found[1]} is not a list of name:type:width.")
    for name, width in zip(parts[::3], parts[2::3], strict=True):
        starts[name], place = place, place + int(width)
    element = next((starts[n] for n in ("species", "symbols", "z", "numbers") if n in starts), None)
    position = starts.get("pos", starts.get("positions"))
    if element is None or position is None:
        raise ValueError(f"Properties={found[1]} must name both species and pos.")
    return Columns(element, position)


def is_periodic(comment: str) -> bool:
    """Return whether extended XYZ's keys describe a crystal."""
    if found := re.search(r"\bpbc\s*=\s*[\"'\[]?([^\"'\]=]*)", comment, re.IGNORECASE):
        return bool(re.search(r"\bT(rue)?\b", found[1], re.IGNORECASE))
    return bool(re.search(r"\blattice\s*=", comment, re.IGNORECASE))
