"""Chooses the basin: it ranks many points in one request, and halves the lowest by descents."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.ledger import BudgetExhausted, Cost
from ...core.measure import measure
from ...descent.estimate import Estimate
from ...descent.gradient import FiniteProbe, Probe, ShiftProbe
from ...descent.search import (
    LARGEST,
    SURVEY_SHARE,
    distinct_basins,
    phase_distance,
    size_search,
    successive_halving,
)
from ...mcmc.kernels.base import allows_differences
from .. import budget
from ..context import Context
from ..findings import Findings
from ..pace import FAR, NEAR
from .anneal import chain_points

_SHARE, _FEWER = 0.45, 3
"""The search's most share of the shots. It is so many times smaller from a good start, and again
where no gates share a parameter, which leaves few basins."""


def search(context: Context, findings: Findings) -> Findings:
    """Choose where the descent begins. A good start stays unless another basin is clearly lower."""
    look, start, work = findings.seen, findings.origin.x, work_of_search(context, findings)
    probe = _probe(context, findings, work)
    distance = partial(phase_distance, radians=context.radians, periods=context.driver.periods)
    size = size_search(probe, work, look.noise_ratio)
    if look.good_start and not size.passes:
        return findings
    points = _candidates(context, findings, size.survey)
    if size.survey > 1:
        with suppress(BudgetExhausted):
            shots = SURVEY_SHARE * work.shots
            points = points[np.argsort(measure(context.source, points, shots, context.rng).mean)]
    if not size.passes:
        return replace(findings, best=Estimate(points[0]))

    # The user's start is worth a descent, however high it lies.
    starts = np.insert(points, int(not look.good_start), start, axis=0)
    winner, x = successive_halving(
        probe,
        distinct_basins(starts, distance, size.starts),
        size,
        (1 - SURVEY_SHARE) * work.shots,
        context.rng,
        context.monitor.watch,
        heat=FAR.heat,
        favourite=look.good_start,
    )
    # Within its own basin, a good start is a better guess than the end of a hot descent.
    stays = look.good_start and (not winner or distance(x, start) < 1)
    return replace(findings, best=Estimate(start if stays else x))


def work_of_search(context: Context, findings: Findings) -> Cost:
    """Return its share of the shots, and half of the requests that a descent can do without."""
    route, good, left = findings.way, findings.seen.good_start, context.left
    gradients = LARGEST.starts * LARGEST.passes * LARGEST.rounds
    # With these shots, the noise of each gradient is smaller than a typical one.
    enough = 2 * gradients * context.size**2 * findings.seen.noise_ratio
    few_basins = bool(context.spectra) and not context.has_shared_angles
    share = _SHARE / _FEWER ** (good + few_basins)
    # With a loose tol, the run's own few shots would choose a basin by luck.
    least = 0 if good else min(enough / LARGEST.rounds, share * route.most_shots)
    shots = max(share * route.work.shots, least)
    if allows_differences(context.source):
        shots = min(shots, max(enough, gradients * _probe(context, findings, left).least_shots))
    jobs = min(left.jobs + route.descent.jobs - NEAR.rounds * good, context.request.most_rounds) / 2
    points = min(
        route.work.evaluations / 3, budget.worth(context.source, route.work.shots).evaluations
    )
    return budget.smaller(Cost(shots, jobs, points), left)


def _probe(context: Context, findings: Findings, work: Cost) -> Probe:
    source, look = context.source, findings.seen
    if allows_differences(source):
        return ShiftProbe(source, context.space, rough=True)
    return FiniteProbe(source, context.space, look.variance, look.energy_range, max(work.shots, 1))


def _candidates(context: Context, findings: Findings, count: int) -> Array:
    """Return the first look's lowest point, those of the chains, and as many random ones as fit."""
    glance, driver = findings.seen.glance, context.driver
    chains = chain_points(context) if driver.recorder.length else driver.state.x
    low, high = context.space.closed(findings.origin.x, driver.periods)[1]
    random = context.rng.uniform(low, high, (count, len(low)))
    # Half of them lie at small angles, where the gates that share one agree.
    random[::2] = context.space.scatter(findings.origin.x, len(random[::2]), context.rng)
    points = np.vstack([glance.points[np.argmin(glance.energies)], findings.best.x, chains, random])
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])[: max(count, 1)]]
