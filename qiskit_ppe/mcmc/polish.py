"""Stochastic Newton steps from the annealed point, on shift-rule gradients.

A chain's mean comes closer to the minimum only as fast as the chain forgets its past. The same
shots, read as gradients, hold many times more information about where the minimum is. These
rounds choose the returned point, and are no part of the thermal trace.
"""

from __future__ import annotations

import math

import numpy as np

from .arrays import Array, moments
from .energy import Source
from .kernels.difference import spectra_of
from .ledger import BudgetExhausted
from .space import Space

_MOMENTUM = 0.5
_STEP = 0.4
_CENTRE_SHARE = 0.04


def round_points(source: Source) -> int:
    """Return the points that one round measures."""
    return 1 + 2 * sum(spectrum.order for spectrum in spectra_of(source))


def least_round_shots(source: Source) -> float:
    """Return the fewest shots for which a round is worth a job."""
    return 8 * round_points(source) * source.min_batch * source.overhead


class _Probe:
    """Measures the slope and the curvature along every free parameter, in one request."""

    def __init__(self, source: Source, space: Space) -> None:
        spectra = spectra_of(source)
        self._source = source
        self.axes = np.array([axis for axis in space.free if spectra[axis].order], dtype=int)
        spectra = [spectra[axis] for axis in self.axes]
        self.tops = np.array([spectrum.top for spectrum in spectra])
        orders = np.array([spectrum.order for spectrum in spectra], dtype=int)
        self._owner = np.arange(len(spectra)).repeat(orders)
        self._first = orders.cumsum() - orders
        self._weights = np.concatenate([[], *(spectrum.slope_weights() for spectrum in spectra)])
        self._shifts = np.zeros((len(self._owner), len(space.reach)))
        nodes = np.concatenate([[], *(spectrum.nodes for spectrum in spectra)])
        self._shifts[np.arange(len(nodes)), self.axes[self._owner]] = nodes

    def __call__(
        self, x: Array, stiffness: Array, shots: float, rng: np.random.Generator
    ) -> tuple[Array, Array, Array, Array]:
        """Return the slopes, their variances, the curvatures and their variances."""
        source, pairs = self._source, len(self._weights)
        # A slope's error costs energy in proportion to 1 / curvature, which sets these shares.
        shares = np.abs(self._weights) / np.sqrt(stiffness)[self._owner]
        shares *= (1 - _CENTRE_SHARE) / (2 * shares.sum())
        shares = np.concatenate([shares, shares, [_CENTRE_SHARE]])
        usable = shots / source.overhead
        batch_size = max(source.min_batch, int(usable / (12 * len(shares))))
        counts = 1 + ((usable // batch_size - len(shares)) * shares).astype(int)
        points = np.concatenate([x + self._shifts, x - self._shifts, x[None]])
        means, scatter = moments(source.estimate(points, counts, batch_size, rng), counts)
        variances = scatter.sum() / max(1, (counts - 1).sum()) / counts
        up, down = means[:pairs], means[pairs:-1]
        # The nearest nodes give the curvature: exactly for the top frequency, and within 20% for
        # the others.
        return (
            np.bincount(self._owner, self._weights * (up - down)),
            np.bincount(self._owner, self._weights**2 * 2 * variances[:pairs]),
            self.tops**2 * ((up + down)[self._first] / 2 - means[-1]),
            self.tops**4 * (variances[self._first] / 2 + variances[-1]),
        )


def polish(
    source: Source, space: Space, start: Array, rounds: int, shots: float, rng: np.random.Generator
) -> Array:
    """Return the average of the later points of a descent with momentum.

    Args:
        source: An energy with proved frequencies.
        space: The bounds.
        start: Shape ``(parameters,)``.
        rounds: The steps to take, one request each.
        shots: The shots for all rounds.
        rng: The source of randomness.
    """
    probe = _Probe(source, space)
    axes = probe.axes
    if not len(axes):
        return start
    x, path = start.copy(), []
    stiffness = probe.tops**2
    curvature, uncertainty, velocity, last = (np.zeros(len(axes)) for _ in range(4))
    step = _STEP
    for done in range(rounds):
        source.retune()
        try:
            slope, noise, bend, bend_noise = probe(x, stiffness, shots / rounds, rng)
        except BudgetExhausted:
            break
        memory = max(0.1, 1 / (done + 1))
        curvature += memory * (bend - curvature)
        uncertainty = (1 - memory) ** 2 * uncertainty + memory**2 * bend_noise
        stiffness = np.abs(curvature) + np.sqrt(uncertainty)
        if not stiffness.any():
            break
        # A soft direction would turn noise into long moves.
        stiffness = np.maximum(stiffness, 0.2 * probe.tops**2 * np.mean(stiffness / probe.tops**2))
        scaled = slope / np.sqrt(stiffness)
        # A slope that is far above the noise and has turned round means an overshoot.
        if scaled @ last < -0.7 * (last @ last) and last @ last > 6 * (noise / stiffness).sum():
            step, velocity = step / 1.5, np.zeros(len(axes))
        last = scaled
        velocity = np.clip(
            _MOMENTUM * velocity - step * slope / stiffness, -1 / probe.tops, 1 / probe.tops
        )
        x = x.copy()
        x[axes] += velocity
        x = space.clip(x)
        path.append(x)
    if not path:
        return start
    return space.clip(np.mean(path[math.floor(0.25 * len(path)) :], axis=0))
