"""Lets a run go on from its checkpoint under a larger budget."""

from __future__ import annotations

import math
from dataclasses import replace

from ..anneal import Anneal
from ..findings import Limits, Point


def lowered(anneal: Anneal, stored: Limits) -> str | None:
    """Return the name of a limit that is now lower than in the checkpoint, if any is."""
    requests = (replace(anneal.wanted, **stored._asdict()), anneal.wanted)
    old, new = ((*r.limit(anneal.source, anneal.size), r.maxiter or math.inf) for r in requests)
    return next((name for name, a, b in zip(Limits._fields, old, new, strict=True) if b < a), None)


def adopt_budget(anneal: Anneal) -> None:
    """Take the user's present limits, and reopen the stages that can use what they add.

    Jobs that an earlier process sent are only recognized under the limits of that process, so this
    waits until all of them have been taken up.
    """
    found, driver = anneal.findings, anneal.driver
    if found.limits != anneal.wanted.limits and not anneal.ledger.replaying:
        best = found.final or found.descent or found.choice
        earlier = best if best is not None and best.fresh else found.earlier
        found = replace(found, limits=anneal.wanted.limits, earlier=earlier, choice=best)
        found = replace(found, descent=None, final=None)
        if not anneal.wanted.automatic:
            # The user's schedule gives all shots to the chains.
            driver.reopen(repeat_level=not anneal.wanted.fixed and found.cold_steps is not None)
            found = replace(found, restart=best or found.restart, cold_steps=None, choice=None)
        elif best is None:
            driver.reopen(repeat_level=False)
            found = replace(found, cold_steps=None)
        driver.note(found)
    anneal.ledger.limit = anneal.request.limit(anneal.source, anneal.size)


def pooled(latest: Point, earlier: Point | None) -> Point:
    """Return ``latest``, joined with an earlier fresh measurement of the same point."""
    if earlier is None or (latest.fresh and (latest.x != earlier.x).any()):
        return latest
    if not (latest.fresh and latest.stderr > 0 and earlier.stderr > 0):
        return latest if latest.fresh else earlier
    share = earlier.stderr**2 / (earlier.stderr**2 + latest.stderr**2)
    fun = share * latest.fun + (1 - share) * earlier.fun
    raw = share * latest.raw + (1 - share) * earlier.raw
    raw_stderr = math.hypot(share * latest.raw_stderr, (1 - share) * earlier.raw_stderr)
    return latest._replace(
        fun=fun, stderr=latest.stderr * math.sqrt(share), raw=raw, raw_stderr=raw_stderr
    )
