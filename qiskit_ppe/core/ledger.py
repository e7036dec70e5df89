"""The account of what a run has spent, and may still spend."""

from __future__ import annotations

import math
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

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
        """Return the difference. What has no limit keeps none."""
        return Cost(*(a if a == math.inf else a - b for a, b in zip(self, other, strict=True)))


UNLIMITED = Cost(math.inf, math.inf, math.inf)


class BudgetExhausted(RuntimeError):
    """The next request cannot be paid for in full, so none of it was sent."""


class JobTooLarge(RuntimeError):
    """A job broke a limit of the service. The ledger's ``job_size`` is now smaller."""


class Receipt(NamedTuple):
    """What became of one job.

    Attributes:
        shots: What it is billed as.
        answer: A flat array; ``None`` if the job failed.
        job_id: The service's name for it, if there is a service.
        key: A digest of the request that it answers.
        smaller: If it failed for its size, the most shots for a job from now on.
        error: If it failed, the error in words.
    """

    shots: int
    answer: Array | None
    job_id: str = ""
    key: int = 0
    smaller: int = 0
    error: str = ""


class InFlight(NamedTuple):
    """A job that may have reached the service. Its tag finds it until its id is known."""

    key: int
    tag: str
    job_id: str = ""
    shots: int = 0


class Account(NamedTuple):
    """What a ledger has booked. The fields are those of :class:`Ledger`."""

    spent: Cost
    job_ids: tuple[str, ...] = ()
    job_size: float = math.inf
    tag: str = ""
    errors: tuple[str, ...] = ()

    def with_jobs(self, receipts: Sequence[Receipt], in_flight: InFlight | None) -> Account:
        """Return the account with these jobs booked too. One that is in flight counts in full."""
        if in_flight is not None:
            receipts = [*receipts, Receipt(in_flight.shots, None, in_flight.job_id)]
        return self._replace(
            spent=self.spent.plus(Cost(sum(each.shots for each in receipts), len(receipts))),
            job_ids=(*self.job_ids, *(each.job_id for each in receipts if each.job_id)),
        )


@dataclass(eq=False)
class Journal:
    """The jobs since the last snapshot.

    A resumed run asks the same questions again, and gets these answers without paying twice.
    """

    receipts: list[Receipt] = field(default_factory=list)
    in_flight: InFlight | None = None


