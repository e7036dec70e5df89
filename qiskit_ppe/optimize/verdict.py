"""Says in plain words how a run ended, and what limits its result."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..mcmc.diagnostics import effective_samples, fold
from .context import Context
from .plan import NEWTON_ROUNDS
from .stages.hold import SAMPLES
from .state import Known


class Verdict(NamedTuple):
    """Whether the run did what was asked, and the message."""

    success: bool
    message: str


def judge(context: Context, known: Known, measured: bool) -> Verdict:
    """Describe a run that has ended without an error."""
    parts = [_ending(context, known)]
    if not measured:
        advice = "With a checkpoint, the same call with a larger budget goes on from here."
        parts.append(Verdict(False, f"The budget ran out before the last measurement. {advice}"))
    elif known.final is not None:
        parts += [_start(context, known), _accuracy(context, known), _samples(context, known)]
        parts.append(Verdict(True, known.final.message))
    parts.append(Verdict(True, context.source.ledger.failures))
    words = " ".join(part.message.strip() for part in parts if part.message)
    return Verdict(all(part.success for part in parts), words)


def _ending(context: Context, known: Known) -> Verdict:
    driver, steps = context.driver, context.driver.recorder.length
    if context.idle:
        return Verdict(True, "There was nothing to optimize, so x0 was measured.")
    if driver.stopped == "callback":
        return Verdict(False, f"Stopped by the callback after {steps} steps of the chain.")
    if context.request.automatic:
        return Verdict(True, "")
    reached = f" to beta = {driver.recorder.marks().beta[-1]:.4g}" if steps else ""
    anneal = f"with {type(driver.kernel).__name__}{reached} in {steps} steps."
    # A schedule without betas is meant to use the budget up, so that is no failure.
    if driver.stopped == "budget" and not (context.request.betas is None and steps):
        return Verdict(False, f"Stopped by the budget, having annealed {anneal}")
    return Verdict(True, f"Annealed {anneal}")


def _start(context: Context, known: Known) -> Verdict:
    kept = not context.idle and np.array_equal(known.best.x, known.origin.x)
    if not known.unresolved:
        return Verdict(True, "The run kept the start, since it found no lower point." * kept)
    cause = "the budget is too small"
    if not known.seen.resolved:
        cause = "the landscape is flat, as on a barren plateau, or the budget is too small"
    action = "kept the start" if kept else "may have gained nothing"
    return Verdict(
        False, f"The shots could not resolve a lower point, so the run {action}: {cause}."
    )


def _accuracy(context: Context, known: Known) -> Verdict:
    assert known.final is not None
    goal, stderr = context.goal, known.final.stderr
    excess = 0.0 if context.idle else known.best.excess
    if known.unresolved or context.driver.stopped == "callback":
        return Verdict(True, "")
    if goal.tol is None and not excess >= 0:
        unknown = "How far x lies above its basin's floor is unknown. To find out, set tol."
        return Verdict(True, unknown * context.request.automatic)
    if not excess >= 0:
        return Verdict(
            False, f"The run ended before it could show that it is within tol={goal.tol:g}."
        )
    height = excess and known.best.median_excess
    errors = (
        f"x lies about {height:.2g} above its basin's floor, and the error bar is {stderr:.2g}."
    )
    if goal.tol is not None and goal.reached(excess, stderr):
        return Verdict(True, f"Converged to tol={goal.tol:g}: {errors}")
    if context.idle and goal.tol is None:
        return Verdict(True, "")
    limit = _limit(context, known, excess > stderr)
    if goal.tol is None:
        return Verdict(
            True, f"{'Not converged' if excess > 2 * stderr else 'Converged'}: {errors} {limit}"
        )
    spent = context.source.ledger.shots
    variance = known.final.variance / goal.reported_variance(1)
    cost = excess * (known.best.shots or spent)
    needed = max(goal.shots_needed(cost, variance) / 0.85, 1.2 * spent)
    return Verdict(
        False,
        f"Did not reach tol={goal.tol:g}: {errors} {limit} About {needed:.2g} shots would do.",
    )


def _limit(context: Context, known: Known, by_the_point: bool) -> str:
    if not by_the_point:
        return "The error bar limits the accuracy." if context.driver.tuning.variance else ""
    rounds = 0 if known.rounds is None else int((known.rounds.stage == "descent").sum())
    most = context.source.ledger.limit.jobs
    few_jobs = math.isfinite(most) or context.source.tariff.priced
    noise = known.best.cost / max(known.best.shots, 1)
    if few_jobs and rounds < NEWTON_ROUNDS**2 and not known.best.excess < 2 * noise:
        return "The number of jobs limits the accuracy, so raise max_jobs."
    return "The point limits the accuracy."


def _samples(context: Context, known: Known) -> Verdict:
    hold = known.hold
    if hold is None or context.driver.stopped == "callback":
        return Verdict(True, "")
    trace, at = context.driver.trace(), f"at beta = {hold.beta:.3g}"
    kept = (trace.beta == hold.beta) & ~trace.warmup
    count = effective_samples(fold(trace.x[:, kept], trace.periods))
    if count >= 0.7 * SAMPLES:
        return Verdict(True, f"The trace holds about {count:.0f} effective samples {at}.")
    held, needed = (
        "no thermal samples" if not kept.any() else "too few samples to judge",
        hold.needed,
    )
    if count > 0:
        held = f"only about {count:.0f} effective samples"
        needed = trace.shots[kept].sum() * SAMPLES / count
    return Verdict(
        True,
        f"The trace holds {held}: {SAMPLES} {at} would take about {needed:.2g} shots, which "
        "trace_share can give it.",
    )
