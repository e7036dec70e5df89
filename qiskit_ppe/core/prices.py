"""What a source charges, and what limits it has."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .ledger import Cost

JOB_SECONDS = 2.0
"""The QPU time that IBM bills for a job besides its shots."""


UNBUDGETED_SECONDS = 3600
"""More QPU time on a paid service is refused unless the user has set a budget."""


class Seconds(NamedTuple):
    """The time of a shot, of a row and of a job. The defaults are those of a plain function."""

    shot: float = 1.0
    row: float = 0.0
    job: float = 0.0


class Scale(NamedTuple):
    """The numbers of shots that suit a source, where the user gives none.

    Attributes:
        base: The default budget of a chain is this,
        per_parameter: plus this for each free parameter,
        per_step: and at least this for each step that the user asks of a level.
        per_round: With ``maxiter``, it is at most this for each round and parameter.
        rough: The estimates that give a rough energy with a usable error bar.
    """

    base: int = 0
    per_parameter: int = 1_000_000
    per_step: int = 10_000
    per_round: int = 10_000
    rough: int = 1000


@dataclass(frozen=True)
class Prices:
    """A source's prices and limits.

    Attributes:
        overhead: The most shots that are billed for each shot asked for.
        min_batch: The smallest batch size that is worth asking for.
        scale: The default budgets.
        report_cost: The least shots and the most jobs of :meth:`Source.report`.
        mitigates: Whether that report removes device noise.
        call_size: For a function, the most points in one call. Each point is a shot.
        spare_jobs: The jobs to leave over for retries.
        largest_job: The most shots that the service takes in one job.
        most_rows: The most rows in one job, whatever their shots.
        shot_seconds: The QPU time of a shot; without a device, IBM's rule of thumb.
        seconds: What a run weighs: QPU time on a device, and CPU time on a simulator.
        is_device: Whether the time is a device's, real or imitated.
        rows_per_point: About how many rows of a job, each with its own bindings, a point takes.
    """

    overhead: float = 1.0
    min_batch: int = 1
    scale: Scale = Scale()  # noqa: RUF009
    report_cost: Cost = Cost(0, 1, 1)  # noqa: RUF009
    mitigates: bool = False
    call_size: int | None = None
    spare_jobs: int = 0
    largest_job: float = math.inf
    most_rows: float = math.inf
    shot_seconds: float = 0.00035
    seconds: Seconds = Seconds()  # noqa: RUF009
    is_device: bool = False
    rows_per_point: float = 0.0

    def bill(self, work: Cost) -> Cost:
        """Return what is booked for so many shots, in so many requests, at so many points."""
        if (size := self.call_size) is not None:
            jobs = work.shots if size == 1 else max(work.jobs, work.shots / size)
            return Cost(work.shots, jobs, work.shots)
        if math.isinf(self.largest_job):
            return work
        return work._replace(jobs=max(work.jobs, float(np.ceil(work.shots / self.largest_job))))

    def capacity(self, budget: Cost) -> Cost:
        """Return the shots, requests and points that a budget pays for."""
        if self.call_size is None:
            return budget
        if self.call_size == 1:
            return Cost(min(budget), math.inf, math.inf)
        return Cost(min(budget.shots, budget.evaluations), budget.jobs, math.inf)

    @property
    def most_points(self) -> float:
        """The most points in one job."""
        return self.most_rows / max(self.rows_per_point, 1)

    def jobs_for(self, shots: float, points: float) -> int:
        """Return the jobs into which one request is split."""
        rows = points * self.rows_per_point
        return max(1, math.ceil(shots / self.largest_job), math.ceil(rows / self.most_rows))
