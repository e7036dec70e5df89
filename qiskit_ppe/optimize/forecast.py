"""What an anneal will cost, worked out without spending anything."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, replace

import numpy as np

from ..core.energy import Source
from ..core.ledger import Cost, Ledger
from ..core.tariff import JOB_SECONDS
from ..mcmc.driver import Driver
from ..mcmc.kernels.difference_step import lanes_of
from .anneal import Anneal
from .pilot import MOST_POINTS
from .stages import STAGES, UNBUDGETED_FINAL, run_stages


@dataclass(frozen=True)
class Forecast:
    """The expected cost of a run.

    Attributes:
        shots: All shots, including those that only fill a job's rows.
        jobs: All jobs.
        rows: Roughly, the rows of all jobs. A row is the circuit with one set of values.
        shot_seconds: The delay between shots plus the circuit's duration on the device, or IBM's
            rule of thumb of 0.35 ms where there is no device.
    """

    shots: int
    jobs: int
    rows: int
    shot_seconds: float

    @property
    def qpu_seconds(self) -> float:
        """The QPU time, at 2 s a job and ``shot_seconds`` for each shot and each row."""
        return JOB_SECONDS * self.jobs + self.shot_seconds * (self.shots + self.rows)

    def __str__(self) -> str:
        time, unit = self.qpu_seconds / 60, "minutes"
        if time > 120:
            time, unit = (time / 1440, "days") if time > 2880 else (time / 60, "hours")
        return f"{self.shots:,} shots in {self.jobs:,} jobs, about {time:.1f} {unit} of QPU time"


def forecast(anneal: Anneal) -> Forecast:
    """Return the cost of an anneal that has not begun.

    An automatic schedule is made to fit the budget, so only its pilot is rehearsed, on a free
    stand-in for the source. The cost of a user's schedule depends on the noise and the curvature,
    so all of it is rehearsed. Without a stand-in, the price follows from the bounds.
    """
    request, source, limit = anneal.request, anneal.driver.source, anneal.driver.ledger.limit
    low, high = source.bounds()
    if low == high:
        return Forecast(0, 0, 0, source.tariff.shot_seconds)
    twin = source.stand_in(Ledger(limit))
    if twin is None or anneal.idle:
        shots, jobs, points = _price(anneal)
    elif request.automatic:
        rehearsal = Anneal(_twin_driver(anneal.driver, twin), request)
        run_stages(rehearsal, STAGES[:1])
        shots, jobs, points = _price(rehearsal)
    else:
        driver = _twin_driver(anneal.driver, twin)
        run_stages(Anneal(driver, replace(request, parallel=False)))
        shots, jobs, points = twin.ledger.spent
        jobs += driver.recorder.length * (request.chains - 1) * request.parallel
    shots = int(min(shots, limit.shots))
    rows = int(min(points * source.tariff.rows_per_point, shots / 2))
    return Forecast(shots, math.ceil(min(jobs, limit.jobs)), rows, source.tariff.shot_seconds)


def _price(anneal: Anneal) -> Cost:
    """Return what the shares of the budget add up to."""
    request, shares, source = anneal.request, anneal.shares, anneal.driver.source
    shots = shares.shots
    if request.betas is not None and math.isinf(shots):
        steps = np.dot([anneal.step_shots(beta) for beta in request.betas], shares.steps)
        shots = (shares.pilot + steps) * (1 + 1.5 * UNBUDGETED_FINAL)
    sweep = len(lanes_of(source, anneal.driver.space)) / max(anneal.size, 1)
    jobs = shares.other_jobs + min(1, sweep) * shares.steps.sum() * (
        request.chains if request.parallel else 1
    )
    points = shares.steps.sum() * request.chains * anneal.driver.kernel.points_per_step
    points += MOST_POINTS + shares.restart.plus(shares.descent).plus(shares.closing).evaluations
    return source.bill(Cost(shots, 1, 1) if anneal.idle else Cost(shots, jobs, points))


def _twin_driver(driver: Driver, source: Source) -> Driver:
    """Return a driver for a stand-in, with a copy of the generator so that the run's is spared."""
    rng = copy.deepcopy(driver.rng)
    return Driver(source, driver.kernel, driver.space, driver.state.x, rng)
