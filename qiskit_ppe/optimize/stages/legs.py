"""Takes the descent to the floor in legs, and finds out what may be claimed of its end.

A leg is one call of the descent. Near a minimum the first is a short scout, which shows what the
shots are worth and how the parameters are coupled. The pace and the shots of the next follow.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.compare import compare
from ...core.ledger import BudgetExhausted, Cost
from ...descent.average import BURN_IN
from ...descent.coupling import STRONG, CouplingTest, Terrain
from ...descent.estimate import REACH, Estimate
from ...descent.gradient import Probe, ShiftProbe
from ...descent.momentum import descend
from ...descent.sinusoids import sweep_sinusoids
from ...mcmc.kernels.base import allows_differences
from .. import budget
from ..context import Context
from ..findings import Findings
from ..pace import FAR, NEAR, VALLEY, Pace, far_rounds
from ..route import CHECK, FIRST_ROUNDS

_TEST, _MOST_TEST = 0.05, 0.2
"""A test of coupling gets at least this share of the descent's shots. It is left out if
it needs over the second share of all shots."""

_GROWTH = 4
"""A leg that repeats an unsettled one has so many times its shots."""


class Leg(NamedTuple):
    """One call of the descent. A repeat is so long that a small gain from it ends the descent."""

    pace: Pace
    rounds: int
    shots: float
    role: Literal["scout", "plain", "repeat"] = "plain"


class Descent(NamedTuple):
    """A descent between two legs.

    Attributes:
        best: The latest estimate. Its excess is NaN unless the descent may end there.
        probe: Measures the slopes of the parameters that move.
        held: Those that a symmetry holds still. They move only if they may lie on a saddle.
        leg: The latest one.
        terrain: The latest test of coupling, if one was made near ``best``.
        shots: Those of all legs, and likewise ``rounds``.
        tested: The shots of the latest test.
        lacking: The limits that cut the latest leg short, or left no room for the next.
    """

    best: Estimate
    probe: Probe
    held: Array
    leg: Leg
    terrain: Terrain | None = None
    shots: float = 0.0
    rounds: int = 0
    tested: float = 0.0
    lacking: tuple[str, ...] = ()

    @property
    def is_weakly_coupled(self) -> bool:
        """Whether the coupling near ``best`` is known to be weak."""
        return self.terrain is not None and self.terrain.is_weak


WayDown = Callable[[Context, Descent], Estimate]
"""Takes a descent's leg."""


class Task(NamedTuple):
    """What stays the same through all legs.

    Attributes:
        findings: What the run knew before them.
        probe: Measures the slopes of all parameters.
        begun: The shots that the run had spent.
        shots: The most that the legs may take.
    """

    context: Context
    findings: Findings
    probe: Probe
    way_down: WayDown
    begun: float
    shots: float

    @classmethod
    def of(cls, context: Context, findings: Findings, probe: Probe, way_down: WayDown) -> Task:
        """Return the task of a descent that begins now."""
        return cls(
            context, findings, probe, way_down, context.source.ledger.shots, context.shots_left
        )

    @property
    def pool(self) -> float:
        """The shots that the descent shares with the last measurement."""
        return self.shots + self.findings.way.measurement.shots

    def room(self, best: Estimate) -> float:
        """Return the shots that are left, if the last measurement is to get what it needs."""
        most = min(self.shots, self.context.goal.most_for_descent(self.pool, best))
        return most - (self.context.source.ledger.shots - self.begun)


def take_legs(task: Task, held: Array) -> Descent:
    """Take legs until the goal wants no more, or the budget ends."""
    start = Leg(FAR if task.findings.way.far else NEAR, 0, 0.0)
    state = Descent(task.findings.best, task.probe.without(held), held, start)
    wanted: Leg | None = _first_leg(task, state)
    while wanted is not None:
        leg, lacking = _fitted(task, state, wanted)
        if leg is None:
            return state._replace(lacking=lacking)
        state = _after(task, state._replace(leg=leg, lacking=lacking))
        state, wanted = _next_leg(task, state)
    return state


def by_momentum(context: Context, state: Descent) -> Estimate:
    """Take a leg of the one descent."""
    leg, rough = state.leg, None
    if leg.rounds > FAR.rounds and context.has_shared_angles and allows_differences(context.source):
        rough = ShiftProbe(context.source, context.space, rough=True, held=state.held.tolist())
    return descend(
        state.probe,
        [state.best],
        rounds=leg.rounds,
        shots=leg.shots,
        rng=context.rng,
        watch=context.monitor.watch,
        heat=leg.pace.heat_of(leg.rounds),
        rough=rough,
    )[0]


