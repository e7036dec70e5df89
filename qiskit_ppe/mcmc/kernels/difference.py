"""The Poisson difference kernel: exact moves from shift-rule estimates of an energy difference."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from ...core.arrays import Array, moments, optional_whole, owners
from ...core.energy import Source
from ...core.shift_rule import Spectrum
from ...core.space import Space
from ..tuning import Tuning, learn_noise, width_factor
from .base import (
    Kernel,
    State,
    StepInfo,
    Stepper,
    Width,
    chance,
    check_width,
    given_widths,
    metropolis,
)
from .rules import difference_from_dropped, difference_log_ratio, difference_rate, keep_chance

_LOG_VARIANCE = 1.5
"""The variance of the log-ratio to aim for."""

_ACCEPTANCE = 0.36
"""The rate that the widths are tuned to; the noise alone would allow 0.54."""

_LEAST_LEVEL = 0.7
"""The least ``L``, as a multiple of the bound ``B``. Exactness needs more than a half."""

_JITTER = 0.3
_ENERGY_SHARE = 0.04
"""The shots at the current point, for the trace, as a share of those for the move."""

_JUMP_SHARE = 0.25
"""The share of moves that go anywhere in the period, while such moves are cheap."""


@dataclass(frozen=True, kw_only=True, eq=False)
class DifferenceInfo(StepInfo):
    """A step of the Poisson difference.

    Attributes:
        axis: The parameter that was to move, or -1 for a jump, which tunes no width.
        between: The squared deviations between the mean gaps at different nodes.
        between_freedom: Their degrees of freedom.
        shifted_copies: The number of copies, if they came from the shift rule.
    """

    axis: Array
    between: Array
    between_freedom: Array
    shifted_copies: Array


class _Move(NamedTuple):
    """A proposal along one parameter, with arrays of shape ``(chain,)``."""

    axis: int
    sign: Array
    length: Array
    target: Array
    inside: Array
    jumped: Array


class _Copies(NamedTuple):
    """The estimates that decide the moves. A copy of ``D`` is ``beta sign norm gap``.

    Attributes:
        gap: For each copy, the difference between the estimates at a pair of nodes.
        chain: For each copy, its chain.
        counts: Shape ``(chain, node)``. The copies at each pair of nodes.
        norm: For each chain, the sum of the sizes of the rule's weights.
        level: For each chain, ``L``.
        bound: For each chain, ``B``.
        shifted: For each chain, whether the nodes are the shift rule's, and not the move's ends.
        before: For each chain, a separate estimate of the energy where it stands.
    """

    gap: Array
    chain: Array
    counts: Array
    norm: Array
    level: Array
    bound: Array
    shifted: Array
    before: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class PoissonDifference(Kernel):
    """Exact moves of one parameter at a time, for a cost that grows only as fast as beta.

    The shift rule estimates the energy difference with noise in proportion to the move, and a
    Poisson number of such estimates decides it. The energy must have both bounds and proved
    frequencies. A setting left at ``None`` is tuned at each beta.

    Args:
        batch_size: The shots that are averaged for one estimate.
        width: The length of a move, which is jittered by 30%: a number, one for each parameter,
            or a function of beta that returns either.
    """

    batch_size: int | None = None
    width: Width = None
    points_per_step: ClassVar[int] = 5
    info: ClassVar[type[StepInfo]] = DifferenceInfo

    def __post_init__(self) -> None:
        object.__setattr__(self, "batch_size", optional_whole("batch_size", self.batch_size))
        check_width(self.width)

    def tunes(self, source: Source) -> bool:
        """Return true: the Poisson rate always follows the noise.

        :meta private:
        """
        return True

    def first_widths(self, source: Source, space: Space) -> Array:
        """Guess the widths from the frequencies.

        :meta private:
        """
        pace = [s.base * math.sqrt(s.order) if s.order else 1.0 for s in spectra_of(source)]
        widths: Array = 1.2 / np.array(pace)
        return widths

    def prepare(
        self, source: Source, space: Space, tuning: Tuning, beta: float
    ) -> Stepper[DifferenceInfo]:
        """Freeze the settings for one beta.

        :meta private:
        """
        return _DifferenceStepper(self, source, space, tuning, beta)


def allows_differences(source: Source) -> bool:
    """Return whether :class:`PoissonDifference` can run on ``source``."""
    return source.spectra is not None and bool(np.isfinite(source.bounds()).all())


def spectra_of(source: Source) -> list[Spectrum]:
    """Return the source's frequencies, or say why the Poisson difference cannot run."""
    if source.spectra is None or not allows_differences(source):
        reason = source.unproved if source.spectra is None else "this energy lacks a bound"
        raise ValueError(
            f"PoissonDifference needs proved frequencies and both bounds, but {reason}. "
            "Use PoissonProduct, or leave kernel=None."
        )
    return list(source.spectra)


