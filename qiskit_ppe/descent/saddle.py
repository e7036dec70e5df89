"""Tests whether parameters that a symmetry holds still sit in a valley or on a ridge."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from ..core.arrays import Array
from ..core.energy import Source
from ..core.measure import measure
from ..core.space import Space
from .estimate import Estimate

_DISTANCE = 0.8
"""How far to look, in radians. A longer way stands out from the noise, but may pass over a dip."""

_MOST_PAIRED = 6
"""Up to so many parameters are also moved in pairs, since two may fall only together."""

_SIGMAS, _GROWTH = 3.0, 4
"""A fall counts at so many standard errors. Each further look has so many times the shots."""


def saddle_moves(held: Array, radians: Array) -> Array:
    """Return the moves to try. The symmetry gives the opposite move the same energy."""
    singles = _DISTANCE * np.diag(radians)[held]
    pairs = combinations(singles, 2) if len(held) <= _MOST_PAIRED else ()
    return np.array([*singles, *((a + sign * b) / 2 for a, b in pairs for sign in (1, -1))])


def leave_saddle(
    source: Source,
    space: Space,
    start: Estimate,
    held: Array,
    radians: Array,
    shots: float,
    more: float,
    rng: np.random.Generator,
) -> Estimate:
    """Return a clearly lower point nearby, or else ``start`` with the held curvatures.

    One request of ``shots`` measures all moves. Those in doubt then get up to ``more`` in all.
    """
    moves = saddle_moves(held, radians)
    moves *= np.where((start.x + moves > space.high).any(axis=1, keepdims=True), -1, 1)
    points, (rises, noise) = space.clip(start.x + moves), np.zeros((2, len(moves)))
    doubtful = np.ones(len(moves), dtype=bool)
    more += shots
    while shots <= more:
        found, more = _rises(source, points[doubtful], start.x, shots, rng), more - shots
        rises[doubtful], noise[doubtful] = found
        if (clear := rises + _SIGMAS * noise).min() < 0:
            # Among many noisy moves one may fall by chance, and a false alarm costs the start.
            lowest = [int(np.argmin(clear))]
            rises[lowest], noise[lowest] = _rises(source, points[lowest], start.x, shots, rng)
            if rises[lowest] + _SIGMAS * noise[lowest] < 0:
                return Estimate(points[lowest[0]])
        before, doubtful = doubtful.sum(), doubtful & (rises < noise)
        if not doubtful.any():
            break
        shots *= _GROWTH * (1 + doubtful.sum()) / (1 + before)
    curvature = np.full(len(start.x), np.nan) if start.curvature is None else start.curvature.copy()
    depths = np.hypot(rises, noise)[: len(held)] / (1 - np.cos(_DISTANCE))
    curvature[held] = depths / radians[held] ** 2
    return start._replace(curvature=curvature)


def _rises(
    source: Source, points: Array, x: Array, shots: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return how far each point lies above ``x``, and the standard errors."""
    # All are compared with x, so that gets the shots of several.
    count, repeats = len(points), round(len(points) ** 0.5)
    source.retune()
    mean, stderr, _ = measure(source, np.vstack([points, [x] * repeats]), shots, rng)
    noise = np.hypot(stderr[:count], stderr[count:].mean() / repeats**0.5)
    return mean[:count] - mean[count:].mean(), np.nan_to_num(noise, nan=np.abs(mean).max())
