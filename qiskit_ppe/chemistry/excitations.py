"""Circuits that move electrons between orbitals."""

from __future__ import annotations

import warnings
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import RC3XGate

from ..core.extras import require


def uccsd(orbitals: int, electrons: tuple[int, int]) -> QuantumCircuit:
    """Return all single and double excitations from Hartree-Fock, in the Jordan-Wigner mapping."""
    library = require("qiskit_nature.second_q.circuit.library", "chemistry")
    mapper = require("qiskit_nature.second_q.mappers", "chemistry").JordanWignerMapper()
    ansatz = QuantumCircuit(2 * orbitals)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reference = library.HartreeFock(orbitals, electrons, mapper)
        if any(0 < count < orbitals for count in electrons):
            reference = library.UCCSD(
                orbitals, electrons, mapper, initial_state=reference
            ).decompose()
        ansatz.compose(reference, inplace=True)
    return ansatz


def two_double_excitations() -> QuantumCircuit:
    """Return the paper's ansatz for H3+, whose spins are interleaved."""
    ansatz = QuantumCircuit(6)
    ansatz.x([0, 1])
    for angle, virtual in zip(ParameterVector("theta", 2), ((2, 3), (4, 5)), strict=True):
        _double_excitation(ansatz, angle, 0, 1, *virtual)
    return ansatz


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
