"""Makes sure that the circuit that runs is the one that was written, or says where it is not."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    BoxOp,
    ControlFlowOp,
    Delay,
    ForLoopOp,
    Gate,
    Measure,
    Reset,
    Store,
)
from qiskit.circuit.classical.expr import Expr
from qiskit.circuit.library import (
    HamiltonianGate,
    Initialize,
    PauliEvolutionGate,
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator, SparseObservable, SparsePauliOp
from qiskit.synthesis import LieTrotter, MatrixExponential, SuzukiTrotter

from ..core.limits import check_limit
from .rotations import all_commute, definition, is_standard, unroll

_LIBRARY = ("qiskit.circuit.library", "qiskit.quantum_info", "qiskit_aer")
_BUILT_IN = (Barrier, ControlFlowOp, Delay, Measure, Reset, Store)
_STANDARD = get_standard_gate_name_mapping()


def as_written(circuit: QuantumCircuit, exact_evolutions: bool) -> QuantumCircuit:
    """Return a circuit that every simulator and transpiler reads as its author meant it.

    They know an operation by its name, so each one that is not Qiskit's own is replaced with its
    definition. So are boxes, plain ``for`` loops and each ``HamiltonianGate`` with a free time.

    Args:
        circuit: The user's.
        exact_evolutions: Whether a ``PauliEvolutionGate`` is the exact exponential, as it is for
            Qiskit's statevector primitives, and not its product formula.
    """
    rewritten = circuit.copy_empty_like()
    for item in circuit.data:
        form = item.operation
        if not item.is_standard_gate():
            form = _plain_form(form, exact_evolutions)
        if isinstance(form, QuantumCircuit):
            rewritten.compose(form, item.qubits, item.clbits, inplace=True, inline_captures=True)
        else:
            rewritten.append(form, item.qubits, item.clbits, copy=False)
    return rewritten


def _plain_form(operation: Any, exact: bool) -> Any:
    """Return the operation, or the operation or the circuit that should replace it."""
    if isinstance(operation, ControlFlowOp):
        return _plain_control_flow(operation, exact)
    if isinstance(operation, Delay) and isinstance(operation.duration, Expr):
        warnings.warn("A delay of open length, a stretch, is run with length 0.", stacklevel=2)
        return QuantumCircuit(1)
    if isinstance(operation, HamiltonianGate) and operation.is_parameterized():
        return _exponential(*operation.params)
    if isinstance(operation, PauliEvolutionGate):
        return _evolution(operation, exact)
    if isinstance(operation, AnnotatedOperation):
        if isinstance(base := _plain_form(operation.base_op, exact), QuantumCircuit):
            base.name = "_ppe_gate"
            base = base.to_gate()
        return definition(AnnotatedOperation(base, operation.modifiers)) or operation
    known = isinstance(operation, _BUILT_IN) or type(operation).__module__.startswith(_LIBRARY)
    opens = isinstance(operation, Initialize) or not known
    return _own_form(operation, exact) if opens else operation


def _plain_control_flow(operation: ControlFlowOp, exact: bool) -> Any:
    blocks = [as_written(block, exact) for block in operation.blocks]
    if isinstance(operation, BoxOp):
        return blocks[0]
    if isinstance(operation, ForLoopOp) and not _may_leave_a_loop(blocks[0]):
        values, counter, _ = operation.params
        loop = blocks[0].copy_empty_like()
        for value in values:
            given = {} if counter is None else {counter: value}
            body = blocks[0].assign_parameters(given, strict=False)
            loop.compose(body, inplace=True, inline_captures=True)
        return loop
    return operation.replace_blocks(blocks)


def _may_leave_a_loop(body: QuantumCircuit) -> bool:
    return any(
        item.name in ("break_loop", "continue_loop")
        or any(map(_may_leave_a_loop, getattr(item.operation, "blocks", ())))
        for item in body.data
    )


def _own_form(operation: Any, exact: bool) -> Any:
    """Return what an operation that the user made stands for."""
    namesake = _STANDARD.get(operation.name)
    if (inner := definition(operation)) is not None:
        inner = as_written(inner, exact)
        # OpenQASM files define gates such as ecr, which a device should still run as one gate.
        if isinstance(namesake, Gate) and not namesake.params and _acts_as(inner, namesake):
            return namesake
        return inner
    if hasattr(operation, "__array__") and not operation.is_parameterized():
        return UnitaryGate(np.asarray(operation))
    if namesake is not None:
        raise ValueError(
            f"The operation '{operation.name}' has no definition, and only shares its name with "
            "one of Qiskit's. Give it a definition, or use the standard one."
        )
    return operation


def _acts_as(circuit: QuantumCircuit, gate: Gate) -> bool:
    try:
        return bool(not circuit.parameters and Operator(circuit) == Operator(gate))
    except QiskitError:
        return False


def _exponential(matrix: Any, time: Any) -> QuantumCircuit:
    """Return ``exp(-i time matrix)`` as commuting rotations in the matrix's eigenbasis."""
    levels, vectors = np.linalg.eigh(matrix)
    diagonal = SparsePauliOp.from_operator(
        np.diag(levels + 0j), atol=1e-14 * np.abs(levels).max(), rtol=0
    )
    circuit = QuantumCircuit(diagonal.num_qubits)
    circuit.unitary(np.ascontiguousarray(vectors.conj().T), circuit.qubits)
    circuit.append(PauliEvolutionGate(diagonal, time), circuit.qubits)
    circuit.unitary(np.ascontiguousarray(vectors), circuit.qubits)
    return circuit


def _evolution(gate: PauliEvolutionGate, exact: bool) -> Any:
    """Return the gate, or its exact exponential where that is what has to run."""
    parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    generator = SparsePauliOp.sum(
        [
            SparsePauliOp.from_sparse_observable(part)
            if isinstance(part, SparseObservable)
            else part
            for part in parts
        ]
    )
    if type(gate.synthesis) in (LieTrotter, SuzukiTrotter) and all_commute(generator):
        return gate
    if exact or isinstance(gate.synthesis, MatrixExponential):
        check_limit("qubits in an exact PauliEvolutionGate", gate.num_qubits)
        return _exponential(generator.to_matrix(), gate.time)
    warnings.warn(
        f"The PauliEvolutionGate '{gate.label or gate.name}' runs as its product formula, "
        f"{type(gate.synthesis).__name__}, as it does on Aer and on a device. For the exact "
        "exponential, pass Qiskit's StatevectorEstimator or StatevectorSampler as the primitive, "
        "or give the gate synthesis=MatrixExponential().",
        stacklevel=2,
    )
    return gate


def undefined_gates(circuit: QuantumCircuit) -> list[str]:
    """Return the names of the gates that have neither a definition nor a fixed matrix."""
    names = {
        getattr(operation, "base_op", operation).name
        for operation, _ in unroll(circuit)
        if isinstance(operation, Gate | AnnotatedOperation)
        and not (is_standard(operation) or isinstance(operation, PauliEvolutionGate))
        and (not hasattr(operation, "__array__") or operation.is_parameterized())
    }
    return sorted(names)


def refuse_undefined(circuit: QuantumCircuit) -> None:
    """Refuse a circuit that holds a gate that nothing says how to run."""
    if names := undefined_gates(circuit):
        raise ValueError(
            f"The gate '{names[0]}' cannot be run: it has no definition, or none while its "
            "parameters are free. Write it with standard gates."
        )
