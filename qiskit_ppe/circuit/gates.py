"""Makes sure that the circuit that runs is the one that was written, or says where it is not."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, Gate
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit.synthesis import LieTrotter, MatrixExponential, SuzukiTrotter

from .rotations import all_commute, definition, is_standard, unroll


def with_exact_exponentials(circuit: QuantumCircuit) -> QuantumCircuit:
    """Rewrite each ``HamiltonianGate`` that has a free time, and warn of product formulas.

    A circuit without such a gate is returned as it is.
    """
    rewritten, changed = circuit.copy_empty_like(), False
    for item in circuit.data:
        if (exact := None if item.is_standard_gate() else _exact_form(item.operation)) is None:
            rewritten.append(item, copy=False)
        else:
            rewritten.compose(exact, item.qubits, item.clbits, inplace=True)
            changed = True
    return rewritten if changed else circuit


def _exact_form(operation: Any) -> QuantumCircuit | None:
    """Return what should replace an operation, if anything."""
    if isinstance(operation, HamiltonianGate):
        matrix, time = operation.params
        return _exponential(matrix, time) if getattr(time, "parameters", None) else None
    evolves = isinstance(operation, PauliEvolutionGate)
    if evolves and not isinstance(operation.synthesis, MatrixExponential):
        _warn_of_product_formula(operation)
        return None
    if operation.name == "unitary" or (inner := definition(operation)) is None:
        return None
    return None if (exact := with_exact_exponentials(inner)) is inner else exact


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


def _warn_of_product_formula(gate: PauliEvolutionGate) -> None:
    parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    sums = [
        SparsePauliOp.from_sparse_observable(part) if isinstance(part, SparseObservable) else part
        for part in parts
    ]
    ordered = type(gate.synthesis) in (LieTrotter, SuzukiTrotter)
    if not (ordered and all_commute(SparsePauliOp.sum(sums))):
        warnings.warn(
            f"The PauliEvolutionGate '{gate.label or gate.name}' runs as its product formula, "
            f"{type(gate.synthesis).__name__}, which is not the exact exponential where terms do "
            "not commute. A device does the same, but Statevector does not. For the exact gate on "
            "a few qubits, pass synthesis=MatrixExponential().",
            stacklevel=2,
        )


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
