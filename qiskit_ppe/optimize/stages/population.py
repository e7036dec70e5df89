"""The anneal from a poor start: a population cools over the whole box, and is the trace."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

from ...core.ledger import BudgetExhausted, Cost
from ...descent.estimate import Estimate
from ...mcmc.cooling import cool
from ...mcmc.landscape import Progress
from ...mcmc.reweighting import shots_to_weigh
from .. import budget
from ..context import Context
from ..findings import Findings
from .anneal import basin_beta, chain_points

_FEWEST, _MOST = 64, 256
"""The walkers. Fewer leave too few families for an error bar, and more only add rows."""

_FAMILIES = 32
"""Cooling ends below so many families, since the next level could leave too few."""

_LEAST_JOBS, _MOST_JOBS, _SHARE = 4, 40, 1 / 3
"""The requests that are worth any source's time; the most; and the most share of the run's."""

_LEVELS = 10
"""About so many levels lead into the basins. Fewer requests end at a warmer one."""

_POINTS = 3
"""About how many points a walker has in a request."""


def cool_population(context: Context, findings: Findings) -> Findings:
    """Cool the walkers until each stays in its basin, or as far as their share goes."""
    driver, look = context.driver, findings.seen
    space, box = context.space.closed(findings.origin.x, driver.periods)
    if driver.population is None and (count := count_walkers(context, findings)):
        driver.jump(context.rng.uniform(box[0], box[1], (count, len(box[0]))))
        driver.tuning = replace(driver.tuning, energy=look.mean)
        driver.note_population(Progress.first(count, look.energy_range**2, box))
    if not driver.has_walkers:
        return findings

    work = work_of_population(context, findings)
    jobs = min(work.jobs, _walker_requests(context, work) / len(driver.state.x))
    budget.confine(context.source, work._replace(jobs=jobs), since=findings.way.spent)
    moves = max(int((jobs / _LEVELS - 1) * context.steps_per_request), 1)
    last = basin_beta(context.size, look.energy_range)
    with driver.as_population(space), suppress(BudgetExhausted):
        cool(driver, last, lambda: moves, fewest_families=_FAMILIES)
    driver.join_walkers(quietly=True)
    if not driver.recorder.length:
        return findings
    return replace(findings, best=Estimate(chain_points(context)[0]))


def work_of_population(context: Context, findings: Findings) -> Cost:
    """Return the most that the population may take."""
    route, shots = findings.way, findings.way.work.shots
    if not (context.goal.spends_all or context.source.prices.is_device):
        # A simulator's shots cost only time, so a loose tol need not make its trace a poor one.
        shots = max(shots, min(context.usual_shots, route.most_shots))
    _, jobs, points = route.spare.plus(route.descent)
    work = Cost(context.trace_share * shots, min(_SHARE * jobs, _MOST_JOBS), _SHARE * points)
    return budget.smaller(work, route.spare)


def count_walkers(context: Context, findings: Findings) -> int:
    """Return the walkers that can go through a few levels; or 0 where no population is to run."""
    driver, look, chains = context.driver, findings.seen, context.request.chains
    work, prices = work_of_population(context, findings), context.source.prices
    # One level takes a request for its weights and one for a move.
    if look.good_start or not driver.kernel.roams or driver.recorder.length or work.jobs < 2:
        return 0
    weighing = shots_to_weigh(look.variance, look.energy_range**2) * prices.overhead
    moving = context.step_shots(1 / look.energy_range) * context.steps_per_request / chains
    walker_levels = work.shots / (weighing + moving)
    count = min(
        # Where shots are short, the fewest walkers take fewer levels.
        max(walker_levels / _LEAST_JOBS, min(walker_levels / 2, _FEWEST)),
        _walker_requests(context, work) / _LEAST_JOBS,
        prices.most_points / _POINTS,
        _MOST,
    )
    return math.ceil(count // 1 / chains) * chains if count >= _FEWEST else 0


def _walker_requests(context: Context, work: Cost) -> float:
    """Return the most walkers times requests, by the limits and by the time that rows take."""
    request = context.request
    worth = budget.worth(context.source, work.shots).evaluations / _POINTS
    steps = (request.limits.maxiter or math.inf) * request.chains / context.steps_per_request
    return min(max(worth, _FEWEST * _LEAST_JOBS), work.evaluations / _POINTS, steps)
