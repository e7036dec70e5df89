"""Candidates for the lowest point, and the choice between them on fresh shots."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Array
from ..core.energy import Measured, Source
from ..core.measure import measure
from ..core.space import Space
from ..mcmc.kernels.product import ProductInfo
from ..mcmc.recorder import Recorder

_MOST_FITTED = 25


def basin_averages(history: Recorder, source: Source, space: Space) -> Array:
    """Return the mean of each chain's cold samples, in shape ``(chain, parameter)``.

    The mean of many samples lies far closer to a minimum than any one of them. Periodic
    parameters are first folded into the period where the chain ended.
    """
    beta = history.marks().beta
    cold = _cold(beta)
    x = history.steps().x[cold]
    offsets = x - x[-1]
    for axis, spectrum in enumerate(source.spectra or ()):
        if not np.isfinite(period := spectrum.period):
            continue
        offsets[..., axis] -= period * np.round(offsets[..., axis] / period)
    return space.clip(x[-1] + np.average(offsets, axis=0, weights=beta[cold]))


def ranking(history: Recorder) -> Array:
    """Return the chains from the lowest recent energy to the highest."""
    energy = history.steps().energy
    return np.argsort(energy[-max(1, len(energy) // 8) :].mean(axis=0))


def best_samples(history: Recorder, count: int) -> Array:
    """Return up to ``count`` points of low energy, each from its own stretch of the run."""
    steps = history.steps()
    energy = np.nan_to_num(steps.energy, nan=np.inf)
    best = []
    for stretch in np.array_split(np.arange(len(energy)), min(4 * count, len(energy))):
        step, chain = np.unravel_index(np.argmin(energy[stretch]), energy[stretch].shape)
        low = energy[stretch, chain]
        # The lowest estimate is mostly luck where the noise is large, so the mean has a say.
        best.append((low.min() + low.mean(), low.min(), stretch[step], chain))
    chosen = [min(best, key=lambda entry: entry[1]), *sorted(best)[: count - 1]]
    return np.array([steps.x[step, chain] for _, _, step, chain in chosen])


def fitted_minimum(history: Recorder, chain: int, space: Space) -> Array | None:
    """Return the minimum of a quadratic through the cold proposals, if there are enough.

    Rejected proposals were paid for too, and say as much about the basin as accepted ones.
    """
    steps, marks, free = history.steps(), history.marks(), space.free
    size = len(free)
    if not isinstance(steps, ProductInfo) or not 0 < size <= _MOST_FITTED:
        return None
    keep = _cold(marks.beta) & (steps.count[:, chain] > 0)
    if keep.sum() < 2 * (size + 1) * (size + 2):
        return None
    points, energy = steps.proposal[keep, chain][:, free], steps.probe[keep, chain]
    excess = marks.beta[-1] * np.maximum(energy - np.median(energy), 0)
    # A quadratic does not hold far up the walls.
    weights = np.sqrt(marks.shots[keep] / (1 + (excess / (5 + size)) ** 4))
    if not weights.any():
        return None
    centre = np.average(points, axis=0, weights=weights**2)
    _, scales, axes = np.linalg.svd((points - centre) * weights[:, None], full_matrices=False)
    if not scales[-1] > 1e-12 * scales[0]:
        return None
    scales /= np.linalg.norm(weights)
    z = (points - centre) @ axes.T / scales
    i, j = np.triu_indices(size)
    design = np.column_stack([np.ones(len(z)), z, z[:, i] * z[:, j]]) * weights[:, None]
    fit = np.linalg.lstsq(design, (energy - energy.mean()) * weights)[0]
    hessian = np.zeros((size, size))
    hessian[i, j] = fit[size + 1 :]
    curvatures, directions = np.linalg.eigh(hessian + hessian.T)
    if curvatures[-1] <= 0:
        return None
    slopes = fit[1 : size + 1] @ directions
    # The fit is trusted for one standard deviation of the proposals along each direction.
    move = np.clip(-slopes / np.maximum(curvatures, 0.1 * curvatures[-1]), -1, 1)
    point = steps.x[-1, chain].copy()
    point[free] = centre + (directions @ move * scales) @ axes
    return space.clip(point)


def compare(
    source: Source, points: Array, shots: float, margin: float, rng: np.random.Generator
) -> tuple[int, Measured]:
    """Measure the points afresh, and return the winner's index with the measurements.

    The first point is the favourite. A rival wins only if it is lower by ``margin`` standard
    errors, because fresh shots tell basins apart but rarely two points in one basin.
    """
    found = measure(source, points, shots, rng)
    noise = np.nan_to_num(np.hypot(found.stderr, found.stderr[0]))
    beats = found.mean < found.mean[0] - margin * noise
    return int(np.argmin(np.where(beats, found.mean, np.inf))), found


def distinct(points: Array) -> Array:
    """Return the rows of ``points`` in their order, without repeats."""
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]


def first_cold_step(beta: Array) -> int:
    """Return the first step near the last beta. Hotter ones lie where no quadratic holds."""
    return int(np.argmax(beta >= beta[-1] / 3))


def _cold(beta: Array) -> Array:
    """Return a mask of the cold steps within the second half of the run."""
    return np.arange(len(beta)) >= max(first_cold_step(beta), len(beta) // 2)
