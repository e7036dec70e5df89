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
from ..context import Context
from ..drift import drift_message, drift_of
from ..findings import Final, Findings
from ..first_look import judged, look_around
from ..least import least_after_look, least_look, least_measurement

_LOOK_SHARE = 0.015
"""The first look's share of the shots."""

_LEAST_LOOK = 4
"""However loose ``tol`` is, it takes so many rough energies to tell a good start from a bad one."""

_UNBUDGETED = 0.04
"""Where no budget sets it, the last measurement takes this share of what went before."""


def _look_shots(context: Context) -> float:
    """Return a small share of the shots that the run is likely to take."""
    source, scale = context.source, context.source.prices.scale
    shots = left = budget.spendable(source).shots
    if not context.goal.spends_all or math.isinf(shots):
        needed = context.goal.shots_needed(0, source.variance_guess()) or math.inf
        needed = max(needed, _LEAST_LOOK * plain.rough_shots(source) / _LOOK_SHARE)
        shots = min(shots, needed, scale.base + scale.per_parameter)
    spare = left - least_after_look(context).shots
    return max(min(_LOOK_SHARE * shots, spare), least_look(source).shots)


def first_look(context: Context, findings: Findings) -> Findings:
    """Measure the noise and the energy range, and tune the chains to them."""
    driver, source, rng = context.driver, context.source, context.rng
    glance = look_around(source, context.space, findings.origin.x, _look_shots(context), rng)
    look = judged(glance, source, context.space)
    context.monitor.record(findings.origin.x, look.start, glance.start_error)
    # Without noise, the test for frozen noise matters more than any move.
    later = least_after_look(context) if look.variance else least_measurement(source)
    source.ledger.reserve = source.prices.bill(later)
    ends = glance.points[glance.distinct][1:5]
    if frozen := check_noise(source, ends, noisy=look.variance > 0, rng=rng):
        driver.mark_inexact()
    tuning = informed(driver.tuning, source, look.start, look.variance)
    driver.tuning = replace(tuning, beta=1 / look.energy_range)
    glance = glance._replace(frozen=frozen, variance=tuning.variance)
    return replace(findings, look=look._replace(glance=glance))


def measure(context: Context, findings: Findings) -> Findings:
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
    final = _vetted(context, findings, Final.of(x, found))
    may_drift = source.provenance.noisy_gates and source.provenance.reports_its_mean
    if may_drift and (gap := drift_of(findings, final)):
        final = final._replace(message=f"{drift_message(gap)} {final.message}".strip())
        findings = replace(findings, best=findings.best._replace(excess=math.nan))
    context.monitor.record(x, final.fun, final.stderr)
    context.monitor.tell(x, final.fun)
    if final.stderr > (aim := goal.final_stderr(findings.best.excess)) > 0:
        missing = Cost(final.variance / aim**2 - found.shots, source.prices.report_cost.jobs, 1)
        findings = replace(findings, lacking=(*findings.lacking, *context.lacking(missing)))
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
    shots, least = context.left.shots, least_measurement(context.source).shots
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
