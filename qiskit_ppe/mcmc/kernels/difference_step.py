"""The steps of the Poisson difference kernel, with its settings frozen for one beta."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, moments, owners
from ...core.energy import Source
from ...core.space import Space
from ..tuning import Tuning, learn_node_noise, learn_noise, width_factor
from .base import NodeInfo, State, Stepper, Width, chance, given_widths, metropolis
from .copies import Copies, Moves, draw_nodes, measure_copies, rule_norms
from .rules import difference_from_dropped, difference_log_ratio, difference_rate, keep_chance

_LOG_VARIANCE = 1.5
"""The variance of the log-ratio to aim for."""

_ACCEPTANCE = 0.41
"""The rate that the widths are tuned to; the noise alone would allow 0.54. Shorter moves are
accepted more often, and give a sample for fewer shots but in more jobs."""

_LEAST_LEVEL = 0.7
"""The least ``L``, as a multiple of the bound ``B``. Exactness needs more than a half."""

_JITTER = 0.3
_ENERGY_SHARE = 0.04
"""The shots at the current point, for the trace, as a share of those for the move."""

_LONGEST_OF_A_LANE = 2.0
"""About how many times the mean move the longest one costs."""

_JUMP_SHARE = 0.25
"""The share of moves that go anywhere in the period, while such moves are cheap and no basin has
been chosen."""


@dataclass(frozen=True, kw_only=True, eq=False)
class DifferenceInfo(NodeInfo):
    """A step of the Poisson difference.

    Attributes:
        axis: The parameter that was to move, or -1 for a jump, which tunes no width.
        midpoint: The parameter's value halfway along the move, whether or not it was accepted.
        slope: An unbiased estimate of the energy's change along the move, over its length.
        slope_shots: A shot's variance over that of ``slope``; 0 if nothing was measured.
        rise: The mean energy at the nearest pair of nodes, less ``energy_before``; or 0.
    """

    axis: Array
    midpoint: Array
    slope: Array
    slope_shots: Array
    rise: Array


class _Verdict(NamedTuple):
    """For each move: whether it was taken, its chance, the change in energy, and clipped copies."""

    accepted: Array
    chance: Array
    change: Array
    clipped: Array


class DifferenceStepper(Stepper[DifferenceInfo]):
    """Sweeps the parameters in turn. Those of one lane share a request, and each is one step.

    Each chain keeps a direction for each parameter and reverses it on rejection. That leaves the
    target unchanged and travels further than a coin does. The carry holds those directions and,
    in its last column, the place in the sweep.
    """

    def __init__(
        self,
        source: Source,
        space: Space,
        tuning: Tuning,
        beta: float,
        *,
        width: Width,
        batch_size: int | None,
    ) -> None:
        assert source.structure.spectra is not None
        self._source, self._space, self._tuning, self._beta = source, space, tuning, beta
        self._spectra, self._tune_widths = source.structure.spectra, width is None
        self.exact = source.structure.bounds_hold
        lanes = source.structure.lanes(space)
        self._sweep = np.concatenate(lanes)
        self._lane_end = np.cumsum([len(lane) for lane in lanes]).repeat(
            [len(lane) for lane in lanes]
        )
        tops, periods = np.array(
            [(s.top, s.period if s.whole else 8 * np.pi / s.typical) for s in self._spectra]
        ).T
        self._half_periods = np.minimum(periods, space.high - space.low) / 2
        self._widths = (
            self._tuned_widths(tops) if width is None else given_widths(width, beta, space)
        )

        locality, sweep = source.structure.locality, self._sweep
        self._noise_shares = np.ones(len(tops)) if locality is None else locality.variances
        norms = np.sin(np.minimum(self._widths * tops, np.pi) / 2)[sweep]
        self.batch_size = batch_size or self._pick_batch_size(float(np.median(norms)))
        self._ranges = self._ranges_for(self.batch_size)
        rate, jump_rate = self._mean_rate(norms), self._mean_rate(np.ones(len(sweep)))
        roams = self._tune_widths and tuning.parabola is None
        self._jumps = _JUMP_SHARE if roams and jump_rate <= 4 * rate else 0.0
        rate += self._jumps * (jump_rate - rate)
        self._fresh = max(1, round(2 * rate * _ENERGY_SHARE))
        # A shared request is as long as its longest move.
        sharing = len(lanes) / len(sweep)
        self.estimates = (2 * rate + self._fresh) * min(1, _LONGEST_OF_A_LANE * sharing)

    def _tuned_widths(self, tops: Array) -> Array:
        widths = self._tuning.widths_at(self._beta, 0.75 * self._half_periods)
        # A move costs the square of its length, so a flat direction may not run away.
        if (phases := (widths * tops)[widths * tops > 0]).size:
            widths = np.minimum(widths, 2.5 * np.median(phases) / np.where(tops > 0, tops, 1e-300))
        return widths

    def _ranges_for(self, batch_size: int) -> Array:
        """Return the most by which two estimates can differ, for a move of each parameter."""
        if (locality := self._source.structure.locality) is not None:
            return locality.ranges
        low, high = self._source.bounds(batch_size)
        return np.full(len(self._widths), high - low)

    def _pick_batch_size(self, norm: float) -> int:
        """Return a batch size at which the noise, and not the bound, sets the Poisson rate."""
        span = float(self._ranges_for(1)[self._sweep].mean())
        pair = 2 * self._tuning.variance * float(self._noise_shares[self._sweep].mean())
        if not pair or not span:
            return self._source.prices.min_batch
        batch = self._beta * norm * pair / (_LOG_VARIANCE * 3 * span)
        if self._tuning.node_variance:
            # Batches do not average out the choice of nodes; only more copies do, up to a cap.
            needed = (self._beta * norm) ** 2 * pair / _LOG_VARIANCE
            batch = min(batch, max(0.3 * pair / self._tuning.node_variance, needed / 20_000))
        return max(self._source.prices.min_batch, int(batch))

    def _level_and_bound(self, axes: Array, norms: Array) -> tuple[Array, Array]:
        """Return ``L`` and ``B`` for rules with these sums of weights, which broadcast."""
        scale, tuning = self._beta * norms, self._tuning
        variance = 2 * tuning.variance * self._noise_shares[axes] / self.batch_size
        variance = variance + tuning.node_variance * (norms < 1)
        bound = scale * self._ranges[axes]
        return np.maximum(_LEAST_LEVEL * bound, scale**2 * variance / _LOG_VARIANCE), bound

    def _mean_rate(self, norms: Array) -> float:
        return float(difference_rate(*self._level_and_bound(self._sweep, norms)).mean())

    def step(self, state: State, rng: np.random.Generator) -> tuple[State, DifferenceInfo]:
        """Move one parameter."""
        state, (info,) = self.steps(state, 1, rng)
        return state, info

    def steps(
        self, state: State, most: int, rng: np.random.Generator
    ) -> tuple[State, list[DifferenceInfo]]:
        """Move the parameters up to the end of the present lane."""
        x = state.x
        if state.setting:
            carry = state.carry.copy()
        else:
            carry = np.column_stack([rng.choice([-1.0, 1.0], x.shape), np.zeros(len(x))])
        place = int(carry[0, -1])
        axes = self._sweep[place : min(self._lane_end[place], place + most)]
        moves = self._propose(x, axes, carry[:, axes].T, rng)

        norms = rule_norms(self._spectra, moves)
        level, bound = self._level_and_bound(axes[:, None], norms)
        nodes = draw_nodes(
            self._spectra, moves, norms, moves.inside * difference_rate(level, bound), rng
        )
        copies = measure_copies(
            self._source,
            x,
            moves,
            norms,
            nodes,
            fresh=self._fresh,
            batch_size=self.batch_size,
            rng=rng,
        )
        verdict = self._decide(moves, copies, norms, level.ravel(), bound.ravel(), rng)

        infos = self._report(x, moves, copies, norms, verdict)
        carry[:, axes] *= np.where(verdict.accepted, 1, -1).T
        carry[:, -1] = (place + len(axes)) % len(self._sweep)
        return State(infos[-1].x, carry, (1.0,)), infos

    def _propose(self, x: Array, axes: Array, sign: Array, rng: np.random.Generator) -> Moves:
        draws, column = rng.random((2, *sign.shape)), axes[:, None]
        jumped = draws[0] < self._jumps
        length = np.where(
            jumped,
            draws[1] * self._half_periods[column],
            (1 + _JITTER * (2 * draws[1] - 1)) * self._widths[column],
        )
        target = x[:, axes].T + sign * length
        inside = (target >= self._space.low[column]) & (target <= self._space.high[column])
        return Moves(axes, sign, length, target, inside, jumped)

    def _decide(
        self,
        moves: Moves,
        copies: Copies,
        norms: Array,
        level: Array,
        bound: Array,
        rng: np.random.Generator,
    ) -> _Verdict:
        move, size = copies.nodes.move.repeat(copies.nodes.count), norms.size
        d = (self._beta * moves.sign * norms).ravel()[move] * copies.gap
        clipped = np.bincount(move, np.abs(d) > bound[move] * (1 + 1e-9), size)
        d = d.clip(-bound[move], bound[move])
        kept = rng.binomial(1, keep_chance(d, level[move], bound[move]).clip(0, 1)) > 0
        log_ratio = difference_log_ratio(d[kept], level[move[kept]], move[kept], size)
        log_ratio = np.where(moves.inside.ravel(), log_ratio, -np.inf)
        accepted = metropolis(log_ratio, rng)
        change = (
            accepted * difference_from_dropped(np.bincount(move, ~kept, size), bound) / self._beta
        )
        return _Verdict(
            *(a.reshape(norms.shape) for a in (accepted, chance(log_ratio), change, clipped))
        )

    def _report(
        self, x: Array, moves: Moves, copies: Copies, norms: Array, verdict: _Verdict
    ) -> list[DifferenceInfo]:
        """Gather what the trace and the tuning need. Nothing here decides a move."""
        nodes, shape = copies.nodes, norms.shape

        def total(values: Array) -> Array:
            return np.bincount(nodes.move, values, norms.size).reshape(shape)

        means, scatter = moments(copies.gap, nodes.count)
        number, visited = total(nodes.count), total(np.ones(len(means)))
        mean = total(means * nodes.count) / np.maximum(number, 1)
        between = total(nodes.count * (means - mean.ravel()[nodes.move]) ** 2)
        shares = np.maximum(self._noise_shares[moves.axes, None], 1e-300)
        scatter = total(scatter) * self.batch_size / (2 * shares)
        nearest = total(nodes.count * (nodes.index == 0))
        middles = np.bincount(owners(nodes.count), copies.middle, len(means))
        height = total(middles * (nodes.index == 0)) / np.maximum(nearest, 1)
        comparable = (nearest > 0) & (norms < 1) & (self._source.structure.locality is None)
        lever = np.divide(norms, moves.length, out=np.zeros(shape), where=moves.length > 0)
        slope_shots = number * self.batch_size / np.maximum(2 * shares * lever**2, 1e-300)
        energies = copies.before + verdict.change.cumsum(axis=0)
        infos = []
        for i, axis in enumerate(moves.axes):
            midpoint, x = (x[:, axis] + moves.target[i]) / 2, x.copy()
            x[:, axis] = np.where(verdict.accepted[i], moves.target[i], x[:, axis])
            info = DifferenceInfo(
                x=x,
                accepted=verdict.accepted[i],
                chance=verdict.chance[i],
                energy=energies[i],
                energy_before=energies[i - 1] if i else copies.before,
                scatter=scatter[i],
                freedom=number[i] - visited[i],
                clipped=verdict.clipped[i],
                suspect=verdict.clipped[i] > 0,
                void=np.zeros(len(x), dtype=bool),
                axis=np.where(moves.jumped[i], -1, axis),
                between=between[i],
                between_freedom=np.maximum(visited[i] - 1, 0),
                shifted_copies=number[i] * (norms[i] < 1),
                midpoint=midpoint,
                slope=mean[i] * lever[i],
                slope_shots=slope_shots[i],
                rise=comparable[i] * (height[i] - copies.before),
            )
            infos.append(info)
        return infos

    def learn(self, tuning: Tuning, block: DifferenceInfo) -> Tuning:
        """Update the noise, and scale each width toward a good acceptance rate."""
        tuning = learn_noise(tuning, block.scatter, block.freedom)
        pair = 2 * tuning.variance * self._noise_shares[self._sweep].mean() / self.batch_size
        sums = (block.between, block.between_freedom, block.shifted_copies)
        tuning = learn_node_noise(tuning, *sums, pair)
        # Widths from measured curvatures are better than those from a few noisy decisions.
        if not self._tune_widths or tuning.parabola is not None:
            return tuning
        live = [axis for axis in self._sweep if self._spectra[axis].order]
        order = np.argsort(block.axis, axis=None)
        ends = np.searchsorted(block.axis.ravel()[order], np.arange(len(self._widths) + 1))
        chances = np.split(block.chance.ravel()[order], ends)[1:]
        common = width_factor(block.chance[np.isin(block.axis, live)], _ACCEPTANCE)
        widths = self._widths.copy()
        for axis in live:
            own = chances[axis]
            # With few moves of its own, a parameter follows the others.
            widths[axis] *= common ** (6 / (own.size + 6)) * width_factor(own, _ACCEPTANCE)
        return replace(tuning, widths=widths, beta=self._beta)
