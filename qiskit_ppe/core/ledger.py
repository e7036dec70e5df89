"""The account of what a run has spent, and may still spend."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .arrays import Array


class Cost(NamedTuple):
    """An amount of shots, jobs and function evaluations."""

    shots: float = 0
    jobs: float = 0
    evaluations: float = 0

    def plus(self, other: Cost) -> Cost:
        """Return the sum."""
        return Cost(*(a + b for a, b in zip(self, other, strict=True)))

    def less(self, other: Cost) -> Cost:
        """Return the difference."""
        return Cost(*(a - b for a, b in zip(self, other, strict=True)))


UNLIMITED = Cost(math.inf, math.inf, math.inf)


class BudgetExhausted(RuntimeError):
    """The next request cannot be paid for in full, so none of it was sent."""


class Ledger:
    """Counts spending, refuses what the budget cannot cover, and journals paid jobs.

    Attributes:
        limit: The most that the run may spend.
        reserve: The part of the limit that is kept for later stages.
        failed_jobs: Jobs that returned nothing. They count against the limit. They are kept apart
            from ``jobs`` because they survive a return to the last snapshot.
        journal: The answers of the jobs since the last snapshot. A resumed run asks the same
            questions again and gets these answers without paying twice.
        on_job: Called after each new journal entry. Without it no journal is kept.
    """

    def __init__(self, limit: Cost = UNLIMITED) -> None:
        self.limit = limit
        self.reserve = Cost()
        self.shots = self.jobs = self.evaluations = self.failed_jobs = 0
        self.journal: list[Array] = []
        self.on_job: Callable[[], None] | None = None
        self._read = 0

    @property
    def spent(self) -> Cost:
        """Everything spent so far, failed jobs included."""
        return Cost(self.shots, self.jobs + self.failed_jobs, self.evaluations)

    @property
    def left(self) -> Cost:
        """What the present stage may still spend."""
        return self.limit.less(self.reserve).less(self.spent)

    def require(self, shots: int, jobs: int, evaluations: int) -> None:
        """Raise :class:`BudgetExhausted` unless all of this can be paid for."""
        if self.limit is not UNLIMITED:
            left = self.left
            if shots > left.shots or jobs > left.jobs or evaluations > left.evaluations:
                raise BudgetExhausted("The budget does not cover the next job.")

    def charge(self, shots: int, jobs: int, evaluations: int) -> None:
        """Book spending."""
        self.shots += shots
        self.jobs += jobs
        self.evaluations += evaluations

    def pay(self, shots: int, jobs: int, evaluations: int) -> None:
        """Book spending, or raise :class:`BudgetExhausted` and book nothing."""
        self.require(shots, jobs, evaluations)
        self.charge(shots, jobs, evaluations)

    def job(self, run: Callable[[], tuple[int, Array]]) -> Array:
        """Run one job, or take its answer from the journal, and book it.

        Args:
            run: Returns the shots that the job took and its answer, a flat array. It must not
                draw from the run's random generator, because a replay skips it.
        """
        if self._read < len(self.journal):
            entry = self.journal[self._read]
            shots, answer = int(entry[0]), entry[1:]
        else:
            shots, answer = run()
            if self.on_job is not None:
                self.journal.append(np.append(float(shots), answer))
                self.on_job()
        self._read += 1
        self.charge(shots, 1, 0)
        return answer

    def clear_journal(self) -> None:
        """Forget the journal, once a snapshot holds what its jobs led to."""
        self.journal, self._read = [], 0
