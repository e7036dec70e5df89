"""The first stage and the last: plain measurements."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...core import measure as plain
from ...core.arrays import Array
from ...core.energy import Measurement, Source
from ...core.frozen import check_noise
from ...core.ledger import BudgetExhausted, Cost
from ...core.space import nearest_copy
from ...mcmc.prior import informed
from .. import budget
from ..budget import REST, Allowance, Need
from ..context import Context
from ..drift import drift_message, drift_of
from ..findings import Final, Findings
from ..first_look import LEAST_POINTS, MOST_POINTS, judged, look_around
from ..pace import NEAR

_LOOK_SHARE = 0.015
"""The first look's share of the shots."""

_LEAST_LOOK = 4
"""However loose ``tol`` is, it takes so many rough energies to tell a good start from a bad one."""

_LEAST_FINAL, FINAL_AFTER_CHAIN = 0.03, 0.08
"""The last measurement's least share, and its share where the chain gets all other shots."""

_UNBUDGETED = 0.04
"""Where no budget sets it, the last measurement takes this share of what went before."""


def first_needs(context: Context) -> list[Need]:
    """Return the needs before there is a route: the first look, one step and a measurement."""
    step = context.first_step()
    return [look_need(context, None), Need(step, step), Need(least_final(context.source), REST)]


def look_need(context: Context, findings: Findings | None) -> Need:
    """Ask for a small share of the shots that the run is likely to take."""
    source, prices = context.source, context.source.prices
    shots = budget.spendable(source).shots
    if not context.goal.spends_all or math.isinf(shots):
        needed = context.goal.shots_needed(0, source.variance_guess()) or math.inf
        needed = max(needed, _LEAST_LOOK * plain.rough_shots(source) / _LOOK_SHARE)
        shots = min(shots, needed, prices.scale.base + prices.scale.per_parameter)
    look = Cost(
        LEAST_POINTS * plain.least_shots(source), prices.jobs_for(0, MOST_POINTS), MOST_POINTS
    )
    return Need(look, look._replace(shots=_LOOK_SHARE * shots))


def least_final(source: Source) -> Cost:
    """Return the least work of a last measurement."""
    cost = source.prices.report_cost
    return cost._replace(shots=max(cost.shots, plain.least_reported(source)))


def final_shots(context: Context, findings: Findings) -> float:
    """Return the shots that no earlier stage may take from the last measurement."""
    goal, route, share = context.goal, findings.way, _LEAST_FINAL
    if "fit" in route.stages:
        share = 1 / 2 if goal.mitigated else FINAL_AFTER_CHAIN
    share = goal.final_share or share * bool(findings.seen.variance)
    shots = share * route.work.shots if math.isfinite(route.work.shots) else 0
    shots = min(shots, route.most_shots - context.first_step().shots)
    return max(shots, least_final(context.source).shots)


def need(context: Context, findings: Findings) -> Need:
    """Ask for its least share, and for whatever the other stages leave."""
    source, work = context.source, findings.way.work
    # A pilot at the point makes the plan of measurement far quieter.
    pilot = source.learner.adapts and not context.goal.mitigated and work.jobs > NEAR.rounds
    jobs = pilot + budget.split_jobs(source, min(work.shots, budget.spendable(source).shots))
    least = least_final(source)._replace(shots=final_shots(context, findings)).plus(Cost(jobs=jobs))
    return Need(least, REST, least.jobs)


def first_look(context: Context, findings: Findings, allowance: Allowance) -> Findings:
    """Measure the noise and the energy range, and tune the chains to them."""
    driver, source, rng = context.driver, context.source, context.rng
    glance = look_around(source, context.space, findings.origin.x, allowance.cost.shots, rng)
    look = judged(glance, source, context.space)
    context.monitor.record(findings.origin.x, look.start, glance.start_error)
    # Without noise a step is cheap, and the test for frozen noise matters more.
    step = context.first_step() if look.variance else Cost()
    source.ledger.reserve = source.prices.bill(least_final(source).plus(step))
    ends = glance.points[glance.distinct][1:5]
    if frozen := check_noise(source, ends, noisy=look.variance > 0, rng=rng):
        driver.mark_inexact()
    tuning = informed(driver.tuning, source, look.start, look.variance)
    driver.tuning = replace(tuning, beta=1 / look.energy_range)
    glance = glance._replace(frozen=frozen, variance=tuning.variance)
    return replace(findings, look=look._replace(glance=glance))


def measure(context: Context, findings: Findings, allowance: Allowance) -> Findings:
    """Measure the best point with shots that took no part in choosing it."""
    source, goal, (low, high) = context.source, context.goal, context.source.bounds()
    x, earlier = _near_the_start(context, findings), findings.final
    if earlier is not None and not np.array_equal(earlier.x, x):
        earlier = None
    try:
        found = Measurement(low, 0.0, low, 0.0)
        if low != high:
            found = plain.report(
                source,
                x,
                _most_shots(context, findings),
                context.rng,
                pilots=True,
                spare=partial(budget.spare_requests, source),
                stderr=goal.final_stderr(findings.best.excess),
                variance=goal.reported_variance(_variance(context, findings)),
                earlier=earlier and earlier.as_measurement(),
            )
    except BudgetExhausted:
        if context.idle:
            raise
        return findings
    final = _vetted(
        context, findings, Final(x, *found[:4], found.message, found.stderr**2 * found.shots)
    )
    if source.provenance.noisy_gates and (gap := drift_of(findings, final)):
        final = final._replace(message=f"{drift_message(gap)} {final.message}".strip())
        findings = replace(findings, best=findings.best._replace(excess=math.nan))
    context.monitor.record(x, final.fun, final.stderr)
    context.monitor.tell(x, final.fun)
    return replace(findings, final=final)


def unbudgeted_shots(source: Source) -> float:
    """Return the shots for a measurement whose size no budget sets."""
    return max(_UNBUDGETED * source.ledger.shots, plain.rough_shots(source))


def _near_the_start(context: Context, findings: Findings) -> Array:
    """Return the copy of the best point that lies nearest the start, since chains wind."""
    x, space = findings.best.x, context.space
    nearest = nearest_copy(x, findings.origin.x, context.driver.periods)
    return space.fold(np.where((nearest >= space.low) & (nearest <= space.high), nearest, x))


def _most_shots(context: Context, findings: Findings) -> float:
    """Return the most shots that the last measurement is worth."""
    shots, least = context.left.shots, least_final(context.source).shots
    if findings.look is not None and not context.driver.tuning.variance:
        return least
    if context.driver.stopped == "callback" or (context.goal.spends_all and math.isinf(shots)):
        shots = min(shots, context.goal.reported_variance(unbudgeted_shots(context.source)))
    return max(shots, least)


def _variance(context: Context, findings: Findings) -> float:
    """Guess the variance of a raw shot at the best point."""
    if findings.best.variance > 0:
        return findings.best.variance
    return context.source.variance_guess() if findings.look is None else findings.look.variance


def _vetted(context: Context, findings: Findings, final: Final) -> Final:
    """Withdraw what the run has shown to be untrue: an error bar, or the absence of noise."""
    if findings.look is not None and not context.driver.tuning.variance and final.stderr:
        context.driver.mark_inexact()
    if findings.look is not None and findings.look.glance.frozen:
        return final._replace(stderr=math.nan, raw_stderr=math.nan)
    return final
