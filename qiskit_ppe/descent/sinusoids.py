"""The descent for a noisy function that is one wave along each parameter, as most circuits are."""

from __future__ import annotations

import math

import numpy as np

from ..core.arrays import Array
from ..core.compare import SIGMAS
from ..core.energy import Source
from ..core.ledger import BudgetExhausted
from ..core.space import Space
from .estimate import Estimate, Round, Watch

_TESTED = 3
"""The parameters along which a few values each show whether the function is one wave."""

_FIFTHS = np.array([0, 1, 2, -2, 4])
"""Where they lie, in fifths of a turn. The last is a turn further, which shows a longer period."""

SINUSOID_TEST = len(_FIFTHS) * _TESTED
"""The evaluations of that test."""

_JITTER = 0.4
"""How far each of those points is moved at random, as a share of their spacing."""

_OVER, _UNDER, _OVER_SHARE = 1.5, 0.4, 0.6
"""A sweep goes this many times as far as each fit says: too far for a share of the run, which
speeds it along flat valleys, and then ever less far, which averages the noise."""

_AVERAGED = 0.2
"""The result is the mean over this last share of the moves."""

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


def down_sinusoids(
    source: Source, space: Space, start: Array, variance: float, rng: np.random.Generator
) -> Array | None:
    """Test whether, along a few parameters, the function is one wave of period ``2 pi``.

    Returns:
        The start with each of those at the low point of its wave; or ``None`` if it is none.
    """
    space, x, waves, misfit = _as_angles(space), start.copy(), [], 0.0
    if np.isfinite([space.low[space.free], space.high[space.free]]).any():
        return None
    for axis in np.resize(rng.permutation(space.free), _TESTED):
        # At evenly spaced points, the frequencies 4 and 6 of a QAOA angle would look like 1.
        shifts = 2 * np.pi / len(_FIFTHS) * rng.uniform(_FIFTHS - _JITTER, _FIFTHS + _JITTER)
        values = _values(source, space, x + np.outer(shifts, np.arange(len(x)) == axis), 1, rng)
        basis = np.column_stack([np.ones_like(shifts), np.cos(shifts), np.sin(shifts)])
        (_, cosine, sine), rest = np.linalg.lstsq(basis, values)[:2]
        # Each part has two degrees of freedom, and so the mean ``variance`` from noise alone.
        waves.append((len(values) * values.var() - rest.sum()) / 2)
        misfit += rest.sum() / 2 / _TESTED
        if misfit > 3.5 * variance + 0.01 * np.mean(waves):
            return None
        x[axis] += math.atan2(-sine, -cosine) * (waves[-1] > 2 * SIGMAS**2 * variance)
    return x if np.mean(waves) > 2 * misfit else None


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
    averaged = max(1, int(moves * _AVERAGED))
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
            level = (level + here[0]) / 2 if done else here[0]
        mean, slope = (up + down) / 2, (up - down) / 2
        depth = mean - level
        late = max(0.0, (done / moves - _OVER_SHARE) / (1 - _OVER_SHARE))
        signal = depth**2 + slope**2
        share = (_OVER + (_UNDER - _OVER) * late) * signal / (signal + noise)
        step = -math.atan2(slope, depth)
        # Beyond a quarter turn, going too far climbs again.
        step *= min(share, 1.0) if abs(step) > np.pi / 2 else share
        x[axis] += step
        level = mean - depth * math.cos(step) + slope * math.sin(step)
        if done >= moves - averaged:
            total += x
    return space.fold(total / averaged if moves > 0 else x)
