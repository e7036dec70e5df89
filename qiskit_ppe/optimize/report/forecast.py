"""What an anneal will cost, worked out without spending anything."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, replace

import numpy as np

from ...core.energy import Source
from ...core.ledger import Cost, Ledger
from ...core.measure import rough_shots
from ...core.prices import JOB_SECONDS
from ...descent.search import LARGEST
from ...mcmc.driver import Driver
from .. import budget
from ..context import Context
from ..first_look import FirstLook, Glance
from ..monitor import Monitor
from ..pace import NEAR, far_rounds
from ..route import FINAL_AFTER_CHAIN, FIRST_ROUNDS, choose_route
from ..run import run
from ..stages import hold, population
from ..stages.anneal import chain_work
from ..stages.search import work_of_search


@dataclass(frozen=True)
class Forecast:
    """The expected cost of a run.

    Attributes:
        shots: All shots, including those that only fill a job's rows.
        jobs: All jobs.
        rows: Roughly, the rows of all jobs. A row is the circuit with one set of values.
        shot_seconds: The delay between shots plus the circuit's duration on the device, or IBM's
            rule of thumb of 0.35 ms where there is no device.
        stderr: The error bar of the reported energy.
    """

    shots: int
    jobs: int
    rows: int
    shot_seconds: float
    stderr: float

    @property
    def qpu_seconds(self) -> float:
        """The QPU time, at 2 s a job and ``shot_seconds`` for each shot and each row."""
        return JOB_SECONDS * self.jobs + self.shot_seconds * (self.shots + self.rows)

    def __str__(self) -> str:
        time, unit = self.qpu_seconds / 60, "minutes"
        if time > 120:
            time, unit = (time / 1440, "days") if time > 2880 else (time / 60, "hours")
        cost = f"{self.shots:,} shots in {self.jobs:,} jobs, about {time:.1f} {unit} of QPU time"
        return f"{cost}, for an error bar of about {self.stderr:.2g}"


def forecast(context: Context) -> Forecast:
    """Return the cost of a run that has not begun.

    It is rehearsed on a free stand-in for the source. Without one, the plan for a typical landscape
    gives the price.
    """
    source, request, limit = context.source, context.request, context.source.ledger.limit
    prices, (low, high) = source.prices, source.bounds()
    if low == high:
        return Forecast(0, 0, 0, prices.shot_seconds, 0.0)
    twin = source.stand_in(Ledger(limit))
    work, stderr = _guess(context) if twin is None else _rehearse(context, twin)
    shots = int(min(work.shots, limit.shots))
    if request.samples_come_on_top:
        shots = int(work.shots)
    elif context.goal.spends_all and request.limits.max_jobs is None and request.automatic:
        shots = int(source.prices.capacity(limit).shots)
    rows = int(min(work.evaluations * prices.rows_per_point, shots / 2))
    jobs = math.ceil(min(work.jobs, limit.jobs))
    return Forecast(shots, jobs, rows, prices.shot_seconds, stderr)


def _rehearse(context: Context, twin: Source) -> tuple[Cost, float]:
    real, request = context.driver, context.request
    # A copy of the generator, so that the run's own is spared.
    driver = Driver(twin, real.kernel, real.space, real.state.x, copy.deepcopy(real.rng))
    rehearsal = Context(driver, replace(request, parallel=False), Monitor(driver))
    driver.findings = real.findings
    run(rehearsal)
    more = twin.prices.report_cost.jobs - 1
    alone = driver.findings.anneal_steps
    if request.parallel and driver.population is None:
        more += (driver.recorder.length if alone is None else alone) * (request.chains - 1)
    final = driver.findings.final
    variance = math.nan if final is None else context.goal.reported_variance(final.stderr**2)
    return twin.ledger.spent.plus(Cost(jobs=more)), math.sqrt(variance)


def _guess(context: Context) -> tuple[Cost, float]:
    source, findings, request = context.source, context.driver.findings, context.request
    goal, start = context.goal, findings.origin.x
    variance, spread = source.variance_guess() or 1.0, 1 / context.driver.tuning.beta
    look = FirstLook(
        Glance(start[None], np.zeros(1), 0, 0, variance), 0, 0, spread, not start.any()
    )
    route = choose_route(context, look, extended=False)
    findings = replace(findings, look=look, route=route)
    shots, others, walkers = route.work.shots, Cost(), 0
    if request.betas is not None and request.steps is not None:
        each = sum(map(context.step_shots, request.betas))
        others = Cost(request.steps * each, request.steps * len(request.betas) + 1)
        if request.limits.max_shots is None:
            shots = min(shots, others.shots / (1 - FINAL_AFTER_CHAIN) + 2 * rough_shots(source))
    elif not route.holds:
        others = chain_work(context, findings)
    elif walkers := route.searches and population.count_walkers(context, findings):
        others = population.work_of_population(context, findings)
    if route.searches:
        search = work_of_search(context, findings)
        others = others.plus(search._replace(jobs=min(search.jobs, LARGEST.requests)))
    if route.holds and context.trace_share and (request.limits.samples or not walkers):
        held = hold.rough_work(context, findings)
        jobs = held.jobs * bool(request.limits.samples or not source.prices.is_device)
        others = others.plus(hold.reserve_for_hold(context, route)._replace(jobs=jobs))
        shots += held.shots * request.samples_come_on_top

    # With tol, the other stages come on top of what the descent and the measurement need.
    pool = max(min(shots, route.work.shots) - others.shots * goal.spends_all, 1)
    descent = rounds = 0.0
    if route.descends:
        descent = goal.descent_shots(route.cost, variance, pool)
        far = far_rounds(descent, context.size, budget.worth(source, descent).jobs)
        rounds = far if route.far else NEAR.rounds + FIRST_ROUNDS + 1
    final = max(pool - descent, route.measurement.shots)
    jobs = 1 + min(others.jobs + rounds + 1 + route.measurement.jobs, route.work.jobs)
    work = source.prices.bill(Cost(shots, jobs, jobs * context.driver.kernel.points_per_step))
    return work, math.sqrt(goal.reported_variance(variance) / final)
