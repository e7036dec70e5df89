"""What an anneal will cost, worked out without spending anything."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from .annealing import UNBUDGETED_FINAL, Anneal
from .driver import Driver
from .ledger import Ledger

# IBM's published rule of thumb for the usage of a job.
_SECONDS_PER_JOB = 2.0
_SECONDS_PER_SHOT = 0.00035


@dataclass(frozen=True)
class Forecast:
    """The expected cost of a run.

    Attributes:
        shots: All shots, padding included.
        jobs: All jobs.
    """

    shots: int
    jobs: int

    @property
    def qpu_seconds(self) -> float:
        """The usage by IBM's rule of thumb: 2 s a job and 0.35 ms a shot. Queueing is extra."""
        return _SECONDS_PER_JOB * self.jobs + _SECONDS_PER_SHOT * self.shots

    def __str__(self) -> str:
        time, unit = self.qpu_seconds / 60, "minutes"
        if time > 120:
            time, unit = (time / 1440, "days") if time > 2880 else (time / 60, "hours")
        return f"{self.shots:,} shots in {self.jobs:,} jobs, about {time:.1f} {unit} of QPU time"


def forecast(anneal: Anneal) -> Forecast:
    """Return the cost of an anneal that has not begun.

    An automatic schedule is made to fit the budget, so its cost is known. The cost of a user's
    schedule depends on the noise and the curvature. It is rehearsed on a free stand-in where the
    source has one, and otherwise priced from the bounds.
    """
    driver, request, shares = anneal.driver, anneal.request, anneal.shares
    source, limit = driver.source, driver.ledger.limit
    low, high = source.bounds()
    if low == high:
        return Forecast(0, 0)
    if not request.automatic and (twin := source.stand_in(Ledger(limit))) is not None:
        rehearsal = Driver(
            twin, driver.kernel, driver.space, driver.state.x, _rehearsal_rng(driver)
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            Anneal(rehearsal, replace(request, parallel=False)).run()
        shots, jobs = twin.ledger.spent[:2]
        jobs += rehearsal.recorder.length * (request.chains - 1) * request.parallel
    else:
        shots = shares.shots
        if request.betas is not None and math.isinf(shots):
            steps = [anneal.step_shots(beta) for beta in request.betas] @ shares.steps
            shots = (shares.pilot + steps) * (1 + 1.5 * UNBUDGETED_FINAL)
        jobs = shares.other_jobs + shares.steps.sum() * (request.chains if request.parallel else 1)
        jobs = max(
            1 if anneal.idle else jobs, shots * source.jobs_per_shot, shots / source.job_size
        )
    return Forecast(int(min(shots, limit.shots)), math.ceil(min(jobs, limit.jobs)))


def _rehearsal_rng(driver: Driver) -> np.random.Generator:
    """Return a twin of the run's generator, so that the rehearsal leaves that one alone."""
    twin = np.random.default_rng(0)
    twin.bit_generator.state = driver.rng.bit_generator.state
    return twin
