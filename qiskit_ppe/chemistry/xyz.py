"""Reads a molecule from an XYZ file, as people and their programs really save them."""

from __future__ import annotations

import codecs
import re
import unicodedata
from pathlib import Path

from ..core.extras import require

Atom = tuple[str, tuple[float, float, float]]

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_xyz(path: str | Path) -> list[Atom]:
    """Return the atoms of a file, with positions in angstrom.

    The count line and the comment line may be blank or missing. Columns after the third
    coordinate are ignored.

    Raises:
        ValueError: The file is ambiguous or wrong. The message names the line.
    """
    text = _decode(Path(path).read_bytes())
    lines = [(n, line.strip()) for n, line in enumerate(re.split(r"\r\n|\r|\n", text), 1)]
    lines = [(n, line) for n, line in lines if line.strip(",; \t")]
    try:
        return _atoms(lines)
    except ValueError as error:
        raise ValueError(f"{path}, {error}") from None


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 4 * data.count(0) > len(data):
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    # Only the comment may hold other than ASCII, so an unknown code page does no harm.
    text = unicodedata.normalize("NFKC", data.decode(encoding, errors="replace"))
    return text.replace("\N{MINUS SIGN}", "-").translate(dict.fromkeys([0xFEFF, 0x200B, 0x1A]))


def _atoms(lines: list[tuple[int, str]]) -> list[Atom]:
    if not lines:
        raise ValueError("line 1: the file is empty.")
    count_line, count = lines[0][0], None
    if header := re.fullmatch(r"(\d+)(\s*(atoms?|[#!].*))?[,;\s]*", lines[0][1], re.IGNORECASE):
        count, lines = int(header[1]), lines[1:]
    if lines:
        number, first = lines[0]
        # A comment can look like an atom, so where there is a count, it decides.
        if count is not None and number == count_line + 1 and len(lines) == count + 1:
            if _is_atom(first) and _is_atom(lines[-1][1]):
                raise ValueError(
                    f"line {number}: this is the comment's place, but it reads as an atom. Correct "
                    f"the count on line {count_line}, or put a comment line before it."
                )
            lines = lines[1:]
        elif not _resembles_atom(first):
            lines = lines[1:]
    atoms: list[Atom] = []
    for number, line in lines:
        if line.startswith(("#", "!")):
            continue
        if atoms and line.isdigit():
            raise ValueError(
                f"line {number}: a second structure begins. Keep only one in the file."
            )
        try:
            atoms.append(_atom(line))
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
    if count is not None and count != len(atoms):
        raise ValueError(
            f"line {count_line}: it says {count} atoms, but the file has {len(atoms)}."
        )
    if not atoms:
        raise ValueError(f"line {count_line}: the file has no atoms.")
    return atoms


def _fields(line: str) -> list[str]:
    if any(_DECIMAL_COMMA.fullmatch(field) for field in re.split(r"[;\s]+", line)[1:4]):
        raise ValueError(f"{line!r} has commas that may be decimal marks. Write 0.5, not 0,5.")
    fields = re.split(r"\s*[,;]\s*|\s+", line)
    if "," in line and len([field for field in fields if field]) > 4 and "." not in line:
        raise ValueError(f"{line!r} has commas that may be decimal marks. Write 0.5, not 0,5.")
    return [field.strip("\"'") for field in fields]


def _atom(line: str) -> Atom:
    name, *numbers = _fields(line)
    if len(numbers) < 3 or not all(_NUMBER.fullmatch(number) for number in numbers[:3]):
        raise ValueError(f"expected an element and three coordinates, but found {line!r}.")
    if (
        name.isdigit()
        and len(numbers) > 3
        and all(n.isdigit() for n in numbers[:1])
        and "." in numbers[3]
    ):
        raise ValueError(f"{line!r} may begin with a row number. Put the element first.")
    x, y, z = (float(number.lower().replace("d", "e")) for number in numbers[:3])
    return _element(name), (x, y, z)


def _element(name: str) -> str:
    symbols: list[str] = require("pyscf.data.elements", "chemistry").ELEMENTS
    if re.fullmatch(r"\d+(\.0*)?", name) and 0 < float(name) < len(symbols):
        return symbols[int(float(name))]
    # A label may number its atoms, as in H1 and H2.
    if (symbol := name.rstrip("0123456789").capitalize()) in symbols[1:]:
        return symbol
    raise ValueError(f"{name!r} is neither an element's symbol nor an atomic number.")


def _is_atom(line: str) -> bool:
    try:
        _atom(line)
    except ValueError:
        return False
    return True


def _resembles_atom(line: str) -> bool:
    """Return whether a line is an atom, even a faulty one, which must not pass as a comment."""
    words = re.split(r"[,;\s]+", line)[1:]
    return _is_atom(line) or sum(bool(_NUMBER.fullmatch(word)) for word in words[:3]) >= 2
