"""Reads an FCIDUMP file, as PySCF, Molpro, Psi4 and Qiskit Nature write it.

The reader is our own because PySCF's does not take ``D`` exponents.
"""

from __future__ import annotations

import math
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.limits import check_limit
from .integrals import Integrals
from .orbital_kinds import from_definite_lz, without_spin
from .text import Line, decode, on_line, read_lines

_BEGIN = re.compile(r"\s*[&$]\s*FCI\b", re.IGNORECASE)
_END = re.compile(r"[&$]\s*END\b|/|\$\s*$", re.IGNORECASE)
_SETTING = re.compile(r"([A-Z]\w*)\s*=\s*([^\s,=]*)", re.IGNORECASE)
_LZ = re.compile(r"\bSYMLZ\s*=([-+*,\d\s]*)", re.IGNORECASE)
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[EDQ]([+-]?\d+)|([+-]\d{3}))?", re.IGNORECASE)
_UNRESTRICTED = "Write it from restricted orbitals (RHF or ROHF)."

_ROUNDING = 1e-6
"""Two lines for one integral may differ by this much."""

_CORE = (0, 0, 0, 0)

_Values = dict[tuple[int, ...], float]
"""The integrals by their four indices, which count from 1."""


class _Header(NamedTuple):
    """The orbitals, the electrons of each spin, each spin's own orbitals if any, and each Lz."""

    orbitals: int
    electrons: tuple[int, int]
    spins: tuple[range, ...]
    lz: Array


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
        header = _with_second_half(header, lines[last + 1 :])
        values, has_lz = _values(lines[last + 1 :], header)
        with on_line(lines[-1][0]):
            if header.spins:
                integrals = _restricted(values, header)
            else:
                integrals = _integrals(values, header.orbitals, header.electrons, real=not has_lz)
                if has_lz:
                    integrals = from_definite_lz(integrals, header.lz)
                else:
                    _refuse_unstated_lz(integrals)
                integrals = without_spin(integrals)
    except ValueError as error:
        raise ValueError(f"{path}, {error}") from None
    if _CORE not in values:
        warnings.warn(
            f"{path} has no line for the core energy, whose indices are 0 0 0 0, so that is taken "
            "to be 0. Qiskit Nature writes such files, but one that was cut short looks the same.",
            stacklevel=3,
        )
    return integrals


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
    # Qiskit Nature leaves MS2 at 0 for an odd number of electrons.
    unpaired = abs(_whole({"MS2": "0"} | settings, "MS2")) or count % 2
    check_limit("orbitals in an FCIDUMP file", spatial)
    up, odd = divmod(count + unpaired, 2)
    if odd or count < max(unpaired, 1) or up > spatial:
        raise ValueError(f"NORB={orbitals} cannot hold NELEC={count} with MS2={unpaired}.")
    spins = (range(1, orbitals + 1, 2), range(2, orbitals + 1, 2)) * alternating
    return _Header(orbitals, (up, count - up), spins, _lz(text, orbitals))


def _with_second_half(header: _Header, lines: list[Line]) -> _Header:
    """Allow for Qiskit Nature, which numbers the orbitals of spin down on from ``NORB``."""
    size, last = header.orbitals, [str(2 * header.orbitals)] * 2 + ["0", "0"]
    if header.spins or not any(line.split()[1:] == last for _, line in lines):
        return header
    spins = range(1, size + 1), range(size + 1, 2 * size + 1)
    return header._replace(orbitals=2 * size, spins=spins, lz=np.zeros(2 * size))


def _lz(text: str, orbitals: int) -> Array:
    """Return each orbital's Lz as the header states it, where ``3*0`` stands for three zeros."""
    stated = re.findall(r"(?:(\d{1,3})\*)?([-+]?\d{1,3})", "".join(_LZ.findall(text)))
    lz = [int(value) for count, value in stated for _ in range(int(count or 1))]
    return np.array(lz if len(lz) == orbitals else [0] * orbitals)


def _whole(settings: dict[str, str], name: str) -> int:
    if not re.fullmatch(r"[+-]?\d+", settings.get(name, "")):
        raise ValueError(f"the header must give {name} as a whole number.")
    return int(settings[name])


