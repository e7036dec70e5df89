"""One step of a population from a beta to a colder one: weights, and what they say about Z."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, exact_moments, owners
from ..core.energy import Source
from .kernels.rules import poisson_product
from .landscape import Estimates
from .tuning import Tuning

STRIDE = 0.4
"""A step in beta is this over the standard deviation of the walkers' energies."""

_WEIGHT_VARIANCE = 0.03
"""The relative variance that the Poisson count may add to a weight, and likewise the shots."""

_USUAL_RATE = STRIDE**2 / _WEIGHT_VARIANCE


class Weights(NamedTuple):
    """Each walker's log-weight, and what it was made from.

    Attributes:
        log: The mean of its exponential is ``exp(-step E)``.
        clipped: The factors that broke the bound.
    """

    log: Array
    clipped: int
    estimates: Estimates


def shots_to_weigh(variance: float, spread: float) -> float:
    """Return the shots of a walker whose noise is small beside the variance between walkers."""
    return _USUAL_RATE * variance / spread


def poisson_weights(
    source: Source, x: Array, step: float, tuning: Tuning, rng: np.random.Generator
) -> Weights:
    """Weigh each walker with a fresh Poisson product. Its settings use no shot of its own."""
    shift = min(tuning.energy, source.bounds()[1] - 1e-9 / step)
    rate = max(1.25 * step * (source.bounds()[1] - shift), _USUAL_RATE)
    shots = shots_to_weigh(tuning.variance, tuning.spread)
    batch_size = max(source.prices.min_batch, math.ceil(shots / rate))
    rate = max(rate, 1.25 * step * (source.bounds(batch_size)[1] - shift))
    counts = rng.poisson(rate, len(x))
    values = source.estimate(x, counts, batch_size, rng)
    product = poisson_product(values - shift, owners(counts), len(x), step, rate)
    clipped = int(product.clipped.sum())
    return Weights(product.log - step * shift, clipped, Estimates(values, counts))


def spread_of(values: Array, counts: Array) -> float:
    """Return a cautious variance between the points' energies, from several estimates of each."""
    means, scatter = exact_moments(values, counts)
    noise = scatter.sum() / max(1, np.maximum(counts - 1, 0).sum())
    seen = float(means[counts > 0].var())
    return max(seen - noise * float(np.mean(1 / counts[counts > 0])), seen / 10)


def systematic_resample(weights: Array, rng: np.random.Generator) -> Array:
    """Return the walkers that go on. Each has its share of the weights, rounded up or down."""
    order = rng.permutation(len(weights))
    ladder = weights[order].cumsum() / weights.sum()
    marks = (rng.random() + np.arange(len(weights))) / len(weights)
    chosen: Array = np.sort(order[np.searchsorted(ladder[:-1], marks, side="right")])
    return chosen
