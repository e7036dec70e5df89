"""Reads a user's ansatz, and lines the operator up with it."""

from __future__ import annotations

import copy
import hashlib
import warnings
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit.classical import types
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.quantum_info import SparsePauliOp

from ..core.arrays import Array
from ..core.limits import check_limit
from .dynamic import without_final_measurements
from .gates import as_written
from .operators import Terms, read_terms
from .rotations import unroll

_SAME_OPERATOR = 1e-12
"""Two operators are equal if they differ by less than this share of their size."""


def read_ansatz(
    ansatz: Any, operator: SparsePauliOp, *, laid_out: bool | None, exact_evolutions: bool
) -> tuple[QuantumCircuit, SparsePauliOp]:
    """Return a copy of the ansatz without final measurements, and the operator on its qubits.

    Args:
        ansatz: The user's circuit.
        operator: The user's operator.
        laid_out: Whether that already has the layout of a transpiled ansatz; ``None`` if unknown.
        exact_evolutions: As for :func:`as_written`.
    """
    if not isinstance(ansatz, QuantumCircuit):
        raise TypeError(f"The ansatz must be a QuantumCircuit, not {type(ansatz).__name__}.")
    for variable in ansatz.iter_vars():
        # No primitive takes an input, and Aer fails on a variable that is one bit.
        if variable in ansatz.iter_input_vars() or variable.type == types.Bool():
            raise ValueError(
                f"The classical variable '{variable.name}' cannot be run. Let the if_test read the "
                "measured bits themselves."
            )
    ansatz, operator = lined_up(ansatz, operator, laid_out=laid_out)
    check_limit("parameters", ansatz.num_parameters)

    circuit = QuantumCircuit(ansatz.num_qubits, ansatz.num_clbits, global_phase=ansatz.global_phase)
    circuit.compose(ansatz, inplace=True)
    # This sorts the gates, and a checkpoint knows its circuit by that order.
    circuit = dag_to_circuit(circuit_to_dag(circuit))
    return without_final_measurements(as_written(circuit, exact_evolutions)), operator


def lined_up(
    ansatz: QuantumCircuit, operator: SparsePauliOp, *, laid_out: bool | None
) -> tuple[QuantumCircuit, SparsePauliOp]:
    """Return the two on the same qubits."""
    width = operator.num_qubits
    if not laid_out and (logical := _logical_width(ansatz)) is not None:
        operator = _with_layout(operator, ansatz, logical, is_logical=laid_out is False)
    elif not ansatz.num_qubits:
        ansatz = _sized(ansatz, width)
    if operator.num_qubits != ansatz.num_qubits:
        raise ValueError(
            f"The operator acts on {width} qubits, but the ansatz has {ansatz.num_qubits}."
        )
    return ansatz, operator


def _with_layout(
    operator: SparsePauliOp, ansatz: QuantumCircuit, logical: int, *, is_logical: bool
) -> SparsePauliOp:
    """Lay a logical operator out, and refuse one that could be read in two ways."""
    if operator.num_qubits != logical:
        if is_logical:
            raise ValueError(
                f"With laid_out=False the operator must act on the {logical} qubits that the "
                f"ansatz had before it was transpiled, not on {operator.num_qubits}."
            )
        return operator
    moved = operator.apply_layout(ansatz.layout)
    if not is_logical and logical == ansatz.num_qubits:
        gamma, change = read_terms(operator).gamma, (moved - operator).simplify(atol=0, rtol=0)
        if np.abs(change.coeffs.astype(complex).real).sum() > _SAME_OPERATOR * gamma:
            raise ValueError(
                "Transpiling has moved the ansatz's qubits, and nothing shows whether the operator "
                "has been moved too. Pass laid_out=True if you have called apply_layout on it, or "
                "laid_out=False if it is on the original qubits, as VQE takes it."
            )
    return moved


