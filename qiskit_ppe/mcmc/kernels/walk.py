"""The Gaussian random walk that proposes moves of all parameters at once."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.space import Space
from ..tuning import Tuning, width_factor
from .base import StepInfo, Width, given_widths


class Walk:
    """A frozen, symmetric proposal: the user's widths, or a learnt covariance."""

    def __init__(self, width: Width, space: Space, tuning: Tuning, beta: float) -> None:
        self._space = space
        self._beta = beta
        self._factor: Array | None = None
        if width is None:
            self._widths = tuning.widths_at(beta, space.reach)
            self._factor = np.linalg.cholesky(tuning.correlation).T
        else:
            self._widths = given_widths(width, beta, space)

    def propose(self, x: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return proposals, and whether each is within the bounds."""
        noise = rng.standard_normal(x.shape)
        if self._factor is not None:
            noise = noise @ self._factor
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
        if self._factor is None or not len(free):
            return tuning
        widths, correlation = self._widths.copy(), tuning.correlation.copy()
        moves = int(block.accepted.sum())
        if len(free) > 1 and moves > 1:
            paths = block.x[..., free] / widths[free]
            paths = (paths - paths.mean(axis=0)).reshape(-1, len(free))
            seen = paths.T @ paths
            old = correlation[np.ix_(free, free)]
            if (size := np.trace(np.linalg.solve(old, seen)) / len(free)) > 0:
                # A covariance takes on the order of n^2 moves to learn.
                share = min(0.6, moves / (moves + 4 * len(free) ** 2))
                mixed = (1 - share) * old + share * seen / size
                scale = np.sqrt(np.diag(mixed))
                widths[free] *= scale
                mixed = mixed / np.outer(scale, scale) + 1e-10 * np.eye(len(free))
                correlation[np.ix_(free, free)] = mixed
        target = ceiling * (0.26 + 0.18 / len(free))
        widths *= width_factor(block.chance, max(target, 0.01))
        return replace(tuning, widths=widths, beta=self._beta, correlation=correlation)
