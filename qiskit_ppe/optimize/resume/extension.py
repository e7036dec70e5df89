"""Lets a run go on from its checkpoint, with a larger budget or a smaller tolerance."""

from __future__ import annotations

import math
from dataclasses import replace

from ..allowances import DESCENTS, SEARCHES
from ..context import Context
from ..request import Limits
from ..state import Known

_BEFORE_DESCENT = ("first look", "anneal", *SEARCHES)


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


def extended(context: Context, known: Known) -> Known:
    """Take the user's present limits, and reopen the stages that can use what they add."""
    driver, request = context.driver, context.request
    was_done = "anneal" in known.done
    known = replace(known, limits=request.limits, plan=None, hold=None)
    if not request.automatic or (known.look is not None and known.look.frozen):
        # The user's schedule gives all shots to the chains.
        driver.reopen(repeat_level=was_done and not request.fixed)
        return replace(known, done=known.done[:1])
    driver.reopen(repeat_level=False)
    if known.extended or set(DESCENTS) & set(known.done):
        return replace(known, done=_BEFORE_DESCENT, extended=True)
    # The new plan may search in another way, but one search is enough.
    return replace(known, done=_BEFORE_DESCENT) if set(SEARCHES) & set(known.done) else known
