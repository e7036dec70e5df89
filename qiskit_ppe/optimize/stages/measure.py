"""The first stage and the last: plain measurements."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from ...core import measure as plain
from ...core.arrays import Array
from ...core.frozen import check_noise
from ...core.ledger import BudgetExhausted, Cost
from ...descent.search import nearest_copy
from ...mcmc.prior import informed
from ..context import Context
from ..look import look_around
from ..plan import least_final
from ..state import Final, Known

_UNBUDGETED = 0.04
"""Where no budget sets it, the last measurement takes this share of what went before."""

_SIZING, _ROUGH_LOOKS = 0.025, 10
"""Each look that sizes a last measurement takes this share of it, or so many rough energies."""

_TOP_UPS = 3
"""A measurement that misses ``tol`` is added to at most so often. A mitigated one gets one top-up,
since more shots do not lessen the part of its error bar that is for missed noise."""


def first_look(context: Context, known: Known, allowance: Cost) -> Known:
    """Measure the noise and the energy range, and tune the chains to them."""
    driver, source, rng = context.driver, context.source, context.rng
    look = look_around(source, context.space, known.origin.x, allowance.shots, rng)
    context.monitor.record(known.origin.x, look.start, look.start_error)
    source.ledger.reserve = source.bill(least_final(source).plus(context.first_step()))
    ends = look.points[look.distinct][1:5]
    if frozen := check_noise(source, ends, noisy=look.variance > 0, rng=rng):
        driver.mark_inexact()
    tuning = informed(driver.tuning, source, look.start, look.variance)
    driver.tuning = replace(tuning, beta=1 / look.energy_range)
    return replace(known, look=look._replace(frozen=frozen, variance=tuning.variance))


def measure(context: Context, known: Known, allowance: Cost) -> Known:
    """Measure the best point with shots that had no say in choosing it."""
    if context.idle:
        known = replace(known, best=known.best._replace(excess=0.0))
    x, goal, excess = _near_the_start(context, known), context.goal, known.best.excess
    final = known.final if known.final and np.array_equal(known.final.x, x) else None
    # The size of a top-up depends on no mean, so it adds no bias.
    for _ in range(1 + (1 if goal.mitigated else _TOP_UPS)):
        if (final := _measured(context, known, x, final)) is None:
            return known
        out_of_reach = context.driver.stopped == "callback" or not goal.is_within_reach(excess)
        if out_of_reach or goal.reached(excess, final.stderr):
            break
    assert final is not None
    context.monitor.record(x, final.fun, final.stderr)
    context.monitor.tell(x, final.fun)
    return replace(known, final=final)


def _measured(context: Context, known: Known, x: Array, earlier: Final | None) -> Final | None:
    """Return what is known of the energy at ``x`` after one more measurement, if that is paid."""
    low, high = context.source.bounds()
    if low == high:
        return Final(x, low, 0.0, low, 0.0)
    if not (shots := _final_shots(context, known, x, earlier)):
        return earlier
    try:
        found = plain.report(context.source, x, shots, context.rng, looks=context.goal.tol is None)
    except BudgetExhausted:
        if context.idle and earlier is None:
            raise
        return earlier
    fresh = Final(x, *found[:4], found.message, found.stderr**2 * found.shots)
    return _pooled(_vetted(context, known, fresh), earlier)


def _near_the_start(context: Context, known: Known) -> Array:
    """Return the copy of the best point that lies nearest the start, since chains wind."""
    x, space = known.best.x, context.space
    nearest = nearest_copy(x, known.origin.x, context.driver.periods)
    return space.fold(np.where((nearest >= space.low) & (nearest <= space.high), nearest, x))


def _final_shots(context: Context, known: Known, x: Array, earlier: Final | None) -> float:
    """Size the measurement from earlier shots alone, so that its own cannot decide its end."""
    source, goal, shots = context.source, context.goal, context.left.shots
    least = least_final(source).shots
    if known.look is not None and not context.driver.tuning.variance:
        return least
    if context.driver.stopped == "callback" or (goal.tol is None and math.isinf(shots)):
        usual = max(_UNBUDGETED * source.ledger.shots, plain.rough_shots(source))
        shots = min(shots, goal.reported_variance(usual))
    elif goal.tol is not None and earlier is not None:
        needed = goal.final_shots(known.best.excess, earlier.variance / goal.reported_variance(1))
        if (shots := min(shots, needed - earlier.variance / earlier.stderr**2)) <= 0:
            return 0
    elif goal.tol is not None:
        needed = goal.final_shots(known.best.excess, _sizing_looks(context, known, x))
        # A plan that is still learning gets quieter, so half of the shots wait for a top-up.
        learns = source.adapts and not (source.tariff.priced or source.tariff.mitigates)
        halves = learns and context.left.jobs > 1 and goal.is_within_reach(known.best.excess)
        shots = min(shots, needed / 2 if halves else needed)
    return max(shots, least)


def _sizing_looks(context: Context, known: Known, x: Array) -> float:
    """Return the variance of a shot at the point, from looks that also improve the plan."""
    source, variance = context.source, known.best.variance
    if not variance > 0:
        variance = source.variance_guess() if known.look is None else known.look.variance
    looks = min(1 + source.adapts, context.left.jobs - source.tariff.report_cost.jobs)
    with contextlib.suppress(BudgetExhausted):
        for done in range(0 if source.tariff.priced else int(looks)):
            shots = min(context.goal.final_shots(known.best.excess, variance), context.left.shots)
            shots = max(_SIZING * shots, min(_ROUGH_LOOKS * plain.rough_shots(source), shots / 16))
            source.retune()
            if not done:
                source.forget()
            variance = (
                float(plain.measure(source, x[None], shots, context.rng).variance[0]) or variance
            )
    return variance


def _vetted(context: Context, known: Known, final: Final) -> Final:
    """Withdraw what the run has shown to be untrue: an error bar, or the absence of noise."""
    if known.look is not None and not context.driver.tuning.variance and final.stderr:
        context.driver.mark_inexact()
    if known.look is not None and known.look.frozen:
        return final._replace(stderr=math.nan, raw_stderr=math.nan)
    return final


def _pooled(latest: Final, earlier: Final | None) -> Final:
    """Join two measurements of one point."""
    if earlier is None or not (latest.stderr > 0 and earlier.stderr > 0):
        return latest
    share = earlier.stderr**2 / (earlier.stderr**2 + latest.stderr**2)
    return latest._replace(
        fun=share * latest.fun + (1 - share) * earlier.fun,
        stderr=latest.stderr * math.sqrt(share),
        raw=share * latest.raw + (1 - share) * earlier.raw,
        raw_stderr=math.hypot(share * latest.raw_stderr, (1 - share) * earlier.raw_stderr),
    )
