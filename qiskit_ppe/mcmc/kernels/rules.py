"""The accept rules of the exact kernels, as pure functions.

Each reads as its formula in the manual. Values of all chains come in one flat array, beside the
index of the chain or the point that each belongs to.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ...core.arrays import Array


class Product(NamedTuple):
    """For each point, the log of a Poisson product, and how many factors were clipped at 0."""

    log: Array
    clipped: Array


def poisson_product(excess: Array, owner: Array, size: int, beta: float, rate: float) -> Product:
    """Return the weight ``prod(1 - beta (e - C) / rate)``, whose mean is ``exp(-beta (E - C))``.

    Args:
        excess: The estimates ``e - C``, a Poisson number of them for each point.
        owner: The point of each.
        size: The number of points.
        beta: The inverse temperature.
        rate: The mean of that Poisson number.
    """
    scaled = excess * (beta / rate)
    alive = scaled < 1 - 1e-12
    logs = np.log1p(-scaled, out=np.full(len(scaled), -np.inf), where=alive)
    return Product(np.bincount(owner, logs, size), np.bincount(owner, scaled > 1 + 1e-12, size))


def product_log_ratio(proposed: Array, kept: Array) -> Array:
    """Return ``log(w_new / w)``. A chain with weight zero takes any way out."""
    ratio: Array = np.subtract(proposed, kept, out=np.zeros(len(kept)), where=kept > -np.inf)
    return ratio


def difference_rate(level: Array, bound: Array) -> Array:
    """Return the mean number of copies to draw, ``L + B/2``."""
    rate: Array = level + bound / 2
    return rate


def keep_chance(copies: Array, level: Array, bound: Array) -> Array:
    """Return the probability of keeping each copy ``D``, ``(L + D/2) / (L + B/2)``."""
    probability: Array = (level + copies / 2) / (level + bound / 2)
    return probability


def difference_log_ratio(kept: Array, level: Array, owner: Array, size: int) -> Array:
    """Return the log of the product of ``(L - D/2) / (L + D/2)`` over each move's kept copies."""
    return np.bincount(owner, np.log((level - kept / 2) / (level + kept / 2)), size)


def difference_from_dropped(dropped: Array, bound: Array) -> Array:
    """Return an estimate of ``beta dE`` that is independent of the decision.

    The dropped copies are a Poisson process of their own, independent of the kept ones. Their
    number has the mean ``(B - beta dE) / 2``.
    """
    estimate: Array = bound - 2 * dropped
    return estimate


def anchored_log_weight(copies: Array, owner: Array, guesses: Array, rates: Array) -> Array:
    """Return the log of ``exp(-C) prod(1 - (D - C) / rate)``, whose mean is ``exp(-mean(D))``.

    Args:
        copies: The estimates ``D``, a Poisson number of them for each point.
        owner: The point of each.
        guesses: Each point's ``C``, which is not negative.
        rates: The mean of each point's Poisson number, which exceeds any ``D``.
    """
    factors = np.log1p((guesses[owner] - copies) / rates[owner])
    weights: Array = np.bincount(owner, factors, len(rates)) - guesses
    return weights


def student_log_density(squares: Array, size: int, freedom: int) -> Array:
    """Return the log density of a standard Student-t, at these squared distances from 0."""
    power = (freedom + size) / 2
    constant = gammaln(power) - gammaln(freedom / 2) - size / 2 * np.log(freedom * np.pi)
    density: Array = constant - power * np.log1p(squares / freedom)
    return density
