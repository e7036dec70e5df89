"""Finds the best of several basins by successive halving."""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.compare import Outcome, compare
from ..core.energy import Source
from ..core.ledger import BudgetExhausted
from ..core.measure import measure
from ..core.space import nearest_copy
from .estimate import Estimate, Watch
from .gradient import Probe
from .momentum import descend


class Search(NamedTuple):
    """The size of a search. A pass is a short descent from every start left, and a ranking."""

    starts: int = 0
    passes: int = 0
    rounds: int = 0


def successive_halving(
    probe: Probe,
    starts: Array,
    size: Search,
    shots: float,
    rng: np.random.Generator,
    watch: Watch,
    *,
    heat: float,
    favourite: bool = False,
    ranking_share: float = 0.25,
) -> tuple[int, Array]:
    """Descend from all starts, keep the lowest few, and repeat. Return the winner and its end.

    Every pass gets the same shots, so close rivals are measured best.

    Args:
        probe: What measures the slopes.
        starts: Shape ``(k, parameters)``.
        size: The passes, and the rounds of each.
        shots: The shots for all of them.
        rng: The source of randomness.
        watch: Sees each round of the descent that led before.
        heat: That of the descents.
        favourite: Whether the first start stays to the end, and then gives way only to one that is
            clearly lower.
        ranking_share: The share of the shots that rank the descents and do not move them.
    """
    each, left = shots / size.passes, np.arange(len(starts))
    with contextlib.suppress(BudgetExhausted):
        for done in range(size.passes):
            parts = (size.rounds, (1 - ranking_share) * each, rng, watch)
            ends = descend(probe, [Estimate(x) for x in starts], *parts, heat=heat)
            starts = np.array([end.x for end in ends])
            kept = round(len(starts) ** (1 - 1 / (size.passes - done)))
            best = _lowest(probe.source, starts, kept, ranking_share * each, rng, favourite)
            starts, left = starts[best], left[best]
    return int(left[0]), starts[0]


def _lowest(
    source: Source,
    points: Array,
    kept: int,
    shots: float,
    rng: np.random.Generator,
    favourite: bool,
) -> Array:
    """Return the indices of so many points, the favourite and then the lowest first."""
    if favourite and kept == 1 < len(points):
        found = compare(source, points[1:], points[0], shots, rng)
        return np.array([1 + found.rival if found.outcome is Outcome.LOWER else 0])
    energies = measure(source, points, shots, rng).mean
    energies[:favourite] = -np.inf
    return np.argsort(energies)[:kept]


def distinct_basins(points: Array, frequencies: Array, periods: Array, most: int) -> Array:
    """Return up to ``most`` points, in their order, of which no two lie within a radian."""
    chosen: list[Array] = []
    while len(points) and len(chosen) < most:
        chosen.append(points[0])
        points = points[phase_distance(points, points[0], frequencies, periods) > 1]
    return np.reshape(chosen, (-1, len(periods)))


def phase_distance(points: Array, x: Array, frequencies: Array, periods: Array) -> Array:
    """Return how far each point lies from the nearest copy of ``x``, in radians of the waves."""
    distance: Array = np.linalg.norm((nearest_copy(points, x, periods) - x) * frequencies, axis=-1)
    return distance
