"""The steps of the Poisson independence kernel, with its settings frozen for one beta.

A point's weight is a Poisson product of shift-rule estimates along the line from the anchor. Its
mean is ``exp(-beta (E(x) - E(anchor)))``, and the chain keeps the weight until it moves.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, moments, owners
from ...core.energy import Source
from ...core.ledger import BudgetExhausted
from ...core.shift_rule import Nodes, Spectrum
from ...core.space import Space, nearest_copy, periods_of
from ..tuning import Parabola, Tuning, learn_node_noise, learn_noise
from .base import MAX_ESTIMATES, NodeInfo, State, Stepper, chance, metropolis
from .rules import anchored_log_weight, product_log_ratio, student_log_density

_LINE = Spectrum(1.0, 1, whole=False)
"""Along a line, no frequency exceeds 1 if its length is counted in the highest ones of all axes."""

_LOG_VARIANCE = 0.9
"""The variance of a log-weight to aim for. Much above 1, lucky weights make the chain stick."""

_LEAST_RATE = 1.1
"""The least Poisson rate, as a multiple of the bound ``B``. Exactness needs 1."""

_LONGEST_SHIFTED = 0.999
"""A point whose rule has a larger sum of weights is measured itself, beside the anchor."""

_ENERGY_SHARE = 0.03
"""The shots at each proposal, for the trace, as a share of those for its weight."""

_NODE_NOISE = 0.15
"""Until it is measured, the variance between nodes is this share of the squared depths."""

_WARM, _MOST_UNIFORM = 0.1, 0.25
"""A basin is warm if its samples span this share of each period. Its tails then reach far beyond
any parabola's, so up to the second share of the proposals cover the whole period."""

_PRICED = 64
"""The proposals from which the price of a step is worked out."""

_FAR = 8.0
"""A chain that stands so many widths away counts as having weight zero. Weighing it is costly."""


class _Weights(NamedTuple):
    """For each point: ``log(w / q)``, a separate estimate of its energy, and what tuning needs."""

    log: Array
    energy: Array
    reports: dict[str, Array]


