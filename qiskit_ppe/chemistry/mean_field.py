"""Leads a Hartree-Fock calculation of PySCF to a solution that is a minimum."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.extras import require

_LOWER = 1e-6
"""Solutions that differ by less than this many hartree count as one."""

_MOST_DESCENTS = 10
"""Each ends lower than the last, and two or three are usual."""


def lowest_stable(*calculations: Any) -> Any:
    """Follow finished calculations downhill, and return the lowest. The first wins a tie."""
    best, *others = map(_stable, calculations)
    for other in others:
        best = other if other.e_tot < best.e_tot - _LOWER else best
    return in_filling_order(best)


def converged(calculation: Any) -> Any:
    """Return a finished calculation, with the second-order solver's help if it needs that.

    Any orthonormal orbitals give a valid problem, so a slow last digit is no reason to refuse.
    """
    return calculation if calculation.converged else _relaxed(calculation, calculation.mo_coeff)


def in_filling_order(calculation: Any) -> Any:
    """Put the full orbitals first and the empty ones last, which ROHF does not always do."""
    order = np.argsort(-calculation.mo_occ, kind="stable")
    calculation.mo_coeff = calculation.mo_coeff[:, order]
    calculation.mo_energy = np.array(calculation.mo_energy)[order]
    calculation.mo_occ = calculation.mo_occ[order]
    return calculation


def can_relax(calculation: Any) -> bool:
    """Return whether there are two electrons, and a turn of the orbitals that changes the state."""
    return bool(calculation.mo_occ.sum() > 1 and np.ptp(calculation.mo_occ))


def _stable(calculation: Any) -> Any:
    calculation, tests = converged(calculation), require("pyscf.scf.stability", "chemistry")
    test = tests.rohf_internal if calculation.istype("ROHF") else tests.rhf_internal
    for _ in range(_MOST_DESCENTS * can_relax(calculation)):
        # The way down may break a symmetry, and in an atom every way does.
        orbitals, is_stable = test(calculation, with_symmetry=False, return_status=True)
        if (
            is_stable
            or (lower := _relaxed(calculation, orbitals)).e_tot > calculation.e_tot - _LOWER
        ):
            break
        calculation = lower
    return calculation


def _relaxed(calculation: Any, orbitals: Any) -> Any:
    return (
        calculation.copy().newton().run(orbitals, calculation.mo_occ, conv_tol=1e-11).remove_soscf()
    )
