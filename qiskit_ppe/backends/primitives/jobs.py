"""Sends one job, sees it through faults, and never pays for it twice."""

from __future__ import annotations

import hashlib
import logging
import time
import uuid
from collections.abc import Callable
from functools import partial
from http import HTTPStatus
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.ledger import InFlight, JobTooLarge, Ledger, Receipt
from . import account
from .adapter import Adapter, JobOptions
from .faults import EmptyResult, Fault, MaybeSent, classify, http_status, patiently, pause

ATTEMPTS = 8
"""The most times that a failed job is sent."""

_POLLS_FOR_USAGE = 25
"""While a job is queued, the plan is read after so many polls: every two minutes at most."""

_MOST_LOST = 1
"""The times that a run pays again for a result that is gone, before it stops."""

_SHRINK = 4
_LOGGER = logging.getLogger("qiskit_ppe")

Reading = Callable[[Any, np.random.Generator], tuple[int, Array]]
"""Returns the shots in a job's result, and the answer to keep. It gets the job's own generator."""


class Work(NamedTuple):
    """One job.

    Attributes:
        pubs: What the primitive is sent.
        shots: What the job should cost.
        divisible: Whether smaller jobs could do the same.
    """

    pubs: list[Any]
    read: Reading
    shots: int
    options: JobOptions
    divisible: bool

    def key(self) -> int:
        """Return a number that tells this request from any other, and is equal in every process."""
        digest = hashlib.sha256(f"{self.options.seed} {self.shots}".encode())
        for pub in self.pubs:
            # Rounded, since another machine may differ in the last digits.
            values = np.round(pub.parameter_values.as_array(), 6) + 0.0
            digest.update(values.tobytes())
        return int.from_bytes(digest.digest()[:7])


def run_job(adapter: Adapter, ledger: Ledger, work: Work) -> Array:
    """Return the answer to a job, which is sent again after a growing pause if it fails.

    Raises:
        JobTooLarge: The caller should send the work again, in jobs of the ledger's new size.
    """
    errors: list[Exception] = []
    lost = 0
    key = work.key() if ledger.on_job is not None else work.options.seed
    while True:
        known, replayed = len(errors), ledger.replaying
        receipt = ledger.job(partial(_attempt, adapter, ledger, work, key, errors), key, work.shots)
        if receipt.answer is not None:
            return receipt.answer
        if len(errors) > known:
            _give_up_or_pause(adapter, receipt, errors)
        elif not replayed and (lost := lost + 1) > _MOST_LOST:
            raise EmptyResult("The results of several jobs in a row are gone. Resume later.")
        if receipt.smaller:
            raise JobTooLarge from (errors[-1] if errors else None)
        ledger.require(work.shots, 1, 0)


def _give_up_or_pause(adapter: Adapter, receipt: Receipt, errors: list[Exception]) -> None:
    if receipt.smaller:
        return
    if classify(errors[-1]) is not Fault.FAILED or len(errors) >= ATTEMPTS:
        raise errors[-1]
    pause(errors[-1], len(errors), paid=adapter.paid)


def _attempt(
    adapter: Adapter, ledger: Ledger, work: Work, key: int, errors: list[Exception]
) -> Receipt:
    """Send the job or take it up, and wait. If it fails, add its error to ``errors``."""
    try:
        return _send_and_wait(adapter, ledger, work, key, errors)
    except MaybeSent as error:
        errors.append(error)
        flight = ledger.journal.in_flight
        return Receipt(work.shots, None, flight.job_id if flight else "", error="a lost reply")


