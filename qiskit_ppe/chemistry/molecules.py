"""Molecules as qubit problems, computed by PySCF through Qiskit Nature."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from ..core.arrays import Array, whole
from ..core.limits import check_limit
from .compact import Rotations, in_sector, rotations_for
from .electronic import Atoms, electronic_problem
from .encoding import Encoding, shifted
from .excitations import two_double_excitations, uccsd, uccsd_around
from .fcidump import read_fcidump
from .following import Orbitals
from .integrals import ActiveSpace, Dipole, Integrals, check_size, frozen_and_active, nature_problem
from .levels import leading_determinants, lowest_levels, spin_penalty, spin_squared

_H3_SIDE = 0.8737
H3_ATOMS = [
    ("H", c) for c in ((0, 0, 0), (_H3_SIDE, 0, 0), (_H3_SIDE / 2, _H3_SIDE * np.sqrt(0.75), 0))
]
ANSATZES = ("uccsd", "compact")


@dataclass(frozen=True, eq=False)
class Molecule:
    """A molecule on qubits. Energies are totals in hartree, nuclear repulsion included.

    Attributes:
        operator: What to minimize. It is ``hamiltonian``, plus a penalty on other total spins where
            one lies near or below. For a compact ansatz, other charges may get one too. The
            penalties are zero in the state that was asked for.
        hamiltonian: The bare one, in the Jordan-Wigner mapping, or tapered for a compact ansatz.
        ansatzes: A circuit for each of the lowest states. The first gives the Hartree-Fock state
            when all parameters are zero, and the others start near their own states.
        hartree_fock_energy: The energy of that state.
        fci_energies: The exact energies of those states in the active orbitals, for this charge
            and total spin.
    """

    operator: SparsePauliOp = field(repr=False)
    hamiltonian: SparsePauliOp = field(repr=False)
    ansatzes: list[QuantumCircuit] = field(repr=False)
    hartree_fock_energy: float
    fci_energies: Array
    _encoding: Encoding = field(repr=False)
    _dipole: Dipole | None = field(repr=False)
    _orbitals: Orbitals | None = field(default=None, repr=False)
    _rotations: Sequence[Rotations] = field(default=(), repr=False)

    @property
    def ansatz(self) -> QuantumCircuit:
        """The ground state's circuit."""
        return self.ansatzes[0]

    @property
    def fci_energy(self) -> float:
        """The ground state's exact energy."""
        return float(self.fci_energies[0])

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
    operator, exact = encoding.hamiltonian(), lowest_levels(integrals).energies
    reference = integrals.reference_energy()
    return Molecule(
        operator, operator, [two_double_excitations()], reference, exact, encoding, dipole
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
    states: int = 1,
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
        states: How many of the lowest states of this spin are wanted. Each excited one gets an
            ansatz around the determinant that weighs most in its exact state.
    """
    states = _checked(ansatz, states)
    if follow is not None and getattr(follow, "_orbitals", None) is None:
        raise ValueError("follow must be a result of chemistry.molecule, at a nearby geometry.")
    earlier, rotations = (None, ()) if follow is None else (follow._orbitals, follow._rotations)
    parts = (atoms, basis, charge, spin, freeze_core, active_space, earlier)
    integrals, dipole, orbitals = electronic_problem(*parts)
    return replace(
        _with_ansatz(integrals, ansatz, states, rotations), _dipole=dipole, _orbitals=orbitals
    )


def from_fcidump(
    path: str | Path,
    *,
    ansatz: str = "uccsd",
    active_space: ActiveSpace | None = None,
    states: int = 1,
) -> Molecule:
    """Return the problem in an FCIDUMP file, with a circuit for it.

    The orbitals are put in the order of their energies, with the occupied ones first. Local,
    unrestricted and spin orbitals are first turned into those of restricted Hartree-Fock.

    Args:
        path: The file, as PySCF, Molpro, Psi4 or Qiskit Nature writes it.
        ansatz: As for :func:`molecule`.
        active_space: As for :func:`molecule`. ``None`` takes all of the file's orbitals.
        states: As for :func:`molecule`.
    """
    states = _checked(ansatz, states)
    integrals = read_fcidump(path)
    space = 0, len(integrals.one)
    if active_space is None:
        check_size(len(integrals.one), integrals.electrons)
    else:
        space = frozen_and_active(active_space, integrals.electrons, len(integrals.one))
    integrals = integrals.near_hartree_fock()
    integrals.warn_of_a_poor_cut(*space)
    return _with_ansatz(integrals.active(*space), ansatz, states)


def _checked(ansatz: str, states: int) -> int:
    if ansatz not in ANSATZES:
        raise ValueError(f'ansatz must be "uccsd" or "compact", not {ansatz!r}.')
    check_limit("levels", states := whole("states", states))
    return states


def _with_ansatz(
    integrals: Integrals, ansatz: str, states: int, follow: Sequence[Rotations] = ()
) -> Molecule:
    levels, size = lowest_levels(integrals, states), len(integrals.one)
    # An excited state may have another symmetry than Hartree-Fock, which tapering would drop.
    compact = Encoding.tapered if states == 1 else Encoding.parity
    encoding = (Encoding.jordan_wigner if ansatz == "uccsd" else compact)(nature_problem(integrals))
    operator = hamiltonian = encoding.hamiltonian()
    spin = cache(partial(encoding.observable, "angular_momentum"))
    if weight := spin_penalty(integrals, levels.energies[-1]):
        operator = shifted(operator + weight * spin(), -weight * spin_squared(integrals.electrons))
    if ansatz == "uccsd":
        excited = (
            uccsd_around(size, each, spin()) for each in leading_determinants(integrals, levels)
        )
        circuits, rotations = [uccsd(size, integrals.electrons), *excited], []
    else:
        operator = in_sector(encoding, operator, levels.energies[-1])
        rotations = rotations_for(encoding, operator, levels.energies, follow)
        circuits = [each.circuit() for each in rotations]
    found = operator, hamiltonian, circuits, integrals.reference_energy(), levels.energies
    return Molecule(*found, encoding, None, _rotations=rotations)
