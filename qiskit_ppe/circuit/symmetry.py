"""Proves which parameters a symmetry holds still.

Take a Pauli string that commutes with every term, and of which the circuit's input is an
eigenstate. Call a parameter odd if the string anticommutes with all its rotations. If it commutes
with every other gate, then negating all odd parameters leaves the energy as it is. While they are
all zero, their slopes are therefore exactly zero.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import or_
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Gate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator, SparsePauliOp

from ..core.arrays import Array
from .cones import as_mask, bits
from .operators import Terms
from .rotations import Fixed, Rotation

_DUST = 1e-8
"""Terms below this share of the 1-norm are the rounding of a molecule's integrals."""

_MOST_EXPANDED = 4
"""A symmetry may not touch a gate on more qubits, unless that is a Clifford gate."""


class _String(NamedTuple):
    """A Pauli string as bit masks, without its sign, and the parameters that are odd under it."""

    x: int
    z: int
    odd: int = 0

    def times(self, other: _String) -> _String:
        return _String(self.x ^ other.x, self.z ^ other.z, self.odd ^ other.odd)

    def clashes(self, other: _String) -> int:
        return (self.x & other.z ^ self.z & other.x).bit_count() & 1


def held_parameters(steps: Sequence[Rotation | Fixed], terms: Terms, x: Array) -> Array:
    """Return the parameters whose slopes stay zero, wherever the others go from ``x``.

    The candidates are the products of Z, which stabilize the input. They are carried through the
    circuit as the generators of a group, and each condition halves that group.
    """
    strings = [_String(0, 1 << qubit) for qubit in range(terms.x.shape[1])]
    met: set[int] = set()
    tables: dict[object, list[_String] | None] = {}
    for step in steps:
        if isinstance(step, Fixed):
            strings = _through_gate(strings, step, tables)
        else:
            strings = _through_rotation(strings, step, met)
    for moved in np.flatnonzero(x).tolist():
        strings = _where_even(strings, partial(_is_odd, moved))
    for term in np.flatnonzero(np.abs(terms.coefficients) > _DUST * terms.gamma):
        if any(each.odd for each in strings):
            pauli = _String(as_mask(terms.x[term]), as_mask(terms.z[term]))
            strings = _where_even(strings, pauli.clashes)
    return np.array(list(bits(reduce(or_, (each.odd for each in strings), 0))), dtype=int)


def _is_odd(parameter: int, string: _String) -> int:
    return string.odd >> parameter & 1


def _disagrees(parameter: int, generator: _String, string: _String) -> int:
    return _is_odd(parameter, string) ^ generator.clashes(string)


def _where_even(strings: list[_String], parity: Callable[[_String], int]) -> list[_String]:
    """Return generators of the subgroup on which a linear function is 0."""
    odd = [each for each in strings if parity(each)]
    if not odd:
        return strings
    return [each for each in strings if not parity(each)] + [s.times(odd[0]) for s in odd[1:]]


def _through_rotation(strings: list[_String], step: Rotation, met: set[int]) -> list[_String]:
    for mask, weight in zip(step.masks, step.weights, strict=True):
        generator, quarters = _String(step.flips, mask), 4 * weight * step.constant / np.pi
        if abs(quarters - round(quarters)) > 1e-12:
            strings = _where_even(strings, generator.clashes)
        elif round(quarters) % 2:
            strings = [s.times(generator) if generator.clashes(s) else s for s in strings]
        for parameter in step.slopes:
            if parameter in met:
                strings = _where_even(strings, partial(_disagrees, parameter, generator))
            else:
                met.add(parameter)
                mark = _String(0, 0, 1 << parameter)
                strings = [s.times(mark) if generator.clashes(s) else s for s in strings]
    return strings


def _through_gate(
    strings: list[_String], step: Fixed, tables: dict[object, list[_String] | None]
) -> list[_String]:
    operation, touched = step.operation, sum(1 << qubit for qubit in step.qubits)
    if operation.name == "delay" or not any((s.x | s.z) & touched for s in strings):
        return strings
    key = (operation.name, operation.num_qubits, *map(repr, operation.params))
    if key not in tables or operation.name == "unitary":
        tables[key] = _images(operation)
    if (table := tables[key]) is None:
        for pauli in _expansion(operation):
            strings = _where_even(strings, _placed(pauli, step.qubits).clashes)
        return strings
    images = [_placed(each, step.qubits) for each in table]

    def evolved(s: _String) -> _String:
        present = (part >> qubit & 1 for part in (s.x, s.z) for qubit in step.qubits)
        factors = (image for image, bit in zip(images, present, strict=True) if bit)
        return reduce(_String.times, factors, _String(s.x & ~touched, s.z & ~touched, s.odd))

    return [evolved(s) if (s.x | s.z) & touched else s for s in strings]


def _images(operation: object) -> list[_String] | None:
    """Return what a Clifford gate makes of each X and then each Z; ``None`` for any other gate."""
    try:
        clifford = Clifford(operation) if isinstance(operation, Gate) else None
    except QiskitError:
        clifford = None
    if clifford is None:
        return None
    return [_String(as_mask(x), as_mask(z)) for x, z in zip(clifford.x, clifford.z, strict=True)]


def _expansion(operation: Gate) -> list[_String]:
    """Return strings such that whatever commutes with them all commutes with the operation."""
    if isinstance(operation, Gate) and operation.num_qubits <= _MOST_EXPANDED:
        paulis = SparsePauliOp.from_operator(Operator(operation), atol=1e-13, rtol=0).paulis
        return [_String(as_mask(x), as_mask(z)) for x, z in zip(paulis.x, paulis.z, strict=True)]
    singles = [1 << qubit for qubit in range(operation.num_qubits)]
    return [_String(bit, 0) for bit in singles] + [_String(0, bit) for bit in singles]


def _placed(local: _String, qubits: Sequence[int]) -> _String:
    return _String(*(sum(1 << qubits[i] for i in bits(part)) for part in local[:2]))
