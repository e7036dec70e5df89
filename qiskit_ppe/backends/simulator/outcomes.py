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

from ...circuit.paulis import matrix_elements, y_phase, z_signs
from ...core.arrays import Array, owners

CHUNK = 1 << 19
"""The most amplitudes, or shots, to hold at a time."""


class Frame:
    """The joint outcomes of commuting Pauli strings.

    Args:
        masks: For each string, masks of the qubits with X or Y, and with Z or Y.
        support: The basis states on which amplitudes will be given, in rising order.

    Attributes:
        width: The number of states in each set that the flips connect.
        size: The number of outcomes, which is that of the states in all those sets.
        index: Shape ``(set, width)``. Where each state lies in the support.
        factors: What its amplitude is multiplied by before the Walsh-Hadamard transform.
    """

    def __init__(self, masks: Sequence[tuple[int, int]], support: Array) -> None:
        generators, reduced, made_of = independent_flips(masks)
        cosets = support.copy()
        for flips in reduced:
            cosets ^= flips * (cosets >> (flips.bit_length() - 1) & 1)
        # Column a holds the product of the generators in a, applied to the coset's first state.
        self._firsts = states = np.unique(cosets)[:, None]
        phases = np.ones(states.shape, dtype=complex)
        for x, z in generators:
            phases = np.hstack([phases, phases * matrix_elements(x, z, states)])
            states = np.hstack([states, states ^ x])
        self._phases, self._made_of = phases.conj(), np.array(made_of)
        self._z = np.array([z for _, z in masks])
        self._y_phases = np.array([y_phase(*each) for each in masks])
        self.width, self.size = states.shape[1], states.size
        self.index = np.searchsorted(support, states).clip(max=len(support) - 1)
        self.factors = np.real_if_close(self._phases * (support[self.index] == states))[..., None]

    def _first_signs(self, cosets: Array | slice, strings: slice) -> Array:
        """Return the strings' signs in the first outcome of these sets."""
        elements = self._y_phases[strings] * z_signs(self._z[strings], self._firsts[cosets])
        signs: Array = (elements * self._phases[cosets][:, self._made_of[strings]]).real
        return signs

    def signs(self, outcomes: Array, count: int) -> Array:
        """Return the signs of the first so many strings, in shape ``(outcome, string)``."""
        coset, within = np.divmod(outcomes, self.width)
        flipped = z_signs(self._made_of[:count], within[:, None])
        signs: Array = self._first_signs(slice(None), slice(count))[coset] * flipped
        return signs

    def draw(self, state: Array, shots: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the strings' signs in each outcome that so many shots give, and its count."""
        chances = np.abs(transform(state[self.index, None] * self.factors).ravel()) ** 2
        counts = rng.multinomial(shots, chances / chances.sum())
        return self.signs(np.flatnonzero(counts), len(self._z)), counts[counts > 0]

    def values(self, coefficients: Array) -> Array:
        """Return the sum of the strings with these coefficients, for each outcome."""
        weights, step = np.zeros((self.width, len(self._firsts))), 1 + CHUNK // len(self._firsts)
        for part in (slice(i, i + step) for i in range(0, len(coefficients), step)):
            signed = coefficients[part] * self._first_signs(slice(None), part)
            np.add.at(weights, self._made_of[part], signed.T)
        return transform(weights.T[..., None]).ravel()


class Outcomes:
    """The values that a sum of commuting Pauli strings can take.

    Args:
        masks: As for :class:`Frame`.
        coefficients: Those of the strings.
        support: As for :class:`Frame`.

    Attributes:
        levels: The distinct values.
        size: The amplitudes that one state is turned into.
    """

    def __init__(
        self, masks: Sequence[tuple[int, int]], coefficients: Array, support: Array
    ) -> None:
        frame = Frame(masks, support)
        values, self._index, self._factors = frame.values(coefficients), frame.index, frame.factors
        rounded = np.round(values / (np.abs(coefficients).sum() or 1.0), 13)
        _, first, level_of = np.unique(rounded, return_index=True, return_inverse=True)
        self.levels, self.size = values[first], values.size
        self._to_levels = sparse.csr_array(
            (np.full(self.size, 1 / frame.width), (level_of, np.arange(self.size)))
        )

    def chances(self, amplitudes: Array) -> Array:
        """Return each level's probability, in shape ``(state, level)``.

        Args:
            amplitudes: Shape ``(support, state)``.
        """
        turned = transform(amplitudes[self._index] * self._factors).reshape(self.size, -1)
        squares = turned.real**2 + turned.imag**2 if turned.dtype == complex else turned**2
        chances: Array = (self._to_levels @ squares).T
        return chances

    def draw(
        self, amplitudes: Array, state: Array, shots: Array, rng: np.random.Generator
    ) -> Array:
        """Return the sum and the sum of squares of ``shots[i]`` readings in ``state[i]``."""
        is_used = np.bincount(state) > 0
        used, state = np.flatnonzero(is_used), is_used.cumsum()[state] - 1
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


def independent_flips(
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


def transform(blocks: Array) -> Array:
    """Return the Walsh-Hadamard transform along the middle of three axes."""
    shape, kind, done = blocks.shape, blocks.dtype, 1
    blocks = np.ascontiguousarray(blocks).view(float)
    while done < shape[1]:
        size = min(16, shape[1] // done)
        blocks = _hadamard(size) @ blocks.reshape(shape[0] * done, size, -1)
        done *= size
    return blocks.reshape(*shape[:2], -1).view(kind)
