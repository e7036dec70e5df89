"""The descent for a noisy function that is one wave along each parameter, as most circuits are."""

from __future__ import annotations

import math

import numpy as np

from ..core.arrays import Array
from ..core.energy import Source
from ..core.ledger import BudgetExhausted
from ..core.space import Space
from .estimate import Estimate, Round, Watch

_TESTED = 5
"""The parameters along which five values each show whether the function is one wave."""

SINUSOID_TEST = 5 * _TESTED
"""The evaluations of that test."""

_JITTER = 0.4
"""How far each of those points is moved at random, as a share of their spacing."""

_OVER, _UNDER, _OVER_SHARE = 1.5, 0.4, 0.6
"""A sweep goes this many times as far as each fit says: too far for a share of the run, which
speeds it along flat valleys, and then ever less far, which averages the noise."""

_MOST_SWEEPS = 60
"""With shots for more sweeps than this, each value is averaged instead."""

_REFRESH = 8
"""The moves between two fresh values where it stands. The carried one drifts low."""


def _values(
    source: Source, space: Space, points: Array, batch_size: int, rng: np.random.Generator
) -> Array:
    return source.estimate(space.fold(points), np.ones(len(points), dtype=int), batch_size, rng)


def _as_angles(space: Space) -> Space:
    return space.without_walls(np.full(len(space.low), 2 * np.pi))


def is_sinusoid(
    source: Source, space: Space, x: Array, variance: float, rng: np.random.Generator
) -> bool:
    """Return whether, along a few parameters, the function is one wave of period ``2 pi``."""
    space = _as_angles(space)
    if np.isfinite([space.low[space.free], space.high[space.free]]).any():
        return False
    axes = np.resize(rng.permutation(space.free), _TESTED)
    # At evenly spaced points, the frequencies 4 and 6 of a QAOA angle would look like 1. The last
    # point lies a turn further, which shows a longer period.
    places = np.array([0, 1, 2, -2, 4]) + rng.uniform(-_JITTER, _JITTER, (_TESTED, 5))
    shifts, points = 2 * np.pi / 5 * places, np.tile(x, (_TESTED, 5, 1))
    points[np.arange(_TESTED), :, axes] += shifts
    values = _values(source, space, points.reshape(-1, len(x)), 1, rng).reshape(_TESTED, 5)
    waves = np.stack([np.ones_like(shifts), np.cos(shifts), np.sin(shifts)], axis=-1)
    misfit = np.mean([np.linalg.lstsq(*each)[1] for each in zip(waves, values, strict=True)])
    # Each has two degrees of freedom, and so the mean ``variance`` from noise alone.
    wave, rest = (5 * values.var(axis=1).mean() - misfit) / 2, misfit / 2
    return bool(rest < 3.5 * variance + 0.01 * wave and wave > 2 * rest)


def sweep_sinusoids(
    source: Source,
    space: Space,
    start: Array,
    shots: float,
    variance: float,
    rng: np.random.Generator,
    watch: Watch,
) -> Array:
    """Move one parameter at a time to the low point of the wave through two new values.

    This is the method of Nakanishi, Fujii and Todo, with steps that follow the noise. The value
    where it stands is carried along, and measured again every few moves.
    """
    x, size, space = start.copy(), len(space.free), _as_angles(space)
    each_move = 2 + 1 / _REFRESH
    batch_size = max(1, int(shots / (each_move * size * _MOST_SWEEPS)))
    moves, noise = int(shots / batch_size / each_move) - 1, variance / batch_size
    level, total = 0.0, np.zeros(len(x))
    averaged = max(1, min(moves // 10, 3 * size))
    for done in range(moves):
        axis = space.free[done % size]
        points = np.tile(x, (3 if done % _REFRESH == 0 else 2, 1))
        points[:2, axis] += np.pi / 2, -np.pi / 2
        try:
            up, down, *here = _values(source, space, points, batch_size, rng)
        except BudgetExhausted:
            return space.fold(x)
        if here:
            at = space.fold(x.copy())
            watch(Round(at, here[0], math.sqrt(noise), math.nan, Estimate(at)))
            level += (here[0] - level) * (0.5 if done else 1)
        mean, slope = (up + down) / 2, (up - down) / 2
        depth = mean - level
        late = max(0.0, (done / moves - _OVER_SHARE) / (1 - _OVER_SHARE))
        share = (
            (_OVER + (_UNDER - _OVER) * late)
            * (depth**2 + slope**2)
            / (depth**2 + slope**2 + noise)
        )
        step = -math.atan2(slope, depth)
        # Beyond a quarter turn, going too far climbs again.
        step *= min(share, 1.0) if abs(step) > np.pi / 2 else share
        x[axis] += step
        level = mean - depth * math.cos(step) + slope * math.sin(step)
        if done >= moves - averaged:
            total += x
    return space.fold(total / averaged if moves > 0 else x)
