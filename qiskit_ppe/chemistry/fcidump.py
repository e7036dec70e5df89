"""Reads an FCIDUMP file, as PySCF, Molpro and Psi4 write it."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core.limits import check_limit
from .integrals import Integrals
from .text import Line, decode, on_line, read_lines

_BEGIN = re.compile(r"\s*[&$]\s*FCI\b", re.IGNORECASE)
_END = re.compile(r"[&$]\s*END\b|/|\$\s*$", re.IGNORECASE)
_SETTING = re.compile(r"([A-Z]\w*)\s*=\s*([^\s,=]*)", re.IGNORECASE)
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[EDQ]([+-]?\d+)|([+-]\d{3}))?", re.IGNORECASE)
_UNRESTRICTED = "Write it from restricted orbitals (RHF or ROHF)."

_ROUNDING = 1e-6
"""Two lines for one integral may differ by this much."""

_Values = dict[tuple[int, ...], float]
"""The integrals by their four indices, which count from 1."""


class _Header(NamedTuple):
    """The orbitals, the electrons of each spin, and whether the orbitals alternate in spin."""

    orbitals: int
    electrons: tuple[int, int]
    alternating: bool


def is_fcidump(path: str | Path) -> bool:
    """Return whether a file's name or its first words say that it is an FCIDUMP file."""
    with Path(path).open("rb") as file:
        start = decode(file.read(4096))
    named = "fcidump" in Path(path).name.lower() and Path(path).suffix.lower() != ".xyz"
    return named or any(_BEGIN.match(line) for line in start.splitlines())


def read_fcidump(path: str | Path) -> Integrals:
    """Return the integrals in a file, in orbitals that both spins share.

    Raises:
        ValueError: The file is wrong or cut short. The message names the line.
    """
    lines = read_lines(path, "bytes in an FCIDUMP file")
    lines = [(number, line) for number, line in lines if not line.startswith(("#", "!"))]
    try:
        if not lines or not _BEGIN.match(lines[0][1]):
            raise ValueError(f"line {lines[0][0] if lines else 1}: the file must begin with &FCI.")
        last = next((i for i, (_, line) in enumerate(lines) if _END.search(line)), None)
        with on_line(lines[0][0]):
            if last is None:
                raise ValueError("the header does not end. Close it with &END or /.")
            header = _header(" ".join(line for _, line in lines[: last + 1]))
        values = _values(lines[last + 1 :], header.orbitals)
        with on_line(lines[-1][0]):
            if header.alternating:
                return _restricted(values, header)
            return _integrals(values, header.orbitals, header.electrons)
    except ValueError as error:
        raise ValueError(f"{path}, {error}") from None


def _header(text: str) -> _Header:
    if rest := _END.split(text, maxsplit=1)[1].strip(", \t"):
        raise ValueError(f"{rest!r} follows the header's end. Give it a line of its own.")
    settings = {
        name.upper(): value.upper() for name, value in _SETTING.findall(_END.split(text)[0])
    }
    flags = {name for name, value in settings.items() if value.lstrip(".")[:1] not in "0F"}
    orbitals, count = _whole(settings, "NORB"), _whole(settings, "NELEC")
    alternating = "UHF" in flags
    spatial, unmatched = divmod(orbitals, 2 if alternating else 1)
    if unmatched or flags & {"IUHF", "TREL"}:
        raise ValueError(f"each spin has its own orbitals in this file. {_UNRESTRICTED}")
    unpaired = abs(_whole({"MS2": str(count % 2)} | settings, "MS2"))
    check_limit("orbitals in an FCIDUMP file", spatial)
    up, odd = divmod(count + unpaired, 2)
    if odd or count < max(unpaired, 1) or up > spatial:
        raise ValueError(f"NORB={orbitals} cannot hold NELEC={count} with MS2={unpaired}.")
    return _Header(orbitals, (up, count - up), alternating)


def _whole(settings: dict[str, str], name: str) -> int:
    if not re.fullmatch(r"[+-]?\d+", settings.get(name, "")):
        raise ValueError(f"the header must give {name} as a whole number.")
    return int(settings[name])


def _values(lines: list[Line], orbitals: int) -> _Values:
    values: _Values = {}
    for number, line in lines:
        with on_line(number):
            value, indices = _entry(line, orbitals)
            if abs(values.setdefault(indices, value) - value) > _ROUNDING:
                raise ValueError(
                    f"an earlier line gives this integral another value. {_UNRESTRICTED}"
                )
    return values


def _integrals(values: _Values, orbitals: int, electrons: tuple[int, int]) -> Integrals:
    # The programs write the core energy last, even if it is zero.
    if (0, 0, 0, 0) not in values:
        raise ValueError(
            "the file ends without the core energy, whose indices are 0 0 0 0. It may be cut short."
        )
    table = np.zeros([orbitals + 1] * 4)
    p, q, r, s = np.transpose(list(values))
    for left in ((p, q), (q, p)):
        for right in ((r, s), (s, r)):
            table[*left, *right] = table[*right, *left] = list(values.values())
    one, two = table[1:, 1:, 0, 0].copy(), table[1:, 1:, 1:, 1:].copy()
    if not one.any():
        raise ValueError("the file has no one-electron integrals.")
    return Integrals(one, two, values[0, 0, 0, 0], electrons)


def _restricted(values: _Values, header: _Header) -> Integrals:
    """Read a UHF file, which is the only way in which Psi4 writes an open shell.

    If no orbital is left out, either spin's integrals are the whole Hamiltonian. The two spins'
    one-electron parts then differ only by a rotation, so they have the same eigenvalues.
    """
    up, down = (
        _integrals(_of_one_spin(values, parity), header.orbitals // 2, header.electrons)
        for parity in (1, 0)
    )
    if np.abs(np.linalg.eigvalsh(up.one) - np.linalg.eigvalsh(down.one)).max() > _ROUNDING:
        raise ValueError(
            "the two spins of this UHF file have different Hamiltonians, as a frozen core gives "
            "them. Write it with all orbitals, and choose an active space here."
        )
    return up.in_hartree_fock_orbitals()


def _of_one_spin(values: _Values, parity: int) -> _Values:
    """Return the integrals among the odd or the even orbitals, numbered anew."""
    return {
        tuple((index + 1) // 2 for index in indices): value
        for indices, value in values.items()
        if all(index % 2 == parity for index in indices if index)
    }


def _entry(line: str, orbitals: int) -> tuple[float, tuple[int, ...]]:
    """Return a line's value, and its indices in the one order that stands for all equal ones."""
    first, *rest = line.replace(",", " ").split()
    found = _NUMBER.fullmatch(first)
    if not found or len(rest) != 4 or not all(each.isdecimal() for each in rest):
        raise ValueError(f"expected a real number and four indices, but found {line[:80]!r}.")
    p, q, r, s = map(int, rest)
    value = float(f"{found[1]}e{found[2] or found[3] or 0}")
    # Zeros mark a one-electron integral, an orbital's energy, or the core energy.
    used = [index > 0 for index in (p, q, r, s)]
    if max(p, q, r, s) > orbitals or used != sorted(used, reverse=True) or sum(used) == 3:
        raise ValueError(f"the indices of {line!r} name no integral of {orbitals} orbitals.")
    if not math.isfinite(value):
        raise ValueError(f"{first} is not finite.")
    left, right = sorted([(max(p, q), min(p, q)), (max(r, s), min(r, s))], reverse=True)
    return value, (*left, *right)
