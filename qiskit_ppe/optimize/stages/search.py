"""Chooses the basin: by a Fourier series, or by short descents from many starts."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.ledger import BudgetExhausted, Cost
from ...core.measure import least_shots
from ...descent.estimate import Estimate
from ...descent.fourier import RIVALS, grid_size, lowest_minimum
from ...descent.gradient import FiniteProbe, Probe, ShiftProbe
from ...descent.search import Search, distinct_basins, phase_distance, successive_halving
from .. import budget
from ..budget import Allowance, Need
from ..context import Context
from ..findings import Findings
from ..pace import FAR, NEAR
from ..route import FEW_PARAMETERS
from .basin import ranking, ranking_need, unique_rows

_LARGEST, _FEW_STARTS = Search(starts=81, passes=3, rounds=20), 3
"""The largest search by short descents, and the starts of the smallest."""

_SHARE, _MANY_BASINS = 0.45, 32
"""The search's largest share of the shots, and the basins for which all of that is worth it."""

_BLIND_ROUNDS = 3
"""The rounds of a pass on a function, where each point is a call."""

_APERIODIC = 8
"""The minima that a parameter without a period is taken to have."""

_MOST_GRID_ROWS = 10_000
"""A larger grid takes too long to run."""


def need(context: Context, findings: Findings) -> Need:
    """Ask for the work of the best method that the route can pay for."""
    shots = _shots(context, findings)
    if _grid_fits(context, findings, shots):
        return Need(wanted=_grid_work(context, shots))
    if size := _descents(context, findings, shots):
        points = 2 * (size.rounds + 1) * size.starts * _probe(context).points
        return Need(wanted=Cost(shots, size.passes * (size.rounds + 1), points))
    # A start that is not good can still give way to a lower point.
    ranks = context.size <= FEW_PARAMETERS and not findings.seen.good_start
    return ranking_need(context, findings) if ranks else Need()


def search(context: Context, findings: Findings, allowance: Allowance) -> Findings:
    """Choose where the descent begins."""
    if not allowance.cost.jobs:
        return findings
    planned, shots = _shots(context, findings), allowance.cost.shots
    if _grid_fits(context, findings, planned):
        context.monitor.record(x := _by_series(context, findings, shots), math.nan, math.nan)
        return replace(findings, best=Estimate(x))
    if size := _descents(context, findings, planned):
        return replace(findings, best=_by_descents(context, findings, _probe(context), size, shots))
    return ranking(context, findings, allowance)


def blind_need(context: Context, findings: Findings) -> Need:
    """Ask for a ranking on a function, and for short descents if they can be spared."""
    ranks = ranking_need(context, findings)
    if _may_descend_blindly(context, findings, ranks):
        return Need(ranks.wanted, findings.way.part(_SHARE))
    return ranks


def blind_search(context: Context, findings: Findings, allowance: Allowance) -> Findings:
    """Choose where the descent on a function begins."""
    look, ranks, shots = findings.seen, ranking_need(context, findings), allowance.cost.shots
    if _may_descend_blindly(context, findings, ranks):
        parts = (context.source, context.space, look.variance, look.energy_range, shots or 1)
        if size := _blind_descents(probe := FiniteProbe(*parts), allowance.cost):
            return replace(findings, best=_by_descents(context, findings, probe, size, shots))
        allowance = allowance._replace(cost=Cost(*map(min, allowance.cost, ranks.wanted)))
    return ranking(context, findings, allowance)


def _may_descend_blindly(context: Context, findings: Findings, ranks: Need) -> bool:
    """Return whether short descents suit a function, and the run can at least rank their ends."""
    few_and_poor = context.size <= FEW_PARAMETERS and not findings.seen.good_start
    return few_and_poor and findings.way.slopes == "differences" and ranks.wanted.shots > 0


def _blind_descents(probe: Probe, work: Cost) -> Search | None:
    """Return the size of a search on a function, unless the work pays for only one start."""
    # A pass takes its rounds and a ranking. More than a few starts need a second pass.
    rounds = min(work.shots / probe.least_shots, work.evaluations / probe.points)
    descents = rounds / (_BLIND_ROUNDS + 1)
    starts = int(min(max(descents / 2, min(descents, _FEW_STARTS)), _FEW_STARTS**2))
    size = Search(starts, 1 + (starts > _FEW_STARTS), _BLIND_ROUNDS)
    return size if starts > 1 and work.jobs >= size.passes * (size.rounds + 1) else None


def _probe(context: Context) -> ShiftProbe:
    return ShiftProbe(context.source, context.space, rough=True)


def _basins(context: Context) -> int:
    """Return the most minima, since a parameter has no more than it has frequencies."""
    spectra = [each for each in context.free_spectra if each.order]
    minima = (max(each.order, 2) if each.whole else _APERIODIC for each in spectra)
    return min(math.prod(minima), _LARGEST.starts)


