"""What a run has found, in a form that does not depend on how it was found."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

from ...core.arrays import Array
from ...descent.estimate import Estimate
from ..context import Context
from ..convergence import Ending
from ..findings import Final, Findings, Observed, Origin
from ..first_look import Glance, judged
from ..report.history import Rounds, joined
from ..report.messages import ending_of
from ..request import Limits

Progress = Literal["started", "basin found", "point chosen", "finished"]

_DONE: dict[Progress, tuple[str, ...]] = {
    "started": (),
    "basin found": ("anneal", "search"),
    "point chosen": ("anneal", "search", "descent", "compare"),
    "finished": ("anneal", "search", "descent", "compare", "hold", "measure"),
}
"""The stages that need not run again."""


class Search(NamedTuple):
    """The optimizer's part of a checkpoint's facts. The manual describes each field."""

    limits: Limits
    start: Origin
    best: Array
    progress: Progress = "started"
    seed: int | None = None
    first_look: Glance | None = None
    excess: float = math.nan
    ending: Ending | None = None
    measurement: Final | None = None
    history: Rounds | None = None
    hold_from: int | None = None
    held_shots: int = 0
    observed: Observed | None = None


def facts_of(context: Context) -> Search:
    """Return what is known now, also within a stage."""
    findings: Findings = context.driver.findings
    latest, progress = context.monitor.latest, _progress(context, findings)
    best = findings.best
    ending: Ending | None = "settled" if best.guessed else None
    ending = "unresolved" if findings.unresolved else ending
    if progress == "finished":
        ending = ending_of(context.under(findings.limits), findings, measured=bool(findings.final))
    unknown = latest is not None or (best.guessed and ending != "settled")
    return Search(
        limits=findings.limits,
        start=findings.origin,
        best=(latest or best).x,
        progress=progress,
        seed=context.request.seed,
        first_look=findings.look and findings.look.glance,
        excess=math.nan if unknown else best.median_excess,
        ending=ending,
        measurement=findings.final,
        history=joined(findings.rounds, context.monitor.rows),
        hold_from=findings.anneal_steps,
        held_shots=findings.held_shots,
        observed=findings.observed,
    )


def _progress(context: Context, findings: Findings) -> Progress:
    if "measure" in findings.done:
        return "finished"
    if "compare" in findings.done:
        return "point chosen"
    descends = {"search", "descent"} & {*findings.done} or context.monitor.stage == "descent"
    return "basin found" if descends else "started"


def findings_from(context: Context, facts: Search) -> Findings:
    """Return the state from which a run goes on, if the facts are all that it has."""
    look = facts.first_look and judged(facts.first_look, context.source, context.space)
    done = ("first look",) * bool(look) + _DONE[facts.progress]
    if facts.progress == "point chosen" and facts.hold_from is not None:
        done += ("hold",) * (not facts.limits.samples)
    best = Estimate(facts.best, facts.excess, guessed=facts.ending == "settled")
    return Findings(
        origin=facts.start,
        limits=facts.limits,
        best=best,
        chosen=best if "compare" in done else None,
        look=look,
        done=done,
        rounds=facts.history,
        anneal_steps=facts.hold_from,
        held_shots=facts.held_shots,
        unresolved=facts.ending == "unresolved",
        ending=facts.ending if facts.progress == "finished" else None,
        final=facts.measurement,
        observed=facts.observed,
    )