class _DifferenceStepper(Stepper[DifferenceInfo]):
    """Sweeps the parameters in turn.

    Each chain keeps a direction for each parameter and reverses it on rejection. That leaves the
    target unchanged and travels further than a coin does. The carry holds those directions and,
    in its last column, the place in the sweep.
    """

    def __init__(
        self, kernel: PoissonDifference, source: Source, space: Space, tuning: Tuning, beta: float
    ) -> None:
        self._source, self._space, self._tuning, self._beta = source, space, tuning, beta
        self._spectra = spectra_of(source)
        self._sweep = space.free if len(space.free) else np.zeros(1, dtype=int)
        self._tune_widths = kernel.width is None
        self.exact = source.bounds_hold
        tops = np.array([spectrum.top for spectrum in self._spectra])
        boxes = (space.high - space.low) / 2
        self._half_periods = np.minimum([np.pi / s.base for s in self._spectra], boxes)
        if self._tune_widths:
            self._widths = tuning.widths_at(beta, 0.75 * self._half_periods)
            # A move costs the square of its length, so a flat direction may not run away.
            if (paces := (self._widths * tops)[self._widths * tops > 0]).size:
                cap = 2.5 * np.median(paces) / np.where(tops > 0, tops, 1e-300)
                self._widths = np.minimum(self._widths, cap)
        else:
            self._widths = given_widths(kernel.width, beta, space)

        norms = np.minimum(1, self._widths * tops / 2)[self._sweep]
        self.batch_size = kernel.batch_size or self._pick_batch_size(float(np.median(norms)))
        low, high = source.bounds(self.batch_size)
        self._range = high - low
        rate, jump_rate = self._mean_rate(norms), self._mean_rate(np.ones(1))
        self._jumps = _JUMP_SHARE if self._tune_widths and jump_rate <= 4 * rate else 0.0
        rate += self._jumps * (jump_rate - rate)
        self._fresh = max(1, round(2 * rate * _ENERGY_SHARE))
        self.estimates = 2 * rate + self._fresh

    def _pick_batch_size(self, norm: float) -> int:
        """Return a batch size at which the noise, and not the bound, sets the Poisson rate."""
        low, high = self._source.bounds()
        pair = 2 * self._tuning.variance
        if not pair or high == low:
            return self._source.min_batch
        batch = self._beta * norm * pair / (_LOG_VARIANCE * 3 * (high - low))
        if self._tuning.node_variance:
            # Batches do not average out the choice of nodes; only more copies do, up to a cap.
            needed = (self._beta * norm) ** 2 * pair / _LOG_VARIANCE
            batch = min(batch, max(0.3 * pair / self._tuning.node_variance, needed / 20_000))
        return max(self._source.min_batch, int(batch))

    def _level(self, norms: Array, shifted: Array) -> Array:
        """Return ``L`` for rules with these sums of weights."""
        scale = self._beta * norms
        tuning = self._tuning
        variance = 2 * tuning.variance / self.batch_size + tuning.node_variance * shifted
        level: Array = np.maximum(
            _LEAST_LEVEL * scale * self._range, scale**2 * variance / _LOG_VARIANCE
        )
        return level

    def _mean_rate(self, norms: Array) -> float:
        bounds = self._beta * norms * self._range
        return float(difference_rate(self._level(norms, norms < 1), bounds).mean())

    def step(self, state: State, rng: np.random.Generator) -> tuple[State, DifferenceInfo]:
        x, chains = state.x, len(state.x)
        if state.setting:
            carry = state.carry.copy()
        else:
            carry = np.column_stack([rng.choice([-1.0, 1.0], x.shape), np.zeros(chains)])
        place = int(carry[0, -1])
        axis = int(self._sweep[place])
        move = self._propose(x, axis, carry[:, axis], rng)
        copies = self._measure(x, move, rng)

        chain, level, bound = copies.chain, copies.level, copies.bound
        d = (self._beta * move.sign * copies.norm)[chain] * copies.gap.clip(
            -self._range, self._range
        )
        kept = rng.binomial(1, keep_chance(d, level[chain], bound[chain]).clip(0, 1)) > 0
        log_ratio = difference_log_ratio(d[kept], level[chain[kept]], chain[kept], chains)
        log_ratio = np.where(move.inside, log_ratio, -np.inf)
        accepted = metropolis(log_ratio, rng)

        x = x.copy()
        x[accepted, axis] = move.target[accepted]
        carry[~accepted, axis] *= -1
        carry[:, -1] = (place + 1) % len(self._sweep)
        rise = difference_from_dropped(np.bincount(chain, ~kept, chains), bound) / self._beta
        info = self._report(x, move, copies, accepted, chance(log_ratio), accepted * rise)
        return State(x, carry, (1.0,)), info

    def _propose(self, x: Array, axis: int, sign: Array, rng: np.random.Generator) -> _Move:
        draws = rng.random((2, len(x)))
        jumped = draws[0] < self._jumps
        length = np.where(
            jumped,
            draws[1] * self._half_periods[axis],
            (1 + _JITTER * (2 * draws[1] - 1)) * self._widths[axis],
        )
        target = x[:, axis] + sign * length
        inside = (target >= self._space.low[axis]) & (target <= self._space.high[axis])
        return _Move(axis, sign.copy(), length, target, inside, jumped)

    def _rule(self, axis: int, lengths: Array) -> tuple[Array, Array, Array]:
        """Return each move's nodes and weights, and whether they are the shift rule's."""
        spectrum = self._spectra[axis]
        if not spectrum.order:
            nothing = np.zeros((len(lengths), 1))
            return nothing, nothing.copy(), np.zeros(len(lengths), dtype=bool)
        weights = spectrum.difference_weights(lengths)
        nodes = np.tile(spectrum.nodes, (len(lengths), 1))
        # For a long move the two ends themselves are the quieter rule.
        shifted = np.abs(weights).sum(axis=1) < 1
        if not shifted.all():
            weights[~shifted] = np.arange(spectrum.order) == 0
            nodes[~shifted, 0] = lengths[~shifted] / 2
        return nodes, weights, shifted

    def _measure(self, x: Array, move: _Move, rng: np.random.Generator) -> _Copies:
        """Draw a Poisson number of copies for each move, in one request.

        All of this depends on a move only through its midpoint and its length, so the reverse
        move would measure the same. Exactness rests on that.
        """
        nodes, weights, shifted = self._rule(move.axis, move.length)
        norm = np.abs(weights).sum(axis=1)
        level, bound = self._level(norm, shifted), self._beta * norm * self._range
        rate = move.inside * difference_rate(level, bound)
        # Each copy takes one pair of nodes, in proportion to its weight.
        counts = rng.poisson(np.abs(weights) * (rate / np.maximum(norm, 1e-300))[:, None])
        flat, total = counts.ravel(), int(counts.sum())
        middle = ((x[:, move.axis] + move.target) / 2)[:, None]
        around = np.tile(x.repeat(counts.shape[1], axis=0), (2, 1))
        around[:, move.axis] = np.concatenate([middle + nodes, middle - nodes]).ravel()
        wanted = np.concatenate([flat, flat, np.full(len(x), self._fresh)])
        values = self._source.estimate(np.concatenate([around, x]), wanted, self.batch_size, rng)
        pair = owners(flat)
        gap = (values[:total] - values[total : 2 * total]) * np.sign(weights).ravel()[pair]
        before = values[2 * total :].reshape(len(x), -1).mean(axis=1)
        return _Copies(gap, pair // counts.shape[1], counts, norm, level, bound, shifted, before)

    def _report(
        self, x: Array, move: _Move, copies: _Copies, accepted: Array, odds: Array, rise: Array
    ) -> DifferenceInfo:
        """Gather what the trace and the tuning need. Nothing here has a say in the move."""
        counts = copies.counts
        means, scatter = (a.reshape(counts.shape) for a in moments(copies.gap, counts.ravel()))
        number, visited = counts.sum(axis=1), np.count_nonzero(counts, axis=1)
        mean = (means * counts).sum(axis=1) / np.maximum(number, 1)
        clipped = np.bincount(copies.chain, np.abs(copies.gap) > self._range * (1 + 1e-9), len(x))
        return DifferenceInfo(
            x=x,
            accepted=accepted,
            chance=odds,
            energy=copies.before + rise,
            energy_before=copies.before,
            scatter=scatter.sum(axis=1) * (self.batch_size / 2),
            freedom=number - visited,
            clipped=clipped,
            suspect=clipped > 0,
            void=np.zeros(len(x), dtype=bool),
            axis=np.where(move.jumped, -1, move.axis),
            between=(counts * (means - mean[:, None]) ** 2).sum(axis=1),
            between_freedom=np.maximum(visited - 1, 0),
            shifted_copies=number * copies.shifted,
        )

    def learn(self, tuning: Tuning, block: DifferenceInfo) -> Tuning:
        tuning = learn_noise(tuning, block.scatter, block.freedom)
        if (copies := block.shifted_copies.sum()) > 100:
            noise = block.between_freedom.sum() * 2 * tuning.variance / self.batch_size
            node_variance = max(0.0, float((block.between.sum() - noise) / copies))
            tuning = replace(tuning, node_variance=node_variance)
        if not self._tune_widths:
            return tuning
        live = [axis for axis in self._sweep if self._spectra[axis].order]
        common = width_factor(block.chance[np.isin(block.axis, live)], _ACCEPTANCE)
        widths = self._widths.copy()
        for axis in live:
            own = block.chance[block.axis == axis]
            # With few moves of its own, a parameter follows the others.
            widths[axis] *= common ** (6 / (own.size + 6)) * width_factor(own, _ACCEPTANCE)
        return replace(tuning, widths=widths, beta=self._beta)
