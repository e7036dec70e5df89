"""Slopes and curvatures along every parameter, at several points, from one request."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, moments, owners
from ..core.energy import Source
from ..core.locality import Wanted
from ..core.shift_rule import Spectrum
from ..core.space import Space
from ..mcmc.kernels.difference import spectra_of
from ..mcmc.kernels.difference_step import lanes_of

_CENTRE_SHARE = 0.03
_PART_SHARE = 0.85
_MOST_EXACT, _FOURTH_ORDER_STEP = 8, 0.8
"""Beyond so many frequencies, a slope comes from nodes this share of a radian apart."""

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
        frequencies: The pairs of nodes of all parameters, counting at most two for each.
    """

    source: Source
    space: Space
    axes: Array
    paces: Array
    points: int
    frequencies: int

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
        rough: Whether to take one central difference, which is biased and far quieter.
    """

    def __init__(self, source: Source, space: Space, *, rough: bool) -> None:
        spectra = spectra_of(source)
        self.source, self.space = source, space
        self.axes = np.array([axis for axis in space.free if spectra[axis].order], dtype=int)
        rules = [_slope_rule(spectra[axis], rough) for axis in self.axes]
        self.paces = np.array([rule.pace for rule in rules])
        orders = np.array([len(rule.nodes) for rule in rules], dtype=int)
        self._owner, self._first = owners(orders), orders.cumsum() - orders
        self.frequencies = int(np.minimum(orders, 2).sum())
        self._nodes = np.concatenate([[], *(rule.nodes for rule in rules)])
        self._weights = np.concatenate([[], *(rule.weights for rule in rules)])

        # The parameters of a lane share their points, and each lane has a centre of its own.
        lane = np.zeros(len(spectra), dtype=int)
        for i, members in enumerate(lanes_of(source, space)):
            lane[members] = i
        lane = lane[self.axes]
        rank = np.arange(len(self._owner)) - self._first[self._owner]
        pair = np.unique(lane[self._owner] * orders.max(initial=1) + rank, return_inverse=True)[1]
        pairs = int(pair.max(initial=-1)) + 1
        centre = 0 * lane if source.locality is None else np.unique(lane, return_inverse=True)[1]
        self._point = np.concatenate([pair, pairs + pair, 2 * pairs + centre])
        self.points = int(self._point.max(initial=0)) + 1
        self._shifts = np.zeros((self.points, len(spectra)))
        self._shifts[pair, self.axes[self._owner]] = self._nodes
        self._shifts[pairs : 2 * pairs] = -self._shifts[:pairs]

    def __call__(
        self, x: Array, stiffness: Array, shots: float, rng: np.random.Generator
    ) -> Slopes:
        """Measure as :class:`Probe` describes."""
        points = (x[:, None] + self._shifts).reshape(-1, x.shape[1])
        each = self._share(stiffness, shots / self.source.tariff.overhead / len(x))
        measure = self._whole if self.source.locality is None else self._in_parts
        means, variances = measure(points, each, rng)
        pairs, first = len(self._weights), self._first
        up, down, centre = np.split(means, [pairs, 2 * pairs], axis=1)
        # The nearest nodes give the curvature: exactly for one frequency, and within 20% for more.
        scale = self.paces**2 / (1 - np.cos(self.paces * self._nodes[first]))
        ones = np.ones((len(x), 1))
        return Slopes(
            np.add.reduceat(self._weights * (up - down), first, axis=1),
            ones * np.add.reduceat(2 * self._weights**2 * variances[:pairs], first),
            scale * ((up + down)[:, first] / 2 - centre),
            ones * scale**2 * (variances[first] / 2 + variances[2 * pairs :]),
        )

    def _share(self, stiffness: Array, shots: float) -> Array:
        """Return the shots of each point."""
        # A slope's error costs energy in proportion to 1 / curvature, which sets these shares.
        wanted, pairs = np.abs(self._weights) / np.sqrt(stiffness)[self._owner], len(self._weights)
        shares = np.zeros(self.points)
        np.maximum.at(shares, self._point[: 2 * pairs], np.tile(wanted, 2))
        centres = shares == 0
        shares = np.where(
            centres, _CENTRE_SHARE / centres.sum(), (1 - _CENTRE_SHARE) * shares / shares.sum()
        )
        least = min(shots / self.points, 2 * self.source.tariff.min_batch)
        each: Array = least + shares * (shots - least * self.points)
        return each

    def _whole(self, points: Array, each: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        found = self.source.average(points, np.tile(each, len(points) // self.points), rng)
        return found.mean.reshape(-1, self.points)[:, self._point], found.variance.mean() / each[
            self._point
        ]

    def _in_parts(
        self, points: Array, each: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        starts = len(points) // self.points
        # A shared point takes the longest of its parts in each group, which is a little more.
        batch_size = max(1, int(min(np.median(each) / 3, each.min()) * _PART_SHARE))
        counts = np.maximum(each * _PART_SHARE // batch_size, 1).astype(int)[self._point]
        axes = np.concatenate([self.axes[self._owner]] * 2 + [self.axes])
        point = (self._point + self.points * np.arange(starts)[:, None]).ravel()
        wanted = Wanted(point, np.tile(axes, starts), np.tile(counts, starts))
        means, scatter = moments(
            self.source.estimate_parts(points, wanted, batch_size, rng), wanted.count
        )
        variance = scatter.sum() / max(1, (wanted.count - 1).sum())
        return means.reshape(starts, -1), variance / counts


class _Rule(NamedTuple):
    """A slope as ``sum(weights * (E(x + nodes) - E(x - nodes)))``, and a typical frequency."""

    nodes: Array
    weights: Array
    pace: float


def _slope_rule(spectrum: Spectrum, rough: bool) -> _Rule:
    if rough and spectrum.shared:
        pace = math.sqrt(2) * spectrum.typical
        return _Rule(np.array([np.pi / 2 / pace]), np.array([pace / 2]), pace)
    if spectrum.whole and spectrum.order <= _MOST_EXACT:
        return _Rule(spectrum.nodes, spectrum.slope_weights(), spectrum.top)
    # The exact rule's noise follows the highest frequency, which is far above those that matter.
    # This one is right to the fourth order.
    pace = min(spectrum.top, math.sqrt(2) * spectrum.typical)
    step = _FOURTH_ORDER_STEP / pace
    return _Rule(step * np.array([1, 2]), np.array([8, -1]) / (12 * step), pace)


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
        self.points, self.frequencies = 2 * len(self.axes) + 1, len(self.axes)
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
        batch_size = max(source.tariff.min_batch, int(shots / source.tariff.overhead / len(points)))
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
