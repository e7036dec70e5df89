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


class Glance(NamedTuple):
    """The start and some random points, as they were measured.

    Attributes:
        points: Shape ``(k, parameters)``. The first quarter are all the start.
        energies: Shape ``(k,)``.
        point_error: The standard error of one of them.
        start_error: That of the start's mean.
        variance: That of one shot; 0 without noise.
        frozen: Whether the noise repeats from call to call.
    """

    points: Array
    energies: Array
    point_error: float
    start_error: float
    variance: float
    frozen: bool = False

    @property
    def distinct(self) -> slice:
        """The start, once, and the random points."""
        return slice(len(self.points) // 4 - 1, None)


class FirstLook(NamedTuple):
    """What a glance says about the landscape.

    Attributes:
        start: The start's energy.
        mean: The mean energy of the random points.
        energy_range: Their standard deviation, without the noise.
        good_start: Whether the start is far better than a random point.
        resolved: Whether the energies differ by more than their noise.
        periodic: Whether a function has the same values at both ends of bounds of whole turns.
    """

    glance: Glance
    start: float
    mean: float
    energy_range: float
    good_start: bool = False
    resolved: bool = True
    periodic: bool = False

    @property
    def variance(self) -> float:
        """That of one shot; 0 without noise."""
        return self.glance.variance

    @property
    def noise_ratio(self) -> float:
        """The variance of a shot over that of the landscape."""
        return self.variance / self.energy_range**2

    @property
    def depth(self) -> float:
        """The energy range, or a quarter of the start's depth where that lies in a narrow well."""
        return max(self.energy_range, (self.mean - self.start) / 4)


def look_around(
    source: Source, space: Space, start: Array, shots: float, rng: np.random.Generator
) -> Glance:
    """Measure the start and random points in one request."""
    count = int(min(max(shots // least_shots(source), LEAST_POINTS), MOST_POINTS))
    repeats = count // 4
    points = np.concatenate([[start] * repeats, space.scatter(start, count - repeats, rng)])
    if (turns := _may_wrap(source, space)).any():
        points[-2:] = np.where(turns, space.box, points[-1])
    source.learner.retune()
    found = measure(source, points, max(shots, count * least_shots(source)), rng)
    variance = float(found.variance.mean())
    return Glance(
        points=points,
        energies=found.mean,
        point_error=math.sqrt(np.mean(found.stderr[repeats:] ** 2)),
        start_error=float(np.linalg.norm(found.stderr[:repeats])) / repeats,
        variance=variance if variance > _rounding(found.mean) ** 2 else 0.0,
    )


def judged(glance: Glance, source: Source, space: Space) -> FirstLook:
    """Return the range of the energy, and how good the start is."""
    energies, count, noise = glance.energies, len(glance.energies), glance.point_error**2
    (starts, others), rounding = np.split(energies, [count // 4]), _rounding(energies)
    spread = float(others.var(ddof=1))
    energy_range = math.sqrt(max(spread - noise, spread / 4))
    chance = stats.chi2.isf(_FALSE_ALARM, count - 1) * noise
    ends_agree = np.ptp(others[-2:]) <= 4 * glance.point_error + 1e3 * rounding
    look = FirstLook(
        glance=glance,
        start=float(starts.mean()),
        mean=float(others.mean()),
        energy_range=energy_range if energy_range > rounding else 1.0,
        resolved=bool(count * energies.var() > chance + rounding**2),
        periodic=bool(_may_wrap(source, space).any() and ends_agree),
    )
    on_a_circuit = source.structure.spectra is not None
    return look._replace(good_start=_is_good(look, on_a_circuit=on_a_circuit))


def _rounding(energies: Array) -> float:
    """Return the noise that is no noise, as from the order of a threaded sum."""
    return 1e-13 * float(np.abs(energies).max())


def _may_wrap(source: Source, space: Space) -> Array:
    """Return which parameters of a function have bounds of whole turns."""
    return np.asarray(np.isfinite(whole_turns(space).turn) & (source.structure.spectra is None))


def whole_turns(space: Space) -> Space:
    """Return the space in which bounds that span whole turns are no walls."""
    return space.without_walls(whole_periods(space, np.full(len(space.low), 2 * np.pi)))


def _is_good(look: FirstLook, *, on_a_circuit: bool) -> bool:
    depth, start, error = look.mean - look.start, look.glance.points[0], look.glance.start_error
    # A start that repeats its values, as all zeros do, was chosen with care. It gets the benefit of
    # the noise, while any other has to prove itself.
    if 2 * len(np.unique(start)) <= len(start):
        return depth > 0 and depth + 2 * error > _GOOD_CHOICE * look.energy_range
    if on_a_circuit and start.tolist() == [0]:
        # One wave is too shallow for a test of depth, but few of its points lie near its floor.
        others = look.glance.energies[look.glance.distinct][1:]
        return bool(np.mean(others < look.start + error) <= _FEW_LOWER)
    # The minima of more parameters lie deeper, so a start that is merely lucky is far from them.
    least = np.clip(math.sqrt(len(start)) / 2, _GOOD_START, 2 * _GOOD_START)
    return bool(depth - error > least * look.energy_range)
