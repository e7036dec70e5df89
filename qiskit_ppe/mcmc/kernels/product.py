"""The Poisson product kernel of Sanderski, Gentinetta and Carleo (arXiv:2609.01204)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, finite, moments, optional_whole, owners
from ...core.energy import Source
from ...core.space import Space
from ..tuning import Columns, Tuning, learn_noise, noise_ceiling
from .base import Kernel, State, Stepper, Width, chance, check_width, metropolis
from .walk import Walk

_LOG_VARIANCE = 0.7
"""The variance of a log-weight to aim for. Much above 1, lucky weights make the chain stick."""

_LEAST_RATE_FACTOR = 1.25
"""Keeps every tuned factor at 0.2 or more."""

_SIGMAS = 5.5
"""How far above its shift an estimate is assumed to stay, when no bound is known."""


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

    def __post_init__(self) -> None:
        if self.shift is not None:
            finite("shift", self.shift)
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

    def prepare(self, source: Source, space: Space, tuning: Tuning, beta: float) -> Stepper:
        """Freeze the settings for one beta.

        :meta private:
        """
        own_shift = math.isinf(source.bounds()[1]) and self.shift is None
        kind = _LocalShiftStepper if own_shift else _FixedShiftStepper
        return kind(self, source, space, tuning, beta)


def log_weights(scaled: Array, owner: Array, size: int) -> tuple[Array, Array]:
    """Return the log of the product of ``1 - scaled`` for each owner, and its negative factors.

    A negative factor counts as zero, and a zero factor gives ``-inf``.
    """
    alive = scaled < 1
    if np.count_nonzero(alive) == len(alive):
        return np.bincount(owner, np.log1p(-scaled), size), np.zeros(size)
    logs = np.log1p(-scaled, out=np.full(len(scaled), -np.inf), where=alive)
    return np.bincount(owner, logs, size), np.bincount(owner, scaled > 1 + 1e-12, size)


class _ProductStepper(Stepper):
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
        self.estimates = self.rate + self._extra
        self._setting = (beta, self._shift, self.rate, self.batch_size, source.plan_version)

    def _choose(self, kernel: PoissonProduct, tuning: Tuning, size: int) -> None:
        raise NotImplementedError

    def _weigh(self, values: Array, counts: Array) -> tuple[Array, Array]:
        """Return each point's carry, in shape ``(points, 3)``, and its clipped factors."""
        raise NotImplementedError

    def step(self, state: State, rng: np.random.Generator) -> tuple[State, Columns]:
        x, carry = state.x, state.carry
        chains = len(x)
        proposal, inside = self._walk.propose(x, rng)
        # The kept weight is what makes the chain exact. Only a new setting calls for a new one.
        stale = state.setting != self._setting
        points = np.concatenate([proposal, x]) if stale else proposal
        counts = rng.poisson(self.rate, len(points))
        if self._extra:
            counts += self._extra
        if inside is not None:
            counts[:chains] *= inside
        values = self._source.estimate(points, counts, self.batch_size, rng)
        new, clipped = self._weigh(values, counts)
        if stale:
            new, carry = new[:chains], new[chains:].copy()
            # A weight that no accept step has chosen yet leaves the plain mean unbiased.
            carry[:, 1] = np.where(counts[chains:] > 0, carry[:, 2], carry[:, 1])
            clipped = clipped[:chains] + clipped[chains:]

        # A chain with weight zero is outside the target, and takes any way out.
        void = carry[:, 0] == -np.inf
        log_ratio = np.subtract(new[:, 0], carry[:, 0], out=np.zeros(chains), where=~void)
        if inside is not None:
            log_ratio[~inside] = -np.inf
        accepted = metropolis(log_ratio, rng)
        info = {"accepted": accepted, "proposal": proposal, "probe": new[:, 2]}
        info["count"], info["void"] = counts[:chains], void
        if np.count_nonzero(clipped):
            info["clipped"] = clipped
            info["suspect"] = (clipped > 0) & (void | (new[:, 2] - carry[:, 2] < 5 / self._beta))
        if self._tunes:
            info["chance"] = chance(log_ratio)
            info["scatter"] = moments(values, counts)[1][:chains] * self.batch_size
            info["freedom"] = np.maximum(counts[:chains] - 1, 0)
        if (moves := np.count_nonzero(accepted)) == chains:
            x, carry = proposal, new
        elif moves:
            moved = accepted[:, None]
            x, carry = np.where(moved, proposal, x), np.where(moved, new, carry)
        info["x"], info["energy"] = x, carry[:, 1]
        return State(x, carry, self._setting), info

    def learn(self, tuning: Tuning, columns: Columns) -> Tuning:
        if not self._tunes:
            return tuning
        recent = columns["energy"][len(columns["energy"]) // 2 :].mean(axis=0)
        tuning = replace(tuning, energy=float(recent.mean()), spread=float(recent.var()))
        ceiling = noise_ceiling(2 * self._log_variance)
        return self._walk.learn(learn_noise(tuning, columns), columns, ceiling)


class _FixedShiftStepper(_ProductStepper):
    """The paper's weight: one shift for all points, under a bound on every estimate."""

    def _choose(self, kernel: PoissonProduct, tuning: Tuning, size: int) -> None:
        source, beta = self._source, self._beta
        # beta^2 times the mean of (E - C)^2: equipartition, and the gaps between the chains.
        misfit = size / 2 + 1 + beta**2 * tuning.spread
        noise = beta**2 * tuning.variance

        top = source.bounds(kernel.batch_size or 1)[1]
        self.exact = source.bounds_hold and math.isfinite(top)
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
            allowed = _LOG_VARIANCE * kernel.rate_factor * least_rate
            batch = math.ceil(noise / max(allowed - misfit, allowed / 2))
            self.batch_size = max(source.min_batch, batch)
        else:
            rate = max(_LEAST_RATE_FACTOR * least_rate, 4 * misfit / _LOG_VARIANCE)
            self.batch_size = max(source.min_batch, int(noise / (_LOG_VARIANCE * rate)))
        # A plan's bound tightens with the batch size.
        if self._shift < (batch_top := source.bounds(self.batch_size)[1]) < math.inf:
            top = batch_top
        need = misfit + noise / self.batch_size
        factor = kernel.rate_factor or max(
            _LEAST_RATE_FACTOR, need / (_LOG_VARIANCE * beta * (top - self._shift))
        )
        self._span = factor * (top - self._shift)
        self.rate = beta * self._span
        self._log_variance = need / self.rate
        self._zeros_likely = factor < 1.1 and self.batch_size < 16

    def _weigh(self, values: Array, counts: Array) -> tuple[Array, Array]:
        owner, size = owners(counts), len(counts)
        gaps = values - self._shift
        scaled = gaps / self._span
        logs, clipped = log_weights(scaled, owner, size)
        mean = self._shift + np.bincount(owner, gaps, size) / np.maximum(counts, 1)
        # The accept step favours low estimates: in equilibrium the kept ones are a Poisson
        # process thinned by their own factors. Dividing by each factor undoes that. Where factors
        # can vanish that is impossible, but the count, whose mean is rate - beta (E - C), serves.
        if self._zeros_likely:
            energy = (self._shift + self._span) - counts / self._beta
        else:
            undone = np.divide(scaled, 1 - scaled, out=scaled.copy(), where=scaled < 1)
            energy = self._shift + np.bincount(owner, undone, size) / self._beta
        return np.array([logs, energy, mean]).T, clipped


class _LocalShiftStepper(_ProductStepper):
    """A weight for energies with no known bound.

    A few estimates of their own give each point its shift ``C``, and the weight is
    ``exp(-beta C)`` times the product, which is unbiased for any ``C``. So only the noise has to
    be bounded, not the landscape. With no noise the rate is 0, and this is plain Metropolis.
    """

    def _choose(self, kernel: PoissonProduct, tuning: Tuning, size: int) -> None:
        noise = self._beta**2 * tuning.variance
        self.exact = tuning.variance == 0
        self.batch_size = kernel.batch_size or max(1, int(noise / 200))
        noise /= self.batch_size
        self._shift = 0.0
        self._extra = max(1, round(max(math.sqrt(noise), noise / 4)))
        noise *= 1 + 1 / self._extra
        least_rate = _SIGMAS * math.sqrt(noise)
        if kernel.rate_factor is None:
            self.rate = max(least_rate, noise / _LOG_VARIANCE)
        else:
            self.rate = kernel.rate_factor * least_rate
        self._log_variance = noise / self.rate if noise else 0.0

    def _weigh(self, values: Array, counts: Array) -> tuple[Array, Array]:
        owner, size = owners(counts), len(counts)
        is_factor = np.arange(len(values)) - (counts.cumsum() - counts)[owner] >= self._extra
        shift = np.bincount(owner[~is_factor], values[~is_factor], size) / self._extra
        mean = np.bincount(owner, values, size) / np.maximum(counts, 1)
        owner = owner[is_factor]
        scaled = self._beta * (values[is_factor] - shift[owner]) / (self.rate or 1.0)
        logs, clipped = log_weights(scaled, owner, size)
        # The mean weight does not depend on the shift, so the accept step leaves it unbiased.
        return np.column_stack([logs - self._beta * shift, shift, mean]), clipped
