"""What the curvatures along single parameters say about the landscape."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from .gradient import Slopes

SOFTEST = 0.2
"""The least depth of a wave, as a share of the mean. A softer one turns noise into long moves."""

_MEMORY = 4
"""The running mean of the curvatures covers about one in this many of the rounds so far."""


class Curvatures(NamedTuple):
    """A running mean of measured curvatures and its variance, in shape ``(start, axis)``."""

    mean: Array = np.zeros(1)
    variance: Array = np.zeros(1)
    rounds: int = 0

    def updated(self, found: Slopes) -> Curvatures:
        """Add a round."""
        new = min(1, _MEMORY / (self.rounds + 1))
        mean = self.mean + new * (found.curvature - self.mean)
        variance = (1 - new) ** 2 * self.variance + new**2 * found.curvature_variance
        return Curvatures(mean, variance, self.rounds + 1)

    def scales(self, frequencies: Array, found: Slopes) -> Array:
        """Return curvatures to divide a slope by: those at the bottom of each parameter's wave.

        Near a minimum they are the measured ones. They are never negative, and rather too large
        where they are noisy.
        """
        slopes = np.maximum(found.slope**2 - found.slope_variance, 0)
        return floored(np.sqrt(self.mean**2 + self.variance + frequencies**2 * slopes), frequencies)


def floored(curvatures: Array, frequencies: Array) -> Array:
    """Return the sizes of the curvatures, of which none is far softer than the others."""
    depths = np.abs(curvatures) / frequencies**2
    least = SOFTEST * depths.mean(axis=-1, keepdims=True)
    return np.asarray(np.maximum(depths, np.where(least > 0, least, 1.0)) * frequencies**2)
