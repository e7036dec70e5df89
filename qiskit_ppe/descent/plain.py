"""Descents on a function whose frequencies are not proved. They choose a point, and no more."""

from __future__ import annotations

import contextlib
import math

import numpy as np
from scipy.optimize import Bounds, minimize

from ..core.arrays import Array
from ..core.energy import Source
from ..core.ledger import BudgetExhausted
from ..core.space import Space
from .descent import Watch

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


def _values(
    source: Source, space: Space, points: Array, batch_size: int, rng: np.random.Generator
) -> Array:
    """Evaluate angles, which are first brought into the bounds by whole turns."""
    return source.estimate(
        _wrapped(points, space), np.ones(len(points), dtype=int), batch_size, rng
    )


def _wrapped(points: Array, space: Space) -> Array:
    turn = 2 * np.pi
    above, below = (
        np.ceil(np.maximum(gap, 0) / turn) for gap in (points - space.high, space.low - points)
    )
    return space.clip(points - turn * above + turn * below)


def is_sinusoid(
    source: Source, space: Space, x: Array, variance: float, rng: np.random.Generator
) -> bool:
    """Return whether, along a few parameters, the function is one wave of period ``2 pi``."""
    if ((space.high - space.low)[space.free] < 2 * np.pi - 1e-9).any():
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
    x, size = start.copy(), len(space.free)
    batch_size = max(1, int(shots / (2.2 * size * _MOST_SWEEPS)))
    moves, noise = int(shots / batch_size / 2.125) - 1, variance / batch_size
    level, total = 0.0, np.zeros(len(x))
    averaged = max(1, min(moves // 10, 3 * size))
    for done in range(moves):
        axis = space.free[done % size]
        points = np.tile(x, (3 if done % 8 == 0 else 2, 1))
        points[:2, axis] += np.pi / 2, -np.pi / 2
        try:
            up, down, *here = _values(source, space, points, batch_size, rng)
        except BudgetExhausted:
            return _wrapped(x, space)
        if here:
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
        watch(_wrapped(x, space))
        if done >= moves - averaged:
            total += x
    return _wrapped(total / averaged if moves > 0 else x, space)


def quasi_newton(
    source: Source, space: Space, start: Array, rng: np.random.Generator, watch: Watch
) -> Array:
    """Run L-BFGS on a function without noise until it converges or the budget ends."""
    best, lowest = start, math.inf
    # Its first step has length 1, which should not leave the basin.
    scale = np.where(space.reach > 0, 0.1 * space.reach, 1.0)

    def value_and_slope(y: Array) -> tuple[float, Array]:
        nonlocal best, lowest
        x, free = space.clip(y * scale), space.free
        steps = np.where(x + 1e-7 * scale > space.high, -1e-7, 1e-7)[free] * scale[free]
        points = np.tile(x, (len(free) + 1, 1))
        points[np.arange(1, len(points)), free] += steps
        here, *moved = source.estimate(points, np.ones(len(points), dtype=int), 1, rng)
        if here < lowest:
            best, lowest = x, here
            watch(x)
        slope = np.zeros(len(x))
        slope[free] = (np.array(moved) - here) / steps
        return here, slope * scale

    bounds = Bounds(space.low / scale, space.high / scale)
    with contextlib.suppress(BudgetExhausted):
        options = {"ftol": 1e-15, "gtol": 0, "maxcor": 30}
        minimize(
            value_and_slope,
            start / scale,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options=options,
        )
    return best
