"""Simulates a shallow circuit of any width, one light cone at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Gate
from qiskit.quantum_info import Operator

from ...circuit.cones import bits, disjoint_classes
from ...circuit.grouping import Groups
from ...circuit.problem import Analysis
from ...circuit.rotations import Rotation
from ...core.arrays import Array
from .outcomes import CHUNK, Frame, Outcomes

MAX_CONE = 20
_PATCH_QUBITS = 9
"""Neighbouring terms join one patch while their cones have no more qubits than this."""


class Patch:
    """Some terms of one basis, with just the gates and the qubits in their cones.

    They are drawn together, so outcomes that share a qubit keep their true correlation.
    """

    def __init__(self, analysis: Analysis, terms: Sequence[int], coefficients: Array) -> None:
        assert analysis.cones is not None
        cones = [analysis.cones[term] for term in terms]
        qubits = sorted({qubit for cone in cones for qubit in bits(cone.qubits)})
        place = {qubit: i for i, qubit in enumerate(qubits)}

        def local(mask: int) -> int:
            return sum(1 << place[qubit] for qubit in bits(mask))

        self._states = states = np.arange(1 << len(qubits))
        self._program: list[tuple[Any, ...]] = []
        for step in (analysis.steps[i] for i in sorted({i for cone in cones for i in cone.steps})):
            if isinstance(step, Rotation):
                partners = states ^ local(step.flips)
                incoming = step.elements(partners, [local(mask) for mask in step.masks])[:, None]
                sizes = np.abs(incoming)
                phases = -1j * incoming / np.where(sizes > 0, sizes, 1)
                self._program.append(
                    (step, partners, sizes if np.ptp(sizes) else sizes[:1], phases)
                )
            elif isinstance(step.operation, Gate):
                self._program += [_gate(step.operation, [place[q] for q in step.qubits], states)]
        masks = [(local(x), local(z)) for x, z in (analysis.masks[term] for term in terms)]
        self.outcomes, self._masks = Outcomes(masks, coefficients[list(terms)], states), masks

    def amplitudes(self, points: Array) -> Array:
        """Return the cone's states, in shape ``(basis state, point)``."""
        state = np.zeros((len(self._states), len(points)), dtype=complex)
        state[0] = 1
        for first, *rest in self._program:
            if isinstance(first, Rotation):
                partners, sizes, phases = rest
                angle = first.constant + sum(s * points[:, i] for i, s in first.slopes.items())
                state = (
                    np.cos(sizes * angle) * state + np.sin(sizes * angle) * phases * state[partners]
                )
            else:
                state = sum(factors * state[partners] for partners, factors in (first, *rest))  # type: ignore[assignment]
        return state

    def signs(self, x: Array, shots: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Answer as :meth:`Frame.draw` does, at one point."""
        return Frame(self._masks, self._states).draw(self.amplitudes(x[None])[:, 0], shots, rng)

    def means(self, points: Array) -> Array:
        """Return the exact mean of the terms' sum at each point."""
        step, outcomes = max(1, CHUNK // len(self._states)), self.outcomes
        parts = (self.amplitudes(points[i : i + step]) for i in range(0, len(points), step))
        return np.concatenate([outcomes.chances(part) @ outcomes.levels for part in parts])

    def draw(self, points: Array, point: Array, shots: Array, rng: np.random.Generator) -> Array:
        """Return the sum and the sum of squares of ``shots[i]`` readings at ``point[i]``."""
        used, state = np.unique(point, return_inverse=True)
        step, sums = max(1, CHUNK // len(self._states)), np.zeros((2, len(point)))
        for start in range(0, len(used), step):
            here = (state >= start) & (state < start + step)
            amplitudes = self.amplitudes(points[used[start : start + step]])
            sums[:, here] = self.outcomes.draw(amplitudes, state[here] - start, shots[here], rng)
        return sums


def _gate(operation: Any, qubits: list[int], states: Array) -> tuple[tuple[Array, Array], ...]:
    """Return a fixed gate as a sum of flips, each with a factor for every basis state."""
    matrix = operation.to_matrix() if hasattr(operation, "__array__") else Operator(operation).data
    own = sum((states >> qubit & 1) << i for i, qubit in enumerate(qubits))
    parts = []
    for flips in range(len(matrix)):
        if (factors := matrix[own, own ^ flips]).any():
            spread = sum(1 << qubit for i, qubit in enumerate(qubits) if flips >> i & 1)
            parts.append((states ^ spread, factors[:, None]))
    return tuple(parts)


def tiling(analysis: Analysis, groups: Groups) -> tuple[Groups, list[list[list[int]]]]:
    """Split each group into smaller ones, whose patches have disjoint cones and so are independent.

    Returns:
        The smaller groups, and for each of them the terms of each patch.
    """
    assert analysis.cones is not None
    masks = [cone.qubits for cone in analysis.cones]
    tiles: list[list[list[int]]] = []
    letters, of_term = [], np.zeros(len(masks), dtype=int)
    for group, members in enumerate(groups.members):
        patches, unions = _grow_patches(sorted(members.tolist(), key=masks.__getitem__), masks)
        for together in disjoint_classes(unions):
            of_term[[term for i in together for term in patches[i]]] = len(tiles)
            tiles.append([patches[i] for i in together])
            letters.append(groups.letters[group])
    return Groups(groups.terms, of_term, np.array(letters)), tiles


def _grow_patches(terms: list[int], masks: list[int]) -> tuple[list[list[int]], list[int]]:
    patches: list[list[int]] = []
    unions: list[int] = []
    touching: dict[int, list[int]] = {}
    for term in terms:
        mask = masks[term]
        near = sorted({i for qubit in bits(mask) for i in touching.get(qubit, ())})
        room = (
            i
            for i in near
            if (unions[i] | mask).bit_count() <= max(_PATCH_QUBITS, unions[i].bit_count())
        )
        if (place := next(room, len(patches))) == len(patches):
            patches.append([])
            unions.append(0)
        for qubit in bits(mask & ~unions[place]):
            touching.setdefault(qubit, []).append(place)
        patches[place].append(term)
        unions[place] |= mask
    return patches, unions
