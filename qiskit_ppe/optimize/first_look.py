"""A first look at a problem: its noise, its energy range, and how good the start is."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..core.arrays import Array
from ..core.energy import Source
from ..core.measure import least_shots, measure
from ..core.space import Space, whole_periods

LEAST_POINTS, MOST_POINTS = 8, 32
"""More points show the landscape better, and each of them less well. A quarter are the start."""

_GOOD_START, _GOOD_CHOICE = 1.8, 1.2
"""A good start lies at least so many standard deviations of the landscape below a random point.
One that was chosen with care needs only the second number."""

_FEW_LOWER = 0.2
"""One parameter's start at zero is good if at most this share of the random points lie lower."""

_FALSE_ALARM = 1e-3
"""The chance of taking a plateau's noise for a landscape."""


class FirstLook(NamedTuple):
    """The start and some random points, measured.

    Attributes:
        points: Shape ``(k, parameters)``. The first quarter are all the start.
        energies: Shape ``(k,)``.
        point_error: The standard error of one of them.
        start: The start's energy.
        start_error: Its standard error.
        mean: The mean energy of the random points.
        energy_range: Their standard deviation, without the noise.
        variance: That of one shot; 0 without noise.
        good_start: Whether the start is far better than a random point.
        resolved: Whether the energies differ by more than their noise.
        periodic: Whether a function has the same values at both ends of bounds of whole turns.
        frozen: Whether the noise repeats from call to call.
    """

    points: Array
    energies: Array
    point_error: float
    start: float
    start_error: float
    mean: float
    energy_range: float
    variance: float
    good_start: bool = False
    resolved: bool = True
    periodic: bool = False
    frozen: bool = False

    @property
    def noise_ratio(self) -> float:
        """The variance of a shot over that of the landscape."""
        return self.variance / self.energy_range**2

    @property
    def depth(self) -> float:
        """The energy range, or a quarter of the start's depth where that lies in a narrow well."""
        return max(self.energy_range, (self.mean - self.start) / 4)

    @property
    def distinct(self) -> slice:
        """The start, once, and the random points."""
        return slice(len(self.points) // 4 - 1, None)


def look_around(
    source: Source, space: Space, start: Array, shots: float, rng: np.random.Generator
) -> FirstLook:
    """Measure the start and random points in one request."""
    count = int(min(max(shots // least_shots(source), LEAST_POINTS), MOST_POINTS))
    repeats = count // 4
    points = np.concatenate([[start] * repeats, space.scatter(start, count - repeats, rng)])
    turns = np.isfinite(whole_turns(space).turn) & (source.structure.spectra is None)
    if turns.any():
        points[-2:] = np.where(turns, space.box, points[-1])
    source.learner.retune()
    found = measure(source, points, max(shots, count * least_shots(source)), rng)
    others, noise = found.mean[repeats:], float(np.mean(found.stderr[repeats:] ** 2))
    spread, variance = float(others.var(ddof=1)), float(found.variance.mean())
    # Noise at the level of rounding, as from threaded sums, is no noise.
    rounding = 1e-13 * float(np.abs(found.mean).max())
    chance = stats.chi2.isf(_FALSE_ALARM, count - 1) * float(np.mean(found.stderr**2))
    energy_range = math.sqrt(max(spread - noise, spread / 4))
    look = FirstLook(
        points=points,
        energies=found.mean,
        point_error=math.sqrt(noise),
        start=float(found.mean[:repeats].mean()),
        start_error=float(np.linalg.norm(found.stderr[:repeats])) / repeats,
        mean=float(others.mean()),
        energy_range=energy_range if energy_range > rounding else 1.0,
        variance=variance if variance > rounding**2 else 0.0,
        resolved=bool(count * found.mean.var() > chance + rounding**2),
        periodic=bool(turns.any() and np.ptp(others[-2:]) <= 4 * math.sqrt(noise) + 1e3 * rounding),
    )
    return look._replace(
        good_start=_is_good(look, on_a_circuit=source.structure.spectra is not None)
    )


def whole_turns(space: Space) -> Space:
    """Return the space in which bounds that span whole turns are no walls."""
    return space.without_walls(whole_periods(space, np.full(len(space.low), 2 * np.pi)))


def _is_good(look: FirstLook, *, on_a_circuit: bool) -> bool:
    depth, start = look.mean - look.start, look.points[0]
    # A start that repeats its values, as all zeros do, was chosen with care. It gets the benefit of
    # the noise, while any other has to prove itself.
    if 2 * len(np.unique(start)) <= len(start):
        return depth > 0 and depth + 2 * look.start_error > _GOOD_CHOICE * look.energy_range
    if on_a_circuit and start.tolist() == [0]:
        # One wave is too shallow for a test of depth, but few of its points lie near its floor.
        others = look.energies[look.distinct][1:]
        return bool(np.mean(others < look.start + look.start_error) <= _FEW_LOWER)
    # The minima of more parameters lie deeper, so a start that is merely lucky is far from them.
    least = np.clip(math.sqrt(len(start)) / 2, _GOOD_START, 2 * _GOOD_START)
    return bool(depth - look.start_error > least * look.energy_range)
