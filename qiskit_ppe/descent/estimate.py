"""What a descent returns, and what it reports on the way."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array

REACH = 0.7
"""Within this distance, in radians of the parameters' waves, one parabola fits the landscape."""

TINY = float(np.finfo(float).tiny)
"""Takes the place of a zero that would be divided by."""


class Estimate(NamedTuple):
    """Where a minimum is thought to lie, and how well that is known.

    Attributes:
        x: Shape ``(parameters,)``.
        excess: How far the energy at ``x`` is expected to lie above the minimum; NaN if unknown.
        curvature: Shape ``(parameters,)``. The second derivatives, and NaN for those not measured.
        error: Shape ``(parameters,)``. The variance of each parameter's error.
        shots: The shots that the estimate rests on.
        cost: The excess that noise alone leaves, times the shots.
        variance: That of one shot at ``x``.
        node_variance: That of one shot where the slopes were measured.
        guessed: Whether ``excess`` is only a reason to stop, and may not be claimed.
    """

    x: Array
    excess: float = math.nan
    curvature: Array | None = None
    error: Array | None = None
    shots: float = 0.0
    cost: float = math.nan
    variance: float = math.nan
    node_variance: float = math.nan
    guessed: bool = False

    @property
    def median_excess(self) -> float:
        """The excess that half of the runs stay under. With few parameters, the mean is higher."""
        if self.curvature is None or self.error is None:
            return self.excess
        # Wilson and Hilferty's median of a chi-squared law.
        count = freedom(np.nan_to_num(self.curvature * self.error))
        return float(self.excess * (1 - 2 / (9 * count)) ** 3)

    @property
    def noise_excess(self) -> float:
        """The part of the excess that is due to the noise of the slopes; NaN if unknown."""
        return self.cost / self.shots if self.shots else math.nan

    def has_settled(self, axes: Array) -> bool:
        """Return whether it lies at a minimum along these axes, to within its ``error``."""
        return self.excess >= 0 and self.error is not None and not np.isnan(self.error[axes]).any()

    def gain_from(self, start: Array) -> float:
        """Return how far the slopes put ``x`` below a start in its basin; NaN without slopes."""
        if self.curvature is None:
            return math.nan
        return float(np.nansum(self.curvature * (self.x - start) ** 2) / 2 - self.noise_excess)


class Round(NamedTuple):
    """One request of a descent.

    Attributes:
        x: The point at which it stood.
        energy: An unbiased estimate there.
        stderr: Its standard error.
        slope: The norm of the measured gradient, or NaN.
        best: The best guess after the round.
    """

    x: Array
    energy: float
    stderr: float
    slope: float
    best: Estimate


Watch = Callable[[Round], None]
"""Sees each round. It may end the descent by raising an error."""


def freedom(parts: Array) -> float:
    """Return the degrees of freedom of a sum of squared normal numbers that have these means."""
    shares = parts / (parts.sum() or 1.0)
    return float(1 / (shares @ shares)) if shares.any() else math.inf


def shrunk(x: Array, anchor: Array, error: Array) -> Array:
    """Move each parameter from ``anchor`` toward ``x`` only as far as the evidence goes.

    This is the positive-part James-Stein rule, for errors with the variances ``error``.
    """
    moved = x - anchor
    kept: Array = x - moved * error / np.maximum(np.maximum(moved**2, error), TINY)
    return kept
