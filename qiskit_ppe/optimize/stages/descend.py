"""The stages that go down to a floor: on a circuit, a noisy function or a noiseless one."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.compare import SIGMAS, Comparison, Outcome, compare
from ...core.ledger import Cost
from ...core.space import Space, nearest_copy
from ...descent.estimate import REACH, Estimate
from ...descent.gradient import FiniteProbe, ShiftProbe
from ...descent.quasi_newton import quasi_newton
from ...descent.sinusoids import SINUSOID_TEST, down_sinusoids, sweep_sinusoids
from ..budget import REST, Allowance, Need, spendable
from ..context import Context
from ..findings import Findings
from ..first_look import whole_turns
from ..pace import FAR, NEAR
from ..route import FEW_PARAMETERS
from . import measure
from .legs import CHECK, MOST_CHECK, Legs, shots_left

_FIRST_JOBS = 4
"""So many requests go to the descent before any goes to the chain."""

_FIRST_SHARE = 0.25
"""So much of the shots that the last measurement leaves goes to it first, too."""

_RESOLVED = 0.03
"""An error under this share of the landscape's depth shows that the shots have found a minimum."""

_QUIET = 0.2
"""Slopes whose noise leaves more than this share of the landscape's depth may lead anywhere."""

_SAME_BASIN = 1.3
"""A parameter that has moved by so many radians of its wave may be in another basin."""


def need(context: Context, findings: Findings) -> Need:
    """Ask for the rest. What the goal does not want for the point goes to the last measurement.

    A few requests come before any other stage. So do a share of the shots and the points of its
    usual rounds, unless the user has set the chain's share.
    """
    rounds = FAR.rounds if findings.way.far else NEAR.rounds + NEAR.rounds // 3 + 1
    final, points = measure.need(context, findings).least, rounds * (2 * context.size + 1)
    shots = max(points, _FIRST_SHARE * (findings.way.work.shots - final.shots))
    if context.request.limits.trace_share:
        shots = points = 0
    spare = np.maximum(spendable(context.source, findings.way.most_jobs).less(final), 0)
    return Need(Cost(*np.minimum([shots, _FIRST_JOBS, points], spare).tolist()), REST, rounds)


def descent(context: Context, findings: Findings, allowance: Allowance) -> Findings:
    """Go down to the floor, with the slopes that the route names."""
    methods = {"shift rule": _on_a_circuit, "differences": _blind, "noiseless": _noiseless}
    return methods[findings.way.slopes](context, findings, allowance)


def _on_a_circuit(context: Context, findings: Findings, allowance: Allowance) -> Findings:
    probe = ShiftProbe(context.source, context.space, rough=False)
    held = np.intersect1d(
        () if findings.way.far else context.source.structure.held(findings.best.x), probe.axes
    )
    (legs := Legs(context, findings, allowance, probe, held.astype(int))).run()
    end, start = legs.best, _start(findings)
    way = np.linalg.norm((end.x - findings.best.x)[probe.axes] * probe.frequencies)
    if legs.pace is NEAR and context.goal.spends_all and way > 2 * REACH:
        # So few rounds that have come so far may have stalled on a shelf, which looks like a floor.
        legs.best = end = end._replace(excess=math.nan)
    from_good_start = findings.seen.good_start and np.array_equal(
        findings.best.x, findings.origin.x
    )
    # Exact slopes that lead a short way down a parabola tell more than a comparison could.
    is_quiet = end.noise_excess >= 0 and not _is_loud(findings, end)
    near_minimum = legs.pace is NEAR and ((from_good_start and is_quiet) or end.excess >= 0)
    if not (near_minimum and _in_one_basin(context, end.x, start.x)):
        return _checked(context, findings, legs, context.space)
    if from_good_start and not findings.extended:
        end = end._replace(x=end.held_back(start.x))
    resolved = _is_fine(context, findings, np.fmin(end.excess, end.noise_excess))
    return replace(findings, best=end, unresolved=np.array_equal(end.x, start.x) and not resolved)


def _blind(context: Context, findings: Findings, allowance: Allowance) -> Findings:
    """Descend on a noisy function whose frequencies are not known."""
    source, rng, space = context.source, context.rng, _space(context, findings)
    variance = context.driver.tuning.variance

    def sweep(x: Array, shots: float) -> Estimate:
        watch = context.monitor.watch
        return Estimate(sweep_sinusoids(source, space, x, shots, variance, rng, watch))

    begun, way_down = findings, None
    if (lower := _down_waves(context, space, findings.best.x)) is not None:
        begun = replace(findings, best=Estimate(lower), route=findings.way.as_far())
        way_down = sweep
    shots = context.goal.descent_shots(begun.way.cost, findings.seen.variance, shots_left(context))
    probe = FiniteProbe(source, space, variance, findings.seen.energy_range, max(shots, 1))
    legs = Legs(context, begun, allowance, probe, np.empty(0, int), way_down)
    legs.run()
    findings = _checked(context, findings, legs, space)
    return replace(findings, best=findings.best._replace(x=space.fold(findings.best.x)))


