"""Fits a circuit to the simulation method with which Aer will run it."""

from __future__ import annotations

from functools import cache

from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator


@cache
def gates_of(method: str) -> frozenset[str]:
    """Return the names of the gates that a method has."""
    return frozenset(AerSimulator(method=method).configuration().basis_gates)


def for_density_matrix(circuit: QuantumCircuit) -> QuantumCircuit:
    """Replace each fixed gate that a density matrix lacks with its matrix.

    That carries the gate's name as its label, so it gets the gate's own noise and no other.
    """
    fitted = circuit.copy_empty_like()
    for item in circuit.data:
        gate = item.operation
        if item.is_control_flow():
            gate = gate.replace_blocks(map(for_density_matrix, gate.blocks))
        elif (
            isinstance(gate, Gate)
            and gate.name not in gates_of("density_matrix")
            and not item.is_parameterized()
        ):
            gate = UnitaryGate(Operator(gate), label=gate.label or gate.name)
        fitted.append(item.replace(operation=gate), copy=False)
    return fitted
