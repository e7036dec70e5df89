"""Exact differences and slopes of a trigonometric polynomial, from its values at fixed nodes."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .arrays import Array, owners


class Nodes(NamedTuple):
    """Copies to measure: ``count[i]`` at the pair of nodes ``index[i]`` of ``move[i]``.

    Pair ``k`` lies ``(2k + 1) pi / (2 top)`` to each side, and ``sign`` is that of its weight.
    """

    move: Array
    index: Array  # type: ignore[assignment]
    sign: Array
    count: Array  # type: ignore[assignment]


class Spectrum(NamedTuple):
    """The angular frequencies ``base, 2 base, ... order * base``. Order 0 is a constant.

    Attributes:
        whole: If false, the energy may hold any frequency up to :attr:`top`.
        fastest: The highest frequency of any single gate, if that is known.
    """

    base: float
    order: int
    whole: bool = True
    fastest: float = 0.0

    @property
    def top(self) -> float:
        """The highest frequency."""
        return self.base * self.order

    @property
    def typical(self) -> float:
        """A typical frequency. Those of several gates add as a random walk does."""
        return math.sqrt(self.top * (self.fastest or self.base)) or 1.0

    @property
    def shared(self) -> bool:
        """Whether so many gates share the parameter that it has several basins."""
        return self.top > 2.01 * (self.fastest or self.base)

    @property
    def period(self) -> float:
        """A shift that leaves the energy as it is; infinite if there is none."""
        return 2 * np.pi / self.base if self.whole else math.inf

    def plus(self, other: Spectrum) -> Spectrum:
        """Return frequencies that hold for the sum of two energies."""
        higher, lower = sorted((self, other), key=lambda each: -each.top)
        if not lower.order or (lower.whole and math.isclose(lower.base, higher.base)):
            return higher
        return higher._replace(whole=False)

    def norms(self, distances: Array) -> Array:
        """Return the sum of the sizes of the weights for each move; 1 or more if it has no rule."""
        if self.whole:
            norms: Array = np.abs(self.difference_weights(distances)).sum(axis=1)
            return norms
        return np.sin(np.minimum(self.top * distances / 2, np.pi / 2))

    def draw_nodes(self, distances: Array, rates: Array, rng: np.random.Generator) -> Nodes:
        """Draw a Poisson number of copies for each move, at nodes in proportion to their weights.

        Args:
            distances: The moves' lengths, for which :meth:`norms` is under 1.
            rates: Their mean numbers of copies.
            rng: The source of randomness.
        """
        if not self.whole:
            return _draw_endless(distances * self.top / np.pi, rates, rng)
        weights = self.difference_weights(distances)
        shares = np.abs(weights) / np.maximum(np.abs(weights).sum(axis=1, keepdims=True), 1e-300)
        counts = rng.poisson(shares * rates[:, None])
        move, index = np.nonzero(counts)
        return Nodes(move, index, np.sign(weights[move, index]), counts[move, index])

    @property
    def nodes(self) -> Array:
        """The shifts ``t_k``, in shape ``(order,)``."""
        return _angles(self.order) / self.base

    def difference_weights(self, distances: Array) -> Array:
        """Return the ``c_k`` with ``E(m + d/2) - E(m - d/2) = sum c_k (E(m + t_k) - E(m - t_k))``.

        Args:
            distances: The ``d``, in shape ``(moves,)``.

        Returns:
            Shape ``(moves, order)``.
        """
        phases = distances[:, None] * (np.arange(1, self.order + 1) * (self.base / 2))
        weights: Array = np.sin(phases) @ _inverse(self.order)
        return weights

    def slope_weights(self) -> Array:
        """Return the ``c_k`` with ``E'(m) = sum c_k (E(m + t_k) - E(m - t_k))``."""
        weights: Array = np.arange(1, self.order + 1) * (self.base / 2) @ _inverse(self.order)
        return weights


def _angles(order: int) -> Array:
    return (2 * np.arange(order) + 1) * np.pi / (2 * max(order, 1))


@lru_cache(maxsize=64)
def _inverse(order: int) -> Array:
    return np.linalg.inv(np.sin(np.outer(_angles(order), np.arange(1, order + 1))))


def endless_weights(reach: Array, index: Array) -> Array:
    """Return the ``c_k`` of the rule for any frequencies up to ``W``, with ``k`` counted from 0.

    ``reach`` is ``W d / pi``, which must be under 1. The sizes sum to ``sin(W d / 2)``.
    """
    size = 4 / np.pi * reach * np.cos(np.pi * reach / 2) / ((2 * index + 1.0) ** 2 - reach**2)
    weights: Array = np.where(index % 2, -size, size)
    return weights


def _draw_endless(reach: Array, rates: Array, rng: np.random.Generator) -> Nodes:
    """Draw from the whole tail, since any cut-off is a bias.

    Beyond the first node, the weights lie under a multiple of ``1 / (k (k + 1))``, which is the law
    of ``floor(1 / U)``. Thinning a Poisson draw from that leaves the true law.
    """
    scale = rates / np.maximum(np.sin(np.pi * reach / 2), 1e-300)
    first = rng.poisson(scale * endless_weights(reach, np.zeros(len(reach), dtype=int)))
    move = owners(rng.poisson(scale * reach * np.cos(np.pi * reach / 2) / np.pi))
    k = np.floor(1 / (1 - rng.random(len(move))))
    kept = rng.random(len(move)) < 4 * k * (k + 1) / ((2 * k + 1) ** 2 - reach[move] ** 2)
    pairs, counts = np.unique([move[kept], k[kept].astype(np.int64)], axis=1, return_counts=True)
    move, index = np.hstack(
        [[np.flatnonzero(first), np.zeros(np.count_nonzero(first), dtype=int)], pairs]
    )
    return Nodes(move, index, 1.0 - 2.0 * (index % 2), np.append(first[first > 0], counts))
