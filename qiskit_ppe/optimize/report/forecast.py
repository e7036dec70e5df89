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
from ...mcmc.driver import Driver
from .. import budget
from ..context import Context
from ..first_look import FirstLook, Glance
from ..loop import run_stages
from ..monitor import Monitor
from ..route import choose_route, trace_share
from ..stages import STAGES, hold
from ..stages.measure import FINAL_AFTER_CHAIN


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
    run_stages(rehearsal)
    more = twin.prices.report_cost.jobs - 1
    alone = driver.findings.anneal_steps
    more += (
        (driver.recorder.length if alone is None else alone)
        * (request.chains - 1)
        * request.parallel
    )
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
    needs = [STAGES[stage].need(context, findings) for stage in route.stages]
    shares = budget.share_out(needs, budget.spendable(source, route.most_jobs))
    jobs = 1 + sum(min(each.jobs, n.usual_jobs) for each, n in zip(shares, needs, strict=True))
    takes_rest = [need.wanted == budget.REST for need in needs]
    others = sum(each.shots for each, rest in zip(shares, takes_rest, strict=True) if not rest)
    shots = route.work.shots
    if request.betas is not None and request.steps is not None:
        others = request.steps * sum(map(context.step_shots, request.betas))
        jobs = 2 + request.steps * len(request.betas)
        if request.limits.max_shots is None:
            shots = min(shots, others / (1 - FINAL_AFTER_CHAIN) + 2 * rough_shots(source))
    elif "descent" not in route.stages:
        others = shots
    # With tol, the other stages come on top of what the descent and the measurement need.
    final = max(shots - others * goal.spends_all, needs[-1].least.shots)
    if "descent" in route.stages:
        final = max(final - goal.descent_shots(route.cost, variance, final), needs[-1].least.shots)
    if "hold" in route.stages and trace_share(context):
        held = hold.rough_work(context, findings)
        jobs += held.jobs * bool(request.limits.samples or not source.prices.is_device)
        shots += held.shots * request.samples_come_on_top
    work = source.prices.bill(Cost(shots, jobs, jobs * context.driver.kernel.points_per_step))
    return work, math.sqrt(goal.reported_variance(variance) / final)
