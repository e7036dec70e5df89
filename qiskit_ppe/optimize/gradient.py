"""Slopes and curvatures along every parameter, at several points, from one request."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.energy import Source
from ..core.space import Space
from ..mcmc.kernels.difference import spectra_of

_CENTRE_SHARE = 0.03
_RISE = 3.0
_WIDEST = 0.3
"""The longest finite difference, as a share of a parameter's reach."""


class Slopes(NamedTuple):
    """Estimates and their variances, each in shape ``(points, axes)``."""

    slope: Array
    slope_variance: Array
    curvature: Array
    curvature_variance: Array


class Probe(ABC):
    """Measures derivatives along the parameters that can move and that matter.

    Attributes:
        axes: The parameters that are probed.
        paces: For each of them, the inverse of the distance over which a quadratic holds.
        points: The points that are measured around each centre.
    """

    source: Source
    space: Space
    axes: Array
    paces: Array
    points: int

    @abstractmethod
    def __call__(
        self, x: Array, stiffness: Array, shots: float, rng: np.random.Generator
    ) -> Slopes:
        """Spend at most ``shots`` around the rows of ``x``, given a guess of the curvatures."""


class ShiftProbe(Probe):
    """Takes its nodes from the frequencies.

    Args:
        source: An energy with proved frequencies.
        space: The bounds.
        exact: Whether to use the shift rule, whose slopes are unbiased. Otherwise one central
            difference is used, which is rough but, with many frequencies, far quieter.
    """

    def __init__(self, source: Source, space: Space, *, exact: bool) -> None:
        spectra = spectra_of(source)
        self.source, self.space = source, space
        self.axes = np.array([axis for axis in space.free if spectra[axis].order], dtype=int)
        spectra = [spectra[axis] for axis in self.axes]
        if not exact:
            spectra = [
                s._replace(base=s.base * math.sqrt(2 * s.order - 1), order=1) for s in spectra
            ]
        self.paces = np.array([spectrum.top for spectrum in spectra])
        orders = np.array([spectrum.order for spectrum in spectra], dtype=int)
        self._owner = np.arange(len(spectra)).repeat(orders)
        self._first = orders.cumsum() - orders
        self._weights = np.concatenate([[], *(spectrum.slope_weights() for spectrum in spectra)])
        nodes = np.concatenate([[], *(spectrum.nodes for spectrum in spectra)])
        shifts = np.zeros((len(nodes), len(space.reach)))
        shifts[np.arange(len(nodes)), self.axes[self._owner]] = nodes
        self._shifts = np.concatenate([shifts, -shifts, np.zeros((1, len(space.reach)))])
        self.points = len(self._shifts)

    def __call__(
        self, x: Array, stiffness: Array, shots: float, rng: np.random.Generator
    ) -> Slopes:
        """Measure as :class:`Probe` describes."""
        source, pairs = self.source, len(self._weights)
        # A slope's error costs energy in proportion to 1 / curvature, which sets these shares.
        shares = np.abs(self._weights) / np.sqrt(stiffness)[self._owner]
        shares *= (1 - _CENTRE_SHARE) / (2 * shares.sum())
        usable = shots / source.overhead / len(x)
        # Every point gets the least, and the rest follows the shares.
        least = min(usable / self.points, 2 * source.min_batch)
        shares = np.concatenate([shares, shares, [_CENTRE_SHARE]])
        each = least + shares * (usable - least * self.points)

        points = (x[:, None] + self._shifts).reshape(-1, x.shape[1])
        found = source.average(points, np.tile(each, len(x)), rng)
        means, variances = found.mean.reshape(len(x), -1), found.variance.mean() / each
        up, down, first = means[:, :pairs], means[:, pairs:-1], self._first
        slope = np.add.reduceat(self._weights * (up - down), first, axis=1)
        # The nearest nodes give the curvature: exactly for the top frequency, and within 20% for
        # the others.
        curvature = self.paces**2 * ((up + down)[:, first] / 2 - means[:, -1:])
        ones = np.ones((len(x), 1))
        return Slopes(
            slope,
            ones * np.add.reduceat(2 * self._weights**2 * variances[:pairs], first),
            curvature,
            ones * self.paces**4 * (variances[first] / 2 + variances[-1]),
        )


class FiniteProbe(Probe):
    """Takes three-point differences within the bounds, for an energy with unknown frequencies.

    A wide stencil is biased and a narrow one is noisy, so each parameter's stencil adapts until
    the energy at its ends has risen by a set amount.

    Args:
        source: Any energy.
        space: The bounds.
        variance: The variance of one shot.
        energy_range: The standard deviation of the landscape.
        shots: The shots for the whole descent.
    """

    def __init__(
        self, source: Source, space: Space, variance: float, energy_range: float, shots: float
    ) -> None:
        self.source, self.space, self.axes = source, space, space.free
        self.points = 2 * len(self.axes) + 1
        self._variance = variance
        # This balances a bias of rise^2 / energy_range against a noise of variance / (shots rise).
        self._rise = _RISE * (variance * energy_range * self.points / shots) ** (1 / 3)
        self._widest = _WIDEST * space.reach[self.axes]
        self.paces = 1 / self._widest

    def __call__(
        self, x: Array, stiffness: Array, shots: float, rng: np.random.Generator
    ) -> Slopes:
        """Measure as :class:`Probe` describes, and adapt the stencils."""
        source, axes, step = self.source, self.axes, 1 / self.paces
        here = x[:, axes]
        a = np.where(here + step > self.space.high[axes], -2 * step, step)
        b = np.where(here - step < self.space.low[axes], 2 * step, -step)
        along = np.eye(x.shape[1])[axes]
        shifts = [a[..., None] * along, b[..., None] * along, np.zeros_like(x)[:, None]]
        points = (x[:, None] + np.concatenate(shifts, axis=1)).reshape(-1, x.shape[1])
        batch_size = max(source.min_batch, int(shots / source.overhead / len(points)))
        values = source.estimate(points, np.ones(len(points), dtype=int), batch_size, rng)
        values = values.reshape(len(x), -1)
        rises = np.array(np.split(values[:, :-1] - values[:, -1:], 2, axis=1))

        def combine(weights: Array) -> tuple[Array, Array]:
            squares = (weights**2).sum(axis=0) + weights.sum(axis=0) ** 2
            return (weights * rises).sum(axis=0), squares * self._variance / batch_size

        slope = combine(np.array([b / a, -a / b]) / (b - a))
        curvature = combine(np.array([2 / a, -2 / b]) / (a - b))
        rise = (np.abs(curvature[0]) - np.sqrt(curvature[1])).mean(axis=0) * step**2 / 2
        change = np.sqrt(self._rise / np.maximum(rise, 1e-3 * self._rise)).clip(0.4, 1.1)
        self.paces = 1 / np.minimum(step * change, self._widest)
        return Slopes(*slope, *curvature)
