"""Notices a device that has changed during a run, from shots that were taken anyway."""

from __future__ import annotations

import math

import numpy as np

from .findings import Final, Findings

_SIGMAS = 3.0
"""The energies differ clearly beyond so many standard errors."""

_MISFIT = 1.0
"""A point's rise above the result is known only from the curvatures of single parameters, so it may
be wrong by this share of itself."""


def drift_of(findings: Findings, final: Final) -> float:
    """Return how far the last energy lies above what the run saw near that point; 0 if unclear."""
    rounds, curvature = findings.rounds, findings.best.curvature
    if rounds is None or not final.raw_stderr > 0:
        return 0.0
    # An earlier last measurement may be mitigated, or a part of this one.
    usable = (rounds.stderr > 0) & (rounds.stage != "measure")
    squares = (rounds.x[usable] - final.x) ** 2
    bends = np.nan_to_num(math.nan if curvature is None else curvature, nan=1e100)
    rises = (squares * bends).sum(axis=1) / 2
    errors, slack = rounds.stderr[usable], _MISFIT * rises
    if not (weights := np.hypot(errors, slack) ** -2).any():
        return 0.0
    weights /= weights.sum()
    gap = final.raw - float(weights @ (rounds.energy[usable] - rises))
    noise = math.hypot(final.raw_stderr, float(np.linalg.norm(weights * errors)))
    # Mitigation twirls its raw shots, which can move their mean by as much as it corrects.
    twirled = abs(final.fun - final.raw)
    return gap if abs(gap) > _SIGMAS * noise + weights @ slack + twirled else 0.0


def drift_message(gap: float) -> str:
    """Tell the user of a drift."""
    return (
        f"The device has drifted: the last measurement lies {abs(gap):.2g} "
        f"{'above' if gap > 0 else 'below'} what the run saw near that point before. Neither the "
        "error bar nor the trace's exactness covers this."
    )
