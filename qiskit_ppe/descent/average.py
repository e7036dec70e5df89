"""Turns the rounds of a descent into an estimate of the minimum, and of its error."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from ..core.arrays import Array
from ..core.compare import SIGMAS
from .curvature import Curvatures
from .estimate import REACH, TINY, Estimate, freedom
from .gradient import Probe, Slopes

BURN_IN = 0.2
"""The share of the shots whose targets are left out, since they were taken on the way down."""

_DRIFT, _FALSE_ALARM = 3.0, 0.02
"""The targets still move if their early and late halves differ by so many times what noise explains
on average, and by more than it explains with this chance."""


class Path:
    """The rounds so far. Arrays have the shape ``(round, start, axis)``.

    A start that has settled is the first round: one that found no slope, as exactly as it is known.
    """

    def __init__(self, probe: Probe, starts: Sequence[Estimate]) -> None:
        self._probe, self._starts = probe, starts
        self._rounds: list[Array] = []
        self._shots: list[float] = []
        start, axes = starts[0], probe.axes
        if len(starts) == 1 and start.has_settled(axes):
            assert start.error is not None and start.curvature is not None
            variance = (start.error * start.curvature**2)[axes]
            self._rounds.append(np.array([[start.x[axes]], [0 * variance], [variance]]))
            self._shots.append(start.shots)

    def add(self, x: Array, found: Slopes, shots: float) -> None:
        """Note a round, which stood at ``x`` along the probed axes."""
        self._rounds.append(np.array([x, found.slope, found.slope_variance]))
        self._shots.append(shots / len(x))

    def estimates(
        self, found: Slopes, curvatures: Curvatures, scales: Array, stiffness: Array
    ) -> list[Estimate]:
        """Average the targets of the later rounds, as far back as they stood near the last."""
        probe, shots = self._probe, np.array(self._shots)
        later = shots.cumsum() > BURN_IN * shots.sum()
        x, slope, variance = np.array(self._rounds)[later].swapaxes(0, 1)
        distance = (((x - x[-1]) * probe.frequencies) ** 2).sum(axis=-1, keepdims=True)
        near = np.maximum.accumulate(distance[::-1])[::-1] <= REACH**2
        weights = near * shots[later, None, None]
        used = weights.sum(axis=0)
        weights, targets = weights / used, x - slope / scales / stiffness

        # A parameter whose target lies beyond a wall rests on that wall, without any error.
        mean = (weights * targets).sum(axis=0)
        inside = mean.clip(probe.space.low[probe.axes], probe.space.high[probe.axes])
        free = inside == mean
        error = free * (weights**2 * variance).sum(axis=0) / scales**2
        noise = (scales * error).sum(axis=1) / 2
        drift = (free * scales * _gap_of_halves(weights, targets) ** 2).sum(axis=1) / 2
        bend, spread = (free * part / probe.frequencies**2 for part in _mean_and_error(curvatures))
        near_minimum = near[0, :, 0] & (bend.sum(axis=1) >= SIGMAS * spread.mean(axis=1))
        return [
            Estimate(
                x=probe.spread(inside[i], start.x),
                excess=_excess(
                    noise[i], drift[i], scales[i] * error[i], len(x) > 1 and near_minimum[i]
                ),
                curvature=probe.spread(scales[i], start.curvature),
                error=probe.spread(error[i]),
                shots=float(used[i, 0]),
                cost=float(noise[i] * used[i, 0]),
                variance=found.point.variance,
                node_variance=found.point.node_variance,
            )
            for i, start in enumerate(self._starts)
        ]


def _mean_and_error(curvatures: Curvatures) -> tuple[Array, Array]:
    # The parameters share the energy at the point itself, so their errors add up in full.
    return curvatures.mean, np.sqrt(curvatures.variance) * curvatures.mean.shape[1]


def _gap_of_halves(weights: Array, targets: Array) -> Array:
    """Return the late targets' mean less the early ones', scaled to the noise of the whole mean."""
    late = weights * (weights.cumsum(axis=0) - weights / 2 > 1 / 2)
    share = late.sum(axis=0)
    gap = ((late - share * weights) * (targets - targets[-1])).sum(axis=0)
    return np.asarray(gap / np.sqrt(np.maximum(share * (1 - share), TINY)))


def _excess(noise: float, drift: float, parts: Array, near_minimum: bool) -> float:
    """Return the excess of weakly coupled parameters, or NaN if the targets still move."""
    count = min(freedom(parts), len(parts))
    allowed = max(_DRIFT, chdtri(count, _FALSE_ALARM) / count) * noise
    return float(max(noise, drift)) if near_minimum and drift <= allowed else math.nan
