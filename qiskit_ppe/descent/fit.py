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
from .curvature import floored
from .estimate import REACH, TINY, shrunk

_LEAST_MOVES = 5
"""With fewer moves for each parameter, the curvatures are too rough to fit with."""


class MeasuredMoves(NamedTuple):
    """Moves of one parameter each, accepted or not. All have the leading shape ``(step, chain)``.

    Attributes:
        axis: The parameter that was to move, or -1 for a move that is of no use here.
        midpoint: Its value halfway along the move.
        slope: The slope there.
        slope_shots: A shot's variance over that of ``slope``; 0 if nothing was measured.
        rise: How far the energy a quarter wave to either side lies above that at the point; or 0.
    """

    axis: Array
    midpoint: Array
    slope: Array
    slope_shots: Array
    rise: Array


def minimum_from_slopes(
    moves: MeasuredMoves,
    centre: Array,
    spectra: Sequence[Spectrum],
    space: Space,
    *,
    beta: float,
    variance: float,
    anchor: Array | None,
) -> Array:
    """Fit ``slope = curvature * (x - minimum)`` to the moves of each parameter.

    Args:
        moves: The cold ones, of all chains.
        centre: A point in the basin, such as the mean of the cold samples.
        spectra: The frequencies.
        space: The bounds.
        beta: The last one.
        variance: That of one shot.
        anchor: A good start, which each parameter leaves only as far as the evidence goes.
    """
    used = (moves.axis >= 0) & (moves.slope_shots > 0)
    if used.sum() < _LEAST_MOVES * max(len(space.free), 1):
        return centre
    axis, midpoint, slope, shots, rise = (each[used] for each in moves)
    axis = axis.astype(int)

    def mean(values: Array, weights: Array) -> Array:
        total = np.maximum(np.bincount(axis, weights, len(centre)), TINY)
        return np.asarray(np.bincount(axis, weights * values, len(centre)) / total)

    periods = np.array([each.period if each.whole else np.inf for each in spectra])
    offset = nearest_copy(midpoint - centre[axis], 0, periods[axis])
    frequencies = np.array([each.typical for each in spectra])
    # The nearest nodes show the curvature only where there are few frequencies. Elsewhere, a
    # parameter's thermal spread has to.
    seen = mean(rise, shots * (rise != 0)) * [each.top**2 * (not each.shared) for each in spectra]
    spread = mean(offset**2, shots)
    thermal = np.divide(1 / beta, spread, out=0 * spread, where=spread > 0)
    curvature = floored(np.where(seen > 0, seen, thermal), frequencies)

    step = mean(slope, shots) / curvature - mean(offset, shots)
    x: Array = space.clip(centre - step.clip(-REACH / frequencies, REACH / frequencies))
    if anchor is None:
        return x
    errors = variance / np.maximum(np.bincount(axis, shots, len(centre)), 1) / curvature**2
    return shrunk(x, anchor, errors)
