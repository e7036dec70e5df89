"""Rewrites a circuit as fixed operations and Pauli rotations with linear angles.

Both the proof of the frequencies and the fast simulator rest on this form.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import AnnotatedOperation, ParameterExpression
from qiskit.circuit.library import PauliEvolutionGate, get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import LieTrotter, SuzukiTrotter

from ..core.arrays import Array
from .paulis import y_phase, z_signs

_STANDARD = get_standard_gate_name_mapping()
_AXES = {
    **{"rx": "X", "ry": "Y", "rz": "Z", "p": "Z", "u1": "Z"},
    **{"rxx": "XX", "ryy": "YY", "rzz": "ZZ", "rzx": "XZ"},
}
"""Gates that are ``exp(-i angle P / 2)`` up to a global phase."""


class Unproved(ValueError):
    """The circuit holds something whose dependence on the parameters cannot be read off."""


@dataclass(frozen=True, eq=False)
class Rotation:
    """``exp(-i angle G)``, for a sum ``G`` of commuting Pauli strings that flip the same qubits.

    The angle is ``constant + sum(slope * x[i] for i, slope in slopes.items())``.

    Attributes:
        flips: A bit mask of the qubits on which every string has X or Y.
        masks: For each string, a bit mask of the qubits on which it has Z or Y.
        weights: For each string, its coefficient.
    """

    flips: int
    masks: tuple[int, ...]
    weights: tuple[float, ...]
    slopes: dict[int, float]
    constant: float

    def elements(self, states: Array, masks: Sequence[int] | None = None) -> Array:
        """Return ``f`` with ``G |s> = f[s] |s ^ flips>``, for the basis states ``s``.

        Args:
            states: Basis states, as integers.
            masks: Stand-ins for ``masks``, if ``states`` covers other qubits.
        """
        total = np.zeros(len(states), dtype=complex)
        for true, mask, weight in zip(self.masks, masks or self.masks, self.weights, strict=True):
            total += weight * y_phase(self.flips, true) * z_signs(mask, states)
        return total


@dataclass(frozen=True, eq=False)
class Fixed:
    """An operation with no parameter in it."""

    operation: Any
    qubits: tuple[int, ...]


def unroll(
    circuit: QuantumCircuit, qubits: Sequence[int] | None = None
) -> Iterator[tuple[Any, tuple[int, ...]]]:
    """Yield operations and their qubits, opening all but standard gates and exact evolutions."""
    for item in circuit.data:
        where = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
        if qubits is not None:
            where = tuple(qubits[i] for i in where)
        operation = item.operation
        if operation.name in ("barrier", "id", "global_phase"):
            continue
        if item.is_standard_gate() or operation.name == "unitary" or _is_exact(operation):
            yield operation, where
        elif (inner := definition(operation)) is not None:
            yield from unroll(inner, where)
        else:
            yield operation, where


def is_standard(operation: Any) -> bool:
    """Return whether this is one of Qiskit's standard gates, and not just named like one."""
    known = _STANDARD.get(operation.name)
    return known is not None and isinstance(operation, known.base_class)


def definition(operation: Any) -> QuantumCircuit | None:
    """Return the circuit that an operation stands for, or ``None`` if it cannot be had."""
    try:
        return _build_definition(operation)
    except (QiskitError, TypeError):
        return None


def _build_definition(operation: Any) -> QuantumCircuit | None:
    if not isinstance(operation, AnnotatedOperation) and hasattr(operation, "definition"):
        return operation.definition
    holder = QuantumCircuit(operation.num_qubits)
    holder.append(operation, holder.qubits)
    return transpile(
        holder, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False
    )


def _is_exact(operation: Any) -> bool:
    """Return whether this is an evolution that its product formula gives without error."""
    if not (
        isinstance(operation, PauliEvolutionGate)
        and isinstance(operation.operator, SparsePauliOp)
        and type(operation.synthesis) in (LieTrotter, SuzukiTrotter)
        and operation.operator.coeffs.dtype != object
    ):
        return False
    return all_commute(operation.operator)


def all_commute(operator: SparsePauliOp) -> bool:
    """Return whether all terms of an operator commute."""
    x, z = (part.astype(np.float32) for part in (operator.paulis.x, operator.paulis.z))
    return not ((x @ z.T + z @ x.T) % 2).any()


def as_rotations(
    circuit: QuantumCircuit, parameters: Sequence[Any], qubits: Sequence[int] | None = None
) -> list[Rotation | Fixed]:
    """Return the circuit's operations in order.

    Raises:
        Unproved: An angle is not linear, or a gate with a parameter cannot be opened.
    """
    index = {parameter: i for i, parameter in enumerate(parameters)}
    steps: list[Rotation | Fixed] = []
    for operation, where in unroll(circuit, qubits):
        name, values = operation.name, operation.params
        if isinstance(operation, PauliEvolutionGate):
            steps += _rotations(operation.operator, where, values[0], index)
        elif not any(getattr(value, "parameters", None) for value in values):
            steps.append(Fixed(operation, where))
        elif not is_standard(operation):
            raise Unproved(f"the gate '{name}' has a parameter and no definition")
        elif name in _AXES:
            steps += _rotations(SparsePauliOp(_AXES[name], 0.5), where, values[0], index)
        elif name == "u":
            for axis, angle in zip("ZYZ", (values[2], values[0], values[1]), strict=True):
                steps += _rotations(SparsePauliOp(axis, 0.5), where, angle, index)
        elif operation.definition is None:
            raise Unproved(f"the instruction '{name}' has a parameter")
        else:
            steps += as_rotations(operation.definition, parameters, where)
    return steps


def _rotations(
    generator: SparsePauliOp, qubits: tuple[int, ...], angle: Any, index: dict[Any, int]
) -> list[Rotation]:
    slopes, constant = _linear(angle, index)
    parts: dict[int, list[tuple[int, float]]] = {}
    for x, z, weight in zip(generator.paulis.x, generator.paulis.z, generator.coeffs, strict=True):
        flips, mask = (sum(1 << qubits[i] for i in np.flatnonzero(bits)) for bits in (x, z))
        if (flips or mask) and weight.real:
            parts.setdefault(flips, []).append((mask, float(weight.real)))
    return [
        Rotation(flips, tuple(m for m, _ in part), tuple(w for _, w in part), slopes, constant)
        for flips, part in parts.items()
    ]


def _linear(angle: Any, index: dict[Any, int]) -> tuple[dict[int, float], float]:
    """Return an angle's slope in each parameter, and its constant."""
    if not isinstance(angle, ParameterExpression):
        return {}, float(angle)
    unbound = sorted(angle.parameters, key=index.__getitem__)
    try:
        slopes = {index[parameter]: float(angle.gradient(parameter)) for parameter in unbound}
        constant = float(angle.bind(dict.fromkeys(unbound, 0.0)))
        # A derivative can hide a kink, as that of abs() does, so values have to agree too.
        for value in (-1.37, 0.61, 2.93):
            point = {parameter: value + 0.1 * i for i, parameter in enumerate(unbound)}
            line = constant + sum(slopes[index[p]] * v for p, v in point.items())
            if not math.isclose(float(angle.bind(point)), line, rel_tol=1e-12, abs_tol=1e-12):
                raise ValueError
    except (TypeError, ValueError, RuntimeError, ZeroDivisionError):
        raise Unproved(f"the angle {angle} is not linear in its parameters") from None
    return {i: slope for i, slope in slopes.items() if slope}, constant
