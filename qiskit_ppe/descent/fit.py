"""Finds the minimum from the slopes that the chains' moves measured, accepted or not.

The error of that point does not depend on how fast the chains mix.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.shift_rule import Spectrum
from ..core.space import Space, nearest_copy
from .estimate import shrunk

_BENDING = 0.08
"""The error of a straight line through the slopes, as a share of curvature times distance^2."""

_LEAST_MOVES = 5
"""With fewer moves for each parameter, the curvatures are too rough to fit with."""

_MOST_MOVES = 20_000
"""Only the latest moves are read, since more would add time and little else."""

_LONGEST_STEP = 0.7
"""How far, in radians, the fit may leave the samples' mean. Further off, no parabola holds."""


class MeasuredMoves(NamedTuple):
    """Moves of one parameter each, accepted or not. All have the leading shape ``(step, chain)``.

    Attributes:
        x: The point after the step.
        axis: The parameter that was to move, or -1 for a move that is of no use here.
        midpoint: Its value halfway along the move.
        slope: The slope there.
        slope_shots: A shot's variance over that of ``slope``; 0 if nothing was measured.
        rise: How far the energy a quarter wave to either side lies above that at ``x``; or 0.
    """

    x: Array
    axis: Array
    midpoint: Array
    slope: Array
    slope_shots: Array
    rise: Array


def minimum_from_slopes(
    steps: MeasuredMoves,
    centre: Array,
    spectra: Sequence[Spectrum],
    space: Space,
    *,
    beta: float,
    variance: float,
    anchor: Array | None,
) -> Array:
    """Fit ``slope = curvature * (x - minimum)`` to the moves near ``centre``, for each parameter.

    Args:
        steps: The cold ones, of all chains.
        centre: A point in the basin, such as the mean of the cold samples.
        spectra: The frequencies.
        space: The bounds.
        beta: The last one.
        variance: That of one shot.
        anchor: A good start, which each parameter leaves only as far as the evidence goes.
    """
    used = np.flatnonzero(((steps.axis >= 0) & (steps.slope_shots > 0)).ravel())[-_MOST_MOVES:]
    axis, slope, shots, rise, midpoint = (
        each.ravel()[used]
        for each in (steps.axis, steps.slope, steps.slope_shots, steps.rise, steps.midpoint)
    )
    axis, size = axis.astype(int), len(centre)
    if len(used) < _LEAST_MOVES * max(len(space.free), 1):
        return centre
    offsets = steps.x.reshape(-1, size)[used] - centre
    offsets[np.arange(len(used)), axis] = midpoint - centre[axis]
    periods, frequencies = np.array(
        [(s.period if s.whole else 1e300, s.typical) for s in spectra]
    ).T
    offsets = nearest_copy(offsets, 0, periods)
    distance = ((offsets * frequencies) ** 2).sum(axis=1)

    near = shots * (distance < 1 + np.median(distance))
    curvature = _curvatures(axis, offsets, rise, near, spectra, beta)
    weights = 1 / (variance / shots + (_BENDING * distance * (curvature / frequencies)[axis]) ** 2)
    total = np.bincount(axis, weights, size)
    slope = slope - curvature[axis] * offsets[np.arange(len(used)), axis]
    at_centre = np.bincount(axis, weights * slope, size) / np.maximum(total, 1e-300)
    errors = 1 / np.maximum(total, 1e-300) / curvature**2
    # The centre is itself good to about the thermal spread, which keeps a noisy fit in check.
    spread = 1 / beta
    if anchor is not None:
        spread = max(spread, float(np.mean(curvature * (centre - anchor) ** 2)))
    trust = 1 / (1 + errors * curvature / spread)
    longest = _LONGEST_STEP / frequencies
    x: Array = space.clip(centre - (trust * at_centre / curvature).clip(-longest, longest))
    if anchor is None:
        return x
    return shrunk(x, anchor, 2 * trust * np.minimum(errors, 1e300))


def _curvatures(
    axis: Array, offsets: Array, rise: Array, shots: Array, spectra: Sequence[Spectrum], beta: float
) -> Array:
    """Return each parameter's curvature, from its nodes or else from its thermal spread."""
    size = len(spectra)
    tops = np.array([s.top or 1.0 for s in spectra])
    weight = shots * (rise != 0)
    count = np.bincount(axis, weight > 0, size)
    seen = (
        tops**2
        * np.bincount(axis, weight * rise, size)
        / np.maximum(np.bincount(axis, weight, size), 1e-300)
    )
    # The nearest nodes show the curvature only where there are few frequencies.
    direct = (count >= 3) & (seen > 0) & np.array([not s.shared for s in spectra])
    spread = offsets[len(offsets) // 2 :].var(axis=0)
    thermal = 1 / (beta * np.maximum(spread, 0.3 * spread.mean()) + 1e-300)
    curvature = np.where(direct, seen, np.minimum(thermal, 1e100))
    floor = 0.15 * np.median(curvature / tops**2) * tops**2
    return np.asarray(np.maximum(curvature, floor))
