"""Chooses the descent that suits a circuit, a noisy function or a noiseless one."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.ledger import Cost
from ...descent.estimate import Estimate
from ...descent.gradient import FiniteProbe, Probe, ShiftProbe
from ...descent.polyak import ROUNDS
from ...descent.quasi_newton import quasi_newton
from ...descent.sinusoids import SINUSOID_TEST, is_sinusoid, sweep_sinusoids
from ...descent.valley import TEST_MOVES, Valley, find_valley
from ..context import Context
from ..plan import ADAM_ROUNDS, FEW_PARAMETERS, NEWTON_ROUNDS
from ..state import Known
from .budgeted import CHECK, SADDLE_TEST, Descent

_VALLEY_COST = 3
"""A valley is expected to multiply the shots of a descent by this."""

_VALLEY_SHARE = 1 / 6
"""The share of a descent's shots to test for a valley, and again to approach one."""

_APPROACH = 40
"""The rounds in which Adam takes many coupled parameters to their valley."""

_LONG_WAY = 0.65
"""Over so many radians of a parameter's wave, the coupling of the parameters can change wholly."""


def descent(context: Context, known: Known, allowance: Cost) -> Known:
    """Descend on a circuit, whose slopes the shift rule gives exactly."""
    run = Descent.of(context, known)
    if known.planned.far:
        probe = ShiftProbe(context.source, context.space, rough=False)
        return run.from_afar(partial(run.adam, probe))
    held = np.intersect1d(context.source.held(known.best.x), context.space.free)
    return _from_a_good_point(run, held)


def _from_a_good_point(run: Descent, held: Array) -> Known:
    """Descend along all but the held parameters, in the way that their coupling calls for."""
    context, known = run.context, run.known
    start = run.off_saddle(known.best, held)
    if not np.array_equal(start.x, known.best.x):
        return _anew(context, known, start)
    probe = ShiftProbe(context.source, context.space, rough=False, held=held.tolist())
    if not len(probe.axes):
        return replace(known, best=start._replace(excess=0.0))
    known = _follow(run, probe, start, held, _valley(run, probe, start))
    by_newton = not (known.planned.far or known.best.coupled)
    went_far = not run.is_near(known.best.x, start.x, _LONG_WAY)
    if not (by_newton and went_far and len(probe.axes) > FEW_PARAMETERS):
        return known
    # The test at the start says nothing of a place so far from it, so that may lie in a valley.
    # Under a plain budget, a second descent could cost the error bar more than it gains.
    if context.goal.tol and _may_follow(run := Descent.of(context, known), probe):
        return _follow(run, probe, Estimate(known.best.x), held, Valley.CLEAR)
    return replace(known, best=known.best._replace(excess=math.nan))


def _follow(run: Descent, probe: Probe, start: Estimate, held: Array, valley: Valley) -> Known:
    """Take Newton steps, or else the slower way that a valley needs."""
    context, known = run.context, run.known
    if valley is Valley.CLEAR:
        plan = known.planned._replace(cost=_VALLEY_COST * known.planned.cost)
        run = replace(run, known=replace(known, plan=plan))
        if len(probe.axes) > FEW_PARAMETERS and not known.extended:
            x = run.adam(probe, start.x, _VALLEY_SHARE * run.planned_shots, _APPROACH).x
            if not run.is_near(x, start.x):
                return _anew(context, run.known, Estimate(x))
            start = start._replace(x=x)
    # A valley would hide an excess, so with tol a suspicion is enough.
    if valley is Valley.CLEAR or (valley is Valley.SUSPECTED and context.goal.tol):
        start = Estimate(start.x, curvature=start.curvature, coupled=True)
    return _descend_and_test(run, probe, start, held)


def _descend_and_test(run: Descent, probe: Probe, start: Estimate, held: Array) -> Known:
    """Go to the floor, and see that the held parameters still lie in their minima there."""
    if not len(held) or run.rounds(probe, math.inf, run.left) < NEWTON_ROUNDS:
        return run.from_near(probe, start, exact_slopes=True)
    shorter = replace(run, end=run.end - SADDLE_TEST * run.planned_shots, spare=1)
    known = shorter.from_near(probe, start, exact_slopes=True)
    end = run.off_saddle(known.best, held)
    if np.array_equal(end.x, known.best.x):
        return replace(known, best=end)
    return _anew(run.context, known, end)


def _valley(run: Descent, probe: Probe, start: Estimate) -> Valley:
    """Test for a new valley, if there are rounds enough to follow one."""
    goal = run.context.goal
    if start.coupled or len(probe.axes) < 2 or not _may_follow(run, probe):
        return Valley.NONE
    # Where gates share an angle, the test is too noisy to help, and tol has to assume the worst.
    if run.context.has_shared_angles:
        return Valley.CLEAR if goal.tol else Valley.NONE
    whole = goal.shots_needed(0, run.known.seen.variance) if goal.tol else 0
    shots = min(max(_VALLEY_SHARE * run.planned_shots, CHECK * whole), CHECK * run.left)
    shots = max(shots, 4 * TEST_MOVES * probe.least_shots)
    return find_valley(probe, start.x, shots, run.context.rng)


def _may_follow(run: Descent, probe: Probe) -> bool:
    return run.rounds(probe, math.inf, run.left) >= ROUNDS


def _anew(context: Context, known: Known, start: Estimate) -> Known:
    """Descend from a point that has turned out to be far from a minimum."""
    plan = known.planned.as_far() if context.size > FEW_PARAMETERS else known.planned
    return descent(context, replace(known, best=start, plan=plan, unresolved=False), Cost())


def blind_descent(context: Context, known: Known, allowance: Cost) -> Known:
    """Descend on a noisy function whose frequencies are not known."""
    run, source, rng = Descent.of(context, known), context.source, context.rng
    variance, many = context.driver.tuning.variance, context.size > FEW_PARAMETERS

    def probe(shots: float) -> Probe:
        return FiniteProbe(source, run.space, variance, known.seen.energy_range, max(shots, 1))

    def sweep(x: Array, shots: float) -> Estimate:
        watch = context.monitor.watch
        return Estimate(sweep_sinusoids(source, run.space, x, shots, variance, rng, watch))

    # Each move of a sweep is a request of its own, and the test must leave enough for the moves.
    may_sweep = source.tariff.free_jobs and context.left.jobs >= run.left >= 2 * SINUSOID_TEST
    far = replace(run, known=replace(known, plan=known.planned.as_far()))
    if many and may_sweep and is_sinusoid(source, run.space, known.best.x, variance, rng):
        known = far.from_afar(sweep)
    elif many and run.rounds(probe(run.left), ADAM_ROUNDS, run.left) >= 2 * NEWTON_ROUNDS:
        known = far.from_afar(lambda x, shots: far.adam(probe(shots), x, shots))
    else:
        known = run.from_near(probe(run.planned_shots), known.best, exact_slopes=False)
    return replace(known, best=known.best._replace(x=run.space.fold(known.best.x)))


def noiseless_descent(context: Context, known: Known, allowance: Cost) -> Known:
    """Descend on a function that showed no noise at first."""
    if variance := context.driver.tuning.variance:
        noisy = replace(known, look=known.seen._replace(variance=variance))
        return blind_descent(context, noisy, allowance)
    space, watch = Descent.of(context, known).space, context.monitor.watch
    best = quasi_newton(context.source, space, known.best.x, context.rng, watch)
    return replace(known, best=best._replace(x=space.fold(best.x)))
