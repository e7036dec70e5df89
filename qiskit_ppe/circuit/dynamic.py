"""Measurements, resets and feed-forward within an ansatz."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Clbit, Gate, IfElseOp, Qubit, Store
from qiskit.circuit.classical import expr
from qiskit.circuit.controlflow import node_resources

from .operators import Terms
from .rotations import unroll

_PASSIVE = ("barrier", "delay")

MAX_SPARE_QUBITS = 12
"""Each spare qubit of :func:`purified` doubles the cost of a simulation."""


def without_final_measurements(circuit: QuantumCircuit) -> QuantumCircuit:
    """Drop each measurement whose qubit then rests and whose bit nothing reads."""
    busy: set[Qubit] = set()
    read: set[Clbit] = set()
    kept = []
    for item in reversed(circuit.data):
        if item.name in ("measure", "barrier"):
            if busy.isdisjoint(item.qubits) and read.isdisjoint(item.clbits):
                continue
            read.difference_update(item.clbits)
        elif not item.is_standard_gate():
            read.update(_bits_read(item))
        if item.name not in _PASSIVE:
            busy.update(item.qubits)
        kept.append(item)
    shorter = circuit.copy_empty_like()
    if not any(item.clbits or item.is_control_flow() or item.name == "store" for item in kept):
        shorter = QuantumCircuit(circuit.num_qubits, global_phase=circuit.global_phase)
    for item in reversed(kept):
        shorter.append(item, copy=False)
    return shorter


def _bits_read(item: CircuitInstruction) -> set[Clbit]:
    operation, bits = item.operation, set(item.clbits)
    if isinstance(operation, Store):
        value = operation.rvalue
    elif item.is_control_flow():
        value = getattr(operation, "condition", getattr(operation, "target", None))
    else:
        return bits
    if value is not None:
        found = node_resources(expr.lift(value[0] if isinstance(value, tuple) else value))
        bits.update(found.clbits, *found.cregs)
    return bits


class _Unsupported(Exception):
    """The circuit holds an operation that has no unitary form here."""


def purified(circuit: QuantumCircuit, terms: Terms) -> tuple[QuantumCircuit, Terms]:
    """Return a unitary circuit with the same outcomes, or the circuit itself if there is none.

    A statevector holds one outcome of a measurement, which all of its shots would share. So each
    measured or reset qubit hands its value to a spare qubit, and an ``if_test`` becomes a gate
    that is controlled by the spare ones. This is the principle of deferred measurement.
    """
    if all(isinstance(operation, Gate) for operation, _ in unroll(circuit)):
        return circuit, terms
    try:
        unitary = _deferred(circuit)
    except _Unsupported:
        return circuit, terms
    spare = ((0, 0), (0, unitary.num_qubits - circuit.num_qubits))
    return unitary, Terms(
        terms.offset, terms.coefficients, np.pad(terms.x, spare), np.pad(terms.z, spare)
    )


def _deferred(circuit: QuantumCircuit) -> QuantumCircuit:
    unitary = QuantumCircuit(circuit.num_qubits)
    holder: dict[Clbit, int] = {}
    touched: set[int] = set()

    def spare() -> int:
        if unitary.num_qubits >= circuit.num_qubits + MAX_SPARE_QUBITS:
            raise _Unsupported
        unitary.add_bits([Qubit()])
        return int(unitary.num_qubits - 1)

    for item in circuit.data:
        operation, qubits = item.operation, [circuit.find_bit(q).index for q in item.qubits]
        if item.name in _PASSIVE or (item.name == "reset" and touched.isdisjoint(qubits)):
            continue
        touched.update(qubits)
        if item.name == "reset":
            unitary.swap(qubits[0], spare())
        elif item.name == "measure":
            holder[item.clbits[0]] = spare()
            unitary.cx(qubits[0], holder[item.clbits[0]])
        elif isinstance(operation, IfElseOp):
            bits, value = _tested(operation.condition)
            holder |= {bit: spare() for bit in bits if bit not in holder}
            _add_branches(unitary, operation.blocks, [holder[bit] for bit in bits], value, qubits)
        else:
            unitary.compose(_gates_of(operation), qubits, inplace=True)
    return unitary


def _tested(condition: Any) -> tuple[list[Clbit], int]:
    """Return the bits that a condition reads, and the value that it asks of them."""
    if not isinstance(condition, tuple):
        raise _Unsupported
    bits = [condition[0]] if isinstance(condition[0], Clbit) else list(condition[0])
    if int(condition[1]) >> len(bits):
        raise _Unsupported
    return bits, int(condition[1])


def _add_branches(
    circuit: QuantumCircuit, blocks: Any, controls: list[int], value: int, qubits: list[int]
) -> None:
    """Run the first block if the controls hold ``value``, and any second block if they do not."""
    if not qubits:
        return
    chosen, *otherwise = (_gates_of(block) for block in blocks)
    for block in otherwise:
        circuit.compose(block, qubits, inplace=True)
        chosen = block.inverse().compose(chosen)
    gate = chosen.to_gate(label="branch").control(len(controls), ctrl_state=value, annotated=False)
    circuit.compose(gate.definition, [*controls, *qubits], inplace=True)


def _gates_of(part: Any) -> QuantumCircuit:
    """Return a block or an operation as a circuit of gates."""
    if not isinstance(part, QuantumCircuit):
        operation, part = part, QuantumCircuit(part.num_qubits, part.num_clbits)
        if not isinstance(operation, Gate) and hasattr(operation, "blocks"):
            raise _Unsupported
        if isinstance(operation, Store):
            raise _Unsupported
        part.append(operation, part.qubits, part.clbits)
    gates = QuantumCircuit(part.num_qubits)
    for operation, qubits in unroll(part):
        if isinstance(operation, Gate):
            gates.append(operation, qubits)
        elif operation.name != "delay":
            raise _Unsupported
    return gates
