"""Goes through the stages of a run."""

from __future__ import annotations

import math
from dataclasses import replace

from ..core.ledger import Cost
from ..core.limits import check_limit, check_steps
from ..descent.estimate import Estimate
from ..mcmc.kernels.base import allows_differences, check_size
from . import budget
from .budget import Allowance
from .context import Context
from .findings import Findings, Origin
from .monitor import Stopped
from .report.history import joined
from .resume.extension import BEFORE_DESCENT, extended
from .route import Route, choose_route, round_points
from .stages import STAGES
from .stages.measure import first_needs

_MOST_FOR_SAMPLES = 30
"""Samples that were asked for may take so many times the default budget."""

_LEAST_ROUNDS = 3
"""Where the service's limits split each round of a descent, the jobs must allow so many."""


def begin(context: Context, *, has_start: bool) -> Findings:
    """Return the state of a run that has spent nothing, or refuse one that cannot run."""
    driver, request = context.driver, context.request
    driver.ledger.limit = request.budget(context.source, context.size)
    if not context.idle:
        _refuse_impossible_run(context)
        _refuse_small_budget(context)
    start = driver.state.x[0]
    best = Estimate(start, excess=0.0 if context.idle else math.nan)
    return Findings(Origin(start, driver.space.reach, has_start), request.limits, best)


def _refuse_impossible_run(context: Context) -> None:
    driver, request = context.driver, context.request
    if request.limits.samples:
        if not (allows_differences(context.source) and driver.kernel.holds):
            raise ValueError(
                "samples needs a circuit whose angles are linear in the parameters, and a kernel "
                "that can hold a basin, such as the default. Otherwise use sample(..., samples=)."
            )
        check_steps(request.limits.samples * context.size, 1, driver.state.x.shape[1])
    if request.hold_beta:
        check_size(driver.prepare(request.hold_beta), request.hold_beta, request.chains)
    for beta in () if request.betas is None else request.betas:
        check_size(driver.prepare(beta), beta, request.chains)
    if request.steps and not request.limits.has_budget:
        levels = 1 if request.betas is None else len(request.betas)
        steps = min(request.steps * levels, request.limits.maxiter or math.inf)
        check_steps(steps, *driver.state.x.shape)
    shots = context.source.prices.capacity(driver.ledger.limit).shots
    if math.isfinite(shots) and context.goal.spends_all and not request.fixed:
        check_limit("shots", shots)


def least_run(context: Context) -> Cost:
    """Return the cost of the first look, one step and the last measurement."""
    source, request = context.source, context.request
    works = [need.least for need in first_needs(context)]
    if request.automatic and request.limits.max_jobs is not None:
        pieces = source.prices.jobs_for(0, round_points(context))
        works.append(Cost(jobs=(pieces > 1) * _LEAST_ROUNDS * pieces))
    return budget.billed(source, works).plus(Cost(evaluations=request.kept_calls))


def _refuse_small_budget(context: Context) -> None:
    request, needs = context.request, least_run(context)
    for name, need in zip(("max_shots", "max_jobs", "maxfev"), needs, strict=True):
        given = getattr(request.limits, name)
        if given is not None and given < need:
            raise ValueError(
                f"{name}={given} is too small a budget for the first look, one step and the last "
                f"measurement. The least that would do is {name}={math.ceil(need)}."
            )


def run_stages(context: Context, *, until: str = "measure") -> None:
    """Run each stage that is not done, up to the one with this name. A snapshot follows each."""
    driver, source, ledger = context.driver, context.source, context.source.ledger
    while True:
        findings: Findings = driver.findings
        # The jobs of an earlier process are only recognized under that process's own limits.
        if findings.limits != context.request.limits and not ledger.replaying:
            driver.note(findings := extended(context, findings))
        present = context.under(findings.limits)
        ledger.limit, ledger.reserve = _limit(present, findings), Cost()
        if until in findings.done or (until == "first look" and context.idle):
            return
        if findings.look is None and not context.idle:
            shares = budget.share_out(first_needs(present), budget.spendable(source))
            _run(present, findings, budget.allowance_of("first look", shares))
        elif findings.route is None:
            driver.note(replace(findings, route=_route(present, findings)))
        elif driver.stopped == "callback" or _due(findings) == ["measure"]:
            _run(present, findings, Allowance("measure", present.left))
        elif findings.allowance is None:
            driver.note(replace(findings, allowance=next_allowance(present, findings)))
        else:
            budget.keep_to(source, findings.allowance, findings.route.most_jobs)
            _run(present, findings, findings.allowance)


def _limit(context: Context, findings: Findings) -> Cost:
    """Return the budget, with the shots of samples that come on top of the default one."""
    limit = context.request.budget(context.source, context.size)
    if not context.request.samples_come_on_top:
        return limit
    holding = "descent" in findings.done and "hold" not in findings.done
    return limit.plus(Cost(findings.held_shots + holding * _MOST_FOR_SAMPLES * limit.shots))


def _route(context: Context, findings: Findings) -> Route:
    if context.idle:
        return Route("constant")
    return choose_route(context, findings.seen, extended=findings.extended)


def _due(findings: Findings) -> list[str]:
    done = (*findings.done, *BEFORE_DESCENT * findings.extended)
    return [stage for stage in findings.way.stages if stage not in done]


def next_allowance(context: Context, findings: Findings) -> Allowance:
    """Share out what is left among the stages to come, and return the first one's part."""
    due, left = _due(findings), budget.spendable(context.source, findings.way.most_jobs)
    needs = [STAGES[stage].need(context, findings) for stage in due]
    return budget.allowance_of(due[0], budget.share_out(needs, left))


def _run(context: Context, findings: Findings, allowance: Allowance) -> None:
    stage, monitor = STAGES[allowance.stage], context.monitor
    monitor.begin(stage.label)
    try:
        findings = stage.run(context, findings, allowance)
    except Stopped:
        context.driver.stop()
        best = monitor.latest and monitor.latest._replace(excess=math.nan)
        findings = replace(findings, best=best or findings.best)
    rounds, done = joined(findings.rounds, monitor.rows), (*findings.done, allowance.stage)
    monitor.rows, monitor.latest = [], None
    context.driver.note(replace(findings, rounds=rounds, done=done, allowance=None))
