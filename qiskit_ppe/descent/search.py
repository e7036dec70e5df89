"""Finds the best of several basins by successive halving."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.compare import Outcome, compare
from ..core.energy import Source
from ..core.ledger import BudgetExhausted, Cost
from ..core.measure import measure
from ..core.space import nearest_copy
from .estimate import Estimate, Watch
from .gradient import Probe
from .momentum import descend


class Search(NamedTuple):
    """The size of a search.

    Attributes:
        survey: The points that one request ranks.
        starts: The lowest of those that descend.
        passes: Each is a short descent from every start left, and a ranking.
        rounds: Those of each descent.
    """

    survey: int
    starts: int
    passes: int
    rounds: int

    @property
    def requests(self) -> int:
        """All that it sends."""
        return 1 + self.passes * (self.rounds + 1)


LARGEST = Search(survey=512, starts=27, passes=3, rounds=10)

SURVEY_SHARE = 0.25
"""The survey's share of a search's shots and points."""

_FEWEST_ROUNDS = 3
"""A descent that is shorter for want of shots does not reach its basin's floor."""


def size_search(probe: Probe, work: Cost, noise_ratio: float) -> Search:
    """Return the largest search that some work pays for.

    Args:
        probe: What measures the slopes.
        work: The shots, requests and points.
        noise_ratio: The variance of a shot over that of the landscape.
    """
    prices, least = probe.source.prices, probe.least_shots / probe.points
    survey = SURVEY_SHARE * min(work.shots / max(noise_ratio, least), work.evaluations)
    survey = int(min(survey, LARGEST.survey, prices.most_points))
    # At these shots, the noise of a gradient is about as large as a typical one.
    each = max(len(probe.axes) ** 2 * noise_ratio, probe.least_shots)
    gradients = min(work.shots / each, work.evaluations / probe.points)
    rounds = np.clip(math.sqrt(gradients) / 2, _FEWEST_ROUNDS, LARGEST.rounds)
    # The later passes and the rankings take as much again as the first pass.
    starts = int(min(gradients / rounds / 2, LARGEST.starts))
    if starts < 2:
        return Search(survey * (work.jobs >= 1), 0, 0, 0)
    requests = (work.jobs - 1) / prices.jobs_for(0, starts * probe.points)
    passes = int(max(min(math.log(starts, 3) + 1 / 2, requests / (2 * _FEWEST_ROUNDS)), 1))
    rounds = int(min(rounds, requests / passes - 1))
    return Search(survey * (work.jobs >= 1), starts, passes * (rounds > 0), rounds)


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
            ends = descend(
                probe,
                [Estimate(x) for x in starts],
                rounds=size.rounds,
                shots=(1 - ranking_share) * each,
                rng=rng,
                watch=watch,
                heat=heat,
            )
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


def distinct_basins(points: Array, distance: Callable[[Array, Array], Array], most: int) -> Array:
    """Return up to ``most`` points, in their order, of which no two lie within a radian."""
    chosen: list[Array] = []
    while len(points) and len(chosen) < most:
        chosen.append(points[0])
        points = points[distance(points, points[0]) > 1]
    return np.array(chosen)


def phase_distance(points: Array, x: Array, *, radians: Array, periods: Array) -> Array:
    """Return how far each point lies from the nearest copy of ``x``, in radians of the waves."""
    distance: Array = np.linalg.norm((nearest_copy(points, x, periods) - x) / radians, axis=-1)
    return distance
