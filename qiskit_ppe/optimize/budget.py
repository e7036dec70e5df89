"""Turns work into shots and jobs, and keeps a stage from what is reserved for later ones.

Amounts here are work: shots, requests and points. A source's prices tell what work is billed as.
No other file of the run knows of spare jobs, of split jobs or of what a device's jobs cost.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..core.energy import Source
from ..core.ledger import Cost
from .pace import NEAR

_SIDE_SHARE, _UNNOTICED = 0.3, 2.0
"""Jobs, or rows, are worth this share of the time of the shots; on a simulator, so many seconds."""

_DEVICE_JOBS = 15
"""The jobs of a run on a device, from a good start."""

_LARGE_REQUESTS = 5
"""About so many requests take most of a run's shots."""

NAMES = ("max_shots", "max_jobs", "maxfev")
"""The arguments that limit each part of a cost."""


def total(works: Sequence[Cost]) -> Cost:
    """Return the sum."""
    return Cost(*map(sum, zip(Cost(), *works, strict=True)))


def smaller(work: Cost, room: Cost) -> Cost:
    """Return as much of the work as there is room for."""
    return Cost(*(max(min(pair), 0) for pair in zip(work, room, strict=True)))


def covers(room: Cost, work: Cost) -> bool:
    """Return whether there is room for all of the work."""
    return all(np.less_equal(work, room))


def spendable(source: Source, most_jobs: float = math.inf) -> Cost:
    """Return the work that is left to share out, if the whole run may send so many jobs."""
    ledger, prices = source.ledger, source.prices
    left = prices.capacity(ledger.limit.less(ledger.spent))
    # The shots of a budget that is too large for its jobs cannot be spent.
    most_shots = max(left.jobs // 2, 1) * prices.largest_job if left.jobs < math.inf else math.inf
    jobs = min(left.jobs - prices.spare_jobs, most_jobs - ledger.jobs)
    return Cost(min(left.shots, most_shots), jobs, left.evaluations)


def leave(source: Source, later: Sequence[Cost], most_jobs: float) -> None:
    """Make the ledger refuse what the later stages, and retries of failed jobs, will need."""
    ledger, prices, work = source.ledger, source.prices, total(later)
    ledger.limit = ledger.limit._replace(jobs=min(ledger.limit.jobs, most_jobs + prices.spare_jobs))
    # The last measurement's reserve already holds the jobs into which its shots are split.
    work = work if prices.call_size is None else prices.bill(work)
    ledger.reserve = work.plus(Cost(jobs=prices.spare_jobs))


def confine(source: Source, work: Cost, *, since: Cost) -> None:
    """Make the ledger refuse more than this work, counted from an earlier total."""
    ledger = source.ledger
    ledger.limit = smaller(total([since, source.prices.bill(work), ledger.reserve]), ledger.limit)


def billed(source: Source, works: Sequence[Cost]) -> Cost:
    """Return the least budget that pays for all this work."""
    return source.prices.bill(total([Cost(jobs=source.prices.spare_jobs), *works]))


def split_jobs(source: Source, shots: float) -> float:
    """Return the jobs that so many shots may add, since each full job can split a request."""
    return shots // source.prices.largest_job if math.isfinite(shots) else 0


def requests_left(source: Source, shots: float, points: int, kept: int = 0) -> float:
    """Return the stage's requests of so many points, with ``kept`` small ones left over."""
    left = source.prices.capacity(source.ledger.left)
    by_jobs = (left.jobs - kept - split_jobs(source, shots)) / source.prices.jobs_for(0, points)
    return min(by_jobs, (left.evaluations - 2 * kept) / points)


def spare_requests(source: Source, shots: float) -> float:
    """Return the further parts into which the last measurement may be divided."""
    prices, left = source.prices, source.prices.capacity(source.ledger.left)
    return min(left.jobs - prices.jobs_for(shots, 1) - prices.spare_jobs, left.evaluations - 1)


def fits(source: Source, work: Cost, allowance: Cost) -> bool:
    """Return whether work keeps to an allowance, even if its requests are split."""
    each = (
        source.prices.jobs_for(work.shots / work.jobs, work.evaluations / work.jobs)
        if work.shots < math.inf
        else 1
    )
    return covers(allowance, work._replace(jobs=each * work.jobs))


def seconds_of(source: Source, work: Cost) -> float:
    """Return the time of some work: on a device its QPU time, and on a simulator its CPU time."""
    prices = source.prices
    rows = work.evaluations * max(prices.rows_per_point, 1)
    return float(np.dot(prices.seconds, (work.shots, rows, work.jobs)))


def side_seconds(source: Source, work: Cost, share: float) -> float:
    """Return a share of the time of some work. On a simulator, nobody minds a short time."""
    return max(share * seconds_of(source, work), 0 if source.prices.is_device else _UNNOTICED)


def worth(source: Source, shots: float) -> Cost:
    """Return the requests and the points that are in proportion to a run of so many shots."""
    seconds = side_seconds(source, Cost(shots), _SIDE_SHARE)
    each = (seconds_of(source, Cost(jobs=1)), seconds_of(source, Cost(evaluations=1)))
    return Cost(shots, *(seconds / price if price else math.inf for price in each))


def device_jobs(source: Source, shots: float, round_points: int, size: int, *, near: bool) -> float:
    """Return the jobs of a whole run that are worth a device's price and queue.

    Args:
        source: The device.
        shots: Those that the run is expected to take.
        round_points: The points in one round of its descent.
        size: The number of parameters.
        near: Whether it begins near a minimum.
    """
    pieces = source.prices.jobs_for(shots / _LARGE_REQUESTS, round_points)
    if near:
        return pieces * _DEVICE_JOBS
    return max(math.floor(worth(source, shots).jobs), 2 * pieces * (NEAR.rounds + min(size, 40)))
