"""The penalty method of Ceperley and Dewing, the baseline for Gaussian noise."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np
from scipy import optimize, special

from ...core.arrays import Array, finite, optional_whole
from ...core.energy import Source
from ...core.space import Space
from ..tuning import Tuning, learn_noise, noise_ceiling
from .base import Kernel, State, StepInfo, Stepper, Width, chance, check_width, metropolis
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
    holds: ClassVar[bool] = False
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

    def prepare(
        self, source: Source, space: Space, tuning: Tuning, beta: float
    ) -> Stepper[StepInfo]:
        """Freeze the settings for one beta.

        :meta private:
        """
        return _PenaltyStepper(self, source, space, tuning, beta)


class UnaveragedPenalty(Penalty):
    """The paper's Bessel baseline: one pair decides a move, and the others only gauge the noise."""

    _averages = False


def penalized(y: Array, variance: float) -> Array:
    """Return the log of the acceptance ratio, ``-mean(y) - variance / 2``.

    Args:
        y: Shape ``(chain, n)``. Estimates of ``beta dE``.
        variance: The known variance of their mean.
    """
    ratio: Array = -y.mean(axis=1) - variance / 2
    return ratio


def bessel_penalized(y: Array) -> Array:
    """Return what :func:`penalized` does, where ``y`` has to give the variance too."""
    n = y.shape[1]
    ratio: Array = -y.mean(axis=1) - bessel_penalty(y.var(axis=1, ddof=1) / n, n)
    return ratio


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


class _PenaltyStepper(Stepper[StepInfo]):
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

    def step(self, state: State, rng: np.random.Generator) -> tuple[State, StepInfo]:
        x, chains = state.x, len(state.x)
        proposal, inside = self._walk.propose(x, rng)
        # An outside proposal is never measured. Its chain measures its own point twice instead.
        target = np.where(inside[:, None], proposal, x)
        counts = np.full(2 * chains, self._count)
        values = self._source.estimate(np.concatenate([x, target]), counts, self.batch_size, rng)
        old, new = values.reshape(2, chains, self._count)
        log_ratio = np.where(inside, self._log_ratio(self._beta * (new - old)), -np.inf)
        accepted = metropolis(log_ratio, rng)

        x = np.where(accepted[:, None], proposal, x)
        before, no = old.mean(axis=1), np.zeros(chains, dtype=bool)
        return State(x, state.carry), StepInfo(
            x=x,
            accepted=accepted,
            chance=chance(log_ratio),
            # Both means took part in the decision, so the winner's would be too low on average.
            energy=before,
            energy_before=before,
            scatter=(new - old).var(axis=1) * (self._count * self.batch_size / 2),
            freedom=counts[:chains] - 1,
            clipped=np.zeros(chains),
            suspect=no,
            void=no,
        )

    def _log_ratio(self, y: Array) -> Array:
        if self._known:
            return penalized(y, self._log_variance)
        if self._averages:
            return bessel_penalized(y)
        ratio: Array = -y[:, 0] - bessel_penalty(y[:, 1:].var(axis=1, ddof=1), self._count - 1)
        return ratio

    def learn(self, tuning: Tuning, block: StepInfo) -> Tuning:
        if not self._tunes:
            return tuning
        tuning = learn_noise(tuning, block.scatter, block.freedom)
        return self._walk.learn(tuning, block, noise_ceiling(self._log_variance))
