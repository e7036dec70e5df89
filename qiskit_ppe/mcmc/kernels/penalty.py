"""The penalty method of Ceperley and Dewing, the baseline for Gaussian noise."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np
from scipy import optimize, special

from ...core.arrays import Array, finite, moments, optional_whole
from ...core.energy import Source
from ...core.space import Space
from ..tuning import Columns, Tuning, learn_noise, noise_ceiling
from .base import Kernel, State, Stepper, Width, chance, check_width, metropolis
from .walk import Walk

_LOG_VARIANCE = 1.5
_BESSEL_ESTIMATES = 16


@dataclass(frozen=True, kw_only=True, eq=False)
class Penalty(Kernel):
    """Metropolis with a penalty for the variance of the noise.

    It is exact for Gaussian noise of known variance and biased for other noise. The kernel cannot
    tell which it has, so its traces are always marked inexact.

    Args:
        variance: The variance of one energy estimate. With ``None`` each step estimates it and
            applies the Bessel correction.
        estimates: The estimates that a step averages at each of its two points; at least 2 for
            the Bessel correction. ``None``: as many as keep the penalty small.
        width: The standard deviation of the Gaussian proposal: a number, one for each parameter,
            or a function of beta that returns either. ``None``: tuned.
    """

    variance: float | None = None
    estimates: int | None = None
    width: Width = None
    points_per_step: ClassVar[int] = 2
    _averages: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.variance is not None and finite("variance", self.variance) < 0:
            raise ValueError(f"variance cannot be negative; got {self.variance}.")
        object.__setattr__(self, "estimates", optional_whole("estimates", self.estimates))
        if self.variance is None and self.estimates == 1:
            raise ValueError("With variance=None, estimates must be at least 2, not 1.")
        check_width(self.width)

    def tunes(self, source: Source) -> bool:
        """Return whether the width or the noise has to be found.

        :meta private:
        """
        return self.width is None or (self.variance is None and self.estimates is None)

    def prepare(self, source: Source, space: Space, tuning: Tuning, beta: float) -> Stepper:
        """Freeze the settings for one beta.

        :meta private:
        """
        return _PenaltyStepper(self, source, space, tuning, beta)


class UnaveragedPenalty(Penalty):
    """The paper's Bessel baseline: one pair decides a move, and the others only gauge the noise."""

    _averages = False


def bessel_penalty(variance: Array, estimates: int) -> Array:
    """Return ``-log 0F1(; (n - 1)/2; -(n - 1) variance / 4)``, or infinity past its first zero.

    Args:
        variance: The estimated variance of the mean of ``n`` estimates of ``beta dE``.
        estimates: The number ``n``.
    """
    order = (estimates - 1) / 2
    argument = order * variance / 2
    valid = argument < _first_zero(order)
    if order > 100:
        # SciPy's 0F1 underflows here, and the series of its logarithm converges fast.
        n = estimates
        series = variance / 2 + variance**2 / (4 * (n + 1)) + variance**3 / (3 * (n + 1) * (n + 3))
        return np.where(valid, series, np.inf)
    value = special.hyp0f1(order, -np.where(valid, argument, 0))
    penalty: Array = -np.log(value, out=np.full(len(value), -np.inf), where=valid & (value > 0))
    return penalty


@lru_cache(maxsize=16)
def _first_zero(order: float) -> float:
    """Return the least ``z`` with ``0F1(; order; -z) = 0``, from the Bessel function's zero."""
    low = max(order - 1, 0.5)
    while special.jv(order - 1, low + 1) > 0:
        low += 1
    return float(optimize.brentq(lambda t: special.jv(order - 1, t), low, low + 1) ** 2 / 4)


class _PenaltyStepper(Stepper):
    exact = False

    def __init__(
        self, kernel: Penalty, source: Source, space: Space, tuning: Tuning, beta: float
    ) -> None:
        self._source, self._beta = source, beta
        self._walk = Walk(kernel.width, space, tuning, beta)
        self._tunes = kernel.tunes(source)
        self._known, self._averages = kernel.variance is not None, kernel._averages
        noise = 2 * beta**2 * (tuning.variance if kernel.variance is None else kernel.variance)
        shots = kernel.estimates or max(1, math.ceil(noise / _LOG_VARIANCE))
        if self._known:
            self._count, self.batch_size = 1, shots
        else:
            self._count = kernel.estimates or _BESSEL_ESTIMATES
            self.batch_size = -(-shots // self._count)
        self._log_variance = noise / (self._count * self.batch_size)
        self.estimates = 2 * self._count

    def step(self, state: State, rng: np.random.Generator) -> tuple[State, Columns]:
        x, count = state.x, self._count
        chains = len(x)
        proposal, inside = self._walk.propose(x, rng)
        # An outside proposal is never measured. Its chain measures its own point twice instead.
        target = proposal if inside is None else np.where(inside[:, None], proposal, x)
        counts = np.full(2 * chains, count)
        values = self._source.estimate(np.concatenate([x, target]), counts, self.batch_size, rng)
        old, new = values.reshape(2, chains, count)
        gap, scatter = moments(self._beta * (new - old).ravel(), counts[:chains])
        if self._known:
            log_ratio = -gap - self._log_variance / 2
        elif self._averages:
            log_ratio = -gap - bessel_penalty(scatter / (count * (count - 1)), count)
        else:
            gaps = self._beta * (new - old)
            log_ratio = -gaps[:, 0] - bessel_penalty(gaps[:, 1:].var(axis=1, ddof=1), count - 1)
        if inside is not None:
            log_ratio[~inside] = -np.inf
        accepted = metropolis(log_ratio, rng)
        x = np.where(accepted[:, None], proposal, x)
        before = old.mean(axis=1)
        info = {"x": x, "accepted": accepted, "energy_before": before}
        info["energy"] = before + accepted * gap / self._beta
        if self._tunes:
            info["chance"] = chance(log_ratio)
            info["scatter"] = scatter * (self.batch_size / (2 * self._beta**2))
            info["freedom"] = counts[:chains] - 1
        return State(x, state.carry), info

    def learn(self, tuning: Tuning, columns: Columns) -> Tuning:
        if not self._tunes:
            return tuning
        ceiling = noise_ceiling(self._log_variance)
        return self._walk.learn(learn_noise(tuning, columns), columns, ceiling)
