"""An electronic Hamiltonian as integrals over orbitals, and its active space."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array, whole
from ..core.extras import require
from .mean_field import lowest_stable

MOST_ORBITALS = 8
"""Each takes two qubits."""

_SAME_STATE = 0.9
"""Occupied orbitals that overlap Hartree-Fock's less than this are no start for an ansatz."""

_DEGENERATE, _CANONICAL = 1e-5, 0.02
"""In hartree: the least gap between two levels, with room for a file's rounding; and the most that
the mean field joins two by."""

ActiveSpace = tuple[int | tuple[int, int], int]


class Dipole(NamedTuple):
    """The dipole about the origin, in atomic units.

    Attributes:
        one: Shape ``(3, orbital, orbital)``. Its integrals, with the electron's negative charge.
        core: Shape ``(3,)``. That of the nuclei and of all electrons that are left out.
    """

    one: Array
    core: Array


class Integrals(NamedTuple):
    """A Hamiltonian in real orbitals, which both spins share. The first ones are occupied.

    Attributes:
        one: Shape ``(orbital, orbital)``. The one-electron integrals, in hartree.
        two: Shape ``(orbital,) * 4``. The two-electron integrals ``(ij|kl)``.
        core: The energy of the nuclei and of all electrons that are left out.
        electrons: Those with spin up, and those with spin down, which are no more.
    """

    one: Array
    two: Array
    core: float
    electrons: tuple[int, int]

    def determinant_energy(self, up: Array, down: Array) -> float:
        """Return the energy of the state in which these orbitals hold each spin."""
        coulomb, exchange = np.einsum("iijj->ij", self.two), np.einsum("ijji->ij", self.two)
        both = up + down
        repulsion = both @ coulomb @ both - up @ exchange @ up - down @ exchange @ down
        return float(self.core + self.one.diagonal() @ both + repulsion / 2)

    def reference_energy(self) -> float:
        """Return the energy of the state in which the first orbitals are occupied."""
        return self.determinant_energy(*_filled(self.electrons, len(self.one)))

    def in_filling_order(self) -> Integrals:
        """Return the orbitals of the lowest determinant first, and all in the order of energy.

        Some programs list their orbitals by symmetry, so the first need not be the occupied ones.
        """
        size = len(self.one)
        up, down = _filled(self.electrons, size)
        starts = np.arange(size), np.argsort(self.one.diagonal(), kind="stable")
        ends = [self._relaxed((up + down)[np.argsort(order)]) for order in starts]
        held = min(ends, key=lambda each: round(self._energy(each), 9))
        order = np.lexsort((self._mean_field(held).diagonal().round(6), -held))
        return self._replace(one=self.one[np.ix_(order, order)], two=self.two[np.ix_(*[order] * 4)])

    def rotated(self, orbitals: Array) -> Integrals:
        """Return the Hamiltonian in other orbitals, which are the columns."""
        bra, two = orbitals.conj(), self.two
        for turn in (bra, orbitals, bra, orbitals):
            two = np.tensordot(two, turn, (0, 0))
        return self._replace(one=bra.T @ self.one @ orbitals, two=two)

    def in_hartree_fock_orbitals(self) -> Integrals:
        """Return the same Hamiltonian in its restricted Hartree-Fock orbitals (ROHF)."""
        start = self.in_filling_order()
        return start.rotated(start._hartree_fock_orbitals())

    def near_hartree_fock(self) -> Integrals:
        """Return the orbitals in their filling order, or Hartree-Fock's if these are far from that.

        A user's natural orbitals thus stay, while local ones, such as a lattice's sites, do not.
        """
        start, (up, down) = self.in_filling_order(), self.electrons
        field = start._mean_field(_filled(self.electrons, len(self.one)).sum(axis=0))
        if down and up == down and np.abs(field[:down, up:]).max(initial=0) < _DEGENERATE:
            return start
        orbitals = start._hartree_fock_orbitals()
        turned = start.rotated(orbitals)
        overlap = np.linalg.svd(orbitals[:up, :up], compute_uv=False).min()
        overlap = np.linalg.svd(orbitals[:down, :down], compute_uv=False).min(initial=overlap)
        is_lower = turned.reference_energy() < start.reference_energy() - _DEGENERATE
        return turned if overlap < _SAME_STATE and is_lower else start

    def _hartree_fock_orbitals(self) -> Array:
        """Return the lower stable solution, from the first orbitals or a lone electron's."""
        pyscf, size, found = require("pyscf", "chemistry"), len(self.one), []
        structure = pyscf.gto.M(verbose=0)
        structure.nelec, structure.incore_anyway = self.electrons, True
        for start in (np.eye(size), np.linalg.eigh(self.one)[1]):
            calculation = require("pyscf.scf.rohf", "chemistry").ROHF(structure)
            calculation.get_hcore = lambda *_: self.one
            calculation.get_ovlp = lambda *_: np.eye(size)
            calculation._eri = pyscf.ao2mo.restore(8, self.two, size)
            densities = np.array([start * each @ start.T for each in _filled(self.electrons, size)])
            with pyscf.lib.with_omp_threads(1):
                found.append(calculation.run(densities, conv_tol=1e-12, max_cycle=200))
        with pyscf.lib.with_omp_threads(1):
            return np.asarray(lowest_stable(*found).mo_coeff)

    def _mean_field(self, held: Array) -> Array:
        """Return the Fock matrix, averaged over the spins, for these electrons in each orbital."""
        coulomb, exchange = (np.einsum(f"{s},k->ij", self.two, held) for s in ("ijkk", "ikkj"))
        return np.asarray(self.one + coulomb - exchange / 2)

    def warn_of_a_poor_cut(self, frozen: int, orbitals: int) -> None:
        """Warn if the orbitals' energies do not single out this active space."""
        index, held = np.arange(len(self.one)), _filled(self.electrons, len(self.one)).sum(axis=0)
        field, inside = self._mean_field(held), (frozen <= index) & (index < frozen + orbitals)
        across = (held[:, None] == held) & (inside[:, None] != inside)
        if (np.abs(field[across]) > _CANONICAL).any():
            warnings.warn(
                "The file's orbitals are not Hartree-Fock's own, so their energies are a poor "
                "guide to an active space. Write only the orbitals that you want to the file.",
                stacklevel=3,
            )
        warn_of_a_split_level(field.diagonal(), frozen, orbitals)

    def _energy(self, held: Array) -> float:
        return self.determinant_energy(1.0 * (held > 0), 1.0 * (held > 1))

    def _relaxed(self, held: Array) -> Array:
        """Swap the electrons of two orbitals for as long as that lowers the energy."""
        while True:
            swaps = np.tile(held, (len(pairs := np.argwhere(held[:, None] > held)), 1))
            np.put_along_axis(swaps, pairs, held[pairs[:, ::-1]], axis=1)
            best: Array = min(swaps, key=self._energy, default=held)
            if self._energy(best) > self._energy(held) - 1e-9:
                return held
            held = best

    def active(self, frozen: int, orbitals: int) -> Integrals:
        """Return the Hamiltonian of some orbitals, with the ``frozen`` ones before them filled."""
        core, kept = slice(frozen), slice(frozen, frozen + orbitals)
        field = 2 * np.einsum("ijkk->ij", self.two[..., core, core])
        field -= np.einsum("ikkj->ij", self.two[:, core, core])
        energy = self.core + np.trace((2 * self.one + field)[core, core])
        electrons = self.electrons[0] - frozen, self.electrons[1] - frozen
        two = self.two[kept, kept, kept, kept].copy()
        return Integrals((self.one + field)[kept, kept], two, float(energy), electrons)


