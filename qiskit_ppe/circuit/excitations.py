"""Recognizes an excitation, also after a transpiler has cut it into many slow rotations.

Gate by gate, such a parameter seems to have many frequencies and many basins. Without noise it has
two frequencies and one basin. Nothing here is a proof under noise, so the chain does not use it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from qiskit.circuit import Gate
from qiskit.quantum_info import Operator, PauliList, SparsePauliOp

from ..core.shift_rule import Spectrum
from .cones import as_mask, bits
from .frequencies import spectrum_of
from .rotations import Fixed, Rotation

_MOST_STRINGS, _WIDEST_GATE = 64, 3
"""A longer sum of Pauli strings, or a wider gate in its way, is given up on."""

_DUST = 1e-9

_Sum = dict[tuple[int, int], float]
"""The weight of each Pauli string, by its qubits with X or Y and those with Z or Y."""


class Excitations:
    """Merges the rotations of one parameter, by carrying their generators through the circuit."""

    def __init__(self, steps: Sequence[Rotation | Fixed]) -> None:
        self._steps = steps
        self._places: defaultdict[int, list[int]] = defaultdict(list)
        for place, step in enumerate(steps):
            for parameter in getattr(step, "slopes", ()):
                self._places[parameter].append(place)
        self._images: dict[object, _Sum] = {}
        self._spectra: dict[int, Spectrum | None] = {}

    def spectrum(self, parameter: int) -> Spectrum | None:
        """Return the parameter's spectrum, if its rotations merge into excitations."""
        if parameter not in self._spectra:
            levels, found = [_level(each) for each in self._generators(parameter)], None
            if levels and all(levels):
                found = spectrum_of(levels, 2 * sum(levels), 2 * max(levels))
            self._spectra[parameter] = found
        return self._spectra[parameter]

    def _generators(self, parameter: int) -> list[_Sum]:
        """Return sums of the neighbouring generators that commute."""
        done: list[_Sum] = []
        total: _Sum | None = None
        places = self._places[parameter]
        for step in self._steps[min(places, default=0) : max(places, default=-1) + 1]:
            if total is not None:
                carried = self._carried(total, step)
                done, total = (done if carried else [*done, total]), carried
            if isinstance(step, Rotation) and (slope := step.slopes.get(parameter)):
                total = total or {}
                for mask, weight in zip(step.masks, step.weights, strict=True):
                    total[step.flips, mask] = total.get((step.flips, mask), 0) + slope * weight
        return done if total is None else [*done, total]

    def _carried(self, total: _Sum, step: Rotation | Fixed) -> _Sum | None:
        """Return the same generator as seen after the step, if that is a short and fixed sum."""
        if isinstance(step, Rotation):
            clashes = (x & mask ^ z & step.flips for x, z in total for mask in step.masks)
            return None if any(each.bit_count() & 1 for each in clashes) else total
        gate, touched = step.operation, sum(1 << qubit for qubit in step.qubits)
        if gate.name == "delay" or not any((x | z) & touched for x, z in total):
            return total
        if not isinstance(gate, Gate) or gate.num_qubits > _WIDEST_GATE:
            return None
        after: defaultdict[tuple[int, int], float] = defaultdict(float)
        for string, weight in total.items():
            local = (sum((m >> q & 1) << i for i, q in enumerate(step.qubits)) for m in string)
            for image, factor in self._image(gate, *local).items():
                x, z = (sum(1 << step.qubits[i] for i in bits(m)) for m in image)
                after[string[0] & ~touched | x, string[1] & ~touched | z] += weight * factor
        least = _DUST * max(map(abs, after.values()))
        kept = {string: weight for string, weight in after.items() if abs(weight) > least}
        # Nothing is kept of rotations that have cancelled.
        return kept if 0 < len(kept) <= _MOST_STRINGS else None

    def _image(self, gate: Gate, x: int, z: int) -> _Sum:
        """Return what a gate makes of a string on its own qubits."""
        key = (gate.name, x, z, *(np.asarray(value, complex).tobytes() for value in gate.params))
        if key not in self._images:
            matrix, string = Operator(gate).data, _as_operator({(x, z): 1.0}, gate.num_qubits)
            image = SparsePauliOp.from_operator(
                matrix @ string.to_matrix() @ matrix.conj().T, atol=_DUST, rtol=0
            )
            strings = zip(map(as_mask, image.paulis.x), map(as_mask, image.paulis.z), strict=True)
            self._images[key] = dict(zip(strings, image.coeffs.real.tolist(), strict=True))
        return self._images[key]


def _as_operator(total: _Sum, width: int) -> SparsePauliOp:
    x, z = ([[m >> q & 1 for q in range(width)] for m in part] for part in zip(*total, strict=True))
    return SparsePauliOp(PauliList.from_symplectic(z, x), list(total.values()))


def _level(total: _Sum) -> float:
    """Return ``a`` if the generator has no eigenvalue but ``-a``, 0 and ``a``, and otherwise 0."""
    scale = max(map(abs, total.values()))
    if not scale or len(total) > _MOST_STRINGS:
        return 0.0
    generator = _as_operator(total, max((x | z).bit_length() for x, z in total)) / scale
    square = (generator @ generator).simplify()
    ratio = float(np.sum(np.abs(square.coeffs) ** 2) / np.sum(np.abs(generator.coeffs) ** 2))
    misfit = np.abs((square @ generator - ratio * generator).simplify().coeffs).max()
    return float(f"{scale * ratio**0.5:.9g}") if misfit < _DUST**0.5 else 0.0