class IndependenceStepper(Stepper[NodeInfo]):
    """Weighs many proposals in one request. It carries each chain's ``log(w / q)`` and energy."""

    def __init__(
        self,
        source: Source,
        space: Space,
        tuning: Tuning,
        parabola: Parabola,
        beta: float,
        batch_size: int | None,
    ) -> None:
        assert source.structure.spectra is not None
        self._source, self._space, self._beta = source, space, beta
        self._anchor, self._free, self.exact = (
            parabola.anchor,
            space.free,
            source.structure.bounds_hold,
        )
        self._tops = np.array([each.top for each in source.structure.spectra])
        walled = np.isfinite(space.low) | np.isfinite(space.high)
        self._periods = np.where(walled, np.inf, periods_of(source.structure.spectra, len(walled)))
        self._freedom = 6 + 2 * len(self._free)

        radians = np.array([1 / source.structure.spectra[axis].typical for axis in self._free])
        scaled = parabola.hessian[np.ix_(self._free, self._free)] * np.outer(radians, radians)
        depths, directions = np.linalg.eigh(scaled)
        # No width need exceed a quarter turn, or the room between the walls.
        room = min(np.pi / 2, float((space.reach[self._free] / radians).max()))
        self._root = radians[:, None] * directions / np.sqrt(np.maximum(beta * depths, room**-2))
        self._radians, self._variance = radians, tuning.variance
        self._node_variance = tuning.node_variance or _NODE_NOISE * float(depths @ depths)

        phases = self._tops[self._free] * np.linalg.norm(self._root, axis=1)
        norm = math.sin(min(0.5 * float(phases.sum()), np.pi / 2))
        self.batch_size = batch_size or self._pick_batch_size(norm)
        self._span = float(np.ptp(source.bounds(self.batch_size)))
        rate, far_rate = self._rates(np.array([norm, 1.0]), len(self._free) / 2).tolist()
        self._box = np.where(
            walled, [space.low, space.high], self._anchor + np.outer([-0.5, 0.5], self._periods)
        )[:, self._free]
        # The log of the box's volume, in widths.
        self._log_volume = (
            np.log(np.ptp(self._box, axis=0)).sum() - np.linalg.slogdet(self._root)[1]
        )
        warm = math.sqrt(2 * np.pi) * math.exp(-self._log_volume / len(self._free)) >= _WARM
        # A far proposal costs more, so together they may at most double the price.
        self._uniform = warm * min(_MOST_UNIFORM, rate / far_rate)
        rate = self._mean_rate()
        self._fresh = max(1, round(2 * rate * _ENERGY_SHARE))
        self.estimates = 2 * rate + self._fresh
        shape = (*self._anchor.tolist(), *self._root.ravel().tolist())
        self._setting = (beta, self.batch_size, rate, source.learner.plan_version, *shape)

    def _pick_batch_size(self, norm: float) -> int:
        """Return a batch size at which the noise of the shots sets the Poisson rate."""
        scale, pair = self._beta * norm, 2 * self._variance
        # Batches do not average out the choice of nodes, and they do not lower the bound.
        least = _LOG_VARIANCE * _LEAST_RATE * float(np.ptp(self._source.bounds(64))) / (scale or 1)
        wanted = max(least - self._node_variance, 2 * self._node_variance, 1e-300)
        return max(self._source.prices.min_batch, round(pair / wanted))

    def _rates(self, norms: Array, guesses: Array | float) -> Array:
        """Return rates that keep a log-weight quiet, even if its guess is half wrong."""
        scale = self._beta * norms
        noise = 2 * self._variance / self.batch_size + self._node_variance * (norms < 1)
        rates: Array = np.maximum(
            _LEAST_RATE * scale * self._span,
            (scale**2 * noise + (guesses / 2) ** 2) / _LOG_VARIANCE,
        )
        return rates

    def _mean_rate(self) -> float:
        """Return the rate of an average proposal, from a fixed set of them that no run sees."""
        lines = self._propose(_PRICED, np.random.default_rng(0)) - self._anchor
        norms = _LINE.norms(np.abs(lines) @ self._tops).clip(max=1)
        return float(self._rates(norms, self._guesses(lines)).mean())

    def _propose(self, count: int, rng: np.random.Generator) -> Array:
        """Return draws from a Student-t around the anchor, and some from anywhere in the box."""
        normal = rng.standard_normal((count, len(self._free)))
        scale = np.sqrt(self._freedom / rng.chisquare(self._freedom, (count, 1)))
        points = np.tile(self._anchor, (count, 1))
        points[:, self._free] += scale * normal @ self._root.T
        low, high = self._box
        if self._uniform and len(far := np.flatnonzero(rng.random(count) < self._uniform)):
            points[np.ix_(far, self._free)] = rng.uniform(low, high, (len(far), len(low)))
        return points

    def _log_density(self, lines: Array) -> Array:
        """Return ``log q`` at the ends of these lines from the anchor, up to a constant."""
        squares = self._squares(lines[:, self._free])
        density = student_log_density(squares, len(self._free), self._freedom)
        if self._uniform:
            odds = math.log(self._uniform / (1 - self._uniform))
            density = np.logaddexp(density, odds - self._log_volume)
        return density

    def _guesses(self, lines: Array) -> Array:
        """Guess beta times the rise along each line, from waves that level off."""
        phases = np.minimum(np.abs(lines[:, self._free]) / self._radians, np.pi)
        chords = np.copysign(2 * self._radians * np.sin(phases / 2), lines[:, self._free])
        return self._squares(chords) / 2

    def _squares(self, moves: Array) -> Array:
        """Return the squared length of moves of the free parameters, in widths."""
        return np.asarray((np.linalg.solve(self._root, moves.T) ** 2).sum(axis=0))

    def step(self, state: State, rng: np.random.Generator) -> tuple[State, NodeInfo]:
        """Try one proposal."""
        state, (info,) = self.steps(state, 1, rng)
        return state, info

    def steps(
        self, state: State, most: int, rng: np.random.Generator
    ) -> tuple[State, list[NodeInfo]]:
        """Take as many steps as the memory and the budget allow, from one request."""
        source, chains = self._source, len(state.x)
        shots = source.prices.capacity(source.ledger.left).shots / source.prices.overhead
        room = min(MAX_ESTIMATES / 4, shots / self.batch_size) / (self.estimates * chains)
        count = int(max(1, min(most, room)))
        while True:
            try:
                return self._run(state, count, rng)
            except BudgetExhausted:
                if not (count := int(0.85 * count)):
                    raise

    def _run(
        self, state: State, count: int, rng: np.random.Generator
    ) -> tuple[State, list[NodeInfo]]:
        x, carry, chains = state.x, state.carry, len(state.x)
        points = self._propose(count * chains, rng)
        inside = (np.abs(points - self._anchor) <= self._periods / 2).all(axis=1)
        wanted = inside & self._space.contains(points)
        # The kept weight is what makes the chain exact. Only a new setting calls for a new one.
        if stale := state.setting != self._setting:
            here = nearest_copy(x, self._anchor, self._periods)
            points = np.vstack([points, here])
            wanted = np.append(wanted, self._guesses(here - self._anchor) < _FAR**2 / 2)
        found = self._weigh(points, wanted, np.arange(len(points)) >= count * chains, rng)
        new = np.column_stack([found.log, found.energy])
        carry, infos = new[count * chains :] if stale else carry, []
        for own in (slice(i * chains, (i + 1) * chains) for i in range(count)):
            log_ratio = np.where(wanted[own], product_log_ratio(new[own, 0], carry[:, 0]), -np.inf)
            accepted, void = metropolis(log_ratio, rng), carry[:, 0] == -np.inf
            x = np.where(accepted[:, None], points[own], x)
            carry = np.where(accepted[:, None], new[own], carry)
            reports = {name: values[own] for name, values in found.reports.items()}
            info = NodeInfo(
                x=x,
                accepted=accepted,
                chance=chance(log_ratio),
                energy=carry[:, 1],
                energy_before=np.full(chains, np.nan),
                suspect=reports["clipped"] > 0,
                void=void,
                **reports,
            )
            infos.append(info)
        return State(x, carry, self._setting), infos

    def _weigh(
        self, points: Array, wanted: Array, standing: Array, rng: np.random.Generator
    ) -> _Weights:
        """Weigh the wanted points in one request. The others get the weight zero."""
        lines = points - self._anchor
        lengths = np.abs(lines) @ self._tops
        norms = _LINE.norms(lengths)
        norms = np.where(norms < _LONGEST_SHIFTED, norms, 1.0)
        guesses = wanted * self._guesses(lines)
        rates = wanted * self._rates(norms, guesses)
        nodes = _draw_nodes(lengths, norms, rates, rng)
        reach = (2 * nodes.index + 1) * np.pi / (2 * np.maximum(lengths[nodes.move], 1e-300))
        shifts = np.where(norms[nodes.move] < 1, reach, 0.5)[:, None] * lines[nodes.move]
        middles, fresh = self._anchor + lines[nodes.move] / 2, self._fresh * (wanted | standing)
        values = self._source.estimate(
            np.vstack([middles + shifts, middles - shifts, points]),
            np.concatenate([nodes.count, nodes.count, fresh]),
            self.batch_size,
            rng,
        )
        up, down, there = np.split(values, nodes.count.sum() * np.array([1, 2]))
        gaps, owner = (up - down) * nodes.sign[owners(nodes.count)], nodes.move.repeat(nodes.count)
        clipped = np.bincount(owner, np.abs(gaps) > self._span * (1 + 1e-9), len(points))
        copies = self._beta * norms[owner] * gaps.clip(-self._span, self._span)
        # Any guess keeps the weight unbiased, and a good one keeps it quiet.
        log = anchored_log_weight(copies, owner, guesses, rates) - self._log_density(lines)
        reports = {"clipped": clipped, **self._scatter(gaps, nodes, norms)}
        return _Weights(np.where(wanted, log, -np.inf), moments(there, fresh)[0], reports)

    def _scatter(self, gaps: Array, nodes: Nodes, norms: Array) -> dict[str, Array]:
        """Return how the gaps scatter within nodes and between them. It decides no move."""

        def total(values: Array) -> Array:
            return np.bincount(nodes.move, values, len(norms))

        means, scatter = moments(gaps, nodes.count)
        number, visited = total(nodes.count), total(np.ones(len(means)))
        mean = total(means * nodes.count) / np.maximum(number, 1)
        return {
            "scatter": total(scatter) * self.batch_size / 2,
            "freedom": number - visited,
            "between": total(nodes.count * (means - mean[nodes.move]) ** 2),
            "between_freedom": np.maximum(visited - 1, 0),
            "shifted_copies": number * (norms < 1),
        }

    def learn(self, tuning: Tuning, block: NodeInfo) -> Tuning:
        """Update the noise of the shots, and that of the choice of nodes."""
        tuning = learn_noise(tuning, block.scatter, block.freedom)
        sums = (block.between, block.between_freedom, block.shifted_copies)
        return learn_node_noise(tuning, *sums, 2 * tuning.variance / self.batch_size)


def _draw_nodes(lengths: Array, norms: Array, rates: Array, rng: np.random.Generator) -> Nodes:
    """Draw each point's copies. The point and the anchor count as its pair 0, if it is far."""
    near, far = np.flatnonzero(norms < 1), np.flatnonzero(norms == 1)
    nodes = _LINE.draw_nodes(lengths[near], rates[near], rng)
    ends = Nodes(far, 0 * far, np.ones(len(far)), rng.poisson(rates[far]))
    joined = zip(nodes._replace(move=near[nodes.move]), ends, strict=True)
    nodes = Nodes(*map(np.concatenate, joined))
    return Nodes(*(part[nodes.count > 0] for part in nodes))
