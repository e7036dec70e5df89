"""Holds the end against the start. No other stage can give a run its start back."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...core.compare import CLEARLY, SIGMAS, Comparison, compare
from ...descent.estimate import Estimate
from .. import budget
from ..context import Context
from ..findings import Findings
from ..route import CHECK, MOST_CHECK

_RESOLVED = 0.03
"""An error under this share of the landscape's depth cannot hide a much lower point."""

_COARSEST = 1 / 4
"""The largest error of a comparison, as a share of the landscape's own spread."""


def compare_with_start(context: Context, findings: Findings) -> Findings:
    """Take the end or the start, and note whether the shots could tell anything."""
    look, end = findings.seen, findings.best
    start = findings.chosen or Estimate(findings.origin.x)
    moved = not np.array_equal(end.x, start.x)
    found = _compared(context, findings, start) if moved else Comparison()
    takes_end = not moved or _favours_end(context, findings, start, found)

    error = min(found.stderr, math.inf if moved else np.nan_to_num(end.noise_excess, nan=math.inf))
    is_fine = error < _RESOLVED * look.depth or context.goal.is_within_reach(error)
    resolved = (
        end.excess >= 0
        or findings.chosen is not None
        # On a plateau, noise alone can pass a comparison by a small margin.
        or found.gap < -CLEARLY * found.stderr
        or ((look.resolved or look.good_start) and takes_end and moved)
        or (look.good_start and is_fine)
    )
    # The start keeps what the descent has learnt of the noise and the curvatures.
    kept = findings.chosen or end._replace(x=start.x, excess=math.nan, error=None)
    best = end if takes_end else kept
    return replace(
        findings, best=best, chosen=best, unresolved=findings.way.descends and not resolved
    )


def _favours_end(context: Context, findings: Findings, start: Estimate, found: Comparison) -> bool:
    """Weigh the comparison with what was known before it."""
    look, end = findings.seen, findings.best
    gain, margin = end.gain_from(start.x), 0.0 if look.resolved else -SIGMAS
    if end.excess >= 0 or _trusts_chain(context, findings, start, found):
        margin = CLEARLY
    elif (look.good_start or findings.chosen is not None) and not math.isnan(gain):
        # The slopes' gain counts as one more measurement, as uncertain as it is large. Without
        # any, the descent has only added its noise to a good point.
        doubt = math.hypot(gain, SIGMAS * end.noise_excess) or math.inf
        margin = min(gain / doubt * found.stderr / doubt, CLEARLY) if gain > 0 else -SIGMAS
    return bool(found.gap <= margin * np.nan_to_num(found.stderr, posinf=0))


def _trusts_chain(context: Context, findings: Findings, start: Estimate, found: Comparison) -> bool:
    """Return whether a chain that no descent has followed says more than the comparison."""
    if findings.way.descends:
        return False
    # A longer chain holds all steps from which the earlier point was fitted. And a cold one cannot
    # have climbed by as much as this comparison may err.
    is_refit = not np.array_equal(start.x, findings.origin.x)
    return is_refit or _thermal_height(context) < found.stderr


def _thermal_height(context: Context) -> float:
    """Return twice the mean height of the chain's last samples above their floor."""
    betas = context.driver.recorder.marks().beta
    return context.size / float(betas[-1]) if len(betas) else math.inf


def _compared(context: Context, findings: Findings, start: Estimate) -> Comparison:
    """Measure both afresh. Only an end without a claim gets more shots when in doubt."""
    source, look, end, left = context.source, findings.seen, findings.best, context.left
    spent = source.ledger.shots - findings.way.spent.shots
    shots = max(CHECK * spent, 4 * look.noise_ratio / _COARSEST**2)
    stopped = context.driver.stopped == "callback"
    whole = spent if stopped or math.isinf(left.shots) else spent + left.shots
    most = min(MOST_CHECK * whole, left.shots)
    if math.isnan(end.excess) and budget.requests_left(source, most, 2) < 2:
        shots = max(shots, 4 * look.variance * (2 * SIGMAS / _least_gain(findings)) ** 2)
    return compare(
        source,
        context.space.fold(end.x[None]),
        context.space.fold(start.x),
        min(shots, most),
        context.rng,
        most=0 if end.excess >= 0 else most,
        resolution=context.goal.resolution,
    )


def _least_gain(findings: Findings) -> float:
    """Return a gain that the last round has made likely, which one request is sized to show."""
    look, rounds = findings.seen, findings.rounds
    gain = 0.0
    if rounds is not None and findings.chosen is None:
        noise = math.hypot(look.glance.start_error, rounds.stderr[-1])
        gain = look.start - rounds.energy[-1] - noise
    return float(np.fmax(gain, _RESOLVED * look.depth))
