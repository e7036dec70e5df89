"""Finds the minimum from the slopes that the chains' moves measured, accepted or not.

The error of that point does not depend on how fast the chains mix.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..core.shift_rule import Spectrum
from ..core.space import Space
from ..mcmc.kernels.difference_step import DifferenceInfo
from .estimate import shrunk

_COUPLING = 0.1
"""The expected size of a mixed derivative, relative to the two curvatures."""

_BENDING = 0.08
"""The error of a straight line through the slopes, as a share of curvature times distance^2."""

_LEAST_MOVES = 5
"""With fewer moves for each parameter, the curvatures are too rough to fit with."""

_MOST_COUPLED, _MOST_MOVES = 150, 20_000
"""Beyond so many parameters the fit ignores their coupling, and it reads only the latest moves."""


def minimum_from_slopes(
    steps: DifferenceInfo,
    centre: Array,
    spectra: Sequence[Spectrum],
    space: Space,
    *,
    beta: float,
    variance: float,
    anchor: Array | None,
) -> Array:
    """Fit ``slope = H (x - minimum)`` to the moves near ``centre``, and return the minimum.

    Args:
        steps: The cold ones, of all chains.
        centre: A point in the basin, such as the mean of the cold samples.
        spectra: The frequencies.
        space: The bounds.
        beta: The last one.
        variance: That of one shot.
        anchor: A point that is known to be good, as for the descent.
    """
    used = np.flatnonzero(((steps.axis >= 0) & (steps.slope_shots > 0)).ravel())[-_MOST_MOVES:]
    axis, slope, shots, rise, midpoint = (
        each.ravel()[used]
        for each in (steps.axis, steps.slope, steps.slope_shots, steps.rise, steps.midpoint)
    )
    axis, size = axis.astype(int), len(centre)
    if len(used) < _LEAST_MOVES * len(space.free):
        return centre if anchor is None else anchor
    offsets = steps.x.reshape(-1, size)[used] - centre
    offsets[np.arange(len(used)), axis] = midpoint - centre[axis]
    periods, frequencies = np.array(
        [(s.period if s.whole else 1e300, s.typical) for s in spectra]
    ).T
    offsets -= periods * np.round(offsets / periods)
    distance = ((offsets * frequencies) ** 2).sum(axis=1)

    curvature, uncertainty = _curvatures(
        axis,
        offsets,
        rise,
        shots * (distance < 1 + np.median(distance)) if len(used) else shots,
        spectra,
        beta,
    )
    weights = 1 / (variance / shots + (_BENDING * distance * (curvature / frequencies)[axis]) ** 2)
    total = np.bincount(axis, weights, size)
    hessian = np.diag(curvature)
    if size <= _MOST_COUPLED:
        hessian = _hessian(axis, offsets, slope, weights, curvature, uncertainty)
        slope = slope - (hessian[axis] * offsets).sum(axis=1)
    else:
        slope = slope - curvature[axis] * offsets[np.arange(len(used)), axis]
    at_centre = np.bincount(axis, weights * slope, size) / np.maximum(total, 1e-300)
    errors = 1 / np.maximum(total, 1e-300) / curvature**2
    # The centre is itself good to about the thermal spread, which keeps a noisy fit in check.
    spread = 1 / beta
    if anchor is not None:
        spread = max(spread, float(np.mean(curvature * (centre - anchor) ** 2)))
    trust = 1 / (1 + errors * curvature / spread)
    step = np.linalg.solve(hessian, at_centre) if size <= _MOST_COUPLED else at_centre / curvature
    x: Array = space.clip(centre - (trust * step).clip(-0.7 / frequencies, 0.7 / frequencies))
    if anchor is None:
        return x
    # The anchor stands unless the fit, as a whole, gains more than its own error loses.
    variances = trust * np.minimum(errors, 1e300)
    if curvature @ (x - anchor) ** 2 < 2 * curvature @ variances:
        return anchor
    return shrunk(x, anchor, 2 * variances)


def _curvatures(
    axis: Array, offsets: Array, rise: Array, shots: Array, spectra: Sequence[Spectrum], beta: float
) -> tuple[Array, Array]:
    """Return each parameter's curvature, and the relative uncertainty of it."""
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
    recent = offsets[len(offsets) // 2 :]
    spread = recent.var(axis=0) if len(recent) else np.zeros(size)
    thermal = 1 / (beta * np.maximum(spread, 0.3 * spread.mean()) + 1e-300)
    curvature = np.where(direct, seen, np.minimum(thermal, 1e100))
    floor = 0.15 * np.median(curvature / tops**2) * tops**2
    return np.maximum(curvature, floor), np.where(direct, 0.2, 0.7)


def _hessian(
    axis: Array, offsets: Array, slope: Array, weights: Array, curvature: Array, uncertainty: Array
) -> Array:
    """Return the Hessian that fits the slopes, shrunk toward the diagonal one and kept positive."""
    size, roots = len(curvature), np.sqrt(curvature)
    scaled = np.eye(size)
    for i in np.unique(axis):
        own = axis == i
        w, z = weights[own] * curvature[i], offsets[own] * roots
        rest = slope[own] / roots[i] - z[:, i]
        z = z - w @ z / w.sum()
        prior = np.where(np.arange(size) == i, uncertainty[i], _COUPLING * np.sqrt(2))
        scaled[i] += np.linalg.solve(z.T * w @ z + np.diag(prior**-2), z.T @ (w * rest))
    values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
    hessian: Array = (vectors * values.clip(0.25)) @ vectors.T * np.outer(roots, roots)
    return hessian