def _gradient_shots(context: Context, findings: Findings) -> float:
    """Return the shots with which the noise of a gradient is about as large as a typical one."""
    return max(context.size**2 * findings.seen.noise_ratio, 2 * _probe(context).least_shots)


def _shots(context: Context, findings: Findings) -> float:
    good, basins = findings.seen.good_start, _basins(context)
    each, share = _gradient_shots(context, findings), _SHARE * min(1, basins / _MANY_BASINS)
    shots = min(share * findings.way.work.shots, 2 * each * math.prod(_LARGEST))
    if good:
        return shots / 3
    # However few the basins, a poor start needs a few short descents to reach one.
    least = each * _LARGEST.rounds * (_FEW_STARTS if context.goal.spends_all else 2 * basins)
    return max(shots, min(least, _SHARE * findings.way.most_shots / 2))


def _grid_work(context: Context, shots: float) -> Cost:
    """Return the work of the grid, and of the requests around its lowest minima."""
    points = [grid_size(context.source, context.space), *(2 * context.size * n for n in RIVALS)]
    jobs = sum(context.source.prices.jobs_for(shots / 2, each) for each in points)
    return Cost(shots, jobs, sum(points))


def _grid_fits(context: Context, findings: Findings, shots: float) -> bool:
    if context.size > FEW_PARAMETERS:
        return False
    source, work = context.source, findings.way.work
    points = grid_size(source, context.space)
    small = points * max(source.prices.rows_per_point, 1) <= _MOST_GRID_ROWS
    paid = shots > 4 * points * least_shots(source) and work.evaluations > 2 * points
    return small and paid and _jobs(context, findings) > _grid_work(context, shots).jobs


def _jobs(context: Context, findings: Findings) -> float:
    """Return the most requests: half of the run's, once a good start has its whole descent."""
    spare = findings.way.work.jobs - 2 - NEAR.rounds * findings.seen.good_start
    return min(spare, context.request.most_rounds) / 2


def _descents(context: Context, findings: Findings, shots: float) -> Search | None:
    """Return the size of a search by short descents, unless that would be too small to help."""
    probe, work = _probe(context), findings.way.work
    worth = budget.worth(context.source, work.shots)
    points = min(work.evaluations / 3, worth.evaluations)
    # The starts are as many as the clear gradients that each of them gets.
    gradients = max(min(shots / _gradient_shots(context, findings), points / probe.points), 0)
    starts = min(_LARGEST.starts, 2 * _basins(context), math.sqrt(gradients))
    starts = int(max(starts, 1 if findings.seen.good_start else _FEW_STARTS))
    # Each pass keeps about a third of the starts, and needs half of the usual rounds.
    jobs = _jobs(context, findings)
    passes = min(math.log(starts, 3) + 0.5, _LARGEST.passes, 2 * jobs / _LARGEST.rounds)
    passes = max(int(passes), 1)
    most = min(shots / passes / probe.least_shots, 1.5 * points / probe.points)
    rounds = int(min(_LARGEST.rounds, jobs / passes - 1, most / starts / 2 - 1))
    return Search(starts, passes, rounds) if starts >= _FEW_STARTS and rounds >= 2 else None


def _by_series(context: Context, findings: Findings, shots: float) -> Array:
    """Return the lowest minimum of a Fourier series, or a good start whose basin is as low."""
    x = findings.origin.x
    with contextlib.suppress(BudgetExhausted):
        parts = (context.source, context.space, x, shots, context.rng)
        return lowest_minimum(*parts, favourite=findings.seen.good_start)
    return x


def _by_descents(
    context: Context, findings: Findings, probe: Probe, size: Search, shots: float
) -> Estimate:
    """Return the end of the best short descent, or a good start whose basin is as low."""
    start, good = findings.origin.x, findings.seen.good_start
    starts, watch = _starts(context, findings, size.starts), context.monitor.watch
    winner, x = successive_halving(
        probe, starts, size, shots, context.rng, watch, heat=FAR.heat, favourite=good
    )
    # Within the start's own basin, a good start is the better guess.
    keeps = good and (not winner or phase_distance(x, start, *_scales(context)) < 1)
    return Estimate(start if keeps else x)


def _scales(context: Context) -> tuple[Array, Array]:
    """Return each parameter's typical frequency, and its period."""
    return 1 / context.radians, context.driver.periods


def _starts(context: Context, findings: Findings, count: int) -> Array:
    """Return the start, the basins that the first look and the chain saw, and random points."""
    look, scales = findings.seen, _scales(context)
    lowest = look.glance.points[np.argsort(look.glance.energies)]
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
    return unique_rows(np.concatenate(seen))[:count]
