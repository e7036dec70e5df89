"""Ideal shots in many bases at once, with the outcomes kept so that a split can be learnt."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from ...circuit.bases import Bases
from ...core.arrays import Array, owners
from .outcomes import CHUNK, Frame, transform

_DENSE = 1 << 16
"""A change to all bases with no more elements than this is one matrix."""

_SHOT_COST = 3
"""Drawing one shot takes about as long as a multinomial draw takes for so many outcomes."""


class Joint:
    """The outcomes of several bases, one after another along one axis.

    Args:
        frames: Each basis's outcomes, by its index.
        support: The number of amplitudes in a state.
    """

    def __init__(self, frames: dict[int, Frame], support: int) -> None:
        order = sorted(frames, key=lambda basis: frames[basis].width)
        self._frames = {basis: frames[basis] for basis in order}
        self._place = np.zeros(max(order) + 1, dtype=int)
        self._place[order] = np.arange(len(order))
        self._starts = np.cumsum([0, *(frames[basis].size for basis in order)])
        self.size = int(self._starts[-1])
        alike = (list(run) for _, run in groupby(self._frames.values(), lambda frame: frame.width))
        self._blocks = [_stacked(run) for run in alike]
        self._matrix: Array | None = None
        if self.size * support <= _DENSE:
            self._matrix = self._turned(np.eye(support))

    def values(self, bases: Bases, weights: Array) -> Array:
        """Return the value of every outcome, for these weights of the entries."""
        own = np.split(weights, bases.starts[1:-1])
        return np.concatenate([frame.values(own[basis]) for basis, frame in self._frames.items()])

    def signs(self, bases: Bases, counts: Array) -> Iterator[tuple[int, Array, Array]]:
        """Yield each basis with the shared signs of its outcomes so far, and their counts."""
        for (basis, frame), own in zip(
            self._frames.items(), np.split(counts, self._starts[1:-1]), strict=True
        ):
            seen = np.flatnonzero(own)
            yield basis, frame.signs(seen, bases.widths[basis]), own[seen]

    def _turned(self, amplitudes: Array) -> Array:
        if self._matrix is not None:
            return np.asarray(self._matrix @ amplitudes)
        parts = (transform(amplitudes[index] * factors) for index, factors in self._blocks)
        return np.concatenate([part.reshape(-1, amplitudes.shape[1]) for part in parts])

    def draw(
        self, amplitudes: Array, orders: Sequence[Array], values: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return each order's sum and sum of squares, and how often each outcome occurred.

        Args:
            amplitudes: Shape ``(support, state)``.
            orders: The state, the basis and the shots of each.
            values: Those of the outcomes.
            rng: The source of randomness.
        """
        (state, basis, shots), turned = orders, self._turned(amplitudes).T
        chances = turned.real**2 + turned.imag**2 if turned.dtype == complex else turned**2
        place = self._place[basis]
        first, end = self._starts[place], self._starts[place + 1]
        if _SHOT_COST * shots.sum() < min((end - first).sum() + 300 * len(self._frames), 8 * CHUNK):
            # The chances of one basis in one state sum to 1, so each pair owns a unit stretch.
            order = owners(shots)
            places = (state * len(self._frames) + place)[order] + rng.random(len(order))
            found = np.searchsorted(chances.cumsum(), places, "right") - state[order] * self.size
            found = found.clip(first[order], end[order] - 1)
            sums = [np.bincount(order, values[found] ** power, len(shots)) for power in (1, 2)]
            return np.array(sums), np.bincount(found, minlength=self.size)
        totals, counts = np.zeros((2, len(shots))), np.zeros(self.size, dtype=np.int64)
        for each in np.unique(place).tolist():
            which, own = np.flatnonzero(place == each), slice(*self._starts[each : each + 2])
            possible = own.start + np.flatnonzero(chances[:, own].max(axis=0) > 1e-30)
            law = chances[:, possible] / chances[:, possible].sum(axis=1, keepdims=True)
            step = max(1, CHUNK // len(possible))
            for part in (which[i : i + step] for i in range(0, len(which), step)):
                drawn = rng.multinomial(shots[part], law[state[part]])
                totals[:, part] = np.array([values[possible], values[possible] ** 2]) @ drawn.T
                counts[possible] += drawn.sum(axis=0)
        return totals, counts


def _stacked(frames: list[Frame]) -> tuple[Array, Array]:
    factors = np.concatenate([frame.factors for frame in frames]) / np.sqrt(frames[0].width)
    return np.concatenate([frame.index for frame in frames]), factors