def by_sweeps(context: Context, state: Descent) -> Estimate:
    """Take a leg on a function that is one wave along each parameter."""
    x = sweep_sinusoids(
        context.source,
        state.probe.space,
        state.best.x,
        shots=state.leg.shots,
        variance=context.driver.tuning.variance,
        rng=context.rng,
        watch=context.monitor.watch,
    )
    return Estimate(x)


def _after(task: Task, state: Descent) -> Descent:
    """Take the state's leg, and judge its end."""
    before, leg = state.best, state.leg
    best = (
        task.way_down(task.context, state) if len(state.probe.axes) else before._replace(excess=0)
    )
    state = state._replace(
        best=best, shots=state.shots + leg.shots, rounds=state.rounds + leg.rounds
    )
    state = _tested(task, state)
    if not state.is_weakly_coupled:
        state = state._replace(best=state.best._replace(excess=math.nan))
    if leg.role == "repeat" and math.isnan(state.best.excess):
        state = state._replace(best=_judged_by_gain(task, before, state.best, leg))
    return state


def _first_leg(task: Task, state: Descent) -> Leg:
    rounds = _most_rounds(task, state, task.shots)
    if state.leg.pace is NEAR:
        shots = BURN_IN * _wanted(task, state, NEAR)
        return Leg(NEAR, max(min(NEAR.rounds, rounds) // 3, 1), shots, "scout")
    shots = _wanted(task, state, FAR)
    # A short opening leg is of use only if a repeat of twice its rounds can follow.
    if rounds > (1 + 2) * FAR.rounds:
        shots = task.context.goal.opening_shots(shots)
    return _leg(task, FAR, shots)


def _next_leg(task: Task, state: Descent) -> tuple[Descent, Leg | None]:
    """Return the state with the parameters that move next, and the leg that the goal wants."""
    context, terrain, last = task.context, state.terrain, state.leg
    is_due = last.role != "scout" and context.goal.wants_lower(state.best.excess)
    repeats, pace = is_due and not state.is_weakly_coupled, last.pace
    coupled = VALLEY if context.has_excitations else FAR
    # Without a test, the held parameters move if tol needs that, or if no others could.
    untested = (repeats or not len(state.probe.axes)) and not state.tested
    if len(state.held) and (terrain.held.size > STRONG if terrain else untested):
        state = state._replace(held=state.held[:0], probe=task.probe, terrain=None)
        pace = FAR if terrain and terrain.held.is_strong else coupled
    elif pace is NEAR and (repeats or (terrain and terrain.moving.size > STRONG)):
        pace = coupled

    missing = _wanted(task, state, pace) - state.shots
    if last.role == "scout":
        return state, _leg(task, pace, max(missing, 2 * last.shots))
    if repeats:
        # A leg that its own noise would keep too high could show nothing.
        shots = max(_wanted(task, state, NEAR) - state.shots, _GROWTH * last.shots)
        leg = _leg(task, pace, shots)
        rounds = max(leg.rounds, 2 * min(last.rounds, FAR.rounds))
        return state, leg._replace(rounds=rounds, role="repeat" if pace is last.pace else "plain")
    if is_due:
        return state, _leg(task, pace, max(missing, state.shots))
    return state, _leg(task, pace, missing) if pace is not last.pace else None


def _leg(task: Task, pace: Pace, shots: float) -> Leg:
    """Return a leg with as many rounds as its shots are worth."""
    if pace is not FAR or not isinstance(task.probe, ShiftProbe):
        return Leg(pace, pace.rounds, shots)
    size, worth = len(task.probe.axes), budget.worth(task.context.source, min(shots, task.shots))
    most = min(worth.jobs, worth.evaluations / task.probe.points)
    return Leg(FAR, far_rounds(worth.shots, size, most), shots)


def _wanted(task: Task, state: Descent, pace: Pace) -> float:
    """Return the shots that the goal wants the whole descent to take, at this pace."""
    findings, best = task.findings, state.best
    cost = pace.slowness * best.cost / (1 - BURN_IN) if best.cost > 0 else findings.way.cost
    variance = best.variance if best.variance > 0 else task.context.driver.tuning.variance
    earlier = findings.best.shots if findings.best.has_settled(state.probe.axes) else 0
    return task.context.goal.descent_shots(cost, variance, task.pool + earlier) - earlier


def _most_rounds(task: Task, state: Descent, shots: float, spare: int = 0) -> int:
    """Return the rounds that the limits allow, with so many requests left over."""
    requests = budget.requests_left(task.context.source, shots, state.probe.points, spare)
    rounds = task.context.request.most_rounds - state.rounds
    return int(min(rounds, requests, shots / state.probe.least_shots))


def _fitted(task: Task, state: Descent, leg: Leg) -> tuple[Leg | None, tuple[str, ...]]:
    """Cut a leg to the budget, unless too little would be left. Name the limits that cut it."""
    context, probe, room = task.context, state.probe, task.room(state.best)
    wanted = max(leg.shots, 2 * leg.rounds * probe.least_shots * (leg.shots > 0))
    # Unless the coupling is known to be weak, a test has to follow, but not at any price.
    spare = 0 if state.is_weakly_coupled else 1 + bool(len(state.held))
    shots = min(wanted, room)
    first = min(_most_rounds(task, state, shots), FIRST_ROUNDS)
    rounds = min(leg.rounds, max(_most_rounds(task, state, shots, spare), first))

    unusable = context.left.shots - shots if shots < wanted else -math.inf
    lacking = context.lacking(
        Cost(wanted + unusable, leg.rounds + spare, leg.rounds * probe.points)
    )
    lacking += ("maxiter",) * (state.rounds + leg.rounds > context.request.most_rounds)
    # A leg that is far shorter than the last would lose more than it gains.
    least = 0 if state.leg.role == "scout" else state.leg.shots / (1 if leg.role == "repeat" else 2)
    if shots <= least or (rounds < 1 and task.way_down is by_momentum):
        return None, lacking
    is_cut = leg.role == "repeat" and (shots < leg.shots or rounds < leg.pace.rounds)
    return Leg(leg.pace, rounds, shots, "plain" if is_cut else leg.role), lacking


def _tested(task: Task, state: Descent) -> Descent:
    """Test the coupling where that could change the pace or allow a claim."""
    context, look = task.context, task.findings.seen
    best, probe, held, old = state.best, state.probe, state.held, state.terrain
    if old and np.linalg.norm((best.x - old.x)[probe.axes] * probe.frequencies) > REACH:
        state, old = state._replace(terrain=None), None
    scouts = state.leg.role == "scout"
    if (old and (old.is_weak or old.is_strong)) or not (scouts or best.excess >= 0):
        return state
    depth, variance = look.energy_range, look.variance
    if len(probe.axes):
        if best.curvature is None or np.isnan(best.curvature[probe.axes]).any():
            return state
        depth = float(np.mean(best.curvature[probe.axes] / probe.frequencies**2))
        variance = best.node_variance
    test = CouplingTest(probe, task.probe.without(probe.axes) if len(held) else None)
    if not (need := test.cost(depth, variance)).jobs:
        return state._replace(terrain=Terrain(best.x))
    # An undecided test is repeated with more shots, since as few would not decide it.
    shots = max(need.shots, _TEST * state.shots / (BURN_IN if scouts else 1), 2 * state.tested)
    # After a scout, as much again has to be left for the descent itself.
    work = budget.total([need._replace(shots=shots)] * (1 + scouts))
    if shots > _MOST_TEST * task.pool or not budget.covers(context.left, work):
        return state
    try:
        terrain = test(best, shots, context.rng)
    except BudgetExhausted:
        return state
    if terrain.stderr >= 0:
        context.monitor.record(best.x, terrain.energy, terrain.stderr)
    return state._replace(
        best=best._replace(curvature=terrain.curvature), terrain=terrain, tested=shots
    )


def _judged_by_gain(task: Task, before: Estimate, after: Estimate, leg: Leg) -> Estimate:
    """Return the lower of two ends. If the longer leg has gained little, the descent may stop."""
    context, space, most = task.context, task.probe.space, task.room(after)
    found = compare(
        context.source,
        space.fold(after.x[None]),
        space.fold(before.x),
        min(CHECK * leg.shots, most),
        context.rng,
        most=most,
        resolution=context.goal.resolution,
    )
    excess = context.goal.excess_after(found, after.noise_excess)
    return (before if found.is_higher else after)._replace(excess=excess, guessed=True)
