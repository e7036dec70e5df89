"""Molecules as qubit problems, computed by PySCF through Qiskit Nature."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import RC3XGate
from qiskit.quantum_info import SparsePauliOp

from ..core.extras import require
from .compact import Rotations, compact_problem
from .electronic import Atoms, electronic_problem
from .fcidump import read_fcidump
from .following import Orbitals
from .integrals import (
    ActiveSpace,
    Integrals,
    check_size,
    fci_energy,
    frozen_and_active,
    nature_problem,
)

_H3_SIDE = 0.8737
H3_ATOMS = [
    ("H", c) for c in ((0, 0, 0), (_H3_SIDE, 0, 0), (_H3_SIDE / 2, _H3_SIDE * np.sqrt(0.75), 0))
]
ANSATZES = ("uccsd", "compact")


@dataclass(frozen=True, eq=False)
class Molecule:
    """A ground-state problem. Energies are totals in hartree, nuclear repulsion included.

    Attributes:
        operator: The Hamiltonian, in the Jordan-Wigner mapping, or tapered for a compact ansatz.
        ansatz: A circuit that gives the Hartree-Fock state when all parameters are zero.
        hartree_fock_energy: The energy of that state.
    """

    operator: SparsePauliOp = field(repr=False)
    ansatz: QuantumCircuit = field(repr=False)
    hartree_fock_energy: float
    _solve: Callable[[], float] = field(repr=False)
    _orbitals: Orbitals | None = field(default=None, repr=False)
    _rotations: Rotations | None = field(default=None, repr=False)

    @cached_property
    def fci_energy(self) -> float:
        """The exact lowest energy of the active orbitals, for this charge and total spin."""
        return self._solve()


def h3_plus() -> Molecule:
    """Return the paper's problem: equilateral H3+ in STO-3G, with two double excitations.

    The spins are interleaved on six qubits. The operator's lowest eigenvalue belongs to three
    electrons; the ansatz keeps two, and reaches their FCI energy.
    """
    integrals = electronic_problem(H3_ATOMS, "sto3g", 1, 0, False)[0]
    problem = nature_problem(integrals)
    mappers = require("qiskit_nature.second_q.mappers", "chemistry")
    ansatz = QuantumCircuit(6)
    ansatz.x([0, 1])
    for angle, virtual in zip(ParameterVector("theta", 2), ((2, 3), (4, 5)), strict=True):
        _double_excitation(ansatz, angle, 0, 1, *virtual)
    mapper = mappers.InterleavedQubitMapper(mappers.JordanWignerMapper())
    operator = _total(problem, mapper.map(problem.hamiltonian.second_q_op()))
    solve = partial(fci_energy, integrals)
    return Molecule(operator, ansatz, float(problem.reference_energy), solve)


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
        follow: This function's result at a nearby geometry. The orbitals then continue its own in
            sign, order and rotation, and a compact ansatz keeps its gates. So the same parameters
            give nearly the same state, as a warm start or a force needs.
    """
    _check_ansatz(ansatz)
    if follow is not None and getattr(follow, "_orbitals", None) is None:
        raise ValueError("follow must be a result of chemistry.molecule, at a nearby geometry.")
    earlier, rotations = (None, None) if follow is None else (follow._orbitals, follow._rotations)
    parts = (atoms, basis, charge, spin, freeze_core, active_space, earlier)
    integrals, orbitals = electronic_problem(*parts)
    return replace(_with_ansatz(integrals, ansatz, rotations), _orbitals=orbitals)


def from_fcidump(
    path: str | Path, *, ansatz: str = "uccsd", active_space: ActiveSpace | None = None
) -> Molecule:
    """Return the problem in an FCIDUMP file, with a circuit for it.

    The orbitals are put in the order of their energies, with the occupied ones first. Local,
    unrestricted and spin orbitals are first turned into those of restricted Hartree-Fock.

    Args:
        path: The file, as PySCF, Molpro or Psi4 writes it.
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
    solve: Callable[[], float] = partial(fci_energy, integrals)
    problem, rotations = nature_problem(integrals), None
    if ansatz == "uccsd":
        operator, circuit = _uccsd_problem(problem)
    else:
        solve = cache(solve)
        operator, rotations = compact_problem(problem, solve(), follow)
        circuit = rotations.circuit()
    reference = float(problem.reference_energy)
    return Molecule(_total(problem, operator), circuit, reference, solve, _rotations=rotations)


def _uccsd_problem(problem: Any) -> tuple[SparsePauliOp, QuantumCircuit]:
    library = require("qiskit_nature.second_q.circuit.library", "chemistry")
    mapper = require("qiskit_nature.second_q.mappers", "chemistry").JordanWignerMapper()
    shape = (problem.num_spatial_orbitals, problem.num_particles, mapper)
    ansatz = QuantumCircuit(2 * problem.num_spatial_orbitals)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reference = library.HartreeFock(*shape)
        if any(0 < count < problem.num_spatial_orbitals for count in problem.num_particles):
            reference = library.UCCSD(*shape, initial_state=reference).decompose()
        ansatz.compose(reference, inplace=True)
    # Normal order merges two thirds of the terms, which Nature would map one by one.
    return mapper.map(problem.hamiltonian.second_q_op().normal_order()), ansatz


def _double_excitation(circuit: QuantumCircuit, angle: Any, *qubits: int) -> None:
    """Append the Givens rotation that takes ``|1100>`` to ``cos |1100> - sin |0011>``, of angle/2.

    The parameter enters two rotations where the usual form has eight, so under noise the shift
    rule needs a quarter of the nodes.
    """
    a, b, c, d = qubits
    # Afterwards the two states differ in qubit a alone, and have the other three set.
    gather = QuantumCircuit(circuit.num_qubits)
    gather.cx(a, [b, c, d])
    gather.x(b)
    gather.sx(a)
    circuit.compose(gather, inplace=True)
    circuit.append(RC3XGate(), [b, c, d, a])
    circuit.rz(-angle / 2, a)
    circuit.append(RC3XGate().inverse(), [b, c, d, a])
    circuit.rz(angle / 2, a)
    circuit.compose(gather.inverse(), inplace=True)


def _total(problem: Any, operator: SparsePauliOp) -> SparsePauliOp:
    """Return an electronic operator with the nuclear repulsion and the core's energy."""
    constant = sum(problem.hamiltonian.constants.values())
    operator = (operator + SparsePauliOp("I" * operator.num_qubits, constant)).simplify()
    # Rounded, so that the last bits of a sum cannot make two runs with one seed differ.
    return SparsePauliOp(operator.paulis, operator.coeffs.real.round(12)).sort()
