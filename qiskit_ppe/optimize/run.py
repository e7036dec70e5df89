"""A whole run, from top to bottom."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from ..core.ledger import Cost
from . import budget
from .context import Context
from .findings import Findings
from .monitor import Stopped
from .report.history import joined
from .resume.extension import extended
from .route import with_route
from .stages.anneal import anneal_chains
from .stages.compare import compare_with_start
from .stages.descend import descent
from .stages.fit import fit
from .stages.hold import hold, reserve_for_hold
from .stages.measure import first_look, measure
from .stages.population import cool_population
from .stages.search import search

Stage = Callable[[Context, Findings], Findings]

_MOST_FOR_SAMPLES = 30
"""Samples that were asked for may take so many times the default budget."""


def _run_stages(
    context: Context, stage: Callable[..., Findings], check: Callable[[], None]
) -> None:
    """Run the stages in their order. Each may spend all but what it has to ``leave``."""
    if context.idle:
        stage("measure", measure)
        return
    stage("first look", first_look)
    check()
    route = stage("route", with_route).way
    ending = [route.comparison, route.measurement]

    if not route.holds:
        stage("anneal", anneal_chains, leave=[route.fit, route.descent, *ending])
    elif route.searches:
        stage("anneal", cool_population, leave=[route.descent, *ending])
    samples = reserve_for_hold(context, route)
    if route.scheduled:
        stage("search", fit, leave=[route.descent, *ending])
    elif route.searches:
        stage("search", search, leave=[route.descent, samples, *ending])
    if route.descends:
        stage("descent", descent, leave=[samples, *ending])
    stage("compare", compare_with_start, leave=[samples, route.measurement])
    if route.holds:
        stage("hold", hold, leave=[route.measurement])
    stage("measure", measure)


def run(context: Context, check: Callable[[], None] = lambda: None) -> None:
    """Begin a run or go on with it, and call ``check`` once the first look is known."""
    driver = context.driver
    if driver.findings.limits != context.request.limits:
        # The jobs of an earlier process are only recognized under that process's own limits.
        earlier = context.under(driver.findings.limits)
        with suppress(_Replayed):
            _run_stages(earlier, partial(_replayed, earlier), lambda: None)
        driver.note(extended(context, driver.findings))
    _run_stages(context, partial(_resumable, context), check)


def _resumable(
    context: Context, name: str, function: Stage, leave: list[Cost] | None = None
) -> Findings:
    """Run a stage and take a snapshot, unless it is done or a callback has cut it out."""
    driver, monitor = context.driver, context.monitor
    findings: Findings = driver.findings
    skipped = driver.stopped == "callback" and name not in ("route", "compare", "measure")
    if name in findings.done or skipped:
        return findings
    driver.ledger.limit = _limit(context, findings, name)
    driver.ledger.reserve = Cost()
    if leave is not None:
        budget.leave(context.source, leave, findings.way.most_jobs)
    monitor.begin(name)
    try:
        findings = function(context, findings)
    except Stopped:
        driver.stop()
        findings = replace(
            findings, best=(monitor.latest or findings.best)._replace(excess=math.nan)
        )
    rounds = joined(findings.rounds, monitor.rows)
    monitor.rows, monitor.latest = [], None
    driver.note(findings := replace(findings, rounds=rounds, done=(*findings.done, name)))
    return findings


class _Replayed(Exception):
    """No job of an earlier process is left to take up."""


def _replayed(
    context: Context, name: str, function: Stage, leave: list[Cost] | None = None
) -> Findings:
    if not context.source.ledger.replaying:
        raise _Replayed
    return _resumable(context, name, function, leave)


def _limit(context: Context, findings: Findings, stage: str) -> Cost:
    """Return the budget, with the shots of samples that come on top of the default one."""
    limit = context.request.budget(context.source, context.size)
    if not context.request.samples_come_on_top:
        return limit
    room = _MOST_FOR_SAMPLES * limit.shots if stage == "hold" else 0
    return limit.plus(Cost(findings.held_shots + room))
