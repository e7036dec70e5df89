"""Slopes and curvatures along every parameter, at several points, from one request."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .arrays import Array, moments
from .energy import Source
from .kernels.difference import spectra_of
from .space import Space

_CENTRE_SHARE = 0.03
_MEAN_COUNT = 5
"""The estimates for each point, on average. Fewer make larger batches, which groups like."""


class Slopes(NamedTuple):
    """Estimates and their variances, each in shape ``(points, axes)``."""

    slope: Array
    slope_variance: Array
    curvature: Array
    curvature_variance: Array


class Probe:
    """Measures derivatives along the parameters that can move and that matter.

    Args:
        source: An energy with proved frequencies.
        space: The bounds.
        exact: Whether to use the shift rule, whose slopes are unbiased. Otherwise one central
            difference is used, which is rough but, with many frequencies, far quieter.

    Attributes:
        axes: The parameters that are probed.
        paces: For each of them, the frequency to which the nearest nodes are matched.
        points: The points that are measured around each centre.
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
        """Spend at most ``shots`` around the rows of ``x``, given a guess of the curvatures."""
        source, pairs = self.source, len(self._weights)
        # A slope's error costs energy in proportion to 1 / curvature, which sets these shares.
        shares = np.abs(self._weights) / np.sqrt(stiffness)[self._owner]
        shares *= (1 - _CENTRE_SHARE) / (2 * shares.sum())
        usable = shots / source.overhead / len(x)
        batch_size = max(source.min_batch, int(usable / (_MEAN_COUNT * self.points)))
        # Every point gets one estimate, and the rest go to those that are furthest short.
        total = max(self.points, int(usable // batch_size))
        centre = max(1, int(_CENTRE_SHARE * total))
        short = np.maximum(shares * total - 1, 1e-9)
        extra = np.floor(short.cumsum() * ((total - centre) // 2 - pairs) / short.sum() + 1e-6)
        side = 1 + np.diff(extra.clip(0), prepend=0).astype(int)
        counts = np.concatenate([side, side, [centre]])

        points = (x[:, None] + self._shifts).reshape(-1, x.shape[1])
        every = np.tile(counts, len(x))
        means, scatter = moments(source.estimate(points, every, batch_size, rng), every)
        variances = scatter.sum() / max(1, (every - 1).sum()) / counts
        means = means.reshape(len(x), -1)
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
