"""What the curvatures along single parameters say about a minimum."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ..core.arrays import Array
from .estimate import SIGMAS
from .gradient import Probe, Slopes

SOFTEST = 0.1
"""The least curvature, as a share of the mean. A softer one would turn noise into long moves."""

MODEL_ERROR = 0.2
"""How far a Newton step is off, as a share of its length, because parameters are coupled and the
energy is no parabola. A larger value forgets the early rounds sooner, and wastes their shots."""

_FALSE_ALARM = 0.003
"""The chance of taking noise for a real move. Each such alarm throws old rounds away."""


class Curvatures(NamedTuple):
    """The mean of the measured curvatures along each probed axis, and its variance."""

    mean: Array
    error: Array

    @classmethod
    def pooled(cls, old: Curvatures | None, found: Slopes, stride: float = 1.0) -> Curvatures:
        """Average by the variances. The old ones were measured ``stride`` Newton steps away."""
        new = cls(found.curvature[0], found.curvature_variance[0])
        if old is None:
            return new
        stale = old.error + (stride * MODEL_ERROR * old.mean) ** 2
        weight = stale / np.maximum(stale + new.error, 1e-300)
        error = (1 - weight) ** 2 * old.error + weight**2 * new.error
        return cls(old.mean + weight * (new.mean - old.mean), error)

    def are_clear(self, pinned: Array) -> bool:
        """Return whether those that no wall pins stand out from their noise, which they share."""
        return bool(self.mean[~pinned].sum() >= SIGMAS * np.sqrt(self.error[~pinned]).sum())

    def safe(self, probe: Probe) -> Array:
        """Return curvatures to divide by: positive, and rather too large where they are noisy."""
        depths = np.sqrt(self.mean**2 + self.error) / probe.frequencies**2
        return np.asarray(np.maximum(depths, SOFTEST * depths.mean() or 1.0) * probe.frequencies**2)

    def step(self, probe: Probe, x: Array, slope: Array) -> Array:
        """Return the way from ``x`` to the minimum along each probed axis, within the bounds."""
        on_a_hill, here = self.mean < -SIGMAS * np.sqrt(self.error), x[probe.axes]
        # This is the Newton step near a minimum, and the way down a sine wave further off.
        phase = np.arctan2(slope / self.safe(probe) * probe.frequencies, 1 - 2.0 * on_a_hill)
        target = here - phase.clip(-np.pi / 2, np.pi / 2) / probe.frequencies
        return np.asarray(
            target.clip(probe.space.low[probe.axes], probe.space.high[probe.axes]) - here
        )


def pinned_by_walls(probe: Probe, x: Array, found: Slopes) -> Array:
    """Return which probed axes lie on a wall, with a slope that clearly presses them against it."""
    slope, margin = found.slope[0], SIGMAS * np.sqrt(found.slope_variance[0])
    low, high = ((x == wall)[probe.axes] for wall in (probe.space.low, probe.space.high))
    return np.asarray((low & (slope > margin)) | (high & (slope < -margin)))


def rise(curvature: Array, move: Array) -> float:
    """Return the energy that a move from the minimum costs."""
    return float(curvature @ move**2) / 2


def unexplained(curvature: Array, move: Array, variance: Array) -> float:
    """Return the share of a move's energy that is clearly more than noise of this variance."""
    noise = curvature * variance / 2
    # A sum of unequal squares is close to a chi-squared law with this many degrees of freedom.
    freedom = noise.sum() ** 2 / (noise @ noise) if noise @ noise > 0 else 1.0
    allowed = float(noise.sum() * chdtri(freedom, _FALSE_ALARM) / freedom)
    return max(0.0, 1 - allowed / max(rise(curvature, move), 1e-300))
