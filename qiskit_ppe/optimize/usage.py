"""Keeps a run within the QPU time that the user's plan has left."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace

from ..core.ledger import Cost
from ..core.prices import JOB_SECONDS, UNBUDGETED_SECONDS
from .context import Context
from .findings import Findings
from .report.forecast import forecast
from .start import least_run

_USED, _FOR_JOBS, _LEAST_JOBS = 0.93, 0.2, 17
"""The share of the time that is planned for, its part for jobs, and the jobs to keep at least."""


def fitted(context: Context, seconds: float) -> Context:
    """Return the run whose default budget fits in so much more QPU time, under the same plan."""
    findings: Findings = context.driver.findings
    source, limits = context.source, context.request.limits
    if findings.limits._replace(fitted=None) == limits and _has_begun(context):
        return context.under(findings.limits)
    if math.isinf(seconds) or limits.max_shots or limits.maxfev or context.request.fixed:
        return context
    jobs = min(max(_FOR_JOBS * seconds // JOB_SECONDS, _LEAST_JOBS), limits.max_jobs or math.inf)
    shots = max(_USED * seconds - JOB_SECONDS * jobs, 0) // source.prices.shot_seconds
    context = context.under(
        limits._replace(fitted=source.ledger.spent.plus(Cost(shots, jobs, math.inf)))
    )
    if not _has_begun(context):
        source.ledger.limit = context.request.budget(source, context.size)
        context.driver.note(replace(findings, limits=context.request.limits))
    return context


def _has_begun(context: Context) -> bool:
    ledger = context.source.ledger
    return bool(ledger.jobs or ledger.replaying)


def check_new_run(context: Context, seconds: float, *, resumable: bool) -> None:
    """Refuse a run that the time left cannot pay for. One with a checkpoint is only warned."""
    limits, limit = context.request.limits, context.source.ledger.limit
    left = f"Your plan has {seconds:.0f} s of QPU time left"
    if limits.fitted is not None and limit.shots < least_run(context).shots:
        raise ValueError(f"{left}, which is too little for any run. Nothing was sent.")
    if limits.has_budget and math.isinf(seconds):
        return
    expected = forecast(context)
    if not limits.has_budget and expected.qpu_seconds > UNBUDGETED_SECONDS:
        raise ValueError(
            f"The forecast for this run is {expected}. Nothing was sent. To go ahead, set a "
            "budget with max_shots or max_jobs."
        )
    if expected.qpu_seconds > seconds and limits.fitted is None:
        words = f"{left}, and the forecast for this run is {expected}."
        if not resumable:
            raise ValueError(
                f"{words} Nothing was sent. Leave max_shots out to fit the time, or set a "
                "checkpoint to go on once there is more."
            )
        warnings.warn(f"{words} It will stop early, and can be resumed later.", stacklevel=5)


def check_resumed_run(context: Context, seconds: float) -> None:
    """Warn if the time left does not cover the rest of the budget."""
    findings: Findings = context.driver.findings
    source, limits = context.source, context.request.limits
    finished = "measure" in findings.done and findings.limits == limits
    shots = context.request.budget(source, context.size).shots - source.ledger.shots
    needed = shots * source.prices.shot_seconds
    if not finished and context.goal.spends_all and seconds < needed < math.inf:
        warnings.warn(
            f"Your plan has {seconds:.0f} s of QPU time left, and the rest of this run's budget "
            f"takes about {needed:.0f} s. It will stop early, and can be resumed later.",
            stacklevel=5,
        )
