"""Finds a minimum and the curvatures there, for a kernel that proposes points around it.

Nothing here bears on exactness. A poor anchor only makes the chain slow.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from ...core.arrays import Array
from ...core.energy import Source
from ...core.measure import least_shots, measure
from ...core.space import Space
from ..tuning import Parabola

_MOST_ROUNDS = 12
_WIDEST, _LONGEST = 0.7, 1.2
"""The widest stencil and the longest step, in radians of each parameter's typical wave."""

_ERROR = 0.3
"""The error of the anchor to aim for, in thermal standard deviations."""

_FLATTEST = 0.03
"""The least curvature of any direction, as a share of the largest."""


def find_parabola(
    source: Source,
    space: Space,
    x: Array,
    beta: float,
    variance: float,
    rng: np.random.Generator,
    *,
    stay: bool = False,
) -> Parabola:
    """Take Newton steps on a stencil of values, one request each, until a step is short.

    Args:
        source: An energy with proved frequencies.
        space: The bounds.
        x: Where to begin.
        beta: That of the chain, which sets the accuracy.
        variance: A guess of that of one shot.
        rng: The source of randomness.
        stay: Whether ``x`` is to be the anchor.
    """
    assert source.structure.spectra is not None
    free, x = space.free, x.copy()
    radians = np.array([1 / source.structure.spectra[axis].typical for axis in free])
    stencil, spacing, shots = _stencil(len(free)), _WIDEST, 0.0
    for done in range(_MOST_ROUNDS):
        points = np.tile(x, (len(stencil), 1))
        points[:, free] += spacing * stencil * radians
        source.learner.retune()
        shots = max(shots, variance * beta / _ERROR**2 / 4, 100 * least_shots(source))
        found = measure(source, points, shots * len(points), rng)
        slope, depths, directions = _fit(spacing * stencil, found.mean)
        sizes = np.maximum(np.abs(depths), _FLATTEST * np.abs(depths).max() + 1 / beta / np.pi**2)
        # On a hill, a Newton step would climb, so go a whole step down instead.
        along = np.where(depths * beta < -1, np.copysign(_LONGEST, slope), slope / sizes)
        step = -(directions @ along).clip(-_LONGEST, _LONGEST) * (not stay)
        x[free] = np.clip(x[free] + step * radians, space.low[free], space.high[free])
        moved = (x - points[0])[free] / radians
        width = (beta * sizes.mean()) ** -0.5
        if done and np.linalg.norm(moved) < max(2 * width, spacing / 4):
            break
        if np.linalg.norm(moved) < _WIDEST:
            # A narrower stencil has less bias, which must stay under the thermal width.
            spacing, variance = min(_WIDEST, (3 * width) ** 0.5), float(found.variance.mean())
            shots = variance / (2 * (spacing * sizes.mean() * _ERROR * width) ** 2)
    hessian = np.zeros((len(x), len(x)))
    hessian[np.ix_(free, free)] = directions * sizes @ directions.T / np.outer(radians, radians)
    return Parabola(x, hessian, beta)


def _stencil(size: int) -> Array:
    """Return the centre, and a step to either side along each axis and each pair of axes."""
    axes = np.eye(size)
    moves = np.array([*axes, *((a + b) / np.sqrt(2) for a, b in combinations(axes, 2))])
    return np.vstack([np.zeros((2, size)), moves, -moves])


def _fit(moves: Array, values: Array) -> tuple[Array, Array, Array]:
    """Fit a quadratic. Return its slopes and curvatures along its axes, and those axes."""
    size = moves.shape[1]
    squares = (moves[:, :, None] * moves[:, None]).reshape(len(moves), -1) / 2
    # The solution of least norm shares each mixed term equally, so its matrix is symmetric.
    fitted = np.linalg.lstsq(np.column_stack([np.ones(len(moves)), moves, squares]), values)[0]
    depths, directions = np.linalg.eigh(fitted[1 + size :].reshape(size, size))
    return fitted[1 : 1 + size] @ directions, depths, directions