def _values(lines: list[Line], header: _Header) -> tuple[_Values, bool]:
    """Return the integrals, and whether they are over complex orbitals of definite Lz."""
    entries = []
    for number, line in lines:
        with on_line(number):
            entries.append((number, *_entry(line, header.orbitals)))
    # Some files state each Lz, and yet have real orbitals. Those do not conserve it.
    lz = [0, *header.lz.tolist()]
    has_lz = bool(header.lz.any()) and not header.spins
    has_lz = has_lz and all(
        lz[p] + lz[r] == lz[q] + lz[s] for _, v, (p, q, r, s) in entries if q and abs(v) > _ROUNDING
    )
    values: _Values = {}
    for number, value, indices in entries:
        first = max(_equal_orders(*indices, real=not has_lz))
        if abs(values.setdefault(first, value) - value) > _ROUNDING:
            raise ValueError(
                f"line {number}: an earlier line gives this integral another value, as with "
                "orbitals that are complex or differ by spin. Write it from real, restricted ones."
            )
    return values, has_lz


def _equal_orders(p: Any, q: Any, r: Any, s: Any, *, real: bool) -> list[tuple[Any, ...]]:
    """Return the orders of the indices that give the same integral."""
    orders = [(p, q, r, s), (q, p, s, r), *[(q, p, r, s), (p, q, s, r)] * real]
    return orders + [(*order[2:], *order[:2]) for order in orders]


def _integrals(
    values: _Values, orbitals: int, electrons: tuple[int, int], *, real: bool = True
) -> Integrals:
    table = np.zeros([orbitals + 1] * 4)
    for order in _equal_orders(*np.reshape(list(values), (-1, 4)).T.astype(int), real=real):
        table[order] = list(values.values())
    one, two = table[1:, 1:, 0, 0].copy(), table[1:, 1:, 1:, 1:].copy()
    if not one.any():
        raise ValueError("the file has no one-electron integrals. It may be cut short.")
    # The programs write the core energy last. Unlike a lattice, a molecule has all of these.
    if _CORE not in values and np.einsum("iijj->ij", two).all() and not one.diagonal().all():
        raise ValueError("the file lacks an orbital's own integral, so it seems to be cut short.")
    return Integrals(one, two, values.get(_CORE, 0.0), electrons)


def _refuse_unstated_lz(integrals: Integrals) -> None:
    """Refuse two orbitals of one energy and one density, which are each other's conjugates."""
    coulomb, exchange = (np.einsum(f"{axes}->ij", integrals.two) for axes in ("iijj", "ijji"))
    own, levels = coulomb.diagonal(), integrals.one.diagonal()
    unlike = np.abs(own[:, None] + own - 2 * coulomb) + np.abs(levels[:, None] - levels)
    # The two spin orbitals of one orbital are alike too, but have no exchange integral.
    if (pairs := np.argwhere(np.triu((unlike < _ROUNDING) & (exchange > _ROUNDING), 1))).size:
        raise ValueError(
            "the orbitals {} and {} seem to be complex ones of definite Lz. State each orbital's "
            "Lz as SYMLZ in the header, or write real orbitals.".format(*pairs[0] + 1)
        )


def _restricted(values: _Values, header: _Header) -> Integrals:
    """Read an unrestricted file, which is the only way in which Psi4 writes an open shell.

    If no orbital is left out, either spin's integrals are the whole Hamiltonian. The two spins'
    one-electron parts then differ only by a rotation, so they have the same eigenvalues.
    """
    up, down = (
        _integrals(_of_one_spin(values, own), len(own), header.electrons) for own in header.spins
    )
    if np.abs(np.linalg.eigvalsh(up.one) - np.linalg.eigvalsh(down.one)).max() > _ROUNDING:
        raise ValueError(
            "the two spins of this UHF file have different Hamiltonians, as a frozen core gives "
            "them. Write it with all orbitals, and choose an active space here."
        )
    return up.in_hartree_fock_orbitals()


def _of_one_spin(values: _Values, own: range) -> _Values:
    """Return the integrals among these orbitals, numbered anew."""
    return {
        tuple(index and own.index(index) + 1 for index in indices): value
        for indices, value in values.items()
        if all(index in own for index in indices if index)
    }


def _entry(line: str, orbitals: int) -> tuple[float, tuple[int, ...]]:
    """Return a line's value, and its indices."""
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
    return value, (p, q, r, s)
