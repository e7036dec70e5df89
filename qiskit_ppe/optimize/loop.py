"""Goes through the stages of a run."""

from __future__ import annotations

import math
from dataclasses import replace

from ..core.energy import Source
from ..core.ledger import Cost
from ..core.limits import check_limit, check_steps
from ..core.measure import least_shots, rough_shots
from ..descent.estimate import Estimate
from ..mcmc.kernels.base import check_size
from .allowances import Allowance, Plan
from .context import Context
from .findings import Findings, Origin
from .first_look import LEAST_POINTS, MOST_POINTS
from .monitor import Stopped
from .plan import Planner, least_final, round_points
from .report.history import joined
from .resume.extension import extended
from .stages import STAGES

_LOOK_SHARE = 0.015
"""The first look's share of the shots."""

_LEAST_LOOK = 4
"""However loose ``tol`` is, it takes so many rough energies to tell a good start from a bad one."""

_LEAST_ROUNDS = 3
"""Where the service's limits split each round of a descent, the jobs must allow so many."""


def begin(context: Context, *, has_start: bool) -> Findings:
    """Return the state of a run that has spent nothing, or refuse one that cannot run."""
    driver, request = context.driver, context.request
    driver.ledger.limit = request.budget(context.source, context.size)
    if not context.idle:
        for beta in () if request.betas is None else request.betas:
            check_size(driver.prepare(beta), beta, request.chains)
        if request.steps and not request.limits.has_budget:
            levels = 1 if request.betas is None else len(request.betas)
            steps = min(request.steps * levels, request.limits.maxiter or math.inf)
            check_steps(steps, *driver.state.x.shape)
        shots = context.source.prices.capacity(driver.ledger.limit).shots
        if math.isfinite(shots) and context.goal.spends_all and not request.fixed:
            check_limit("shots", shots)
        _refuse_small_budget(context)
    start = driver.state.x[0]
    best = Estimate(start, excess=0.0 if context.idle else math.nan)
    return Findings(Origin(start, driver.space.reach, has_start), request.limits, best)


def _least_look(context: Context) -> Cost:
    source = context.source
    return Cost(
        LEAST_POINTS * least_shots(source), source.prices.jobs_for(0, MOST_POINTS), MOST_POINTS
    )


def _least_after_look(context: Context) -> Cost:
    source = context.source
    return context.first_step().plus(least_final(source)).plus(Cost(jobs=source.prices.spare_jobs))


def least_run(context: Context) -> Cost:
    """Return the cost of the first look, one step and the last measurement."""
    source, request = context.source, context.request
    work = _least_look(context).plus(source.prices.calibration).plus(_least_after_look(context))
    if request.automatic and request.limits.max_jobs is not None:
        pieces = source.prices.jobs_for(
            0, round_points(source, context.space, context.driver.state.x[0])
        )
        work = work.plus(Cost(jobs=(pieces > 1) * _LEAST_ROUNDS * pieces))
    return source.prices.bill(work).plus(Cost(evaluations=request.kept_calls))


def _refuse_small_budget(context: Context) -> None:
    request, needs = context.request, least_run(context)
    for name, need in zip(("max_shots", "max_jobs", "maxfev"), needs, strict=True):
        given = getattr(request.limits, name)
        if given is not None and given < need:
            raise ValueError(
                f"{name}={given} is too small a budget for the first look, one step and the last "
                f"measurement. The least that would do is {name}={math.ceil(need)}."
            )


def _look_allowance(context: Context) -> Cost:
    source = context.source
    shots = room = source.prices.capacity(source.ledger.limit.less(source.ledger.spent)).shots
    if not context.goal.spends_all or math.isinf(shots):
        scale = source.prices.scale
        needed = context.goal.shots_needed(0, source.variance_guess()) or math.inf
        needed = max(needed, _LEAST_LOOK * rough_shots(source) / _LOOK_SHARE)
        shots = min(shots, needed, scale.base + scale.per_parameter)
    room -= source.prices.calibration.shots + _least_after_look(context).shots
    least = _least_look(context)
    return least._replace(shots=max(min(_LOOK_SHARE * shots, room), least.shots))


def make_plan(context: Context, findings: Findings) -> Plan:
    """Plan what is left of the budget."""
    driver, source, ledger = context.driver, context.source, context.source.ledger
    if context.idle:
        return Plan((Allowance("measure", Cost()),))
    left = source.prices.capacity(ledger.limit.less(ledger.spent))
    # The shots of a budget that is too large for its jobs cannot be spent.
    left = (
        left._replace(shots=min(left.shots, max(left.jobs // 2, 1) * source.prices.largest_job))
        if math.isfinite(left.jobs)
        else left
    )
    parts = (source, context.space, driver.kernel, context.request, context.goal, findings.seen)
    return Planner(
        *parts, left, context.first_step(), findings.extended, findings.origin.given
    ).plan()


def run_stages(context: Context, *, until: str = "measure") -> None:
    """Run each stage that is not done, up to the one with this name. A snapshot follows each."""
    driver, source, ledger = context.driver, context.source, context.source.ledger
    while True:
        findings: Findings = driver.findings
        # The jobs of an earlier process are only recognized under that process's own plan.
        if findings.limits != context.request.limits and not ledger.replaying:
            driver.note(findings := extended(context, findings))
        present = context.under(findings.limits)
        ledger.limit, ledger.reserve = present.request.budget(source, context.size), Cost()
        if until in findings.done or (until == "first look" and context.idle):
            return
        if findings.look is None and not context.idle:
            _run(present, findings, Allowance("first look", _look_allowance(present)))
        elif findings.plan is None:
            driver.note(replace(findings, plan=make_plan(present, findings)))
        else:
            due = [each for each in findings.plan.allowances if each.stage not in findings.done]
            due = due[-1:] if driver.stopped == "callback" else due
            if len(due) > 1:
                _reserve(source, findings.plan, due[0].stage)
            _run(present, findings, due[0])


def _reserve(source: Source, plan: Plan, stage: str) -> None:
    """Keep what the later stages need. Only the last measurement may exceed the plan's jobs."""
    ledger, spare = source.ledger, Cost(jobs=source.prices.spare_jobs)
    ledger.limit = ledger.limit._replace(jobs=min(ledger.limit.jobs, plan.jobs + spare.jobs))
    ledger.reserve = source.prices.bill(plan.after(stage)).plus(spare)


def _run(context: Context, findings: Findings, allowance: Allowance) -> None:
    stage, monitor = STAGES[allowance.stage], context.monitor
    monitor.begin(stage.label)
    try:
        findings = stage.run(context, findings, allowance.cost)
    except Stopped:
        context.driver.stop()
        best = monitor.latest and monitor.latest._replace(excess=math.nan)
        findings = replace(findings, best=best or findings.best)
    rounds, done = joined(findings.rounds, monitor.rows), (*findings.done, allowance.stage)
    monitor.rows, monitor.latest = [], None
    context.driver.note(replace(findings, rounds=rounds, done=done))
