"""The exact levels of one total spin, and the penalty that keeps a run in that spin."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from ..core.arrays import Array
from ..core.extras import require
from .following import DEGENERATE
from .integrals import Integrals

_MOST_DENSE = 100
"""Up to this many determinants, the whole FCI matrix is diagonalized."""

_CLEARANCE = 0.1
"""Other spins are kept so many hartree above the wanted levels. A run then holds at most a
hundredth of them for each mHa of its error."""


class Levels(NamedTuple):
    """The lowest levels of one spin.

    Attributes:
        energies: Shape ``(level,)``, in hartree. A degenerate level is repeated.
        states: Shape ``(level, determinant)``, in PySCF's order.
    """

    energies: Array
    states: Array


def lowest_levels(integrals: Integrals, count: int = 1) -> Levels:
    """Return the lowest levels whose total spin is that of the unpaired electrons."""
    fci, orbitals = require("pyscf.fci", "chemistry"), len(integrals.one)
    one, two, core, electrons = integrals
    two = fci.direct_spin1.absorb_h1e(one, two, orbitals, electrons, 0.5)
    size, wanted = math.prod(math.comb(orbitals, n) for n in electrons), spin_squared(electrons)

    higher = math.comb(orbitals, electrons[0] + 1) * math.comb(orbitals, max(electrons[1] - 1, 0))
    if count > (most := size - higher * bool(electrons[1])):
        raise ValueError(f"These orbitals hold only {most} states of this spin, and not {count}.")

    def excess(state: Array) -> Array:
        return np.asarray(
            fci.spin_op.contract_ss(state, orbitals, electrons).ravel() - wanted * state
        )

    def lifted(state: Array) -> Array:
        state = np.ascontiguousarray(state).ravel()
        energy = fci.direct_spin1.contract_2e(two, state, orbitals, electrons).ravel()
        return np.asarray(energy + lift * (excess(state) + states.T @ (states @ state)))

    # Other spins and the levels found so far are lifted, further whenever one of them comes out.
    lift, energies, states = 1.0, np.empty(0), np.empty((0, size))
    with require("pyscf.lib", "chemistry").with_omp_threads(1):
        while len(states) < count:
            energy, state = _lowest(lifted, size, seed=len(states))
            if state @ excess(state) + np.sum((states @ state) ** 2) > 1e-6:
                lift *= 4
            else:
                energies, states = np.append(energies, core + energy), np.vstack([states, state])
    return Levels(energies, states)


def leading_determinants(integrals: Integrals, levels: Levels) -> list[list[int]]:
    """Return the filled spin orbitals of each excited level's heaviest determinant.

    Hartree-Fock's is left to the ground state. Levels of equal energy may be any mix of each other,
    so their weights are added, and each takes a determinant that no lower one has.
    """
    size, strings = len(integrals.one), require("pyscf.fci.cistring", "chemistry")
    ups, downs = (strings.make_strings(range(size), n).tolist() for n in integrals.electrons)
    pairs, found = list(product(ups, downs)), []
    taken = np.arange(len(pairs)) == 0
    for energy in levels.energies[1:]:
        weights = (np.abs(levels.energies - energy) < DEGENERATE) @ levels.states**2
        up, down = pairs[np.argmax((weights - taken).round(6))]
        taken |= [pair in ((up, down), (down, up)) for pair in pairs]
        found.append([i for i in range(2 * size) if (up | down << size) >> i & 1])
    return found


def spin_squared(electrons: tuple[int, int]) -> float:
    """Return ``s (s + 1)`` for the spin of the unpaired electrons."""
    spin = (electrons[0] - electrons[1]) / 2
    return spin * (spin + 1)


def spin_penalty(integrals: Integrals, highest: float) -> float:
    """Return the least weight of ``S^2`` that lifts every higher spin clear of this energy."""
    (up, down), weights = integrals.electrons, [0.0]
    for flips in range(1, min(down, len(integrals.one) - up) + 1):
        other = integrals._replace(electrons=(up + flips, down - flips))
        rise = spin_squared(other.electrons) - spin_squared(integrals.electrons)
        weights.append((highest + _CLEARANCE - lowest_levels(other).energies[0]) / rise)
    # Rounded, so that the solver's last digits cannot make two runs with one seed differ.
    return round(float(max(weights)), 6)


def _lowest(apply: Callable[[Array], Array], size: int, seed: int) -> tuple[float, Array]:
    if size <= _MOST_DENSE:
        values, vectors = np.linalg.eigh([apply(row) for row in np.eye(size)])
    else:
        # A random start overlaps the ground state whatever its symmetry; Hartree-Fock's may not.
        start = np.random.default_rng(seed).normal(size=size)
        matrix = LinearOperator((size, size), apply, dtype=float)
        values, vectors = eigsh(matrix, 1, which="SA", v0=start, ncv=60, tol=1e-10)
    return float(values[0]), np.ascontiguousarray(vectors[:, 0])
