"""The exact distribution of a group's value in a state, and draws from it.

The terms of a group connect a basis state only to the few that their flips reach. So the state is
turned within those small sets, and not on all qubits, and sets that it never enters are skipped.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.linalg import hadamard

from ...circuit.paulis import matrix_elements
from ...core.arrays import Array, owners

CHUNK = 1 << 19
"""The most amplitudes, or shots, to hold at a time."""


class Outcomes:
    """The values that a sum of commuting Pauli strings can take.

    Args:
        masks: For each string, masks of the qubits with X or Y, and with Z or Y.
        coefficients: Theirs.
        support: The basis states on which amplitudes will be given, in rising order.

    Attributes:
        levels: The distinct values.
        size: The amplitudes that one state is turned into.
    """

    def __init__(
        self, masks: Sequence[tuple[int, int]], coefficients: Array, support: Array
    ) -> None:
        generators, reduced, made_of = _independent_flips(masks)
        cosets = support.copy()
        for flips in reduced:
            cosets ^= flips * (cosets >> (flips.bit_length() - 1) & 1)
        # Column a holds the product of the generators in a, applied to the coset's first state.
        states = np.unique(cosets)[:, None]
        phases = np.ones(states.shape, dtype=complex)
        for x, z in generators:
            phases = np.hstack([phases, phases * matrix_elements(x, z, states)])
            states = np.hstack([states, states ^ x])
        weights = np.zeros(states.shape)
        for (x, z), coefficient, a in zip(masks, coefficients, made_of, strict=True):
            weights[:, a] += (
                coefficient * (matrix_elements(x, z, states[:, 0]) * phases[:, a].conj()).real
            )
        values = _transform(weights[..., None]).ravel()
        rounded = np.round(values / (np.abs(coefficients).sum() or 1.0), 13)
        _, first, level_of = np.unique(rounded, return_index=True, return_inverse=True)
        self.levels, self.size = values[first], values.size
        self._to_levels = sparse.csr_array(
            (np.full(self.size, 1 / states.shape[1]), (level_of, np.arange(self.size)))
        )
        self._index = np.searchsorted(support, states).clip(max=len(support) - 1)
        factors = np.real_if_close(phases.conj() * (support[self._index] == states))
        self._factors = factors[..., None]

    def chances(self, amplitudes: Array) -> Array:
        """Return each level's probability, in shape ``(state, level)``.

        Args:
            amplitudes: Shape ``(support, state)``.
        """
        turned = _transform(amplitudes[self._index] * self._factors).reshape(self.size, -1)
        squares = turned.real**2 + turned.imag**2 if turned.dtype == complex else turned**2
        chances: Array = (self._to_levels @ squares).T
        return chances

    def draw(
        self, amplitudes: Array, state: Array, shots: Array, rng: np.random.Generator
    ) -> Array:
        """Return the sum and the sum of squares of ``shots[i]`` readings in ``state[i]``."""
        used, state = np.unique(state, return_inverse=True)
        step, levels = max(1, CHUNK // self.size), self.levels
        chances = np.vstack(
            [self.chances(amplitudes[:, used[i : i + step]]) for i in range(0, len(used), step)]
        )
        chances /= chances.sum(axis=1, keepdims=True)
        if shots.sum() < min(len(shots) * len(levels) // 2, 8 * CHUNK):
            # Each state's chances sum to 1, so state j owns the stretch from j to j + 1.
            entry = owners(shots)
            found = np.searchsorted(
                chances.cumsum(), state[entry] + rng.random(len(entry)), "right"
            )
            values = levels[(found - state[entry] * len(levels)).clip(0, len(levels) - 1)]
            return np.array(
                [np.bincount(entry, power, len(shots)) for power in (values, values**2)]
            )
        step, powers = max(1, CHUNK // len(levels)), np.array([levels, levels**2])
        parts = (slice(i, i + step) for i in range(0, len(shots), step))
        return np.hstack([powers @ rng.multinomial(shots[p], chances[state[p]]).T for p in parts])


def _independent_flips(
    masks: Sequence[tuple[int, int]],
) -> tuple[list[tuple[int, int]], list[int], list[int]]:
    """Return strings whose flips span all, their echelon form, and each string's make-up."""
    generators: list[tuple[int, int]] = []
    rows: list[tuple[int, int]] = []
    made_of = []
    for x, z in masks:
        rest, combination = x, 0
        for flips, parts in rows:
            if rest >> (flips.bit_length() - 1) & 1:
                rest, combination = rest ^ flips, combination ^ parts
        if rest:
            rows.append((rest, combination ^ 1 << len(generators)))
            combination = 1 << len(generators)
            generators.append((x, z))
        made_of.append(combination)
    return generators, [flips for flips, _ in rows], made_of


@lru_cache(maxsize=8)
def _hadamard(size: int) -> Array:
    return np.asarray(hadamard(size), dtype=float)


def _transform(blocks: Array) -> Array:
    """Return the Walsh-Hadamard transform along the middle of three axes."""
    shape, kind, done = blocks.shape, blocks.dtype, 1
    blocks = np.ascontiguousarray(blocks).view(float)
    while done < shape[1]:
        size = min(16, shape[1] // done)
        blocks = _hadamard(size) @ blocks.reshape(shape[0] * done, size, -1)
        done *= size
    return blocks.reshape(*shape[:2], -1).view(kind)
