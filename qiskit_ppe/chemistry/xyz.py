"""Reads a molecule from an XYZ file, as people and their programs really save them.

The reader is our own because ASE's ignores a stated unit and needs both header lines.
"""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import NamedTuple

from ..core.extras import require
from . import xyz_header as header
from .text import Line, on_line, read_lines

Position = tuple[float, float, float]
Atom = tuple[str, Position]
Row = tuple[int, str, Position]

TWO_READINGS = "CA|CD|CE|HE|HG|HO|ND|NE|NH|OG|SG"
"""These are elements in capitals, and also the names of a protein's atoms in a PDB file."""

_COUNT = re.compile(
    r"(\d+)(?:\s*atoms?)?(?:\s+([(\[]?[^\W\d][\w.]+[)\]]?))?\s*([#!].*)?[,;\s]*", re.IGNORECASE
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(([eEdD]|\*\^)[+-]?\d+)?")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")


class Structure(NamedTuple):
    """What a file describes.

    Attributes:
        atoms: With positions in angstrom.
        charge: The net charge, if it was given or the comment states it.
        spin: The number of unpaired electrons, likewise.
    """

    atoms: list[Atom]
    charge: int | None = None
    spin: int | None = None


def read_xyz(path: str | Path, charge: int | None = None, spin: int | None = None) -> Structure:
    """Return the molecule in a file. Its count line and its comment may be blank or missing.

    A charge or a spin that is given takes the place of the comment's.

    Raises:
        ValueError: The file is ambiguous or wrong. The message names the line.
    """
    lines = read_lines(path, "bytes in an XYZ file")
    try:
        return _structure(lines, charge, spin)
    except ValueError as error:
        raise ValueError(f"{path}, {error}") from None


def _structure(lines: list[Line], charge: int | None, spin: int | None) -> Structure:
    if not lines:
        raise ValueError("line 1: the file is empty.")
    count_line, count, unit = lines[0][0], None, None
    if found := _COUNT.fullmatch(lines[0][1]):
        count, lines = int(found[1]), lines[1:]
        with on_line(count_line):
            unit = header.unit_length(found[2]) if found[2] else header.stated_unit(found[3] or "")
    comment_line, comment = count_line, ""
    if lines and _is_comment(lines, count, count_line):
        (comment_line, comment), *lines = lines
    with on_line(comment_line):
        unit, columns = unit or header.stated_unit(comment) or 1.0, header.columns(comment)
        charge = header.stated_charge(comment) if charge is None else charge
        spin = header.stated_spin(comment) if spin is None else spin
    rows = _rows(lines, count, columns)
    if count is not None and count != len(rows):
        raise ValueError(f"line {count_line}: it says {count} atoms, but the file has {len(rows)}.")
    if not rows:
        raise ValueError(f"line {count_line}: the file has no atoms.")
    if header.is_periodic(comment):
        warnings.warn("The file has a periodic cell, which is ignored.", stacklevel=2)
    from_pdb, atoms = any(_is_pdb_only(name) for _, name, _ in rows), []
    for number, name, (x, y, z) in rows:
        with on_line(number):
            atoms.append((_element(name, from_pdb), (unit * x, unit * y, unit * z)))
    return Structure(atoms, charge, spin)


def _is_comment(lines: list[Line], count: int | None, count_line: int) -> bool:
    """Return whether the first of the lines after the count is the comment."""
    number, first = lines[0]
    if count is None or number != count_line + 1 or not _is_atom(first):
        # A faulty atom must not pass as a comment, unless all atoms follow it.
        complete = count is not None and number == count_line + 1 and len(lines) > count
        return complete or not _resembles_atom(first)
    if len(lines) == count + 1 and _is_atom(lines[-1][1]):
        raise ValueError(
            f"line {number}: this is the comment's place, but it reads as an atom. Correct "
            f"the count on line {count_line}, or put a comment line before it."
        )
    return False


