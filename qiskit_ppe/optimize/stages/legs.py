"""Takes the descent to the floor in legs, and finds out what may be claimed of its end.

A leg is one call of the descent. The first is short, and shows what the shots are worth and how the
parameters are coupled. The pace and the shots of the next follow from that.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.compare import compare
from ...core.ledger import BudgetExhausted
from ...descent.average import BURN_IN
from ...descent.coupling import STRONG, CouplingTest, Terrain
from ...descent.estimate import REACH, Estimate
from ...descent.gradient import Probe
from ...descent.momentum import descend
from ..budget import Allowance, requests_left
from ..context import Context
from ..findings import Findings
from ..pace import FAR, NEAR, VALLEY, Pace

CHECK, MOST_CHECK = 0.03, 0.2
"""The share of a descent's shots for the first comparison of two points, and for all of them."""

_TEST, _MOST_TEST = 0.05, 0.2
"""A test of coupling gets at least this share of the descent's shots. It is left out if
it needs over the second share of all shots."""

_GROWTH = 4
"""A leg that repeats an unsettled one has so many times its shots."""

_LONGEST_LEVER = 0.4
"""Two points are compared at most so many radians apart, unless they already lie further."""

Sweep = Callable[[Array, float], Estimate]
"""Another way down, from a point and with so many shots."""


class _Leg(NamedTuple):
    """One call of the descent.

    Attributes:
        scouts: Whether it only prepares the next one.
        repeats: Whether it is so much longer than the last that a small gain shows the floor.
    """

    pace: Pace
    rounds: int
    shots: float
    scouts: bool = False
    repeats: bool = False


def shots_left(context: Context) -> float:
    """Return the shots that the present stage may spend, or the default budget if none is set."""
    shots = context.left.shots
    default = context.request.default_shots(context.source, context.size)
    return shots if math.isfinite(shots) else default


