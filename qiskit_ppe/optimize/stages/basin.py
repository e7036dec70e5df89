"""Chooses the basin: from the points of the chain, the first look and short descents."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.compare import Outcome, compare
from ...core.ledger import BudgetExhausted, Cost
from ...core.space import nearest_copy
from ...descent.estimate import Estimate
from ...descent.fit import MeasuredMoves, minimum_from_slopes
from ...descent.fourier import lowest_minima
from ...descent.gradient import ShiftProbe
from ...descent.search import distinct_basins, phase_distance, successive_halving
from ...mcmc.kernels.difference_step import DifferenceInfo
from ..context import Context
from ..findings import Findings
from ..pace import FAR
from ..plan import FEW_PARAMETERS
from .measure import unbudgeted_shots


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


def search(context: Context, findings: Findings, allowance: Cost) -> Findings:
    """Choose where the descent begins, by short descents from many starts."""
    start, good = findings.origin.x, findings.seen.good_start
    probe = ShiftProbe(context.source, context.space, rough=True)
    parts = (findings.planned.search, allowance.shots, context.rng, context.monitor.watch)
    starts = _starts(context, findings)
    winner, x = successive_halving(probe, starts, *parts, heat=FAR.heat, favourite=good)
    # Within the start's own basin, a good start is the better guess.
    stays = good and (not winner or phase_distance(x, start, *_scales(context)) < 1)
    return replace(findings, best=Estimate(start if stays else x))


def fourier_search(context: Context, findings: Findings, allowance: Cost) -> Findings:
    """Choose the lowest minimum of a Fourier series, or a good start whose basin is as low."""
    x = findings.origin.x
    with contextlib.suppress(BudgetExhausted):
        minima = lowest_minima(context.source, context.space, x, allowance.shots, context.rng)
        if not (
            findings.seen.good_start and phase_distance(minima, x, *_scales(context)).min() < 1
        ):
            x = minima[0]
    return replace(findings, best=Estimate(x))


def ranking(context: Context, findings: Findings, allowance: Cost) -> Findings:
    """Choose among the points that the first look and the chain have seen."""
    if context.size > FEW_PARAMETERS and _is_still_hot(context, findings):
        return replace(findings, best=Estimate(findings.origin.x))
    return replace(
        findings, best=Estimate(_lowest(context, _candidates(context, findings), allowance))
    )


def _scales(context: Context) -> tuple[Array, Array]:
    """Return each parameter's typical frequency, and its period."""
    return 1 / context.radians, context.driver.periods


def _starts(context: Context, findings: Findings) -> Array:
    """Return the start, the basins that the first look and the chain saw, and random points."""
    look, count, scales = findings.seen, findings.planned.search.starts, _scales(context)
    lowest = look.points[np.argsort(look.energies)]
    visited = context.driver.recorder.steps().x[::-1].reshape(-1, len(findings.origin.x))
    # The chain sees the whole period. Random points stay where gates that share an angle agree.
    seen = [
        findings.origin.x[None][: int(look.good_start)],
        distinct_basins(lowest, *scales, 1),
        findings.origin.x[None],
        distinct_basins(visited, *scales, count // 3),
        distinct_basins(lowest, *scales, count // 3)[1:],
        context.space.scatter(findings.origin.x, count, context.rng),
    ]
    return _unique(np.concatenate(seen))[:count]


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
    seen = [look.points[np.argmin(look.energies)], findings.origin.x]
    if not context.driver.recorder.length:
        return np.array(seen)
    found = [*chain_points(context)[:FEW_PARAMETERS], context.driver.state.x[0]]
    if look.good_start and context.request.automatic:
        return np.array([findings.origin.x, *found])
    return np.array([*seen, *found] if _is_still_hot(context, findings) else [*found, *seen])


def _lowest(context: Context, points: Array, allowance: Cost) -> Array:
    """Measure the points afresh, and return the first unless another is clearly lower."""
    points, shots = _unique(points), allowance.shots
    if math.isinf(context.left.shots):
        shots = max(shots, unbudgeted_shots(context.source))
    if len(points) > 1 and allowance.jobs:
        found = compare(context.source, points[1:], points[0], shots, context.rng)
        points = points[1 + found.rival :] if found.outcome is Outcome.LOWER else points
    return np.asarray(points[0])


def _unique(points: Array) -> Array:
    """Return the rows of ``points`` in their order, without repeats."""
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]


def fit(context: Context, findings: Findings, allowance: Cost) -> Findings:
    """Choose the point of a run whose shots all went to the chain."""
    driver = context.driver
    if not driver.recorder.length:
        return findings
    beta = driver.recorder.marks().beta
    steps = driver.recorder.steps(_first_cold_step(beta))
    if not isinstance(steps, DifferenceInfo):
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
