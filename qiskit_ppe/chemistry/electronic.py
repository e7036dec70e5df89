"""A molecule's orbitals, its electronic Hamiltonian and its exact energy, from PySCF."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from ..core.arrays import Array, whole
from ..core.extras import require

Atoms = str | Sequence[tuple[str, Sequence[float]]]

_MAX_QUBITS = 16
_MOST_DENSE = 800
"""Up to this many determinants, the whole FCI matrix is diagonalized."""


def electronic_problem(
    atoms: Atoms, basis: str, charge: int, spin: int, freeze_core: bool
) -> tuple[Any, Callable[[], float]]:
    """Return Nature's problem, and a function that computes its FCI energy."""
    pyscf = require("pyscf", "chemistry")
    drivers = require("qiskit_nature.second_q.drivers", "chemistry")
    transformers = require("qiskit_nature.second_q.transformers", "chemistry")
    structure = _structure(pyscf, atoms, basis, charge, spin)
    frozen = 0
    if freeze_core:
        frozen = transformers.FreezeCoreTransformer().count_core_orbitals(structure.elements)
    orbitals = structure.nao - frozen
    if 2 * orbitals > _MAX_QUBITS:
        raise ValueError(
            f"This molecule needs {2 * orbitals} qubits, and the limit is {_MAX_QUBITS}. Freeze "
            "the core (--freeze-core), take a smaller basis, or choose an active space with "
            "Qiskit Nature and solve it with PPEEigensolver."
        )
    if min(structure.nelec) < frozen or structure.nelectron == 2 * frozen:
        raise ValueError("This molecule has too few electrons to freeze its core. Leave it active.")

    class Driver(drivers.PySCFDriver):  # type: ignore[misc,name-defined]
        def run_pyscf(self) -> None:
            super().run_pyscf()
            self._calc = _converged(self._calc)  # type: ignore[has-type]
            self._calc.mo_coeff = _fixed_orbitals(self._calc)

    places = zip(structure.elements, structure.atom_coords("Angstrom").tolist(), strict=True)
    text = "; ".join(f"{symbol} {x!r} {y!r} {z!r}" for symbol, (x, y, z) in places)
    driver = Driver(text, basis=basis, charge=charge, spin=spin, conv_tol=1e-12, max_cycle=200)
    # One thread, because the order of a parallel sum changes its last bits.
    with pyscf.lib.with_omp_threads(1):
        problem = driver.run()
    electrons = (structure.nelec[0] - frozen, structure.nelec[1] - frozen)
    if frozen:
        # Not FreezeCoreTransformer, which changes the spin of an open shell.
        active = list(range(frozen, structure.nao))
        problem = transformers.ActiveSpaceTransformer(electrons, orbitals, active).transform(
            problem
        )
    return problem, partial(_fci_energy, driver._calc, orbitals, electrons)