def _rows(lines: list[Line], count: int | None, columns: header.Columns) -> list[Row]:
    rows: list[Row] = []
    for number, line in lines:
        if line.startswith(("#", "!")):
            continue
        with on_line(number):
            if rows and _COUNT.fullmatch(line):
                raise ValueError("a second structure begins. Keep only one in the file.")
            # QM9 ends with lines of frequencies and of names.
            if (
                len(rows) != count
                or _is_atom(line)
                or (line[0].isalpha() and _resembles_atom(line))
            ):
                rows.append((number, *_row(line, columns)))
    return rows


def _fields(line: str) -> list[str]:
    if any(_DECIMAL_COMMA.fullmatch(field) for field in re.split(r"[;\s]+", line)[1:4]):
        raise ValueError(f"{line!r} has commas that may be decimal marks. Write 0.5, not 0,5.")
    fields = re.split(r"\s*[,;]\s*|\s+", line)
    if "," in line and len([field for field in fields if field]) > 4 and "." not in line:
        raise ValueError(f"{line!r} has commas that may be decimal marks. Write 0.5, not 0,5.")
    return [field.strip("\"'") for field in fields]


def _row(line: str, columns: header.Columns) -> tuple[str, Position]:
    fields = _fields(line)
    numbers = fields[columns.position : columns.position + 3]
    if (
        len(numbers) < 3
        or len(fields) <= columns.element
        or not all(map(_NUMBER.fullmatch, numbers))
    ):
        raise ValueError(f"expected an element and three coordinates, but found {line!r}.")
    numbered = len(fields) > 4 and fields[0].isdigit() and fields[1].isdigit() and "." in fields[4]
    if numbered and columns == header.Columns():
        raise ValueError(f"{line!r} may begin with a row number. Put the element first.")
    x, y, z = (float(re.sub(r"[dD]|\*\^", "e", number)) for number in numbers)
    return fields[columns.element], (x, y, z)


def _symbols() -> list[str]:
    symbols: list[str] = require("pyscf.data.elements", "chemistry").ELEMENTS
    return symbols


def _letters(name: str) -> str:
    """Return a label without the marks that number its atom, as in H1, 1HB, C1' and H_a."""
    found = re.fullmatch(r"\d?([A-Za-z]+)(?:\d\w*|[_-]\w+|\(\w+\))?['*]*", name)
    return found[1] if found else ""


def _is_pdb_only(name: str) -> bool:
    """Return whether a label is an atom's name from a PDB file, and no element's symbol."""
    letters = _letters(name)
    is_name = re.fullmatch(r"[HCNOSP][ABGDEZHWOXNM]T?", letters) is not None
    return is_name and (name[0].isdigit() or letters.capitalize() not in _symbols())


def _element(name: str, from_pdb: bool = False) -> str:
    symbols, letters = _symbols(), _letters(name)
    if re.fullmatch(r"\d+(\.0*)?", name) and 0 < float(name) < len(symbols):
        return symbols[int(float(name))]
    if _is_pdb_only(name):
        return letters[0]
    if re.fullmatch(TWO_READINGS, letters) and (from_pdb or name != letters):
        raise ValueError(
            f"{name!r} is ambiguous: it is {letters.capitalize()}, or {letters[0]} as in a PDB "
            "file. Write the element's symbol."
        )
    if (symbol := "H" if letters == "D" else letters.capitalize()) in symbols[1:]:
        return symbol
    raise ValueError(f"{name!r} is neither an element's symbol nor an atomic number.")


def _is_atom(line: str) -> bool:
    try:
        name = _row(line, header.Columns())[0]
        return bool(re.fullmatch(TWO_READINGS, _letters(name)) or _element(name))
    except ValueError:
        return False


def _resembles_atom(line: str) -> bool:
    """Return whether a line is an atom, even a faulty one."""
    name, *words = re.split(r"[,;\s]+", line)
    numbers = sum(bool(_NUMBER.fullmatch(word)) for word in words[:3])
    return _is_atom(line) or (numbers >= 2 and "=" not in name and name != "gdb")
