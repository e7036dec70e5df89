"""The stages that go down to a floor: on a circuit, a noisy function or a noiseless one."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.compare import SIGMAS, Outcome, compare
from ...core.ledger import Cost
from ...core.space import Space, nearest_copy
from ...descent.estimate import Estimate
from ...descent.gradient import FiniteProbe, ShiftProbe
from ...descent.quasi_newton import quasi_newton
from ...descent.sinusoids import SINUSOID_TEST, is_sinusoid, sweep_sinusoids
from ..context import Context
from ..look import whole_turns
from ..pace import BOWL
from ..plan import FEW_PARAMETERS
from ..state import Known
from .legs import CHECK, Legs, shots_left

_MOST_CHECK = 0.2
"""The share of the shots that a doubt about the end of a descent is worth."""

_RESOLVED = 0.03
"""An error under this share of the landscape's depth shows that the shots have found a minimum."""

_QUIET = 0.2
"""Slopes whose noise leaves more than this share of the landscape's depth may lead anywhere."""

_SAME_BASIN = 1.3
"""A parameter that has moved by so many radians of its wave may be in another basin."""


def descent(context: Context, known: Known, allowance: Cost) -> Known:
    """Descend on a circuit, whose slopes the shift rule gives exactly."""
    probe = ShiftProbe(context.source, context.space, rough=False)
    held = np.intersect1d(
        () if known.planned.far else context.source.held(known.best.x), probe.axes
    )
    (legs := Legs(context, known, probe, held.astype(int))).run()
    end, start = legs.best, _start(known)
    from_good_start = known.seen.good_start and np.array_equal(known.best.x, known.origin.x)
    # Exact slopes that lead a short way through a bowl say more than a comparison could.
    is_quiet = end.noise_excess < _QUIET * known.seen.relief
    in_a_bowl = legs.pace is BOWL and ((from_good_start and is_quiet) or end.excess >= 0)
    if not (in_a_bowl and _in_one_basin(context, end.x, start.x)):
        return _checked(context, known, legs, context.space)
    if from_good_start and not known.extended:
        end = end._replace(x=end.held_back(start.x))
    resolved = _is_fine(context, known, np.fmin(end.excess, end.noise_excess))
    return replace(known, best=end, unresolved=np.array_equal(end.x, start.x) and not resolved)


def blind_descent(context: Context, known: Known, allowance: Cost) -> Known:
    """Descend on a noisy function whose frequencies are not known."""
    source, rng, space, left = context.source, context.rng, _space(context, known), context.left
    variance = context.driver.tuning.variance

    def sweep(x: Array, shots: float) -> Estimate:
        watch = context.monitor.watch
        return Estimate(sweep_sinusoids(source, space, x, shots, variance, rng, watch))

    # Each move of a sweep is a request of its own, and the test must leave enough for the moves.
    sweeps = source.tariff.free_jobs and left.jobs >= left.shots >= 2 * SINUSOID_TEST
    sweeps &= context.size > FEW_PARAMETERS
    sweeps = sweeps and is_sinusoid(source, space, known.best.x, variance, rng)
    planned = known.planned.as_far() if sweeps else known.planned
    shots = context.goal.descent_shots(planned.cost, known.seen.variance, shots_left(context))
    probe = FiniteProbe(source, space, variance, known.seen.energy_range, max(shots, 1))
    legs = Legs(
        context, replace(known, plan=planned), probe, np.empty(0, int), sweep if sweeps else None
    )
    legs.run()
    known = _checked(context, known, legs, space)
    return replace(known, best=known.best._replace(x=space.fold(known.best.x)))


def noiseless_descent(context: Context, known: Known, allowance: Cost) -> Known:
    """Descend on a function that showed no noise at first."""
    if variance := context.driver.tuning.variance:
        noisy = replace(known, look=known.seen._replace(variance=variance))
        return blind_descent(context, noisy, allowance)
    space, watch = _space(context, known), context.monitor.watch
    best = quasi_newton(context.source, space, known.best.x, context.rng, watch)
    return replace(known, best=best._replace(x=space.fold(best.x)))


def _space(context: Context, known: Known) -> Space:
    return whole_turns(context.space) if known.seen.periodic else context.space


def _start(known: Known) -> Estimate:
    """Return the point that the run must not end above."""
    return known.best if known.extended else Estimate(known.origin.x)


def _in_one_basin(context: Context, x: Array, start: Array) -> bool:
    move = nearest_copy(x, start, context.driver.periods) - start
    return bool((np.abs(move) <= _SAME_BASIN * context.radians).all())


def _is_fine(context: Context, known: Known, error: float) -> bool:
    """Return whether an error in the energy is too small to hide a much lower point."""
    return error < _RESOLVED * known.seen.relief or context.goal.is_within_reach(error)


def _checked(context: Context, known: Known, legs: Legs, space: Space) -> Known:
    """Compare the end with the start. A good start gives way only to good evidence."""
    end, start, look = legs.best, _start(known), known.seen
    settled, most = end.excess >= 0, min(_MOST_CHECK * legs.pool, context.left.shots)
    found = compare(
        context.source,
        space.fold(end.x[None]),
        space.fold(start.x),
        # With these shots, the noise is a quarter of the landscape's own spread.
        min(max(CHECK * legs.spent, 64 * look.noise_ratio), most),
        context.rng,
        most=0 if settled else most,
        resolution=context.goal.resolution,
    )
    is_fine = _is_fine(context, known, found.stderr)
    has_signal = look.resolved or (legs.at_rest and _is_fine(context, known, end.noise_excess))
    may_win = is_fine or (has_signal and not (look.good_start or known.extended))
    seems_lower = not found.is_higher and (settled or (may_win and found.gap <= 0))
    if found.outcome in (Outcome.LOWER, Outcome.TIED) or seems_lower:
        # On a plateau, noise alone can pass one comparison.
        resolved = has_signal or found.gap < -2 * SIGMAS * found.stderr
        return replace(known, best=end, unresolved=not (resolved or (settled and legs.in_a_bowl)))
    if not known.extended:
        excess = end.excess if _in_one_basin(context, end.x, start.x) else math.nan
        start = Estimate(start.x, excess, end.curvature, node_variance=end.node_variance)
    placed = start.excess >= 0 or (look.good_start and is_fine)
    return replace(known, best=start, unresolved=not (placed or known.extended))
