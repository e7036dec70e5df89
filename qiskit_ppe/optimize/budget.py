"""Turns the stages' needs into shots and jobs.

Amounts here are work: shots, requests and points. A source's prices tell what work is billed as.
No other file of the run knows of spare jobs, of split jobs or of what a device's jobs cost.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.energy import Source
from ..core.ledger import UNLIMITED, Cost
from .pace import NEAR

_SIDE_SHARE, _UNNOTICED = 0.3, 2.0
"""Jobs, or rows, are worth this share of the time of the shots; on a simulator, so many seconds."""

_DEVICE_JOBS = 15
"""The jobs of a run on a device, from a good start."""

_LARGE_REQUESTS = 5
"""About so many requests take most of a run's shots."""

REST = UNLIMITED
"""What a stage wants that can use whatever the others leave."""


class Need(NamedTuple):
    """What a stage asks for.

    Attributes:
        least: With less, it is left out.
        wanted: It has no use for more.
        usual_jobs: For a forecast, the requests that it takes if it wants the rest.
    """

    least: Cost = Cost()
    wanted: Cost = Cost()
    usual_jobs: float = math.inf


class Allowance(NamedTuple):
    """A stage's share of the budget. A checkpoint keeps it, for a run that ends within the stage.

    Attributes:
        later: What the stages after it must be left.
        final_shots: The part of that for the last measurement.
    """

    stage: str
    cost: Cost
    later: Cost = Cost()
    final_shots: float = 0.0


def share_out(needs: Sequence[Need], budget: Cost) -> list[Cost]:
    """Return each stage's share. The last stage is paid first, and as far as the budget goes.

    The others then get their least, in their order, if it fits. What more they want is cut alike
    if need be, and the rest goes to the first that wants it.
    """
    least, wanted = (np.array([need[i] for need in needs], dtype=float) for i in (0, 1))
    shares: Array = np.zeros(least.shape)
    left = np.array(budget, dtype=float).clip(0)
    paid = np.zeros(len(needs), dtype=bool)
    for i in (-1, *range(len(needs) - 1)):
        if i < 0 or (least[i] <= left).all():
            shares[i], paid[i] = np.minimum(least[i], left), True
            left = left - shares[i]
    more = np.where(paid[:, None], np.maximum(wanted - shares, 0), 0)
    for kind in range(len(budget)):
        own, extra, room = shares[:, kind], more[:, kind], left[kind]
        takes_rest = np.isinf(extra)
        total = extra[~takes_rest].sum()
        own[~takes_rest] += extra[~takes_rest] * (room / total if total > room else 1)
        own[np.flatnonzero(takes_rest)[:1]] += max(room - total, 0)
    return [Cost(*share) for share in shares.tolist()]


def allowance_of(stage: str, shares: Sequence[Cost]) -> Allowance:
    """Return the allowance of the stage that has the first of these shares."""
    later = Cost(*map(sum, zip(Cost(), *shares[1:], strict=True)))
    return Allowance(stage, shares[0], later, shares[-1].shots)


def spendable(source: Source, most_jobs: float = math.inf) -> Cost:
    """Return the work that is left to share out, if the whole run may send so many jobs."""
    ledger, prices = source.ledger, source.prices
    left = prices.capacity(ledger.limit.less(ledger.spent))
    # The shots of a budget that is too large for its jobs cannot be spent.
    most_shots = max(left.jobs // 2, 1) * prices.largest_job if left.jobs < math.inf else math.inf
    jobs = min(left.jobs - prices.spare_jobs, most_jobs - ledger.jobs)
    return Cost(min(left.shots, most_shots), jobs, left.evaluations)


def keep_to(source: Source, allowance: Allowance, most_jobs: float) -> None:
    """Make the ledger refuse what the later stages, and retries of failed jobs, will need."""
    ledger, prices = source.ledger, source.prices
    ledger.limit = ledger.limit._replace(jobs=min(ledger.limit.jobs, most_jobs + prices.spare_jobs))
    # The last measurement's share already holds the jobs into which its shots are split.
    later = allowance.later if prices.call_size is None else prices.bill(allowance.later)
    ledger.reserve = later.plus(Cost(jobs=prices.spare_jobs))


def billed(source: Source, works: Sequence[Cost]) -> Cost:
    """Return the least budget that pays for all this work."""
    work = Cost(*map(sum, zip(Cost(jobs=source.prices.spare_jobs), *works, strict=True)))
    return source.prices.bill(work)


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
    return all(np.less_equal(work._replace(jobs=each * work.jobs), allowance))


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