def _filled(electrons: tuple[int, int], orbitals: int) -> Array:
    return 1.0 * (np.arange(orbitals) < np.array(electrons)[:, None])


def warn_of_a_split_level(energies: Array, frozen: int, orbitals: int) -> None:
    """Warn if an active space begins or ends between two orbitals of the same energy."""
    gaps = np.abs(np.diff([-np.inf, *energies, np.inf]))
    if gaps[[frozen, frozen + orbitals]].min() < _DEGENERATE:
        warnings.warn(
            "The active space holds only some orbitals of a degenerate level, so its energy may "
            "depend on which. Take one orbital more or fewer.",
            stacklevel=4,
        )


def check_size(orbitals: int, electrons: tuple[int, int], *, may_freeze: bool = False) -> None:
    """Refuse a molecule with too many orbitals, and suggest an active space that would do."""
    if orbitals > MOST_ORBITALS:
        unpaired = electrons[0] - electrons[1]
        pairs = min(electrons[1], 2 - (unpaired > 1))
        example = f"{2 * pairs + unpaired}, {pairs + unpaired + min(2, orbitals - electrons[0])}"
        raise ValueError(
            f"This molecule needs {2 * orbitals} qubits, and the limit is {2 * MOST_ORBITALS}. "
            f"Choose an active space, such as active_space=({example}) or --active-space "
            f"{example.replace(' ', '')}{', or freeze the core (--freeze-core)' * may_freeze}."
        )


def frozen_and_active(
    space: ActiveSpace, electrons: tuple[int, int], orbitals: int
) -> tuple[int, int]:
    """Return the filled orbitals below an active space and those in it, or say what is wrong."""
    try:
        held, size = space
        spins = None if np.ndim(held) == 0 else np.reshape(held, 2)
    except (TypeError, ValueError):
        raise ValueError(f"active_space must be (electrons, orbitals), not {space!r}.") from None
    count = whole("The active space's electrons", held if spins is None else spins.sum())
    size, unpaired = whole("The active space's orbitals", size), electrons[0] - electrons[1]
    frozen, odd = divmod(sum(electrons) - count, 2)
    faults = {
        f"the molecule has only {sum(electrons)} electrons": frozen < 0,
        f"it must hold the {unpaired} unpaired electrons, and whole pairs besides": (
            odd or count < unpaired or (spins is not None and spins[0] - spins[1] != unpaired)
        ),
        "its electrons do not fit in its orbitals": electrons[0] - frozen > size,
        f"only {orbitals - frozen} orbitals lie above the filled ones": frozen + size > orbitals,
        f"the limit is {MOST_ORBITALS} orbitals": size > MOST_ORBITALS,
    }
    if fault := next((words for words, found in faults.items() if found), None):
        raise ValueError(f"The active space ({held}, {size}) is not possible: {fault}.")
    return frozen, size


def nature_problem(integrals: Integrals) -> Any:
    """Return Qiskit Nature's problem for these integrals."""
    hamiltonians, problems, properties = (
        require(f"qiskit_nature.second_q.{name}", "chemistry")
        for name in ("hamiltonians", "problems", "properties")
    )
    size = len(integrals.one)
    # Nature would guess the order of the indices from their symmetry, which can be ambiguous.
    physicists = np.einsum("ijkl->iklj", integrals.two)
    energy = hamiltonians.ElectronicEnergy.from_raw_integrals(
        integrals.one, physicists, auto_index_order=False
    )
    energy.constants["core"] = integrals.core
    problem = problems.ElectronicStructureProblem(energy)
    problem.num_particles, problem.num_spatial_orbitals = integrals.electrons, size
    problem.reference_energy = integrals.reference_energy()
    problem.properties.particle_number = properties.ParticleNumber(size)
    problem.properties.magnetization = properties.Magnetization(size)
    problem.properties.angular_momentum = properties.AngularMomentum(size)
    return problem
