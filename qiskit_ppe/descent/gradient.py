"""Slopes and curvatures along every parameter, at several points, from one request."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, moments, owners
from ..core.energy import Source
from ..core.locality import WHOLE, Wanted
from ..core.measure import least_shots
from ..core.shift_rule import Spectrum
from ..core.space import Space
from .estimate import Estimate, Round

_CENTRE_SHARE = 0.03
"""The share of the shots at the point itself. They give the energy and curvatures, but no slope."""

_PRIOR_SHOTS = 4
"""In a measured variance, the guess from other points weighs as much as so many shots."""

_PART_SHARE = 0.85
"""A shared point takes the longest of its parts in each group, so each part asks for less."""

_MOST_EXACT, _FOURTH_ORDER_STEP = 8, 0.8
"""Beyond so many frequencies, a slope comes from nodes this share of a radian apart."""

_RISE = 3.0
"""Scales a finite difference. A wider one is quieter and more biased."""

_NARROWEST, _WIDEST = 1e-6, 0.3
"""The shortest and the longest finite difference, as shares of a parameter's reach."""


class Point(NamedTuple):
    """What a probe saw at its first point.

    Attributes:
        energy: An unbiased estimate.
        stderr: Its standard error.
        variance: That of one shot there.
        node_variance: That of one shot at the shifted points.
    """

    energy: float
    stderr: float
    variance: float
    node_variance: float


class Slopes(NamedTuple):
    """What a probe measured. The arrays have the shape ``(points, axes)``."""

    slope: Array
    slope_variance: Array
    curvature: Array
    curvature_variance: Array
    point: Point

    def as_round(self, x: Array, best: Estimate) -> Round:
        """Return the report of the round that measured this at ``x``."""
        return Round(x, self.point.energy, self.point.stderr, math.hypot(*self.slope[0]), best)


class Probe(ABC):
    """Measures derivatives along the parameters that can move and that matter.

    Attributes:
        axes: The parameters that are probed.
        frequencies: For each of them, the inverse of the distance over which a quadratic holds.
        points: The points that are measured around each centre.
    """

    source: Source
    space: Space
    axes: Array
    frequencies: Array
    points: int

    @property
    def least_shots(self) -> int:
        """The fewest shots around one point that give a gradient with an error bar."""
        return self.points * least_shots(self.source)

    def spread(self, values: Array, others: Array | None = None) -> Array:
        """Return these values for the axes, and ``others`` or NaN for all other parameters."""
        every = np.full(len(self.space.low), np.nan) if others is None else others.copy()
        every[self.axes] = values
        return every

    def without(self, held: Array) -> Probe:
        """Return a probe that leaves these parameters out."""
        return self

    @abstractmethod
    def __call__(
        self, x: Array, curvature: Array, shots: float, rng: np.random.Generator
    ) -> Slopes:
        """Spend at most ``shots`` around the rows of ``x``, given a guess of the curvatures."""


class _Values(NamedTuple):
    """The means at the nodes and the centres, and their variances."""

    means: Array
    variances: Array
    point: Point


