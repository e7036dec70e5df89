"""The Poisson product kernel of Sanderski, Gentinetta and Carleo (arXiv:2609.01204)."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from ...core.arrays import Array, exact_moments, finite, optional_whole, owners
from ...core.energy import Source
from ...core.limits import check_scale
from ...core.space import Space
from ..tuning import Tuning, learn_noise, noise_ceiling
from .base import Kernel, State, StepInfo, Stepper, Width, chance, check_width, metropolis
from .rules import poisson_product, product_log_ratio
from .walk import Walk

_LEAST_RATE_FACTOR = 1.25
"""Keeps every tuned factor at 0.2 or more."""

_SIGMAS = 5.5
"""How far above its shift an estimate is assumed to stay, when no bound is known."""

_SAFE_RATE_FACTOR = 1.1
"""Keeps every factor far enough above zero to divide by it."""

_FIRST_REPEATS, _REPEAT_SHARE = 30, 1 / 64
"""Without noise, every proposal is measured twice until so many have agreed; then this share."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ProductInfo(StepInfo):
    """A step of the Poisson product.

    Attributes:
        proposal: The point that was proposed.
        probe: The mean of the estimates there.
        count: Their number.
    """

    proposal: Array
    probe: Array
    count: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class PoissonProduct(Kernel):
    """Pseudo-marginal Metropolis with an unbiased, non-negative Boltzmann weight.

    The weight of a point is the product of ``1 - beta (e - shift) / rate`` over a Poisson number
    of estimates ``e``. The chain is exact for any noise under the energy's upper bound. A setting
    left at ``None`` is tuned at each beta.

    Args:
        shift: The constant ``C``, best near the typical energy. It must be below the bound.
        rate_factor: The Poisson rate, as a multiple of the least, ``beta (bound - shift)``.
        batch_size: The shots that are averaged for one estimate.
        width: The standard deviation of the Gaussian proposal: a number, one for each parameter,
            or a function of beta that returns either.
    """

    shift: float | None = None
    rate_factor: float | None = None
    batch_size: int | None = None
    width: Width = None
    holds: ClassVar[bool] = False
    info: ClassVar[type[StepInfo]] = ProductInfo
    # The variance of a log-weight to aim for. Much above 1, lucky weights make the chain stick.
    _aim: ClassVar[float] = 0.7

    def __post_init__(self) -> None:
        if self.shift is not None:
            check_scale("The size of the shift", abs(finite("shift", self.shift)) + 1)
        if self.rate_factor is not None and finite("rate_factor", self.rate_factor) < 1:
            raise ValueError(
                f"rate_factor must be at least 1, or factors turn negative; got {self.rate_factor}."
            )
        object.__setattr__(self, "batch_size", optional_whole("batch_size", self.batch_size))
        check_width(self.width)

    def tunes(self, source: Source) -> bool:
        """Return whether a setting, or the bound, has to be found.

        :meta private:
        """
        settings = (self.shift, self.rate_factor, self.batch_size, self.width)
        return any(value is None for value in settings) or math.isinf(source.bounds()[1])

    def prepare(
        self, source: Source, space: Space, tuning: Tuning, beta: float
    ) -> Stepper[ProductInfo]:
        """Freeze the settings for one beta.

        :meta private:
        """
        own_shift = math.isinf(source.bounds()[1]) and self.shift is None
        kind = _LocalShiftStepper if own_shift else _FixedShiftStepper
        return kind(self, source, space, tuning, beta)


class _Weights(NamedTuple):
    """For each point: the log-weight, its clipped factors, and two estimates of the energy.

    Attributes:
        energy: Unbiased among the weights that a chain in equilibrium keeps.
        mean: The plain mean, which is unbiased until an accept step has chosen by it.
    """

    log: Array
    clipped: Array
    energy: Array
    mean: Array


