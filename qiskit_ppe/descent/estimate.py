"""What a descent returns, and what it reports on the way."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array

SIGMAS = 2.0
"""A difference beyond so many standard errors is taken to be real."""


class Estimate(NamedTuple):
    """Where a minimum is thought to lie, and how well that is known.

    Attributes:
        x: Shape ``(parameters,)``.
        excess: How far the energy at ``x`` is expected to lie above the minimum; NaN if unknown.
        curvature: Shape ``(parameters,)``. The second derivatives, and NaN for those not measured.
        error: Shape ``(parameters,)``. The variance of each parameter's error.
        coupled: Whether the parameters were found to depend strongly on each other.
        shots: The shots that the estimate rests on.
        cost: The excess that noise alone leaves, times the shots.
        variance: That of one shot at ``x``.
        node_variance: That of one shot where the slopes were measured.
    """

    x: Array
    excess: float = math.nan
    curvature: Array | None = None
    error: Array | None = None
    coupled: bool = False
    shots: float = 0.0
    cost: float = math.nan
    variance: float = math.nan
    node_variance: float = math.nan

    @property
    def median_excess(self) -> float:
        """The excess that half of the runs stay under. With few parameters, the mean is higher."""
        if self.curvature is None or self.error is None:
            return self.excess
        parts = np.nan_to_num(self.curvature * self.error)
        freedom = parts.sum() ** 2 / (parts @ parts) if parts @ parts > 0 else math.inf
        # Wilson and Hilferty's median of a chi-squared law.
        return float(self.excess * (1 - 2 / (9 * freedom)) ** 3)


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


def shrunk(x: Array, anchor: Array, error: Array) -> Array:
    """Move each parameter from ``anchor`` toward ``x`` only as far as the evidence goes.

    This is the positive-part James-Stein rule, for errors with the variances ``error``.
    """
    moved = x - anchor
    kept: Array = x - moved * error / np.maximum(np.maximum(moved**2, error), 1e-300)
    return kept
