"""Shares each term's coefficient among the bases that read it, so that a shot is quietest.

This is the iterative coefficient splitting of Yen, Ganeshram and Izmaylov (arXiv:2201.01471). A
term's weights add up to its coefficient, so the estimate is unbiased whatever the covariances.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..core.arrays import Array
from .bases import Bases
from .plans import Plan

_PRIOR_SHOTS = 2
"""Random outcomes that are added to those seen, so that no term counts as certain too soon."""

_RIDGE = 0.001
"""The least variance of a term. A larger one keeps the weights, and so the bounds, smaller."""

_FLOOR = 0.004
"""A basis's share follows its standard deviation plus this much of its 1-norm."""

_ITERATIONS = 10


class Split(NamedTuple):
    """The weight of each entry, and the share of the shots and the mean value of each basis."""

    weights: Array
    shares: Array
    centres: Array

    def plan(self, bases: Bases) -> Plan:
        """Return the plan that scores shots with these weights."""
        return Plan(bases.groups(self.weights), True, self.shares, self.centres)


def unsplit(bases: Bases) -> Split:
    """Return the split that reads each term at home, and keeps the bound ``offset +- gamma``."""
    norms = np.bincount(bases.basis, np.abs(bases.at_home))
    return Split(bases.at_home, norms / norms.sum(), np.zeros(len(bases)))


def no_moments(bases: Bases) -> Array:
    """Return the flat array that sums the moments of the shots, before any shot."""
    return np.zeros(((bases.widths + 1) ** 2).sum())


def blocks(bases: Bases, moments: Array) -> Iterator[Array]:
    """Yield a view of each basis's sums of ``outer(v, v)``, for ``v`` a 1 and the shared signs."""
    ends = ((bases.widths + 1) ** 2).cumsum().tolist()
    for width, end in zip((bases.widths + 1).tolist(), ends, strict=True):
        yield moments[end - width**2 : end].reshape(width, width)


def add_shots(block: Array, signs: Array, counts: Array) -> None:
    """Add outcomes with these signs, of shape ``(outcome, shared term)``, so many times each."""
    vectors = np.column_stack([np.ones(len(signs)), signs])
    block += vectors.T * counts @ vectors


def best_split(bases: Bases, moments: Array) -> Split:
    """Return the split that would have been quietest for the shots with these moments."""
    means, covariances = zip(*map(_statistics, blocks(bases, moments)), strict=True)
    inverses = [np.linalg.inv(each) for each in covariances]
    terms = [each[:width] for each, width in zip(bases.members, bases.widths, strict=True)]
    is_shared, weights = bases.term < bases.shared, bases.at_home.copy()
    rest = np.bincount(bases.basis, ~is_shared * weights**2)
    wanted, shares = bases.terms.coefficients[: bases.shared], unsplit(bases).shares ** 0.5
    # All inverses side by side, and where each entry goes in the matrix of all shared terms.
    entries = np.concatenate([each.ravel() for each in inverses])
    places = np.concatenate([(own[:, None] * bases.shared + own).ravel() for own in terms])
    for _ in range(_ITERATIONS):
        information = np.bincount(places, shares.repeat(bases.widths**2) * entries, bases.shared**2)
        root = linalg.cho_factor(information.reshape(bases.shared, bases.shared))
        prices = linalg.cho_solve(root, wanted, check_finite=False)
        parts = [
            m * each @ prices[own] for m, each, own in zip(shares, inverses, terms, strict=True)
        ]
        weights[is_shared] = np.concatenate(parts)
        variances = rest + [a @ each @ a for a, each in zip(parts, covariances, strict=True)]
        shares = np.sqrt(variances) + _FLOOR * np.bincount(bases.basis, np.abs(weights))
        # A basis that only has guests left still needs a share above zero.
        shares = np.maximum(shares / shares.sum(), _FLOOR / len(bases))
        shares /= shares.sum()
    # The home takes up the solver's rounding, so that the sums are exact.
    missing = bases.terms.coefficients - np.bincount(bases.term, weights)
    weights += missing[bases.term] * (bases.at_home != 0)
    centres = np.bincount(bases.basis[is_shared], weights[is_shared] * np.hstack(means), len(bases))
    return Split(weights, shares, centres)


def _statistics(block: Array) -> tuple[Array, Array]:
    """Return the mean of each shared term of a basis, and their covariance matrix."""
    shots, ones = block[0, 0] + _PRIOR_SHOTS, np.eye(len(block) - 1)
    mean = block[0, 1:] / shots
    products = (block[1:, 1:] + _PRIOR_SHOTS * ones) / shots
    return mean, products - np.outer(mean, mean) + _RIDGE * ones