class Ledger:
    """Counts spending, refuses what the budget cannot cover, and journals paid jobs.

    Attributes:
        limit: The most that the run may spend.
        reserve: The part of the limit that is kept for later stages.
        job_ids: All jobs that a service has named, failed ones too.
        errors: What each failed job gave, in words.
        job_size: The most shots in a job, once one has failed for its size.
        tag: Marks this run's jobs on a service. It is no part of the seeded randomness.
        on_job: Called after each change to the journal. Without it no receipt is kept.
        before_job: Called before a new job is sent, which it may prevent by raising an error.
    """

    def __init__(self, limit: Cost = UNLIMITED) -> None:
        self.limit = limit
        self.reserve = Cost()
        self.shots = self.jobs = self.evaluations = 0
        self.job_ids: tuple[str, ...] = ()
        self.errors: tuple[str, ...] = ()
        self.job_size = math.inf
        self.tag = f"qiskit-ppe-{uuid.uuid4().hex[:8]}"
        self.journal = Journal()
        self.on_job: Callable[[], None] | None = None
        self.before_job: Callable[[], None] | None = None
        self._read = 0

    @property
    def spent(self) -> Cost:
        """Everything spent so far, failed jobs included."""
        return Cost(self.shots, self.jobs, self.evaluations)

    @property
    def account(self) -> Account:
        """All that has been booked."""
        return Account(self.spent, self.job_ids, self.job_size, self.tag, self.errors)

    @property
    def sent(self) -> Account:
        """All that has been booked, and the jobs of the journal that have not been yet."""
        return self.account.with_jobs(self.journal.receipts[self._read :], self.journal.in_flight)

    @property
    def failures(self) -> str:
        """A sentence on the failed jobs, which a spent budget would otherwise hide; or nothing."""
        if not (count := len(self.errors)):
            return ""
        which = "One job failed" if count == 1 else f"{count} jobs failed, the last"
        return f"{which} with {self.errors[-1].rstrip('.')}. Failed jobs count against the budget."

    @property
    def replaying(self) -> bool:
        """Whether jobs of an earlier process are still to be taken up."""
        return self._read < len(self.journal.receipts) or self.journal.in_flight is not None

    @property
    def left(self) -> Cost:
        """What the present stage may still spend."""
        return self.limit.less(self.reserve).less(self.spent)

    def require(self, shots: int, jobs: int, evaluations: int) -> None:
        """Raise :class:`BudgetExhausted` unless all of this can be paid for."""
        if self.limit is not UNLIMITED:
            left = self.left
            if shots > left.shots or jobs > left.jobs or evaluations > left.evaluations:
                raise BudgetExhausted(
                    f"The budget does not cover the next job. {self.failures}".strip()
                )

    def charge(self, shots: int, jobs: int, evaluations: int) -> None:
        """Book spending."""
        self.shots += shots
        self.jobs += jobs
        self.evaluations += evaluations

    def pay(self, shots: int, jobs: int, evaluations: int) -> None:
        """Book spending, or raise :class:`BudgetExhausted` and book nothing."""
        self.require(shots, jobs, evaluations)
        self.charge(shots, jobs, evaluations)

    def add(self, other: Account) -> None:
        """Book all that a fork, or an earlier process, has booked."""
        self.charge(*(int(amount) for amount in other.spent))
        self.job_ids += other.job_ids
        self.errors += other.errors
        self.job_size, self.tag = min(self.job_size, other.job_size), other.tag or self.tag

    def fork(self, limit: Cost) -> Ledger:
        """Return an empty ledger of the same run."""
        twin = Ledger(limit)
        twin.job_size, twin.tag = self.job_size, self.tag
        return twin

    def job(self, run: Callable[[], Receipt], key: int = 0, shots: int = 0) -> Receipt:
        """Run one job, or take its receipt from the journal, and book it.

        Args:
            run: It must not draw from the run's random generator, because a replay skips it.
            key: That of the request.
            shots: What it will cost.

        Raises:
            BudgetExhausted: An earlier process has spent the budget on other requests.
        """
        receipts, jobs = self.journal.receipts, self.jobs
        while self._read < len(receipts):
            if (receipt := self._book(receipts[self._read])).key == key:
                return receipt
        if (flight := self.journal.in_flight) is not None and flight.key != key:
            receipts.append(Receipt(flight.shots, None, flight.job_id, flight.key))
            self._book(receipts[-1])
            self.mark_in_flight(None)
        if self.jobs > jobs:
            self.require(shots, 1, 0)
        if self.before_job is not None and self.journal.in_flight is None:
            self.before_job()
        receipt = run()._replace(key=key)
        if self.on_job is not None:
            receipts.append(receipt)
        self.mark_in_flight(None)
        return self._book(receipt)

    def mark_in_flight(self, job: InFlight | None) -> None:
        """Note the job that is being sent or waited for."""
        self.journal.in_flight = job
        if self.on_job is not None:
            self.on_job()

    def _book(self, receipt: Receipt) -> Receipt:
        self._read += 1
        self.charge(receipt.shots, 1, 0)
        self.job_ids += (receipt.job_id,) if receipt.job_id else ()
        self.errors += (receipt.error,) if receipt.error else ()
        self.job_size = min(self.job_size, receipt.smaller or math.inf)
        return receipt

    def clear_journal(self) -> None:
        """Start a new journal, once a snapshot holds what the old one's jobs led to."""
        unread = self.journal.receipts[self._read :]
        self.journal, self._read = Journal(unread, self.journal.in_flight), 0
