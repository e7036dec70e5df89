"""What a source charges, and what limits it has."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from .ledger import Cost

JOB_SECONDS = 2.0
"""The QPU time that IBM bills for a job besides its shots."""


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
class Tariff:
    """A source's prices and limits.

    Attributes:
        overhead: The most shots that are billed for each shot asked for.
        min_batch: The smallest batch size that is worth asking for.
        scale: The default budgets.
        calibration: The most that :meth:`Source.calibrate` costs.
        report_cost: The least shots and the most jobs of :meth:`Source.report`.
        mitigates: Whether that report removes device noise.
        free_jobs: Whether a job costs nothing beyond its shots, so that small ones do no harm.
        spare_jobs: The jobs to leave over for retries.
        largest_job: The most shots that the service takes in one job.
        most_rows: The most rows in one job, whatever their shots.
        shot_seconds: The QPU time of a shot; without a device, IBM's rule of thumb.
        priced: Whether that time is a device's, so that a job is worth saving.
        rows_per_point: About how many rows of a job, each with its own bindings, a point takes.
    """

    overhead: float = 1.0
    min_batch: int = 1
    scale: Scale = Scale()  # noqa: RUF009
    calibration: Cost = Cost()  # noqa: RUF009
    report_cost: Cost = Cost(0, 1, 1)  # noqa: RUF009
    mitigates: bool = False
    free_jobs: bool = False
    spare_jobs: int = 0
    largest_job: float = math.inf
    most_rows: float = math.inf
    shot_seconds: float = 0.00035
    priced: bool = False
    rows_per_point: float = 0.0
