"""Chooses a point among those that the chain and the first look have seen."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.compare import Outcome, compare
from ...core.ledger import Cost
from ...core.measure import least_shots
from ...core.space import nearest_copy
from ...descent.estimate import Estimate
from ...descent.fit import MeasuredMoves, minimum_from_slopes
from ..budget import Allowance, Need
from ..context import Context
from ..findings import Findings
from ..route import FEW_PARAMETERS
from .measure import final_shots, unbudgeted_shots

_COMPARISON = 0.02
"""The share of the shots for ranking a few points."""


def ranking_need(context: Context, findings: Findings, least: float = 0.0) -> Need:
    """Ask for one request at a few points, unless that would take half of what there is."""
    work, points = findings.way.work, 2 * FEW_PARAMETERS
    shots = max(_COMPARISON * work.shots, least) if findings.seen.variance else 0
    shots = max(shots if math.isfinite(shots) else 0, points * least_shots(context.source))
    fits = findings.way.most_shots > 2 * shots and work.jobs > 3 and work.evaluations > 2 * points
    return Need(wanted=Cost(shots, 1, points) if fits else Cost())


def fit_need(context: Context, findings: Findings) -> Need:
    """Ask for a ranking, unless the chain's slopes give the only point to consider."""
    if context.driver.kernel.measures_slopes and not findings.origin.given:
        return Need()
    return ranking_need(context, findings, final_shots(context, findings) / 2)


def chain_points(context: Context) -> Array:
    """Return each chain's best guess of a minimum, the lowest chain first.

    The mean of cold samples lies far closer to a minimum than any one of them. But without noise,
    the lowest sample is known.
    """
    driver = context.driver
    steps, beta = driver.recorder.steps(), driver.recorder.marks().beta
    if not driver.tuning.variance:
        energy = np.nan_to_num(steps.energy, nan=np.inf)
        lowest: Array = steps.x[energy.argmin(axis=0), np.arange(energy.shape[1])]
        return lowest[np.argsort(energy.min(axis=0))]
    cold = slice(max(_first_cold_step(beta), len(beta) // 2), None)
    x = nearest_copy(steps.x[cold], steps.x[-1], driver.periods)
    means = context.space.clip(np.average(x, axis=0, weights=beta[cold]))
    return means[np.argsort(steps.energy[cold].mean(axis=0))]


def _first_cold_step(beta: Array) -> int:
    """Return the first step near the last beta. Hotter ones lie where no parabola holds."""
    return int(np.argmax(beta >= beta[-1] / 3))


def ranking(context: Context, findings: Findings, allowance: Allowance) -> Findings:
    """Choose among the points that the first look and the chain have seen."""
    if context.size > FEW_PARAMETERS and _is_still_hot(context, findings):
        return replace(findings, best=Estimate(findings.origin.x))
    return replace(
        findings, best=Estimate(_lowest(context, _candidates(context, findings), allowance))
    )


def _is_still_hot(context: Context, findings: Findings) -> bool:
    """Return whether the chains have gained less than their heat, and only scrambled the start."""
    recorder = context.driver.recorder
    if not recorder.length:
        return True
    recent = recorder.steps(3 * recorder.length // 4).energy.mean(axis=0).min()
    return bool(context.size / recorder.marks().beta[-1] > findings.seen.start - recent)


def _candidates(context: Context, findings: Findings) -> Array:
    """Return the points worth comparing, the most promising first."""
    look = findings.seen
    seen = [look.glance.points[np.argmin(look.glance.energies)], findings.origin.x]
    if not context.driver.recorder.length:
        return np.array(seen)
    found = [*chain_points(context)[:FEW_PARAMETERS], context.driver.state.x[0]]
    if look.good_start and context.request.automatic:
        return np.array([findings.origin.x, *found])
    return np.array([*seen, *found] if _is_still_hot(context, findings) else [*found, *seen])


def _lowest(context: Context, points: Array, allowance: Allowance) -> Array:
    """Measure the points afresh, and return the first unless another is clearly lower."""
    points, shots = unique_rows(points), allowance.cost.shots
    if math.isinf(context.left.shots):
        shots = max(shots, unbudgeted_shots(context.source))
    if len(points) > 1 and allowance.cost.jobs >= 1:
        found = compare(context.source, points[1:], points[0], shots, context.rng)
        points = points[1 + found.rival :] if found.outcome is Outcome.LOWER else points
    return np.asarray(points[0])


def unique_rows(points: Array) -> Array:
    """Return the rows of ``points`` in their order, without repeats."""
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]


def fit(context: Context, findings: Findings, allowance: Allowance) -> Findings:
    """Choose the point of a run whose shots all went to the chain."""
    driver = context.driver
    if not driver.recorder.length:
        return findings
    beta = driver.recorder.marks().beta
    steps = driver.recorder.steps(_first_cold_step(beta))
    if not driver.kernel.measures_slopes:
        return replace(
            findings, best=Estimate(_lowest(context, _candidates(context, findings), allowance))
        )
    x = minimum_from_slopes(
        MeasuredMoves(*(getattr(steps, name) for name in MeasuredMoves._fields)),
        findings.best.x,
        context.spectra,
        context.space,
        beta=float(beta[-1]),
        variance=driver.tuning.variance,
        anchor=findings.origin.x if findings.seen.good_start else None,
    )
    points = np.array([x, findings.origin.x])[: 1 + findings.origin.given]
    return replace(findings, best=Estimate(_lowest(context, points, allowance)))