class Legs:
    """One descent within a run.

    Args:
        context: The run.
        findings: What it knows before the descent.
        allowance: The descent's.
        probe: Measures the slopes of all parameters.
        held: Those that a symmetry holds still. They move only if they may lie on a saddle.
        sweep: What to take in the place of the descent, if anything.

    Attributes:
        best: The latest estimate. Its excess is NaN unless that may be claimed.
        pace: That of the latest leg.
        at_rest: Whether that leg stopped moving where the energy clearly bends upward.
        terrain: The latest test of coupling, if one was made near ``best``.
        pool: The shots that the descent shares with the last measurement.
    """

    def __init__(
        self,
        context: Context,
        findings: Findings,
        allowance: Allowance,
        probe: Probe,
        held: Array,
        sweep: Sweep | None = None,
    ) -> None:
        self._context, self._findings, self._sweep = context, findings, sweep
        self._whole, self._held, self._probe = probe, held, probe.without(held)
        self.best, self.pace = findings.best, FAR if findings.way.far or sweep else NEAR
        self.terrain: Terrain | None = None
        self.at_rest = False
        self._begun, self._rounds_left = context.source.ledger.shots, context.request.most_rounds
        self._shots, self._in_legs, self._tested = shots_left(context), 0.0, 0.0
        self.pool = self._shots + allowance.final_shots

    @property
    def spent(self) -> float:
        """The shots that it has taken."""
        return self._context.source.ledger.shots - self._begun

    @property
    def is_weakly_coupled(self) -> bool:
        """Whether the coupling near ``best`` is known to be weak."""
        return self.terrain is not None and self.terrain.is_weak

    def run(self) -> None:
        """Take legs until the goal wants no more, or the budget ends."""
        leg: _Leg | None = self._first_leg()
        while leg is not None:
            before, self.pace = self.best, leg.pace
            self.best = self._descend(leg)
            self.at_rest = self.best.excess >= 0
            self._test(leg)
            if not self.is_weakly_coupled:
                self.best = self.best._replace(excess=math.nan)
            if leg.repeats and math.isnan(self.best.excess):
                self._judge_by_gain(before, leg)
            leg = self._next_leg(leg)

    def _first_leg(self) -> _Leg | None:
        if self.pace is NEAR:
            rounds = max(min(NEAR.rounds, self._rounds(self._shots)) // 3, 1)
            return self._fitted(_Leg(NEAR, rounds, BURN_IN * self._wanted(NEAR), scouts=True))
        shots = self._wanted(FAR)
        if self._rounds(self._shots) > (1 + 2) * FAR.rounds:
            shots = self._context.goal.opening_shots(shots)
        return self._fitted(_Leg(FAR, FAR.rounds, shots))

    def _next_leg(self, last: _Leg) -> _Leg | None:
        goal, terrain, pace = self._context.goal, self.terrain, last.pace
        is_due = not last.scouts and goal.wants_lower(self.best.excess)
        repeats = is_due and not self.is_weakly_coupled
        coupled = VALLEY if self._context.has_excitations else FAR
        # Without a test, the held parameters move if tol needs that, or if no others could.
        untested = (repeats or not len(self._probe.axes)) and not self._tested
        if len(self._held) and (terrain.held.size > STRONG if terrain else untested):
            self._held, self._probe, self.terrain = self._held[:0], self._whole, None
            pace = FAR if terrain and terrain.held.is_strong else coupled
        elif pace is NEAR and (repeats or (terrain and terrain.moving.size > STRONG)):
            pace = coupled

        shots = self._wanted(pace) - self._in_legs
        if last.scouts:
            return self._fitted(_Leg(pace, pace.rounds, max(shots, _GROWTH * last.shots / 2)))
        if pace is not last.pace and not is_due:
            return self._fitted(_Leg(pace, pace.rounds, shots), last.shots / 2)
        if not is_due:
            return None
        if not repeats:
            return self._fitted(_Leg(pace, pace.rounds, max(shots, self._in_legs)), last.shots / 2)
        rounds = min(max(2 * last.rounds, pace.rounds), 2 * FAR.rounds)
        # A leg that its own noise would keep too high could show nothing.
        shots = max(self._wanted(NEAR) - self._in_legs, _GROWTH * last.shots)
        leg = _Leg(pace, rounds, shots, repeats=pace is last.pace)
        return self._fitted(leg, last.shots)

    def _wanted(self, pace: Pace) -> float:
        """Return the shots that the goal wants the whole descent to take, at this pace."""
        findings, best = self._findings, self.best
        cost = pace.slowness * best.cost / (1 - BURN_IN) if best.cost > 0 else findings.way.cost
        variance = best.variance if best.variance > 0 else findings.seen.variance
        earlier = findings.best.shots if findings.best.has_settled(self._probe.axes) else 0
        return self._context.goal.descent_shots(cost, variance, self.pool + earlier) - earlier

    def _rounds(self, shots: float, spare: int = 0) -> int:
        """Return the rounds that the limits allow, with so many requests left over."""
        probe = self._probe
        requests = requests_left(self._context.source, shots, probe.points, spare)
        return int(min(self._rounds_left, requests, shots / probe.least_shots))

    def _fitted(self, leg: _Leg, least: float = 0.0) -> _Leg | None:
        """Cut a leg to the budget. Return ``None`` if that leaves no more than ``least`` shots."""
        # Unless the coupling is known to be weak, a test or a comparison has to follow.
        spare = 0 if self.is_weakly_coupled else 1 + bool(len(self._held))
        check = CHECK * bool(spare)
        if not self._findings.seen.resolved:
            # The first look saw only noise, so a comparison must show the end to be lower.
            spare, check = max(spare, 1), MOST_CHECK
        room = (1 - check) * (self._shots - self.spent)
        room = min(room, self._context.goal.most_for_descent(self.pool, self.best) - self.spent)
        shots = min(
            max(leg.shots, 2 * leg.rounds * self._probe.least_shots * bool(leg.shots > 0)), room
        )
        rounds = min(leg.rounds, self._rounds(shots, spare))
        if shots <= least or (rounds < 1 and self._sweep is None):
            return None
        in_full = shots >= leg.shots and rounds >= leg.pace.rounds
        return leg._replace(rounds=rounds, shots=shots, repeats=leg.repeats and in_full)

    def _descend(self, leg: _Leg) -> Estimate:
        context, probe = self._context, self._probe
        if not len(probe.axes):
            return self.best._replace(excess=0.0)
        self._rounds_left, self._in_legs = self._rounds_left - leg.rounds, self._in_legs + leg.shots
        if self._sweep is not None:
            return self._sweep(self.best.x, leg.shots)
        parts = (leg.rounds, leg.shots, context.rng, context.monitor.watch)
        return descend(probe, [self.best], *parts, heat=leg.pace.heat)[0]

    def _test(self, leg: _Leg) -> None:
        """Test the coupling where that could change the pace or allow a claim."""
        probe, best, old = self._probe, self.best, self.terrain
        if old and np.linalg.norm((best.x - old.x)[probe.axes] * probe.frequencies) > REACH:
            self.terrain = old = None
        if (old and (old.is_weak or old.is_strong)) or not (leg.scouts or best.excess >= 0):
            return
        depth, variance = self._findings.seen.energy_range, self._findings.seen.variance
        if len(probe.axes):
            if best.curvature is None or np.isnan(best.curvature[probe.axes]).any():
                return
            depth = float(np.mean(best.curvature[probe.axes] / probe.frequencies**2))
            variance = best.node_variance
        held = self._whole.without(probe.axes, slopes=False) if len(self._held) else None
        test = CouplingTest(probe, held)
        if not (need := test.cost(depth, variance)).jobs:
            self.terrain = Terrain(best.x)
            return
        share = BURN_IN if leg.scouts else 1
        # An undecided test is repeated with more shots, since as few would not decide it.
        need = need._replace(shots=max(need.shots, _TEST * self._in_legs / share, 2 * self._tested))
        # It may starve neither the leg that follows a scout, nor the comparison after a hot one.
        left = np.subtract(self._context.left, [CHECK * self.spent, leg.pace is not NEAR, 2])
        if (
            need.shots <= _MOST_TEST * self.pool
            and (np.array(need) * (1 + leg.scouts) <= left).all()
        ):
            with contextlib.suppress(BudgetExhausted):
                self.terrain, self._tested = test(best, need.shots, self._context.rng), need.shots
                self.best = best._replace(curvature=self.terrain.curvature)
                if self.terrain.stderr >= 0:
                    self._context.monitor.record(best.x, self.terrain.energy, self.terrain.stderr)

    def _judge_by_gain(self, before: Estimate, leg: _Leg) -> None:
        """Keep the lower end, and claim the floor if a much longer leg has gained little."""
        context, goal, probe = self._context, self._context.goal, self._whole
        middle, half = (self.best.x + before.x) / 2, (self.best.x - before.x) / 2
        # On a parabola, points that lie further apart on the same line show the gap magnified.
        length = 2 * np.linalg.norm(half[probe.axes] * probe.frequencies)
        lever = np.clip(_LONGEST_LEVER / (length or 1.0), 1, _GROWTH)
        ends = middle + np.outer([lever, -lever], half)
        if not probe.space.contains(ends).all():
            lever, ends = 1, np.array([self.best.x, before.x])
        most = min(self._shots, goal.most_for_descent(self.pool, self.best)) - self.spent
        found = compare(
            context.source,
            probe.space.fold(ends[:1]),
            probe.space.fold(ends[1]),
            min(CHECK * leg.shots, most),
            context.rng,
            most=most,
            resolution=lever * goal.resolution,
        )
        found = found._replace(gap=found.gap / lever)
        excess = goal.excess_after(found, self.best.noise_excess)
        self.best = (before if found.is_higher else self.best)._replace(excess=excess)
