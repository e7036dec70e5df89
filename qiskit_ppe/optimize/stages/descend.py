"""The stage that goes down to a floor: on a circuit, a noisy function or a noiseless one."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.space import Space
from ...descent.estimate import REACH, Estimate, shrunk
from ...descent.gradient import FiniteProbe, ShiftProbe
from ...descent.quasi_newton import quasi_newton
from ...descent.sinusoids import SINUSOID_TEST, down_sinusoids
from ...mcmc.kernels.base import allows_differences
from ..context import FEW_PARAMETERS, Context
from ..findings import Findings
from ..first_look import whole_turns
from ..pace import NEAR
from ..route import FAR_COST
from .legs import Descent, Task, by_momentum, by_sweeps, take_legs


def descent(context: Context, findings: Findings) -> Findings:
    """Go down to the floor, with the best slopes that the energy allows."""
    if allows_differences(context.source):
        return _on_a_circuit(context, findings)
    space = whole_turns(context.space) if findings.seen.periodic else context.space
    # The chain may have met noise that the first look did not.
    if context.driver.tuning.variance:
        end = _on_a_noisy_function(context, findings, space)
        best, lacking = end.best._replace(guessed=True), end.lacking
    else:
        watch = context.monitor.watch
        best = quasi_newton(context.source, space, findings.best.x, context.rng, watch)
        lacking = context.lacking(
            context.left._replace(shots=context.left.shots + context.size + 1)
        )
    return replace(findings, best=best._replace(x=space.fold(best.x)), lacking=lacking)


def _on_a_circuit(context: Context, findings: Findings) -> Findings:
    probe, begin = ShiftProbe(context.source, context.space, rough=False), findings.best.x
    held = () if findings.way.far else context.source.structure.held(begin)
    task = Task.of(context, findings, probe, by_momentum)
    end = take_legs(task, np.intersect1d(held, probe.axes).astype(int))
    best = end.best
    if end.leg.pace is NEAR:
        way = np.linalg.norm((best.x - begin)[probe.axes] * probe.frequencies)
        if context.goal.spends_all and way > 2 * REACH:
            # So few rounds that have come so far may have stalled on a shelf, which is no floor.
            best = best._replace(excess=math.nan)
        is_good = findings.seen.good_start and np.array_equal(begin, findings.origin.x)
        if is_good and best.error is not None and findings.chosen is None:
            best = best._replace(x=shrunk(best.x, begin, np.nan_to_num(best.error)))
    return replace(findings, best=best, lacking=end.lacking)


def _on_a_noisy_function(context: Context, findings: Findings, space: Space) -> Descent:
    variance, look, route = context.driver.tuning.variance, findings.seen, findings.way
    way_down = by_momentum
    if (lower := _down_waves(context, space, findings.best.x)) is not None:
        route = route._replace(far=True, cost=route.cost * (1 if route.far else FAR_COST**2))
        findings, way_down = replace(findings, best=Estimate(lower), route=route), by_sweeps
    shots = context.goal.descent_shots(route.cost, variance, context.shots_left)
    probe = FiniteProbe(context.source, space, variance, look.energy_range, max(shots, 1))
    return take_legs(Task.of(context, findings, probe, way_down), np.empty(0, int))


def _down_waves(context: Context, space: Space, x: Array) -> Array | None:
    """Return a lower point if a function of many parameters proves to be one wave along each."""
    source, left = context.source, context.left
    # Each move of a sweep is a request of its own, and the test must leave enough for the moves.
    affordable = left.jobs >= left.shots >= 2 * SINUSOID_TEST
    if source.prices.call_size is None or context.size <= FEW_PARAMETERS or not affordable:
        return None
    return down_sinusoids(source, space, x, context.driver.tuning.variance, context.rng)
