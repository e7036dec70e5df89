"""Nesterov's momentum for noisy slopes, with a gain that follows the noise.

Arrays have the shape ``(start, axis)``, since several descents share each request. The *stiffness*
of an axis is its curvature, kept away from zero. The *gain* is the share of a Newton step that one
slope moves the point in the end, momentum included. Noise keeps a path above the minimum by a
quarter of the gain times the noise, which is called its *lift*.
"""

from __future__ import annotations

import numpy as np

from ..core.arrays import Array
from .gradient import Slopes

# These constants were set on the layered Ising circuit and the molecules of the benchmarks.
_LEAST_MOMENTUM, _MOST_MOMENTUM = 0.6, 0.9
_STEP = 0.35
_SIGNAL_LIFT = 0.1
"""The lift that is always allowed, as a share of what there is clearly still to gain."""

_LEAST_TRAVEL = 5
"""The Newton steps that the gains of all rounds add up to, however large the noise."""


class Momentum:
    """Turns each round's slopes into a move.

    Args:
        starts: The number of descents.
        paces: Those of the probe.
        rounds: The rounds that are planned.
        softest: The least stiffness of an axis, as a share of the mean.
    """

    def __init__(self, starts: int, paces: Array, rounds: int, softest: float) -> None:
        self.stiffness = np.ones((starts, 1)) * paces**2
        self._rounds, self._softest, self._done = rounds, softest, 0
        self._curvature, self._doubt, self._velocity, self._last = np.zeros((4, starts, len(paces)))
        self._step = np.full((starts, 1), min(0.8, _STEP + 2 / rounds))
        self._signal = np.zeros(starts)

    def move(self, found: Slopes, paces: Array, lift: float) -> Array:
        """Return the next move. ``lift`` is allowed as a share of the landscape's depth."""
        depth = self._learn_stiffness(found, paces)
        scaled = found.slope / np.sqrt(self.stiffness)
        noise = (found.slope_variance / self.stiffness).sum(axis=1)
        self._brake(scaled, noise)
        gain = self._gain(scaled, noise, lift * depth)
        momentum = (1 - self._step / gain).clip(_LEAST_MOMENTUM, _MOST_MOMENTUM)
        momentum = np.minimum(momentum, self._done / (self._done + 3))
        push = -np.minimum(self._step, gain * (1 - momentum)) * found.slope / self.stiffness
        self._velocity = (momentum * self._velocity + push).clip(-1 / paces, 1 / paces)
        self._done += 1
        move: Array = (momentum * self._velocity + push).clip(-1 / paces, 1 / paces)
        return move

    def _learn_stiffness(self, found: Slopes, paces: Array) -> Array:
        """Average the curvatures, and return the landscape's depth along a typical axis."""
        memory = max(0.08, 1 / (self._done + 1))
        self._curvature += memory * (found.curvature - self._curvature)
        self._doubt = (1 - memory) ** 2 * self._doubt + memory**2 * found.curvature_variance
        depths = np.sqrt(self._curvature**2 + self._doubt) / paces**2
        # A soft direction would turn noise into long moves.
        floor = self._softest * depths.mean(axis=1, keepdims=True)
        self.stiffness = paces**2 * np.where(floor > 0, np.maximum(depths, floor), 1.0)
        depth: Array = depths.mean(axis=1)
        return depth

    def _brake(self, scaled: Array, noise: Array) -> None:
        """Slow down after an overshoot: a slope far above the noise that has turned round."""
        size = (self._last**2).sum(axis=1)
        overshot = ((scaled * self._last).sum(axis=1) < -0.7 * size) & (size > 4 * noise)
        self._step[overshot] /= 1.3
        self._velocity[overshot], self._last = 0, scaled

    def _gain(self, scaled: Array, noise: Array, lift: Array) -> Array:
        """Return the largest gain that keeps within the lift, or within what is still to gain."""
        memory = max(0.15, 1 / (self._done + 1))
        self._signal += memory * ((scaled**2).sum(axis=1) - noise - self._signal)
        sure = self._signal - 2 * noise * np.sqrt(memory / scaled.shape[1])
        allowed = np.maximum(lift, _SIGNAL_LIFT * sure)
        gain = np.divide(4 * allowed, noise, out=np.full(len(noise), np.inf), where=noise > 0)
        gains: Array = np.maximum(gain, _LEAST_TRAVEL / self._rounds)
        return gains[:, None]
