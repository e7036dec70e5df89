"""What a solver measures at a run's result, on that run's ledger and checkpoint."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.energy import Measurement
from ..core.ledger import Cost, Ledger
from . import budget
from .context import Context
from .findings import Findings, Observed
from .start import least_run


class Sequel(NamedTuple):
    """Measurements that follow a run.

    Attributes:
        key: Tells them from any others that a checkpoint may hold.
        least: The part of the user's limits that they must have.
        wanted: The part that they get, if the run can do without it.
        measure: Takes the run's ledger, its result and its generator.
    """

    key: str
    least: Cost
    wanted: Cost
    measure: Callable[[Ledger, Array, np.random.Generator], Sequence[Measurement]]


def with_room_for(sequel: Sequel, context: Context) -> Context:
    """Return the run that leaves the sequel what it wants, where so far it leaves it the least."""
    request = context.request
    spare = request.limits.given.less(least_run(context))
    kept = request.kept.plus(budget.smaller(sequel.wanted.less(sequel.least), spare))
    context = replace(context, request=replace(request, kept=kept))
    context.source.ledger.limit = context.request.budget(context.source, context.size)
    return context


def observe(sequel: Sequel, context: Context) -> Observed:
    """Take the measurements with all that is left, unless the checkpoint holds them."""
    driver = context.driver
    findings: Findings = driver.findings
    x = driver.space.fold(findings.best.x) if findings.final is None else findings.final.x
    if (seen := findings.observed) is None or seen.key != sequel.key or (seen.x != x).any():
        driver.audience.tell("observables")
        driver.ledger.limit, driver.ledger.reserve = context.request.limits.given, Cost()
        seen = Observed(sequel.key, x, tuple(sequel.measure(driver.ledger, x, driver.rng)))
        driver.note(replace(findings, observed=seen))
    return seen
