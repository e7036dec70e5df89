"""Molecules as qubit problems, computed by PySCF through Qiskit Nature."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from .compact import Rotations, in_sector, rotations_for
from .electronic import Atoms, electronic_problem
from .encoding import Encoding, shifted
from .excitations import two_double_excitations, uccsd
from .fcidump import read_fcidump
from .following import Orbitals
from .integrals import ActiveSpace, Dipole, Integrals, check_size, frozen_and_active, nature_problem
from .levels import lowest_levels, spin_penalty, spin_squared

_H3_SIDE = 0.8737
H3_ATOMS = [
    ("H", c) for c in ((0, 0, 0), (_H3_SIDE, 0, 0), (_H3_SIDE / 2, _H3_SIDE * np.sqrt(0.75), 0))
]
ANSATZES = ("uccsd", "compact")


@dataclass(frozen=True, eq=False)
class Molecule:
    """A ground-state problem. Energies are totals in hartree, nuclear repulsion included.

    Attributes:
        operator: What to minimize. It is ``hamiltonian``, plus a penalty on other total spins where
            one lies near or below. For a compact ansatz, other charges may get one too. The
            penalties are zero in the state that was asked for.
        hamiltonian: The bare one, in the Jordan-Wigner mapping, or tapered for a compact ansatz.
        ansatz: A circuit that gives the Hartree-Fock state when all parameters are zero.
        hartree_fock_energy: The energy of that state.
        fci_energy: The exact lowest energy of the active orbitals, for this charge and total spin.
    """

    operator: SparsePauliOp = field(repr=False)
    hamiltonian: SparsePauliOp = field(repr=False)
    ansatz: QuantumCircuit = field(repr=False)
    hartree_fock_energy: float
    fci_energy: float
    _encoding: Encoding = field(repr=False)
    _dipole: Dipole | None = field(repr=False)
    _orbitals: Orbitals | None = field(default=None, repr=False)
    _rotations: Rotations | None = field(default=None, repr=False)

    @cached_property
    def observables(self) -> dict[str, SparsePauliOp]:
        """``"spin_squared"``, ``"dipole_x"``, ``"dipole_y"`` and ``"dipole_z"``, in atomic units.

        The dipole is about the origin, with the nuclei and the core. An FCIDUMP file has none.
        """
        return self._encoding.observables(self._dipole)


def h3_plus() -> Molecule:
    """Return the paper's problem: equilateral H3+ in STO-3G, with two double excitations.

    The spins are interleaved on six qubits. The operator's lowest eigenvalue belongs to three
    electrons; the ansatz keeps two, and reaches their FCI energy.
    """
    integrals, dipole, _ = electronic_problem(H3_ATOMS, "sto3g", 1, 0, False)
    encoding = Encoding.interleaved(nature_problem(integrals))
    operator, exact = encoding.hamiltonian(), float(lowest_levels(integrals).energies[0])
    reference = integrals.reference_energy()
    return Molecule(
        operator, operator, two_double_excitations(), reference, exact, encoding, dipole
    )


def molecule(
    atoms: Atoms,
    *,
    basis: str = "sto3g",
    charge: int = 0,
    spin: int = 0,
    freeze_core: bool = False,
    ansatz: str = "uccsd",
    active_space: ActiveSpace | None = None,
    follow: Molecule | None = None,
) -> Molecule:
    """Return a molecule of up to 8 active orbitals, with a circuit for its ground state.

    Args:
        atoms: ``"H 0 0 0; H 0 0 0.735"``, or pairs of a symbol and a position, in angstrom.
            ``"X-H"`` is a ghost atom, which has only its basis functions.
        basis: The name of a basis set of PySCF. One that is made for a core potential gets it.
        charge: The net charge.
        spin: The number of unpaired electrons.
        freeze_core: Whether to leave the core orbitals out. In a small basis that changes the
            energy little, and it saves most of the shots, so set it unless you need the core.
        ansatz: ``"uccsd"``, or ``"compact"`` for a noisy device. That has fewer qubits and a few
            short rotations, which a classical simulation chooses. Their angles start at zero.
        active_space: ``(electrons, orbitals)``. Only so many of the highest electrons are
            correlated, in so many Hartree-Fock orbitals. Those below stay filled, and those above
            stay empty.
        follow: This function's result at a nearby geometry. Hartree-Fock then continues its
            solution, even past a lower one. The orbitals keep their sign, order and rotation, and a
            compact ansatz keeps its gates. So the same parameters give nearly the same state, as a
            warm start or a force needs.
    """
    _check_ansatz(ansatz)
    if follow is not None and getattr(follow, "_orbitals", None) is None:
        raise ValueError("follow must be a result of chemistry.molecule, at a nearby geometry.")
    earlier, rotations = (None, None) if follow is None else (follow._orbitals, follow._rotations)
    parts = (atoms, basis, charge, spin, freeze_core, active_space, earlier)
    integrals, dipole, orbitals = electronic_problem(*parts)
    return replace(_with_ansatz(integrals, ansatz, rotations), _dipole=dipole, _orbitals=orbitals)


def from_fcidump(
    path: str | Path, *, ansatz: str = "uccsd", active_space: ActiveSpace | None = None
) -> Molecule:
    """Return the problem in an FCIDUMP file, with a circuit for it.

    The orbitals are put in the order of their energies, with the occupied ones first. Local,
    unrestricted and spin orbitals are first turned into those of restricted Hartree-Fock.

    Args:
        path: The file, as PySCF, Molpro, Psi4 or Qiskit Nature writes it.
        ansatz: As for :func:`molecule`.
        active_space: As for :func:`molecule`. ``None`` takes all of the file's orbitals.
    """
    _check_ansatz(ansatz)
    integrals = read_fcidump(path)
    space = 0, len(integrals.one)
    if active_space is None:
        check_size(len(integrals.one), integrals.electrons)
    else:
        space = frozen_and_active(active_space, integrals.electrons, len(integrals.one))
    integrals = integrals.near_hartree_fock()
    integrals.warn_of_a_poor_cut(*space)
    return _with_ansatz(integrals.active(*space), ansatz)


def _check_ansatz(ansatz: str) -> None:
    if ansatz not in ANSATZES:
        raise ValueError(f'ansatz must be "uccsd" or "compact", not {ansatz!r}.')


def _with_ansatz(integrals: Integrals, ansatz: str, follow: Rotations | None = None) -> Molecule:
    problem, exact = nature_problem(integrals), float(lowest_levels(integrals).energies[0])
    encoding = (Encoding.jordan_wigner if ansatz == "uccsd" else Encoding.tapered)(problem)
    operator = hamiltonian = encoding.hamiltonian()
    if weight := spin_penalty(integrals, exact):
        penalty = weight * encoding.observable("angular_momentum")
        operator = shifted(operator + penalty, -weight * spin_squared(integrals.electrons))
    if ansatz == "uccsd":
        circuit, rotations = uccsd(len(integrals.one), integrals.electrons), None
    else:
        operator = in_sector(encoding, operator, exact)
        rotations = rotations_for(encoding, operator, exact, follow)
        circuit = rotations.circuit()
    reference = integrals.reference_energy()
    return Molecule(
        operator, hamiltonian, circuit, reference, exact, encoding, None, _rotations=rotations
    )
