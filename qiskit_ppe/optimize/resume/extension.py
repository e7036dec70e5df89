"""Lets a run go on from its checkpoint, with a larger budget or a smaller tolerance."""

from __future__ import annotations

import math
from dataclasses import replace

from ..context import Context
from ..findings import Findings
from ..request import Limits

BEFORE_DESCENT = ("first look", "anneal", "search", "ranking")


def lowered(context: Context, stored: Limits) -> str | None:
    """Return the name of a limit that is now lower than in the checkpoint, if any is."""
    old, new = (
        (
            *each.request.budget(context.source, context.size),
            each.request.limits.maxiter or math.inf,
        )
        for each in (context.under(stored), context)
    )
    return next((name for name, a, b in zip(Limits._fields, old, new, strict=False) if b < a), None)


def extended(context: Context, findings: Findings) -> Findings:
    """Take the user's present limits, and reopen the stages that can use what they add."""
    driver, request = context.driver, context.request
    driver.join_walkers(quietly=True)
    was_done = "anneal" in findings.done
    findings = replace(
        findings, limits=request.limits, route=None, allowance=None, hold=None, ending=None
    )
    if not request.automatic or (findings.look is not None and findings.look.glance.frozen):
        # The user's schedule gives all shots to the chains.
        findings = replace(findings, most_steps=None)
        driver.reopen(repeat_level=was_done and not request.fixed)
        return replace(findings, done=findings.done[:1])
    driver.reopen(repeat_level=False)
    if findings.extended or "descent" in findings.done:
        return replace(findings, done=BEFORE_DESCENT, extended=True)
    return findings
