"""The anneal from a poor start: a population cools over the whole box, and is the trace."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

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

_LEAST_JOBS, MOST_JOBS, JOB_SHARE = 4, 40, 1 / 3
"""The requests that are worth any source's time; the most; and their most share of the run's."""

_LEVELS = 10
"""About so many levels lead into the basins. Fewer requests end at a warmer one."""

_POINTS = 3
"""About how many points a walker has in a request."""


def cool_population(context: Context, findings: Findings) -> Findings:
    """Cool the walkers until each stays in its basin, or as far as their share goes."""
    driver, look, work = context.driver, findings.seen, work_of_population(context, findings)
    space, box = context.space.closed(findings.origin.x, driver.periods)
    if driver.population is None and (count := count_walkers(context, findings)):
        driver.jump(context.rng.uniform(box[0], box[1], (count, len(box[0]))))
        driver.tuning = replace(driver.tuning, energy=look.mean)
        driver.note_population(Progress.first(count, look.energy_range**2, box))
    if not driver.has_walkers:
        return findings

    walkers = len(driver.state.x)
    steps = (context.request.limits.maxiter or math.inf) * context.request.chains / walkers
    points = budget.worth(context.source, work.shots).evaluations
    jobs = min(work.jobs, max(points / (_POINTS * walkers), _LEAST_JOBS))
    jobs = min(jobs, steps / context.steps_per_request)
    budget.confine(context.source, work._replace(jobs=jobs), since=findings.way.spent)
    moves = max(int((jobs / _LEVELS - 1) * context.steps_per_request), 1)
    with driver.as_population(space), suppress(BudgetExhausted):
        cool(
            driver,
            basin_beta(context.size, look.energy_range),
            lambda: moves,
            fewest_families=_FAMILIES,
        )
    driver.join_walkers(quietly=True)
    if not driver.recorder.length:
        return findings
    return replace(findings, best=Estimate(chain_points(context)[0]))


def work_of_population(context: Context, findings: Findings) -> Cost:
    """Return the most that the population may take."""
    route, share = findings.way, context.trace_share
    # A simulator's shots cost only time, so a loose tol need not make its trace a poor one.
    shots = route.work.shots
    if not (context.goal.spends_all or context.source.prices.is_device):
        shots = max(shots, min(context.usual_shots, route.most_shots))
    jobs = min(JOB_SHARE * (route.spare.jobs + route.descent.jobs), MOST_JOBS)
    return budget.smaller(
        Cost(share * shots, jobs, JOB_SHARE * route.work.evaluations), route.spare
    )


def count_walkers(context: Context, findings: Findings) -> int:
    """Return the walkers that its work pays for; or 0 where there is to be no population."""
    driver, look, request = context.driver, findings.seen, context.request
    work = work_of_population(context, findings)
    # One level takes a request for its weights and one for a move.
    if look.good_start or not driver.kernel.roams or driver.recorder.length or work.jobs < 2:
        return 0
    weighing = shots_to_weigh(look.variance, look.energy_range**2) * context.source.prices.overhead
    moving = context.step_shots(1 / look.energy_range) / request.chains * context.steps_per_request
    points = min(
        work.evaluations,
        context.source.prices.most_rows
        / max(context.source.prices.rows_per_point, 1)
        * _LEAST_JOBS,
    )
    worth = budget.worth(context.source, work.shots).evaluations
    steps = (request.limits.maxiter or math.inf) * request.chains / context.steps_per_request
    count = min(
        work.shots / max(weighing, moving) / (2 * _LEAST_JOBS),
        min(points, max(worth, _FEWEST * _POINTS * _LEAST_JOBS)) / (_POINTS * _LEAST_JOBS),
        steps / _LEAST_JOBS,
        _MOST,
    )
    return int(np.ceil(int(count) / request.chains)) * request.chains * (count >= _FEWEST)
