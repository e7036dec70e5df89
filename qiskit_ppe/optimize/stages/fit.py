"""Chooses the point of a run whose shots all went to the chain."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.compare import CLEARLY, compare
from ...descent.estimate import Estimate
from ...descent.fit import MeasuredMoves, minimum_from_slopes
from ..context import Context
from ..findings import Findings
from ..route import FIT_POINTS
from .anneal import chain_points, first_cold_step
from .measure import unbudgeted_shots


def fit(context: Context, findings: Findings) -> Findings:
    """Fit a minimum to the cold steps, and take it unless one of the last samples is lower.

    The mean of a warm or a curved basin's samples can lie higher than any of them.
    """
    recorder, work = context.driver.recorder, findings.way.fit
    if not recorder.length:
        return findings
    guesses = chain_points(context)[: FIT_POINTS // 2]
    x = (
        _from_slopes(context, findings, guesses[0])
        if context.driver.kernel.measures_slopes
        else guesses[0]
    )
    if work.jobs:
        beta = recorder.marks().beta
        samples = recorder.steps(int(np.argmax(beta == beta[-1]))).x.reshape(-1, len(x))
        spaced = np.linspace(len(samples) - 1, 0, FIT_POINTS - len(guesses), endpoint=False)
        rivals = np.vstack([guesses[1:], samples[spaced.astype(int)]])
        shots = unbudgeted_shots(context.source) if math.isinf(context.left.shots) else work.shots
        found = compare(context.source, rivals, x, shots, context.rng)
        x = rivals[found.rival] if found.gap < -CLEARLY * found.stderr else x
    return replace(findings, best=Estimate(x))


def _from_slopes(context: Context, findings: Findings, centre: Array) -> Array:
    driver, beta = context.driver, context.driver.recorder.marks().beta
    steps = driver.recorder.steps(first_cold_step(beta))
    return minimum_from_slopes(
        MeasuredMoves(*(getattr(steps, name) for name in MeasuredMoves._fields)),
        centre,
        context.spectra,
        context.space,
        beta=float(beta[-1]),
        variance=driver.tuning.variance,
        anchor=findings.origin.x if findings.seen.good_start else None,
    )
