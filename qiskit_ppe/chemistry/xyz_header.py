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

_UNIT = "(" + "|".join(_UNITS) + r")(?![\w/])"
_STATED = (
    rf"(?:^|[\s,;(\[#])(?:(?:length|pos|distance)[ _]?)?units?\b\W*(?:(?:are|is|in|of)\W+)*{_UNIT}",
    rf"\b(?:coord\w*|geometry|positions?|lengths?|distances?|xyz)\W+(?:(?:are|given)\W+)*(?:in\W+)?(?!a\b){_UNIT}",
    rf"^\W*(?:in\W+)?{_UNIT}\W*$",
)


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
    for pattern in _STATED:
        if found := re.search(pattern, comment, re.IGNORECASE):
            return unit_length(found[1])
    found = re.search(r"\bunits?\s*=\s*\W?(\w+)", comment, re.IGNORECASE)
    if found and not re.fullmatch(r"ev|ha|hartrees?|eh|kcal|kj|ry", found[1], re.IGNORECASE):
        return unit_length(found[1])
    # The unit of a force or an energy, or one that follows a number, is not the coordinates'.
    rest = re.sub(
        r"(?:/|\bper\b|\d\.\d+(?:e[+-]?\d+)?|\benerg\w*(?: in)?)\W*[a-z][\w.]*",
        "",
        comment,
        flags=re.IGNORECASE,
    )
    if found := re.search(r"\bin (bohrs?|atomic units|a\.u\.)(?!\w)", rest, re.IGNORECASE):
        return _BOHR
    if found := re.search(r"\b(bohrs?|atomic units|a\.u\.)(?!\w)", rest, re.IGNORECASE):
        raise ValueError(
            f"the comment mentions {found[1]!r}, which may be the coordinates' unit. Add "
            "units=bohr or units=angstrom to it."
        )
    return None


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


def stated_state(comment: str) -> tuple[int | None, int | None, int | None]:
    """Return the charge, the multiplicity and the ``spin`` that a comment gives, where it does."""
    if found := re.fullmatch(r"([+-]?[0-4])\s+([1-7])", comment):
        return int(found[1]), int(found[2]), None

    def number(names: str) -> int | None:
        pattern = rf"\b(?:{names})(?:\s*[=:]\s*|\s+)[\"']?([+-]?\d+)(?:\.0*)?(?![\w.:])"
        found = re.search(pattern, comment, re.IGNORECASE)
        return None if found is None else int(found[1])

    return number("(?:total_)?charge|chrg"), number("(?:spin_)?mult(?:iplicity)?"), number("spin")


def is_periodic(comment: str) -> bool:
    """Return whether extended XYZ's keys describe a crystal."""
    if found := re.search(r"\bpbc\s*=\s*[\"'\[]?([^\"'\]=]*)", comment, re.IGNORECASE):
        return bool(re.search(r"\bT(rue)?\b", found[1], re.IGNORECASE))
    return bool(re.search(r"\blattice\s*=", comment, re.IGNORECASE))
