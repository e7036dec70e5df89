"""Turns integrals over other kinds of orbitals into ones over real orbitals that both spins share.

No field of an FCIDUMP header says reliably what its orbitals are, so these go by the integrals.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..core.arrays import Array
from .integrals import Integrals

_ROUNDING = 1e-5
"""Figures that are equal by symmetry may differ by this much in a file."""

_SAME_SHAPE = 0.9
"""Orbitals whose repulsion is this share of that within each have nearly the same density."""


def from_definite_lz(integrals: Integrals, lz: Array) -> Integrals:
    """Combine each orbital of angular momentum ``m`` with that of ``-m`` into two real ones.

    Raises:
        ValueError: They do not form such pairs.
    """
    one, two = integrals.one, integrals.two
    turn, order = np.eye(len(lz), dtype=complex), np.argsort(one.diagonal().round(5), kind="stable")
    real = order[lz[order] == 0]
    for m in np.unique(lz[lz > 0]):
        for a, b in zip(order[lz[order] == m], order[lz[order] == -m], strict=False):
            # Orbital b is the conjugate of a up to a sign, which any real orbital shows.
            sign = np.sign(two[b, real, a, real].sum()) or 1
            turn[np.ix_([a, b], [a, b])] = np.array([[1, -1j], [sign, 1j * sign]]) / np.sqrt(2)
    found = integrals.rotated(turn)
    misfits = (found.one.imag, found.two.imag, found.two - found.two.swapaxes(0, 1))
    if lz.sum() or max(np.abs(each).max() for each in misfits) > _ROUNDING:
        raise ValueError(
            "the orbitals have a definite Lz, and do not pair up into real ones. Write the file in "
            "real orbitals."
        )
    return found._replace(one=found.one.real, two=found.two.real)


def without_spin(integrals: Integrals) -> Integrals:
    """Return integrals over spin orbitals for the orbitals of one spin, and any others as they are.

    No term acts on the spin, whatever its axis. So a random sum of the one-electron operators in
    the Hamiltonian has every eigenvalue twice, and a second sum leads from any eigenvector to the
    others of the same spin.

    Raises:
        ValueError: The orbitals of the two spins span different spaces.
    """
    one, two, size = integrals.one, integrals.two, len(integrals.one)
    if size % 2 or not two.any():
        return integrals
    first, second = (
        one + np.tensordot(two, weights)
        for weights in np.random.default_rng(0).normal(0, 1 / size, (2, size, size))
    )
    levels, vectors = np.linalg.eigh(first)
    if np.abs(levels[::2] - levels[1::2]).max() > _ROUNDING:
        _refuse_two_sets_of_orbitals(integrals)
        return integrals
    pairs = vectors.reshape(size, -1, 2)
    parts = np.einsum("ips,i->ps", pairs, (second + np.eye(size)) @ vectors[:, 0])
    orbitals = np.einsum("ips,ps->ip", pairs, parts / np.linalg.norm(parts, axis=1, keepdims=True))
    # Some programs count every electron of such a file as spin up.
    up, down = integrals.electrons
    electrons = (up, down) if down and 2 * up <= size else ((up + down + 1) // 2, (up + down) // 2)
    if 2 * electrons[0] > size:
        raise ValueError(f"its {size} spin orbitals cannot hold {up + down} electrons.")
    return integrals.rotated(orbitals)._replace(electrons=electrons).in_hartree_fock_orbitals()


def _refuse_two_sets_of_orbitals(integrals: Integrals) -> None:
    """Refuse two halves that no term connects, although they lie in the same place."""
    exchange = np.einsum("ijji->ij", integrals.two)
    count, half = connected_components((exchange != 0) | (integrals.one != 0))
    if count == 2 and 2 * half.sum() == len(half):
        coulomb = np.einsum("iijj->ij", integrals.two)
        own = np.sqrt(np.abs(np.outer(coulomb.diagonal(), coulomb.diagonal())))
        if (coulomb > _SAME_SHAPE * own)[np.ix_(half == 0, half == 1)].any():
            raise ValueError(
                "these are spin orbitals, and the two spins have different Hamiltonians. Write the "
                "file from restricted orbitals (RHF or ROHF)."
            )
