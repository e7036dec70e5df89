"""The core potentials for which some basis sets are made. PySCF never adds one by itself."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from typing import Any

from scipy.linalg import eigh

from ..core.extras import require

_POTENTIAL_OF = {
    r"(ccecp(?:he|reg|28|36)?)(?:aug)?ccpv.z": r"\1",
    r"bfdv.z": "bfd",
    r"(?:aug)?ccp(?:wc)?v.zpp": "ccpvdzpp",
    r"(?:ma)?def2.*": "def2svp",
    r"qavgvszps": "ecpqvszp",
}
"""Where PySCF keeps the potential of these basis sets. Any other has it under its own name."""

_LEAST_BINDING = 0.8
"""A basis for all electrons gives a lone 1s electron at least this share of its true energy."""


def potentials_for(basis: Any, symbols: list[str]) -> dict[str, Any]:
    """Return the potential of each element whose basis is made for one."""
    found = {}
    for symbol in set(symbols):
        own = basis.get(symbol, basis.get("default")) if isinstance(basis, Mapping) else basis
        if isinstance(own, str) and symbol.isalpha() and (potential := _potential(own, symbol)):
            found[symbol] = potential
    return found


def _potential(basis: str, symbol: str) -> Any:
    name = re.sub(r"^unc|[-_ ]|@.*", "", basis.lower())
    if "gth" in name:
        raise ValueError(
            f"The basis {basis!r} is made for a pseudopotential, of which there are several. Take "
            "another basis, or choose one in PySCF and bring its integrals as an FCIDUMP file."
        )
    for pattern, potential in _POTENTIAL_OF.items():
        name = re.sub(f"^{pattern}$", potential, name)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return require("pyscf.gto.basis", "chemistry").load_ecp(name, symbol)
    except (RuntimeError, OSError, TypeError, KeyError):
        # A name without a potential fails in one of several ways, by where its basis is kept.
        return None


def refuse_bare_cores(structure: Any) -> None:
    """Refuse an atom that has all of its electrons, and no functions for the inner ones."""
    kinetic, overlap = structure.intor("int1e_kin"), structure.intor("int1e_ovlp")
    for atom, (*_, first, end) in enumerate(structure.aoslice_by_atom()):
        if (charge := structure.atom_charge(atom)) < 3 or structure.atom_nelec_core(atom):
            continue
        with structure.with_rinv_at_nucleus(atom):
            bare = kinetic - charge * structure.intor("int1e_rinv")
        own = slice(first, end)
        lowest = eigh(bare[own, own], overlap[own, own], eigvals_only=True)[0]
        symbol = structure.atom_pure_symbol(atom)
        if symbol not in structure.ecp and lowest > -_LEAST_BINDING * charge**2 / 2:
            raise ValueError(
                f"This basis has no functions for the core of {symbol}. It seems to be made for a "
                "core potential that is not known here, so the energies would be far too high. "
                "Give the basis by its name, take another one, or bring an FCIDUMP file."
            )