def _down_waves(context: Context, space: Space, x: Array) -> Array | None:
    """Return a lower point if a function of many parameters proves to be one wave along each."""
    source, left = context.source, context.left
    # Each move of a sweep is a request of its own, and the test must leave enough for the moves.
    affordable = left.jobs >= left.shots >= 2 * SINUSOID_TEST
    if source.prices.call_size is None or context.size <= FEW_PARAMETERS or not affordable:
        return None
    return down_sinusoids(source, space, x, context.driver.tuning.variance, context.rng)


def _noiseless(context: Context, findings: Findings, allowance: Allowance) -> Findings:
    """Descend on a function that showed no noise at first."""
    if variance := context.driver.tuning.variance:
        glance = findings.seen.glance._replace(variance=variance)
        noisy = replace(findings, look=findings.seen._replace(glance=glance))
        return _blind(context, noisy, allowance)
    space, watch = _space(context, findings), context.monitor.watch
    best = quasi_newton(context.source, space, findings.best.x, context.rng, watch)
    return replace(findings, best=best._replace(x=space.fold(best.x)))


def _space(context: Context, findings: Findings) -> Space:
    return whole_turns(context.space) if findings.seen.periodic else context.space


def _start(findings: Findings) -> Estimate:
    """Return the point that the run must not end above."""
    return findings.best if findings.extended else Estimate(findings.origin.x)


def _in_one_basin(context: Context, x: Array, start: Array) -> bool:
    move = nearest_copy(x, start, context.driver.periods) - start
    return bool((np.abs(move) <= _SAME_BASIN * context.radians).all())


def _is_loud(findings: Findings, end: Estimate) -> bool:
    return end.noise_excess > _QUIET * findings.seen.depth


def _is_fine(context: Context, findings: Findings, error: float) -> bool:
    """Return whether an error in the energy is too small to hide a much lower point."""
    return error < _RESOLVED * findings.seen.depth or context.goal.is_within_reach(error)


def _checked(context: Context, findings: Findings, legs: Legs, space: Space) -> Findings:
    """Compare the end with the start, which is kept only if the evidence is against the end."""
    end, start, look = legs.best, _start(findings), findings.seen
    found = _compared(context, findings, legs, space)
    has_signal = look.resolved or (legs.at_rest and _is_fine(context, findings, end.noise_excess))
    # A descent that noise has led is evidence too, unless the comparison is fine enough without it.
    led_astray = (look.good_start or findings.extended) and _is_loud(findings, end)
    is_fine, settled = _is_fine(context, findings, found.stderr), end.excess >= 0
    wandered = (led_astray or not has_signal) and not is_fine
    undecided = found.outcome is Outcome.UNKNOWN and not settled
    if found.is_higher or (undecided and (found.gap > 0 or wandered)):
        return _back_at(start, context, findings, end, is_fine=is_fine)
    # On a plateau, noise alone can pass one comparison.
    resolved = has_signal or found.gap < -2 * SIGMAS * found.stderr
    return replace(
        findings, best=end, unresolved=not (resolved or (settled and legs.is_weakly_coupled))
    )


def _compared(context: Context, findings: Findings, legs: Legs, space: Space) -> Comparison:
    """Hold the end against the start. Only an end without a claim gets more shots when in doubt."""
    most = min(MOST_CHECK * legs.pool, context.left.shots)
    return compare(
        context.source,
        space.fold(legs.best.x[None]),
        space.fold(_start(findings).x),
        # With these shots, the noise is a quarter of the landscape's own spread.
        min(max(CHECK * legs.spent, 64 * findings.seen.noise_ratio), most),
        context.rng,
        most=0 if legs.best.excess >= 0 else most,
        resolution=context.goal.resolution,
    )


def _back_at(
    start: Estimate, context: Context, findings: Findings, end: Estimate, *, is_fine: bool
) -> Findings:
    """Keep the start, with what the descent has shown of its basin."""
    if findings.extended:
        return replace(findings, best=start, unresolved=False)
    excess = end.excess if _in_one_basin(context, end.x, start.x) else math.nan
    start = Estimate(start.x, excess, end.curvature, node_variance=end.node_variance)
    placed = end.excess >= 0 or (findings.seen.good_start and is_fine)
    return replace(findings, best=start, unresolved=not placed)
