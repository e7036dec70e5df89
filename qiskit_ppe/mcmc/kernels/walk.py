"""The Gaussian random walk that proposes moves of all parameters at once."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.space import Space
from ..tuning import Tuning, width_factor
from .base import StepInfo, Width, given_widths

_MOST_SHAPED = 100
"""A covariance of n parameters takes on the order of n^2 moves to learn, and n^3 operations to use.
So more parameters than this move independently."""


class Walk:
    """A frozen, symmetric proposal: the user's widths, or a learnt covariance."""

    def __init__(self, width: Width, space: Space, tuning: Tuning, beta: float) -> None:
        self._space = space
        self._beta = beta
        self._tunes = width is None
        self._factor: Array | None = None
        if width is None:
            self._widths = tuning.widths_at(beta, space.reach)
            if tuning.correlation is not None and len(space.free) <= _MOST_SHAPED:
                self._factor = np.linalg.cholesky(tuning.correlation).T
        else:
            self._widths = given_widths(width, beta, space)

    def propose(self, x: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return proposals, and whether each is within the bounds."""
        noise = rng.standard_normal(x.shape)
        if self._factor is not None:
            noise[:, self._space.free] = noise[:, self._space.free] @ self._factor
        proposal = x + noise * self._widths
        if self._space.bounded:
            return proposal, self._space.contains(proposal)
        return proposal, np.ones(len(x), dtype=bool)

    def learn(self, tuning: Tuning, block: StepInfo, ceiling: float) -> Tuning:
        """Scale the walk toward a good acceptance rate, and shape it like the chains' paths.

        Args:
            tuning: What is known so far.
            block: The steps to learn from.
            ceiling: The acceptance rate that the noise allows at best.
        """
        free = self._space.free
        if not self._tunes or not len(free):
            return tuning
        widths, correlation = self._widths, tuning.correlation
        if 1 < len(free) <= _MOST_SHAPED and block.accepted.sum() > 1:
            widths, correlation = self._shaped(correlation, block)
        target = ceiling * (0.26 + 0.18 / len(free))
        widths = widths * width_factor(block.chance, max(target, 0.01))
        return replace(tuning, widths=widths, beta=self._beta, correlation=correlation)

    def _shaped(self, old: Array | None, block: StepInfo) -> tuple[Array, Array]:
        """Return the widths and the correlation, moved toward the covariance of the paths."""
        free, widths, moves = self._space.free, self._widths.copy(), int(block.accepted.sum())
        correlation = np.eye(len(free)) if old is None else old
        paths = block.x[..., free] / widths[free]
        paths = (paths - paths.mean(axis=0)).reshape(-1, len(free))
        seen = paths.T @ paths
        if (size := np.trace(np.linalg.solve(correlation, seen)) / len(free)) > 0:
            share = min(0.6, moves / (moves + 4 * len(free) ** 2))
            mixed = (1 - share) * correlation + share * seen / size
            scale = np.sqrt(np.diag(mixed))
            widths[free] *= scale
            correlation = mixed / np.outer(scale, scale) + 1e-10 * np.eye(len(free))
        return widths, correlation
