"""Recognizes frozen noise: noise that repeats on every call, as with a seeded primitive.

Frozen noise looks like no noise, since a point always gives the same value. But that value is not
the energy, so a chain on it is biased and an error bar from it is too small.
"""

from __future__ import annotations

import warnings

import numpy as np

from .arrays import Array
from .energy import Source
from .ledger import BudgetExhausted, Cost

_SPACING = 1e-5
"""The step of the smoothness test, as a share of the way between two points. It is far above
rounding, and too short for a mean of shots to look smooth."""

_SMOOTH = 0.02
"""How far the rises of a smooth function may differ over such steps, as a share of their size."""

_CONFIRMATIONS = 8
"""Fresh noise with two outcomes repeats six unequal values this often in under 1e-4 of checks."""


def check_noise(source: Source, points: Array, *, noisy: bool, rng: np.random.Generator) -> bool:
    """Return whether the source's noise is frozen, and warn if it is.

    Args:
        source: A source that has been measured repeatedly.
        points: Shape ``(k, parameters)``. Two or more within the bounds. Four are enough.
        noisy: Whether repeated estimates at one point have differed.
        rng: The source of randomness.
    """
    if source.provenance.reseeds:
        return False
    try:
        frozen = _replays(source, points[0], rng) if noisy else _is_rough(source, points, rng)
    except BudgetExhausted:
        # Without the test, silence proves nothing.
        return not noisy
    if frozen:
        warnings.warn(
            "The objective repeats the same noise on every call, as a primitive with an integer "
            "seed does, or it is a step function. So the trace is marked inexact, and there is no "
            "error bar. Remove that seed, or give PPEAnnealer a PauliEnergy, which reseeds its "
            "primitive.",
            stacklevel=2,
        )
    return frozen


def _replays(source: Source, x: Array, rng: np.random.Generator) -> bool:
    """Return whether the estimates of a request differ, and yet every request gives the same."""
    if source.prices.bill(Cost(6, 1, 1)).jobs > 1:
        return False
    first = source.estimate(x[None], np.array([6]), source.prices.min_batch, rng)
    return bool(np.ptp(first)) and all(
        np.array_equal(first, source.estimate(x[None], np.array([6]), source.prices.min_batch, rng))
        for _ in range(_CONFIRMATIONS)
    )


def _is_rough(source: Source, ends: Array, rng: np.random.Generator) -> bool:
    """Return whether a function varies, and yet is flat or jumps wherever it is seen up close."""
    seen = []
    for i, places in enumerate(([0.03, 0.41], [0.69, 0.97])):
        first, second = ends.take([2 * i, 2 * i + 1], axis=0, mode="wrap")
        # A function gets the two halves of a request in turns. So with two places, no call lies so
        # close to the last one that a cache would answer it.
        shares = np.add.outer(places, _SPACING * np.arange(4)).ravel()
        points = first + np.outer(shares, second - first)
        values = source.estimate(points, np.ones(8, dtype=int), source.prices.min_batch, rng)
        rises = np.diff(values.reshape(2, 4))
        if (np.ptp(rises, axis=1) < _SMOOTH * np.abs(rises).min(axis=1)).any():
            return False
        seen.append(values)
    return bool(np.ptp(seen) > 1e-9 * np.abs(seen).max())