def _logical_width(ansatz: QuantumCircuit) -> int | None:
    """Return the width of the circuit that the ansatz was transpiled from, if there is one."""
    try:
        return None if ansatz.layout is None else len(ansatz.layout.final_index_layout())
    except (AttributeError, KeyError, TypeError):
        # OpenQASM 3 on physical qubits has a layout, but no logical circuit behind it.
        return None


def _sized(ansatz: QuantumCircuit, width: int) -> QuantumCircuit:
    """Return a copy of a library circuit that has no size yet, at the operator's width."""
    sized = copy.deepcopy(ansatz)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            sized.num_qubits = width
    except AttributeError:
        return ansatz
    return sized


def compact(circuit: QuantumCircuit, terms: Terms) -> tuple[QuantumCircuit, Terms]:
    """Drop the qubits that neither a gate nor a term touches."""
    gates = [item for item in circuit.data if item.name not in ("barrier", "delay")]
    touched = {circuit.find_bit(qubit).index for item in gates for qubit in item.qubits}
    active: Array = np.array(sorted(touched.union(terms.support.tolist())), dtype=int)
    if len(active) == circuit.num_qubits:
        return circuit, terms
    place = {circuit.qubits[old]: new for new, old in enumerate(active)}
    small = QuantumCircuit(QuantumRegister(len(active), "q"), circuit.clbits, *circuit.cregs)
    for variable in circuit.iter_vars():
        small.add_uninitialized_var(variable)
    for item in gates:
        small.append(item.operation, [place[qubit] for qubit in item.qubits], item.clbits)
    return small, terms.on(active)


def open_controls(circuit: QuantumCircuit) -> QuantumCircuit:
    """Replace controlled gates that have parameters with their definitions, and keep the layout.

    Aer does not bind the parameters of such gates, and gives wrong results without an error.
    """
    opened = circuit.copy_empty_like()
    for item in circuit.data:
        if item.is_controlled_gate() and item.is_parameterized():
            opened.compose(open_controls(item.operation.definition), item.qubits, inplace=True)
        elif item.is_control_flow():
            blocks = map(open_controls, item.operation.blocks)
            opened.append(item.replace(operation=item.operation.replace_blocks(blocks)))
        else:
            opened.append(item)
    return opened


def columns_of(circuit: QuantumCircuit, parameters: list[Any]) -> Array:
    """Return where in a point each of the circuit's parameters is. Transpiling can drop some."""
    # By name, because a checkpoint's circuit has the parameters of another process.
    index = {parameter.name: i for i, parameter in enumerate(parameters)}
    return np.array([index[parameter.name] for parameter in circuit.parameters], dtype=int)


def fingerprint(circuit: QuantumCircuit, terms: Terms) -> str:
    """Return a digest of a problem that is the same in every process."""
    digest = hashlib.sha256()
    for operation, qubits in unroll(circuit):
        # Sums of parameters print in no fixed order, so an angle is known by its value at a point.
        values = [_value(parameter, circuit) for parameter in operation.params]
        digest.update(repr((operation.name, qubits, values)).encode())
        if (generator := getattr(operation, "operator", None)) is not None:
            digest.update(repr(generator.to_list()).encode())
    numbers = np.append(terms.coefficients, terms.offset).astype(np.float32)
    for array in (numbers, terms.x, terms.z):
        digest.update(np.ascontiguousarray(array).tobytes())
    return digest.hexdigest()


def _value(parameter: Any, circuit: QuantumCircuit) -> str:
    if isinstance(parameter, QuantumCircuit):
        return repr(parameter.count_ops())
    if unbound := getattr(parameter, "parameters", None):
        names = [p.name for p in circuit.parameters]
        parameter = parameter.bind({p: 1 / (2.5 + names.index(p.name)) for p in unbound}).numeric()
    try:
        return np.asarray(parameter, dtype=np.complex64).tobytes().hex()
    except (TypeError, ValueError):
        return str(parameter)
