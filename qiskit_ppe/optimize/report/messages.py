"""Says in plain words how a run ended, and what limits its result."""

from __future__ import annotations

import math

import numpy as np

from ...mcmc.diagnostics import Mixing
from ...mcmc.walkers import mixing_of
from ..context import Context
from ..convergence import Ending
from ..findings import Final, Findings
from ..stages.hold import SAMPLES

_DESCENT_AND_MEASUREMENT = 0.8
"""About the share of a run's shots that these two stages get."""


def ending_of(context: Context, findings: Findings, *, measured: bool) -> Ending:
    """Return how a run has ended that no error cut short."""
    return findings.ending or context.goal.ending(
        stopped=not measured or _is_cut_short(context),
        unresolved=findings.unresolved,
        annealed=not context.request.automatic,
        best=findings.best,
        stderr=findings.final.stderr if findings.final else math.nan,
    )


def _is_cut_short(context: Context) -> bool:
    """Return whether the chain stopped early. A schedule may be meant to use the budget up."""
    driver, request, marks = context.driver, context.request, context.driver.recorder.marks()
    if driver.stopped != "budget" or request.automatic:
        return driver.stopped == "callback"
    if request.fixed or not len(marks.beta):
        return True
    return request.betas is not None and (marks.beta[-1] < request.betas[-1] or marks.warmup[-1])


def describe(context: Context, findings: Findings, ending: Ending, *, measured: bool) -> str:
    """Put the ending into words, with what limits the result."""
    parts = [_course(context, ending)]
    if not measured or findings.final is None:
        advice = "With a checkpoint, the same call with a larger budget goes on from here."
        parts.append(f"The budget ran out before the last measurement. {advice}")
    else:
        parts += [_start(context, findings), _accuracy(context, findings, findings.final, ending)]
        parts += [_samples(context, findings), findings.final.message]
    return " ".join(part.strip() for part in (*parts, context.source.ledger.failures) if part)


def _course(context: Context, ending: Ending) -> str:
    driver, steps = context.driver, context.driver.recorder.length
    if context.idle:
        return "There was nothing to optimize, so x0 was measured."
    if driver.stopped == "callback":
        return f"Stopped by the callback after {steps} steps of the chain."
    if context.request.automatic:
        return ""
    reached = f" to beta = {driver.recorder.marks().beta[-1]:.4g}" if steps else ""
    verb = "Stopped by the budget, having annealed" if ending == "stopped" else "Annealed"
    return f"{verb} with {type(driver.kernel).__name__}{reached} in {steps} steps."


def _start(context: Context, findings: Findings) -> str:
    kept = not context.idle and np.array_equal(findings.best.x, findings.origin.x)
    if not findings.unresolved:
        return "The run kept the start, since it found no lower point." * kept
    cause = "the budget is too small"
    if not findings.seen.resolved:
        cause = "the landscape is flat, as on a barren plateau, or the budget is too small"
    action = "kept the start" if kept else "may have gained nothing"
    advice = _advice(findings)
    return f"The shots could not resolve a lower point, so the run {action}: {cause}. {advice}"


def _accuracy(context: Context, findings: Findings, final: Final, ending: Ending) -> str:
    goal, best = context.goal, findings.best
    if ending not in ("converged", "settled", "unsettled") or (context.idle and goal.spends_all):
        return ""
    if ending == "settled":
        return (
            f"Settled: the descent gains no more, and the error bar is {final.stderr:.2g}. A long "
            "valley or a narrow well could still lead lower, so no excess is claimed."
        )
    if math.isnan(best.excess) or best.guessed or math.isnan(final.stderr):
        if goal.is_success(ending):
            return (
                "How far x lies above its basin's floor is unknown. To go on to the end, set tol."
            )
        return f"The run ended before it could show that it is within {goal}. {_advice(findings)}"
    errors = (
        f"x lies about {best.median_excess:.2g} above its basin's floor, and the error bar is "
        f"{final.stderr:.2g}."
    )
    if ending == "converged" and not goal.spends_all:
        return f"Converged to {goal}: {errors}"
    limit = "The point" if best.excess > final.stderr else "The error bar"
    limit = f"{limit} limits the accuracy." * bool(final.stderr)
    if ending == "converged":
        return f"Converged: {errors} {limit}"
    advice = _advice(findings)
    if "max_shots" in findings.lacking:
        spent, variance = context.source.ledger.shots, final.variance / goal.reported_variance(1)
        needed = goal.shots_needed(best.excess * (best.shots or spent), np.nan_to_num(variance))
        advice += (
            f" About {max(needed / _DESCENT_AND_MEASUREMENT, 1.2 * spent):.2g} shots would do."
        )
    return f"Did not reach {goal}: {errors} {limit} {advice}"


def _advice(findings: Findings) -> str:
    names = " and ".join(dict.fromkeys(findings.lacking))
    return names and f"Raise {names}."


def _samples(context: Context, findings: Findings) -> str:
    hold, asked = findings.hold, context.request.limits.samples
    if hold is None and not asked and context.driver.population is not None:
        if not (count := mixing_of(context.driver).samples) > 0:
            return "The trace holds too few samples for an error bar."
        beta = context.driver.recorder.marks().beta[-1]
        samples = f"{count:.0f} effective samples of the whole landscape"
        return f"The trace holds about {samples} at beta = {beta:.3g}."
    if hold is None or context.driver.stopped == "callback":
        return "No shots were left for the samples." * bool(asked and hold is None)
    mixing, at = mixing_of(context.driver) if hold.steps else Mixing(), f"at beta = {hold.beta:.3g}"
    if mixing.samples >= (asked or 0.7 * SAMPLES):
        return f"The trace holds about {mixing.samples:.0f} effective samples {at}."
    if mixing.unsettled:
        advice = (
            "Longer ones need a larger budget, or a smaller beta."
            if asked
            else "With samples= they go on."
        )
        return f"The trace holds no reliable samples {at}. {mixing.shortfall} {advice}"
    held, needed = "no thermal samples", hold.needed
    if mixing.samples > 0:
        held = f"only about {mixing.samples:.0f} effective samples"
        marks = context.driver.recorder.marks()
        needed = marks.shots[marks.beta == hold.beta].sum() * (asked or SAMPLES) / mixing.samples
    jobs = round(hold.needed_jobs)
    cause = ", since a limit came first" * bool(asked)
    return (
        f"The trace holds {held}{cause}: samples={asked or SAMPLES} {at} would take about "
        f"{needed:.2g} shots in {jobs} job{'s' * (jobs > 1)}."
    )
