"""The thermal mean of any energy over the samples of a trace."""

from __future__ import annotations

import math

import numpy as np

from ..core.energy import Measurement, Source
from ..core.measure import least_shots, measure
from .diagnostics import LEAST_STEPS, Mixing, count_walkers, judge_families
from .trace import Trace

_MOST_POINTS = 1000
"""Neighbouring samples are much alike, so more of them would only add circuits."""

_FAR_OUT = 6
"""Near a minimum an observable is skewed, and a short trace that has missed its tail also shows too
little scatter. So the error bar allows for one more sample, so many deviations out."""


def thermal_mean(source: Source, level: Trace, shots: int, rng: np.random.Generator) -> Measurement:
    """Measure samples of one beta, and judge those values as the trace's own energies are judged.

    Their scatter holds both the noise of the shots and the samples' correlation.
    """
    source.learner.retune()
    by = _by_families if level._is_of_a_population else _by_chains
    mixing = by(source, level, shots, rng)
    unseen = _FAR_OUT**2 / mixing.samples if mixing.samples > 0 else 0
    value, stderr = mixing.mean, mixing.stderr * math.sqrt(1 + unseen)
    short = "The trace is too short to judge, so the mean has no error bar." * math.isnan(stderr)
    if mixing.unsettled and not short:
        short = "Some parameters have not settled, which the error bar may not cover."
    raw = (
        "Thermal means are not mitigated." if source.prices.mitigates else source.provenance.caveat
    )
    spent = source.ledger.shots, source.ledger.jobs
    return Measurement(value, stderr, value, stderr, *spent, f"{short} {raw}".strip())


def _by_chains(source: Source, level: Trace, shots: int, rng: np.random.Generator) -> Mixing:
    walkers, size = count_walkers(level.moved), level.x.shape[2]
    x = level.x.reshape(len(level.x) * walkers, -1, size)
    (chains, steps, _), fewest = x.shape, max(LEAST_STEPS // walkers, 4)
    _require(shots, chains * min(steps, fewest) * least_shots(source))
    kept = min(steps, max(_MOST_POINTS // chains, fewest), shots // least_shots(source) // chains)
    points = x[:, np.linspace(0, steps - 1, kept).round().astype(int)]
    values = measure(source, points.reshape(-1, size), shots, rng).mean
    return level._mixing(values.reshape(chains, kept))


def _by_families(source: Source, level: Trace, shots: int, rng: np.random.Generator) -> Mixing:
    _require(shots, min(level.family.size, LEAST_STEPS) * least_shots(source))
    count = min(level.family.size, _MOST_POINTS, shots // least_shots(source))
    kept = rng.choice(level.family.size, count, replace=False)
    values = measure(source, level.x.reshape(-1, level.x.shape[2])[kept], shots, rng).mean
    return judge_families(values, level.family.ravel()[kept])


def _require(shots: int, least: int) -> None:
    if shots < least:
        raise ValueError(f"shots={shots} is too few. The least that would do is {least}.")