def _structure(pyscf: Any, atoms: Atoms, basis: str, charge: int, spin: int) -> Any:
    """Return PySCF's molecule, which is quick to make, or say what is wrong with the input."""
    if label := re.search(r"\b(HE|NE|CA)\d+", str(atoms)):
        raise ValueError(f"The label {label[0]!r} is ambiguous. Write the element's symbol.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            structure = pyscf.gto.M(atom=atoms, basis=basis, charge=charge, spin=None, verbose=0)
    except pyscf.lib.exceptions.BasisNotFoundError as error:
        raise ValueError(f"PySCF has no basis {basis!r} for these atoms.") from error
    except Exception as error:
        raise ValueError(f"PySCF cannot read the atoms {atoms!r}: {error}") from error
    electrons = structure.nelectron
    if not 0 < electrons <= 2 * structure.nao:
        raise ValueError(f"With charge {charge}, the molecule has {electrons} electrons.")
    most = min(electrons, 2 * structure.nao - electrons)
    if (electrons - whole("spin", spin, least=0)) % 2 or spin > most:
        raise ValueError(
            f"{electrons} electrons cannot have spin {spin}, which counts the unpaired ones. "
            f"Check the charge, or try spin {electrons % 2}."
        )
    distances = pyscf.gto.inter_distance(structure) + np.eye(structure.natm)
    if distances.min() < 1e-3:
        first, second = np.argwhere(distances < 1e-3)[0] + 1
        raise ValueError(f"Atoms {first} and {second} are at the same place.")
    structure.spin = spin
    return structure


def _fixed_orbitals(calculation: Any) -> Array:
    """Return the orbitals with their arbitrary signs and degenerate rotations fixed.

    Each degenerate set is spanned by its projections of the first atomic orbitals that it holds.
    """
    orbitals: Array = calculation.mo_coeff.copy()
    overlaps = calculation.get_ovlp() @ orbitals
    steps = (np.diff(calculation.mo_energy) > 1e-6) | (np.diff(calculation.mo_occ) != 0)
    for block in np.split(np.arange(orbitals.shape[1]), np.flatnonzero(steps) + 1):
        chosen = np.zeros((0, len(block)))
        for row in overlaps[:, block]:
            rest = row - chosen.T @ (chosen @ row)
            if np.linalg.norm(rest) > 1e-3 and len(chosen) < len(block):
                chosen = np.vstack([chosen, rest / np.linalg.norm(rest)])
        orbitals[:, block] = orbitals[:, block] @ chosen.T
    return orbitals


def _converged(plain: Any) -> Any:
    """Return the lower of the plain iteration's solution and the second-order solver's.

    On a stretched bond the plain iteration fails, or ends at an excited solution.
    """
    second = require("pyscf.scf", "chemistry").RHF(plain.mol).newton()
    second.verbose, second.conv_tol = 0, 1e-11
    if 0 < min(plain.mol.nelec) < plain.mol.nao or not plain.converged:
        second.kernel()
        if not plain.converged or second.e_tot < plain.e_tot - 1e-6:
            order = np.argsort(-second.mo_occ, kind="stable")
            plain.e_tot, plain.mo_coeff = second.e_tot, second.mo_coeff[:, order]
            plain.mo_occ, plain.mo_energy = second.mo_occ[order], np.array(second.mo_energy)[order]
    # Any orthonormal orbitals give a valid problem, so a slow last digit is no reason to refuse.
    return plain


def _fci_energy(calculation: Any, orbitals: int, electrons: tuple[int, int]) -> float:
    """Return the lowest level whose total spin is that of the unpaired electrons."""
    energy, (up, down) = _lowest_level(calculation, orbitals, electrons), electrons
    if down and up < orbitals:
        gap = energy - _lowest_level(calculation, orbitals, (up + 1, down - 1))
        if gap > 1e-4:
            warnings.warn(
                f"A state with spin={up - down + 2} lies {1e3 * gap:.3g} mHa below fci_energy. "
                "UCCSD keeps only the spin's projection, so a run with it can end that low.",
                stacklevel=4,
            )
    return energy


def _lowest_level(calculation: Any, orbitals: int, electrons: tuple[int, int]) -> float:
    fci = require("pyscf.fci", "chemistry")
    space = require("pyscf.mcscf", "chemistry").CASCI(calculation, orbitals, electrons)
    one, core = space.get_h1eff()
    two = fci.direct_spin1.absorb_h1e(one, space.get_h2eff(), orbitals, electrons, 0.5)
    spin = (electrons[0] - electrons[1]) / 2
    size = math.comb(orbitals, electrons[0]) * math.comb(orbitals, electrons[1])

    def apply(state: Array) -> Array:
        # Every state here has at least that total spin, and this lifts the others by 2 Ha or more.
        state = np.ascontiguousarray(state).ravel()
        excess = (
            fci.spin_op.contract_ss(state, orbitals, electrons).ravel() - spin * (spin + 1) * state
        )
        energy = fci.direct_spin1.contract_2e(two, state, orbitals, electrons).ravel()
        return np.asarray(energy + excess)

    if size <= _MOST_DENSE:
        return float(core + np.linalg.eigvalsh([apply(row) for row in np.eye(size)])[0])
    # A random start overlaps the ground state whatever its symmetry; Hartree-Fock's may not.
    start = np.random.default_rng(0).normal(size=size)
    matrix = LinearOperator((size, size), apply, dtype=float)
    return float(core + eigsh(matrix, 1, which="SA", v0=start, ncv=60, tol=1e-9)[0][0])