def _send_and_wait(
    adapter: Adapter, ledger: Ledger, work: Work, key: int, errors: list[Exception]
) -> Receipt:
    taken_up = ledger.journal.in_flight is not None
    job = _send(adapter, ledger, work, key) if adapter.names_jobs else None
    job_id = "" if job is None else ledger.journal.in_flight.job_id  # type: ignore[union-attr]
    with adapter.settings(work.options, active=job is None):
        if job is None:
            job = patiently(partial(adapter.send, work.pubs, work.options), paid=adapter.paid)
        try:
            # Not the run's generator, which a replay must not miss, nor the simulator's stream.
            rng = np.random.default_rng([work.options.seed, 0, 1])
            return Receipt(*work.read(_wait(adapter, job), rng), job_id)
        except Exception as error:
            fault = classify(error)
            if isinstance(error, EmptyResult) and (taken_up or adapter.private):
                _LOGGER.warning("The result of the job %s is gone, so it is sent again.", job_id)
                return Receipt(work.shots, None, job_id, error=_in_words(error))
            if fault in (Fault.UNREACHABLE, Fault.FORBIDDEN) or isinstance(error, MaybeSent):
                raise
            # The runtime's error drops the reason, and no public method gives it.
            if fault is Fault.CANCELLED and (reason := getattr(job, "_reason", None)):
                error.args = (f"{error} The service's reason: {reason}",)
                error.message = error.args[0]  # type: ignore[attr-defined]
            words, finished = _in_words(error), getattr(error, "finished_shots", 0)
            # A user who resumes wants to go on, whatever ended the last job meanwhile.
            if not (fault is Fault.CANCELLED and taken_up):
                errors.append(error)
    # The service does not say how far a job got, so one that ran out of time counts in full.
    shots = work.shots if fault is Fault.TOO_LONG else finished
    shrinks = fault in (Fault.TOO_LONG, Fault.TOO_LARGE) and work.divisible
    smaller = max(1, work.shots // _SHRINK) if shrinks else 0
    return Receipt(shots, None, job_id, smaller=smaller, error=words)


def _in_words(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def _send(adapter: Adapter, ledger: Ledger, work: Work, key: int) -> Any:
    """Return the service's job for this work. It is made only if the service does not have it."""
    earlier = ledger.journal.in_flight
    maybe_sent = earlier is not None
    flight = earlier or InFlight(key, f"{ledger.tag}-{uuid.uuid4().hex[:8]}", shots=work.shots)
    ledger.mark_in_flight(flight)

    def find_or_submit() -> Any:
        nonlocal maybe_sent
        if maybe_sent and (job := _find(adapter, flight, work)) is not None:
            return job
        if adapter.remote:
            account.check_plan(adapter.account)
        # From here on, an error does not show that no job was made. A vendor's says if it may.
        maybe_sent = adapter.remote
        with adapter.settings(work.options._replace(tags=(ledger.tag, flight.tag))):
            return adapter.primitive.run(work.pubs)

    try:
        job = patiently(find_or_submit, paid=True)
    except Exception as error:
        if adapter.remote and http_status(error) == HTTPStatus.CONFLICT:
            account.check_plan(adapter.account, refused=True)
        if not (maybe_sent or isinstance(error, MaybeSent)):
            ledger.mark_in_flight(None)
        raise
    # A wrapper's job may have no id.
    ledger.mark_in_flight(flight._replace(job_id=getattr(job, "job_id", str)()))
    return job


def _find(adapter: Adapter, flight: InFlight, work: Work) -> Any:
    if adapter.remote:
        return account.find_job(adapter.account, flight)
    return adapter.primitive.retrieve(flight.job_id, work.pubs)


def _wait(adapter: Adapter, job: Any) -> Any:
    """Return the job's result. Any answered poll restores the patience."""
    interval, polls = 0.1, 0
    while adapter.remote and hasattr(job, "in_final_state"):
        if patiently(job.in_final_state, paid=True):
            break
        # Other jobs may use the plan up while this one waits, and then it would never start.
        if (polls := polls + 1) % _POLLS_FOR_USAGE == 0 and _is_queued(job):
            account.check_plan(adapter.account, job.job_id())
        time.sleep(interval := min(1.2 * interval, 5.0))

    def fetch() -> Any:
        if (result := job.result()) is None:
            raise EmptyResult("The job has finished, but its result is empty. Resume later.")
        return result

    return patiently(fetch, paid=adapter.paid)


def _is_queued(job: Any) -> bool:
    return bool(patiently(job.status, paid=True) == "QUEUED")
