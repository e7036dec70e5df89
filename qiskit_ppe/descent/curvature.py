"""The second derivatives at a minimum, and how far the parameters depend on each other there."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from ..core.arrays import Array
from .estimate import shrunk
from .gradient import Probe, Slopes

SOFTEST = 0.1
"""The least curvature, as a share of the mean. A softer one would turn noise into long moves."""

_FALSE_ALARM = 0.003
"""The chance of taking noise for a real move. Each such alarm throws old rounds away."""

_DIRECTIONS, _LENGTH = 12, 2.0
"""The random moves along which coupling is tested, and the length of each over one parameter's."""

_NOISE_MARGIN = 1.4
"""A misfit counts beyond so many times what noise alone would give."""

_DISTANCE = 0.7
"""How far, in radians, two gradients lie to either side of a point. A longer way stands out from
the noise, but there the slopes no longer change in proportion to it."""


def safe_curvature(curvature: Array, error: Array, frequencies: Array) -> Array:
    """Return curvatures to divide by: positive, and rather too large where they are noisy."""
    depths = np.sqrt(curvature**2 + error) / frequencies**2
    safe: Array = np.maximum(depths, SOFTEST * depths.mean() or 1.0) * frequencies**2
    return safe


@dataclass(frozen=True, eq=False)
class Hessian:
    """The second derivatives along some axes.

    Attributes:
        diagonal: Shape ``(axes,)``. The curvatures, which are positive.
        coupling: Shape ``(axes, axes)``. The matrix, scaled to a diagonal of ones. ``None`` stands
            for parameters that do not depend on each other.
    """

    diagonal: Array
    coupling: Array | None = None

    @cached_property
    def _roots(self) -> Array:
        return np.sqrt(self.diagonal)

    def _power(self, exponent: float, vector: Array) -> Array:
        if self.coupling is None:
            return vector
        values, vectors = np.linalg.eigh(self.coupling)
        return np.asarray(vectors * values**exponent @ (vector @ vectors))

    def solve(self, slope: Array) -> Array:
        """Return how far a point with this slope lies from the minimum."""
        return np.asarray(self._power(-1, slope / self._roots) / self._roots)

    def uncoupled(self, move: Array) -> Array:
        """Return the move that would cost as much energy without any coupling."""
        return np.asarray(self._power(1 / 2, move * self._roots) / self._roots)

    def rise(self, move: Array) -> float:
        """Return the energy that a move from the minimum costs."""
        return float(self.diagonal @ self.uncoupled(move) ** 2) / 2

    def step_variance(self, slope_variance: Array) -> Array:
        """Return the variance of an uncoupled Newton step on slopes with this variance."""
        inflation = 1 if self.coupling is None else np.linalg.inv(self.coupling).diagonal()
        return np.asarray(slope_variance * inflation / self.diagonal**2)

    def unexplained(self, move: Array, variance: Array) -> float:
        """Return the share of a move's energy that is clearly more than noise of this variance."""
        noise = self.diagonal * variance / 2
        # A sum of unequal squares is close to a chi-squared law with this many degrees of freedom.
        freedom = noise.sum() ** 2 / (noise @ noise) if noise @ noise > 0 else 1.0
        allowed = float(noise.sum() * chdtri(freedom, _FALSE_ALARM) / freedom)
        return max(0.0, 1 - allowed / max(self.rise(move), 1e-300))


def measure_coupling(
    probe: Probe, x: Array, shots: float, rng: np.random.Generator, *, strict: bool = False
) -> Array | None:
    """Return the coupling of a :class:`Hessian` from one request, if ``x`` lies in a bowl.

    With ``strict``, the shots must also show that no direction is flat.
    """
    size = len(probe.axes)
    moves, found = _either_side(probe, x, np.diag(_DISTANCE / probe.frequencies), shots, rng)
    lengths = moves.diagonal()[:, None]
    matrix = (found.slope[:size] - found.slope[size:]) / lengths
    error = (found.slope_variance[:size] + found.slope_variance[size:]) / lengths**2
    if (matrix.diagonal() <= 2 * np.sqrt(error.diagonal())).any():
        return None
    scale = np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    error = (error + error.T) / 4 / scale**2 * (1 - np.eye(size))
    values, vectors = np.linalg.eigh(shrunk((matrix + matrix.T) / 2 / scale, np.eye(size), error))
    # An eigenvalue within the noise could be far too small, and would throw the steps out.
    least = max(SOFTEST / 2, math.sqrt(error.sum() / size))
    if strict and values[0] < least / 2:
        return None
    return np.asarray(vectors * np.maximum(values, least) @ vectors.T)


def is_strongly_coupled(
    probe: Probe, x: Array, shots: float, rng: np.random.Generator, *, threshold: float = 0.22
) -> bool:
    """Test, in one request, whether parameters change each other's slopes as much as their own.

    Newton steps on single parameters are then slow. ``threshold`` is the squared misfit of the
    slopes, relative to their own change, that counts as strong.
    """
    size = len(probe.axes)
    signs = rng.choice([-1, 1], (_DIRECTIONS, size)) * min(1, _LENGTH / math.sqrt(size))
    moves, found = _either_side(probe, x, _DISTANCE * signs / probe.frequencies, shots, rng)
    curvature, error = found.curvature.mean(axis=0), found.curvature_variance[0] / len(found.slope)
    hessian = Hessian(safe_curvature(curvature, error, probe.frequencies))
    misfits = [
        hessian.rise(hessian.solve(change - curvature * move))
        for move, change in zip(moves, np.subtract(*np.split(found.slope, 2)), strict=True)
    ]
    noise = hessian.step_variance(2 * found.slope_variance[0] + error * moves[0] ** 2)
    floor = _NOISE_MARGIN * float(hessian.diagonal @ noise) / 2
    return bool(np.mean(misfits) - floor > threshold * np.mean(list(map(hessian.rise, moves))))


def _either_side(
    probe: Probe, x: Array, moves: Array, shots: float, rng: np.random.Generator
) -> tuple[Array, Slopes]:
    """Measure at ``x`` plus each move, and then minus each. Also return the ways between them."""
    points = np.tile(x, (2 * len(moves), 1))
    points[:, probe.axes] += np.vstack([moves, -moves])
    points = probe.space.clip(points)
    ahead, behind = np.split(points[:, probe.axes], 2)
    return ahead - behind, probe(points, probe.frequencies**2, shots, rng)
