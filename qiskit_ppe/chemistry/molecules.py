"""Molecules as qubit problems, computed by PySCF through Qiskit Nature."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import RC3XGate
from qiskit.quantum_info import SparsePauliOp

from ..core.extras import require
from .compact import compact_problem
from .electronic import Atoms, electronic_problem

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

    @cached_property
    def fci_energy(self) -> float:
        """The exact lowest energy for this basis, frozen core, charge and total spin."""
        return self._solve()


def h3_plus() -> Molecule:
    """Return the paper's problem: equilateral H3+ in STO-3G, with two double excitations.

    The spins are interleaved on six qubits. The operator's lowest eigenvalue belongs to three
    electrons; the ansatz keeps two, and reaches their FCI energy.
    """
    problem, solve = electronic_problem(H3_ATOMS, "sto3g", 1, 0, False)
    mappers = require("qiskit_nature.second_q.mappers", "chemistry")
    ansatz = QuantumCircuit(6)
    ansatz.x([0, 1])
    for angle, virtual in zip(ParameterVector("theta", 2), ((2, 3), (4, 5)), strict=True):
        _double_excitation(ansatz, angle, 0, 1, *virtual)
    mapper = mappers.InterleavedQubitMapper(mappers.JordanWignerMapper())
    operator = _total(problem, mapper.map(problem.hamiltonian.second_q_op()))
    return Molecule(operator, ansatz, float(problem.reference_energy), solve)


def molecule(
    atoms: Atoms,
    *,
    basis: str = "sto3g",
    charge: int = 0,
    spin: int = 0,
    freeze_core: bool = False,
    ansatz: str = "uccsd",
) -> Molecule:
    """Return a molecule of up to 16 spin orbitals, with a circuit for its ground state.

    Args:
        atoms: ``"H 0 0 0; H 0 0 0.735"``, or pairs of a symbol and a position, in angstrom.
        basis: The name of a basis set of PySCF.
        charge: The net charge.
        spin: The number of unpaired electrons.
        freeze_core: Whether to leave the core orbitals out.
        ansatz: ``"uccsd"``, or ``"compact"`` for a noisy device. That has fewer qubits and a few
            short rotations, which a classical simulation chooses. Their angles start at zero.
    """
    if ansatz not in ANSATZES:
        raise ValueError(f'ansatz must be "uccsd" or "compact", not {ansatz!r}.')
    problem, solve = electronic_problem(atoms, basis, charge, spin, freeze_core)
    if ansatz == "uccsd":
        operator, circuit = _uccsd_problem(problem)
    else:
        solve = cache(solve)
        operator, circuit = compact_problem(problem, solve())
    return Molecule(_total(problem, operator), circuit, float(problem.reference_energy), solve)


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
    return mapper.map(problem.hamiltonian.second_q_op()), ansatz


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