class ShiftProbe(Probe):
    """Takes its nodes from the frequencies.

    Args:
        source: An energy with proved frequencies.
        space: The bounds.
        rough: Whether to take one central difference, which is biased and far quieter.
        held: Parameters to leave out.
    """

    def __init__(
        self, source: Source, space: Space, *, rough: bool, held: Sequence[int] = ()
    ) -> None:
        spectra = source.structure.ideal_spectra
        assert spectra is not None
        self.source, self.space, self._rough = source, space, rough
        waving = [axis for axis in space.free if spectra[axis].order]
        self.axes = np.setdiff1d(waving, held).astype(int)
        rules = [_slope_rule(spectra[axis], rough) for axis in self.axes]
        self.frequencies = np.array([rule.frequency for rule in rules])
        orders = np.array([len(rule.nodes) for rule in rules], dtype=int)
        self._owner, self._first = owners(orders), orders.cumsum() - orders
        self._nodes = np.concatenate([[], *(rule.nodes for rule in rules)])
        self._weights = np.concatenate([[], *(rule.weights for rule in rules)])

        # The parameters of a lane share their points, and each lane has a centre of its own.
        lane = np.zeros(len(spectra), dtype=int)
        for i, members in enumerate(source.structure.lanes(space)):
            lane[members] = i
        lane = lane[self.axes]
        rank = np.arange(len(self._owner)) - self._first[self._owner]
        pair = np.unique(lane[self._owner] * orders.max(initial=1) + rank, return_inverse=True)[1]
        pairs = int(pair.max(initial=-1)) + 1
        centre = (
            0 * lane
            if source.structure.locality is None
            else np.unique(lane, return_inverse=True)[1]
        )
        self._point = np.concatenate([pair, pairs + pair, 2 * pairs + centre])
        self.points = int(self._point.max(initial=0)) + 1
        self._shifts = np.zeros((self.points, len(spectra)))
        self._shifts[pair, self.axes[self._owner]] = self._nodes
        self._shifts[pairs : 2 * pairs] = -self._shifts[:pairs]

    def without(self, held: Array) -> Probe:
        """Return a probe that leaves these parameters out."""
        return ShiftProbe(self.source, self.space, rough=self._rough, held=held.tolist())

    def __call__(
        self, x: Array, curvature: Array, shots: float, rng: np.random.Generator
    ) -> Slopes:
        """Measure as :class:`Probe` describes."""
        self.source.learner.retune()
        points = (x[:, None] + self._shifts).reshape(-1, x.shape[1])
        each = self._share(curvature, shots / self.source.prices.overhead / len(x))
        measure = self._whole if self.source.structure.locality is None else self._in_parts
        found = measure(points, each, rng)
        pairs, first = len(self._weights), self._first
        up, down, centre = np.split(found.means, [pairs, 2 * pairs], axis=1)
        # The nearest nodes give the curvature: exactly for one frequency, and within 20% for more.
        scale = self.frequencies**2 / (1 - np.cos(self.frequencies * self._nodes[first]))
        ones, variances = np.ones((len(x), 1)), found.variances
        return Slopes(
            slope=np.add.reduceat(self._weights * (up - down), first, axis=1),
            slope_variance=ones * np.add.reduceat(2 * self._weights**2 * variances[:pairs], first),
            curvature=scale * ((up + down)[:, first] / 2 - centre),
            curvature_variance=ones * scale**2 * (variances[first] / 2 + variances[2 * pairs :]),
            point=found.point,
        )

    def _share(self, curvature: Array, shots: float) -> Array:
        """Return the shots of each point."""
        # A slope's error costs energy in proportion to 1 / curvature, which sets these shares.
        wanted, pairs = np.abs(self._weights) / np.sqrt(curvature)[self._owner], len(self._weights)
        shares = np.zeros(self.points)
        np.maximum.at(shares, self._point[: 2 * pairs], np.tile(wanted, 2))
        centres, own = shares == 0, _CENTRE_SHARE
        shares = np.where(centres, own / centres.sum(), (1 - own) * shares / shares.sum())
        least = min(shots / self.points, 2 * self.source.prices.min_batch)
        each: Array = least + shares * (shots - least * self.points)
        return each

    def _whole(self, points: Array, each: Array, rng: np.random.Generator) -> _Values:
        shots = np.tile(each, len(points) // self.points)
        found = self.source.average(points, shots, rng)
        centre, nodes = self.points - 1, float(np.average(found.variance, weights=shots))
        # A few shots at the centre can all agree by chance, so the nodes' noise counts too.
        own = found.variance[centre :: self.points].mean() * each[centre] + nodes * _PRIOR_SHOTS
        own /= each[centre] + _PRIOR_SHOTS
        stderr = max(found.stderr[centre], math.sqrt(own / each[centre]))
        return _Values(
            means=found.mean.reshape(-1, self.points)[:, self._point],
            variances=np.where(self._point == centre, own, nodes) / each[self._point],
            point=Point(found.mean[centre], stderr, variance=own, node_variance=nodes),
        )

    def _in_parts(self, points: Array, each: Array, rng: np.random.Generator) -> _Values:
        starts = len(points) // self.points
        batch_size = max(1, int(min(np.median(each) / 3, each.min()) * _PART_SHARE))
        counts = np.maximum(each * _PART_SHARE // batch_size, 1).astype(int)[self._point]
        axes = np.concatenate([self.axes[self._owner]] * 2 + [self.axes])
        point = (self._point + self.points * np.arange(starts)[:, None]).ravel()
        # The parts do not add up to the energy, so that is measured beside them.
        whole = max(2, int(_CENTRE_SHARE * each.sum() / batch_size))
        wanted = Wanted(
            np.append(point, len(points)),
            np.append(np.tile(axes, starts), WHOLE),
            np.append(np.tile(counts, starts), whole),
        )
        points = np.vstack([points, points[self.points - 1]])
        values = self.source.estimate_parts(points, wanted, batch_size, rng)
        means, scatter = moments(values, wanted.count)
        variance = scatter[:-1].sum() / max(1, (wanted.count[:-1] - 1).sum())
        own = batch_size * scatter[-1] / (whole - 1)
        # A few estimates can agree by chance, so the error bar counts a guess as one more.
        stderr = math.sqrt(scatter[-1] + self.source.variance_guess() / batch_size) / whole
        at_centre = Point(means[-1], stderr, variance=own, node_variance=own)
        return _Values(means[:-1].reshape(starts, -1), variance / counts, at_centre)


class _Rule(NamedTuple):
    """A slope as ``sum(weights * (E(x + nodes) - E(x - nodes)))``, and a typical frequency."""

    nodes: Array
    weights: Array
    frequency: float


def _slope_rule(spectrum: Spectrum, rough: bool) -> _Rule:
    if rough and spectrum.shared:
        frequency = math.sqrt(2) * spectrum.typical
        return _Rule(np.array([np.pi / 2 / frequency]), np.array([frequency / 2]), frequency)
    if spectrum.whole and spectrum.order <= _MOST_EXACT:
        return _Rule(spectrum.nodes, spectrum.slope_weights(), spectrum.top)
    # The exact rule's noise follows the highest frequency, which is far above those that matter.
    # This one is right to the fourth order.
    frequency = min(spectrum.top, math.sqrt(2) * spectrum.typical)
    step = _FOURTH_ORDER_STEP / frequency
    return _Rule(step * np.array([1, 2]), np.array([8, -1]) / (12 * step), frequency)


class FiniteProbe(Probe):
    """Takes three-point differences within the bounds, for an energy with unknown frequencies.

    A wide stencil is biased and a narrow one is noisy, so each parameter's stencil adapts until
    the energy at its ends has risen by a set amount.

    Args:
        source: Any energy.
        space: The bounds.
        variance: A guess of the variance of one shot. Repeated estimates correct it.
        energy_range: The standard deviation of the landscape.
        shots: The shots that the descent is expected to take.
    """

    def __init__(
        self, source: Source, space: Space, variance: float, energy_range: float, shots: float
    ) -> None:
        self.source, self.space, self.axes = source, space, space.free
        self.points = 2 * len(self.axes) + 1
        self._variance, self._energy_range, self._shots = variance, energy_range, shots
        self._narrowest, self._widest = np.outer([_NARROWEST, _WIDEST], space.reach[self.axes])
        # Until a rise is measured, the widest stencil is taken to span the landscape's range.
        self.frequencies = 1 / (self._widest * min(math.sqrt(self._rise / energy_range) or 1, 1))

    @property
    def least_shots(self) -> int:
        """One estimate at each point, since the noise is known."""
        return super().least_shots // 2

    @property
    def _rise(self) -> float:
        # This balances a bias of rise^2 / energy_range against a noise of variance / (shots rise).
        shots = max(self._shots, self.source.ledger.shots)
        return float(_RISE * (self._variance * self._energy_range * self.points / shots) ** (1 / 3))

    def __call__(
        self, x: Array, curvature: Array, shots: float, rng: np.random.Generator
    ) -> Slopes:
        """Measure as :class:`Probe` describes, and adapt the stencils."""
        source, axes, step = self.source, self.axes, 1 / self.frequencies
        here = x[:, axes]
        a = np.where(here + step > self.space.high[axes], -2 * step, step)
        b = np.where(here - step < self.space.low[axes], 2 * step, -step)
        along = np.eye(x.shape[1])[axes]
        shifts = [a[..., None] * along, b[..., None] * along, np.zeros_like(x)[:, None]]
        points = (x[:, None] + np.concatenate(shifts, axis=1)).reshape(-1, x.shape[1])
        batch_size = max(source.prices.min_batch, int(shots / source.prices.overhead / len(points)))
        found = source.average(self.space.fold(points), np.full(len(points), batch_size), rng)
        if not np.isnan(found.stderr).any():
            # The noise can differ from place to place, and would then pass for curvature.
            share = len(points) / (len(points) + _PRIOR_SHOTS)
            self._variance += share * (float(found.variance.mean()) - self._variance)
        values = found.mean.reshape(len(x), -1)
        rises = np.array(np.split(values[:, :-1] - values[:, -1:], 2, axis=1))

        def combine(weights: Array) -> tuple[Array, Array]:
            squares = (weights**2).sum(axis=0) + weights.sum(axis=0) ** 2
            return (weights * rises).sum(axis=0), squares * self._variance / batch_size

        slope, slope_variance = combine(np.array([b / a, -a / b]) / (b - a))
        bend, bend_variance = combine(np.array([2 / a, -2 / b]) / (a - b))
        rise = (np.abs(bend) - np.sqrt(bend_variance)).mean(axis=0) * step**2 / 2
        change = np.sqrt(self._rise / np.maximum(rise, self._rise / 2)).clip(0.4, 1.1)
        self.frequencies = 1 / (step * change).clip(self._narrowest, self._widest)
        stderr = math.sqrt(self._variance / batch_size)
        point = Point(values[0, -1], stderr, variance=self._variance, node_variance=self._variance)
        return Slopes(slope, slope_variance, bend, bend_variance, point)