class ProductStepper(Stepper[ProductInfo]):
    """The Metropolis step. It carries each chain's log-weight, energy and plain mean estimate."""

    rate: float
    _shift: float
    _log_variance: float
    _extra = 0

    def __init__(
        self, kernel: PoissonProduct, source: Source, space: Space, tuning: Tuning, beta: float
    ) -> None:
        self._source = source
        self._beta = beta
        self._tunes = kernel.tunes(source)
        self._walk = Walk(kernel.width, space, tuning, beta)
        self._choose(kernel, tuning, len(space.free))
        self.estimates, self.constant = self.rate + self._extra, -beta * self._shift
        self._setting = (beta, self._shift, self.rate, self.batch_size, source.learner.plan_version)

    @abstractmethod
    def _choose(self, kernel: PoissonProduct, tuning: Tuning, size: int) -> None:
        """Set the shift, the rate and the batch size."""

    @abstractmethod
    def _counts(self, points: int, rng: np.random.Generator) -> Array:
        """Return the number of estimates to take at each point."""

    @abstractmethod
    def _weigh(self, values: Array, counts: Array) -> _Weights:
        """Return the weights that these estimates give."""

    def weigh(self, x: Array, rng: np.random.Generator) -> tuple[State, int, Array, Array]:
        """Return chains at ``x`` with fresh weights, the clips, and the estimates with counts."""
        counts = self._counts(len(x), rng)
        values = self._source.estimate(x, counts, self.batch_size, rng)
        found = self._weigh(values, counts)
        state = State(x, np.column_stack([found.log, found.energy, found.mean]), self._setting)
        return state, int(found.clipped.sum()), values, counts

    def step(self, state: State, rng: np.random.Generator) -> tuple[State, ProductInfo]:
        """Propose a move of all parameters, and weigh it against the kept weight."""
        x, carry, chains = state.x, state.carry, len(state.x)
        proposal, inside = self._walk.propose(x, rng)
        # The kept weight is what makes the chain exact. Only a new setting calls for a new one.
        stale = state.setting != self._setting
        points = np.concatenate([proposal, x]) if stale else proposal
        counts = self._counts(len(points), rng)
        counts[:chains] *= inside
        values = self._source.estimate(points, counts, self.batch_size, rng)
        found = self._weigh(values, counts)
        new = np.array([found.log, found.energy, found.mean]).T
        clipped = found.clipped.reshape(-1, chains).sum(axis=0)
        if stale:
            new, carry = new[:chains], new[chains:].copy()
            carry[:, 1] = np.where(counts[chains:] > 0, carry[:, 2], carry[:, 1])

        log_ratio = np.where(inside, product_log_ratio(new[:, 0], carry[:, 0]), -np.inf)
        accepted = metropolis(log_ratio, rng)

        void, near = carry[:, 0] == -np.inf, new[:, 2] - carry[:, 2] < 5 / self._beta
        moved = accepted[:, None]
        x, carry = np.where(moved, proposal, x), np.where(moved, new, carry)
        return State(x, carry, self._setting), ProductInfo(
            x=x,
            accepted=accepted,
            chance=chance(log_ratio),
            energy=carry[:, 1],
            energy_before=np.full(chains, np.nan),
            scatter=exact_moments(values, counts)[1][:chains] * self.batch_size,
            freedom=np.maximum(counts[:chains] - 1, 0),
            clipped=clipped,
            suspect=(clipped > 0) & (void | near),
            void=void,
            proposal=proposal,
            probe=new[:, 2],
            count=counts[:chains],
        )

    def learn(self, tuning: Tuning, block: ProductInfo) -> Tuning:
        """Update the typical energy, the noise and the proposal."""
        if not self._tunes:
            return tuning
        recent = block.energy[len(block.energy) // 2 :].mean(axis=0)
        tuning = replace(tuning, energy=float(recent.mean()), spread=float(recent.var()))
        tuning = learn_noise(tuning, block.scatter, block.freedom)
        return self._walk.learn(tuning, block, noise_ceiling(2 * self._log_variance))


class _FixedShiftStepper(ProductStepper):
    """The paper's weight: one shift for all points, under a bound on every estimate."""

    def _choose(self, kernel: PoissonProduct, tuning: Tuning, size: int) -> None:
        source, beta = self._source, self._beta
        # beta^2 times the mean of (E - C)^2: equipartition, and the gaps between the chains.
        misfit = size / 2 + 1 + beta**2 * tuning.spread
        noise = beta**2 * tuning.variance

        top = source.bounds(kernel.batch_size or 1)[1]
        self.exact = source.structure.bounds_hold and math.isfinite(top)
        if math.isinf(top):
            level = max(tuning.energy, kernel.shift or 0.0)
            top = level + _SIGMAS * math.sqrt(tuning.variance) + (10 + size) / beta
        if kernel.shift is None:
            self._shift = min(tuning.energy, top - 1 / beta)
        elif kernel.shift < top:
            self._shift = float(kernel.shift)
            misfit += (beta * (tuning.energy - kernel.shift)) ** 2
        else:
            raise ValueError(
                f"The shift, {kernel.shift:g}, must be below the energy's upper bound, {top:g}."
            )

        least_rate = beta * (top - self._shift)
        if kernel.batch_size is not None:
            self.batch_size = kernel.batch_size
        elif kernel.rate_factor is not None:
            allowed = kernel._aim * kernel.rate_factor * least_rate
            batch = math.ceil(noise / max(allowed - misfit, allowed / 2))
            self.batch_size = max(source.prices.min_batch, batch)
        else:
            rate = max(_LEAST_RATE_FACTOR * least_rate, 4 * misfit / kernel._aim)
            self.batch_size = max(source.prices.min_batch, int(noise / (kernel._aim * rate)))
        # A plan's bound tightens with the batch size.
        if self._shift < (batch_top := source.bounds(self.batch_size)[1]) < math.inf:
            top = batch_top
        need = misfit + noise / self.batch_size
        factor = kernel.rate_factor or max(
            _LEAST_RATE_FACTOR, need / (kernel._aim * beta * (top - self._shift))
        )
        self._span = factor * (top - self._shift)
        self.rate = beta * self._span
        self._log_variance = need / self.rate
        self._zeros_possible = factor < _SAFE_RATE_FACTOR

    def _counts(self, points: int, rng: np.random.Generator) -> Array:
        return rng.poisson(self.rate, points)

    def _weigh(self, values: Array, counts: Array) -> _Weights:
        owner, size = owners(counts), len(counts)
        excess = values - self._shift
        weight = poisson_product(excess, owner, size, self._beta, self.rate)
        mean = self._shift + np.bincount(owner, excess, size) / np.maximum(counts, 1)
        # The accept step favours low estimates: in equilibrium the kept ones are a Poisson
        # process thinned by their own factors. Dividing by each factor undoes that. Where factors
        # can vanish that is impossible, but the count, whose mean is rate - beta (E - C), serves.
        if self._zeros_possible:
            energy = (self._shift + self._span) - counts / self._beta
        else:
            scaled = excess / self._span
            undone = np.divide(scaled, 1 - scaled, out=scaled.copy(), where=scaled < 1)
            energy = self._shift + np.bincount(owner, undone, size) / self._beta
        return _Weights(*weight, energy, mean)


class _LocalShiftStepper(ProductStepper):
    """A weight for energies with no known bound.

    A few estimates of their own give each point its shift ``C``, and the weight is
    ``exp(-beta C)`` times the product, which is unbiased for any ``C``. So only the noise has to
    be bounded, not the landscape. While no noise has been seen the rate is 0, and this is plain
    Metropolis that measures some points twice. One repeat that differs marks the trace inexact.
    """

    def _choose(self, kernel: PoissonProduct, tuning: Tuning, size: int) -> None:
        noise = self._beta**2 * tuning.variance
        self.exact = self.noiseless = tuning.variance == 0
        self.batch_size = kernel.batch_size or max(1, int(noise / 200))
        noise /= self.batch_size
        self._shift = 0.0
        self._extra = max(1, round(max(math.sqrt(noise), noise / 4)))
        noise *= 1 + 1 / self._extra
        least_rate = _SIGMAS * math.sqrt(noise)
        if kernel.rate_factor is None:
            self.rate = max(least_rate, noise / kernel._aim)
        else:
            self.rate = kernel.rate_factor * least_rate
        self._log_variance = noise / self.rate if noise else 0.0
        self._repeat_share = 0.0
        if self.noiseless:
            self._repeat_share = 1.0 if tuning.repeats < _FIRST_REPEATS else _REPEAT_SHARE

    def _counts(self, points: int, rng: np.random.Generator) -> Array:
        counts: Array = self._extra + rng.poisson(self.rate, points)
        return counts + (rng.random(points) < self._repeat_share)

    def _weigh(self, values: Array, counts: Array) -> _Weights:
        owner, size = owners(counts), len(counts)
        is_factor = np.arange(len(values)) - (counts.cumsum() - counts)[owner] >= self._extra
        shift = np.bincount(owner[~is_factor], values[~is_factor], size) / self._extra
        mean = np.bincount(owner, values, size) / np.maximum(counts, 1)
        if self.noiseless:
            return _Weights(-self._beta * shift, np.zeros(size), shift, mean)
        owner = owner[is_factor]
        excess = values[is_factor] - shift[owner]
        weight = poisson_product(excess, owner, size, self._beta, self.rate)
        # The mean weight does not depend on the shift, so the accept step leaves it unbiased.
        return _Weights(weight.log - self._beta * shift, weight.clipped, shift, mean)
