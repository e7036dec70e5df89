"""Exact differences and slopes of a trigonometric polynomial, from its values at fixed nodes."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .arrays import Array


class Spectrum(NamedTuple):
    """The angular frequencies ``base, 2 base, ... order * base``. Order 0 is a constant."""

    base: float
    order: int

    @property
    def top(self) -> float:
        """The highest frequency."""
        return self.base * self.order

    @property
    def period(self) -> float:
        """A shift that leaves the energy as it is."""
        return 2 * np.pi / self.base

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
