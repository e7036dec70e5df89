"""Carries a molecule's orbitals on to a nearby geometry, so that parameters keep their meaning."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import fractional_matrix_power, polar
from scipy.optimize import linear_sum_assignment

from ..core.arrays import Array

DEGENERATE = 1e-6
"""Orbitals whose energies differ by less than this many hartree form one level."""

_LEAST_OVERLAP = 0.7
"""An orbital that overlaps its predecessor less than this has become another one."""


class Orbitals(NamedTuple):
    """A molecule's orbitals, in a form that can be compared between geometries.

    Attributes:
        kind: The basis functions, the electrons, and the frozen and the active orbitals' numbers.
        vectors: Shape ``(function, orbital)``, in Löwdin's orthonormal basis functions. Those move
            with their atoms.
        held: Shape ``(orbital,)``. The electrons in each.
    """

    kind: tuple[Any, ...]
    vectors: Array
    held: Array

    def density(self, structure: Any) -> Array:
        """Return each spin's density matrix at another geometry, to start Hartree-Fock from."""
        orbitals = np.linalg.solve(_root_of_overlap(structure), self.vectors)
        spins = np.array([orbitals * (self.held > least) @ orbitals.T for least in (0, 1)])
        return spins if structure.spin else np.asarray(spins.sum(axis=0))


def kind_of(structure: Any, frozen: int, active: int) -> tuple[Any, ...]:
    """Return what two molecules must share for one to follow the other."""
    return tuple(structure.ao_labels()), tuple(structure.nelec), frozen, active


def orbitals_of(calculation: Any, frozen: int, active: int) -> Orbitals:
    """Return the orbitals of PySCF's calculation."""
    vectors = _root_of_overlap(calculation.mol) @ calculation.mo_coeff
    return Orbitals(kind_of(calculation.mol, frozen, active), vectors, calculation.mo_occ)


def _root_of_overlap(structure: Any) -> Array:
    return np.asarray(fractional_matrix_power(structure.intor("int1e_ovlp"), 0.5).real)


def levels_of(calculation: Any) -> Array:
    """Number the orbitals, with one number for those that have equal energies and electrons."""
    steps = (np.diff(calculation.mo_energy) > DEGENERATE) | (np.diff(calculation.mo_occ) != 0)
    return np.append(0, steps.cumsum())


def followed(calculation: Any, earlier: Orbitals) -> Array:
    """Return the calculation's orbitals, ordered and turned to lie nearest to the earlier ones.

    They are mixed only in ways that change neither the Hartree-Fock state nor the active space.
    """
    frozen, active = earlier.kind[-2:]
    overlap = earlier.vectors.T @ orbitals_of(calculation, frozen, active).vectors
    alike = earlier.held[:, None] == calculation.mo_occ
    order = linear_sum_assignment(np.where(alike, -(overlap**2), 1))[1]
    turn, index = np.eye(len(order))[:, order], np.arange(len(order))
    spaces = 3 * np.digitize(index, [frozen, frozen + active]) + earlier.held
    for labels in (levels_of(calculation)[order], spaces):
        for block in (labels == label for label in np.unique(labels)):
            turn[:, block] = turn[:, block] @ polar(overlap[block] @ turn[:, block])[0].T
    if (least := np.diag(overlap @ turn)[frozen : frozen + active].min()) < _LEAST_OVERLAP:
        warnings.warn(
            f"An orbital overlaps that of the molecule to follow by only {least:.2f}, so the "
            "parameters may change their meaning. Take a smaller step, and keep the orientation.",
            stacklevel=5,
        )
    return np.asarray(calculation.mo_coeff @ turn)
