"""Lets a run go on from its checkpoint, with a larger budget or a smaller tolerance."""

from __future__ import annotations

import math
from dataclasses import replace

from ..budget import NAMES
from ..context import Context
from ..findings import Findings
from ..request import Limits


def lowered(context: Context, stored: Limits) -> str | None:
    """Return the name of a limit that is now lower than in the checkpoint, if any is."""
    old, new = _caps(context.under(stored)), _caps(context)
    return next((name for name in old if new[name] < old[name]), None)


def _caps(context: Context) -> dict[str, float]:
    caps = dict(zip(NAMES, context.request.budget(context.source, context.size), strict=True))
    return caps | {"maxiter": context.request.limits.maxiter or math.inf}


def extended(context: Context, findings: Findings) -> Findings:
    """Take the user's present limits, and reopen the stages that can use what they add."""
    driver, request = context.driver, context.request
    if findings.hold is not None:
        driver.join_walkers(quietly=True)
    kept = {"first look", "anneal", "search"} & {*findings.done}
    if not request.automatic or (findings.look is not None and findings.look.glance.frozen):
        # The user's schedule gives all shots to the chains.
        driver.reopen(repeat_level="anneal" in kept and not request.fixed)
        findings, kept = replace(findings, most_steps=None), kept & {"first look"}
    else:
        driver.reopen(repeat_level=False)
        kept |= {"anneal", "search"} if findings.chosen is not None else set()
    done = tuple(sorted(kept))
    return replace(findings, limits=request.limits, done=done, route=None, hold=None, ending=None)
