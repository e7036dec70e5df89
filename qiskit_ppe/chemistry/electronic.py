"""A molecule's orbitals and its electronic Hamiltonian, from PySCF."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.arrays import Array, whole
from ..core.extras import require
from ..core.limits import check_limit
from .following import Orbitals, followed, kind_of, levels_of, orbitals_of
from .integrals import (
    MOST_ORBITALS,
    ActiveSpace,
    Dipole,
    Integrals,
    check_size,
    frozen_and_active,
    warn_of_a_split_level,
)
from .mean_field import can_relax, converged, in_filling_order, lowest_stable
from .potentials import potentials_for, refuse_bare_cores
from .xyz import TWO_READINGS

Atoms = str | Sequence[tuple[str, Sequence[float]]]


def electronic_problem(
    atoms: Atoms,
    basis: str,
    charge: int,
    spin: int,
    freeze_core: bool,
    active_space: ActiveSpace | None = None,
    follow: Orbitals | None = None,
) -> tuple[Integrals, Dipole, Orbitals]:
    """Return the Hamiltonian and the dipole in the active orbitals, and all orbitals."""
    pyscf = require("pyscf", "chemistry")
    structure = _structure(pyscf, atoms, basis, charge, spin)
    frozen, active = _choose_orbitals(structure, freeze_core, active_space)
    if follow is not None and follow.kind != kind_of(structure, frozen, active):
        raise ValueError(
            "The molecule to follow must have the same atoms in the same order, and the same "
            "basis, charge, spin and active orbitals."
        )
    # One thread, because the order of a parallel sum changes its last bits.
    with pyscf.lib.with_omp_threads(1):
        calculation = _hartree_fock(structure, follow)
        calculation.mo_coeff = _fixed_orbitals(calculation)
        if active_space is not None:
            warn_of_a_split_level(calculation.mo_energy, frozen, active)
        if follow is not None:
            calculation.mo_coeff = followed(calculation, follow)
        space = calculation, frozen, active
        return _integrals(*space), _dipole(*space), orbitals_of(*space)


def _choose_orbitals(
    structure: Any, freeze_core: bool, active_space: ActiveSpace | None
) -> tuple[int, int]:
    """Return the numbers of frozen and of active orbitals, or say why there are none such."""
    core = _core_orbitals(structure)
    frozen = core if freeze_core else 0
    if min(structure.nelec) < frozen or structure.nelectron == 2 * frozen:
        raise ValueError("This molecule has too few electrons to freeze its core. Leave it active.")
    if active_space is None:
        electrons = (structure.nelec[0] - frozen, structure.nelec[1] - frozen)
        may_freeze = structure.nao - core <= MOST_ORBITALS
        check_size(structure.nao - frozen, electrons, may_freeze=may_freeze)
        return frozen, structure.nao - frozen
    filled, active = frozen_and_active(active_space, structure.nelec, structure.nao)
    if filled < frozen:
        raise ValueError("The active space reaches into the core. Do not freeze the core too.")
    return filled, active


def _core_orbitals(structure: Any) -> int:
    """Count them as Nature does, but none for a ghost atom or where a potential stands in."""
    counter = require("qiskit_nature.second_q.transformers", "chemistry").FreezeCoreTransformer()
    return sum(
        max(counter.count_core_orbitals([symbol]) - int(structure.atom_nelec_core(atom)) // 2, 0)
        for atom, symbol in enumerate(structure.elements)
        if structure.atom_charge(atom)
    )


def _integrals(calculation: Any, frozen: int, orbitals: int) -> Integrals:
    up, down = (int(count) - frozen for count in calculation.mol.nelec)
    space = require("pyscf.mcscf", "chemistry").CASCI(calculation, orbitals, (up, down))
    one, core = space.get_h1eff()
    two = require("pyscf.ao2mo", "chemistry").restore(1, space.get_h2eff(), orbitals)
    return Integrals(one, two, float(core), (up, down))


def _dipole(calculation: Any, frozen: int, orbitals: int) -> Dipole:
    structure, vectors = calculation.mol, calculation.mo_coeff[:, : frozen + orbitals]
    one = -vectors.T @ structure.intor("int1e_r") @ vectors
    filled = 2 * np.einsum("xii->x", one[:, :frozen, :frozen])
    return Dipole(
        one[:, frozen:, frozen:], structure.atom_charges() @ structure.atom_coords() + filled
    )


def _structure(pyscf: Any, atoms: Atoms, basis: str, charge: int, spin: int) -> Any:
    """Return PySCF's molecule, which is quick to make, or say what is wrong with the input."""
    rows = re.split(r"[;\n]", atoms) if isinstance(atoms, str) else atoms
    if isinstance(rows, Sequence):
        check_limit("atoms", sum(bool(str(row).strip()) for row in rows))
    if label := re.search(rf"\b({TWO_READINGS})\d+|\b\d({TWO_READINGS})", str(atoms)):
        raise ValueError(f"The label {label[0]!r} is ambiguous. Write the element's symbol.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            structure = pyscf.gto.M(atom=atoms, basis=basis, charge=charge, spin=None, verbose=0)
    except pyscf.lib.exceptions.BasisNotFoundError as error:
        raise ValueError(f"PySCF has no basis {basis!r} for these atoms.") from error
    except Exception as error:
        raise ValueError(f"PySCF cannot read the atoms {atoms!r}: {error}") from error
    check_limit("basis functions", structure.nao)
    if potentials := potentials_for(basis, structure.elements):
        structure.spin = None
        structure.build(ecp=potentials)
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
    refuse_bare_cores(structure)
    return structure


def _fixed_orbitals(calculation: Any) -> Array:
    """Return the orbitals with their arbitrary signs and degenerate rotations fixed.

    Each degenerate set is spanned by its projections of the first atomic orbitals that it holds.
    """
    orbitals: Array = calculation.mo_coeff.copy()
    overlaps = calculation.get_ovlp() @ orbitals
    levels = levels_of(calculation)
    for block in (np.flatnonzero(levels == level) for level in np.unique(levels)):
        chosen = np.zeros((0, len(block)))
        for row in overlaps[:, block]:
            rest = row - chosen.T @ (chosen @ row)
            if np.linalg.norm(rest) > 1e-3 and len(chosen) < len(block):
                chosen = np.vstack([chosen, rest / np.linalg.norm(rest)])
        orbitals[:, block] = orbitals[:, block] @ chosen.T
    return orbitals


def _hartree_fock(structure: Any, follow: Orbitals | None) -> Any:
    """Return the solution that continues the followed one, or else the lowest stable one."""
    method = require("pyscf.scf", "chemistry").RHF
    start = None if follow is None else follow.density(structure)
    plain = method(structure).run(start, conv_tol=1e-12, max_cycle=200)
    if follow is not None or not can_relax(plain):
        return in_filling_order(converged(plain))
    # On a stretched bond, the second-order solver can end in another valley.
    return lowest_stable(plain, method(structure).newton().run(conv_tol=1e-11).remove_soscf())
