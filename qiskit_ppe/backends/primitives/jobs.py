"""Sends one job, sees it through faults, and never pays for it twice."""

from __future__ import annotations

import logging
import time
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

from ...core.arrays import Array
from ...core.ledger import InFlight, JobTooLarge, Ledger, Receipt
from .adapter import Adapter, JobOptions
from .faults import EmptyResult, Fault, classify

ATTEMPTS = 8
"""The most times that a failed job is sent."""

PATIENCE = 20
"""The unanswered requests in a row after which a run gives up: a quarter of an hour."""

_SHRINK = 4
_LOGGER = logging.getLogger("qiskit_ppe")
_Answer = TypeVar("_Answer")


class Work(NamedTuple):
    """One job.

    Attributes:
        pub: What the primitive is sent.
        read: Returns the shots in the pub's result, and the answer to keep.
        shots: What the job should cost.
        divisible: Whether smaller jobs could do the same.
    """

    pub: Any
    read: Callable[[Any], tuple[int, Array]]
    shots: int
    options: JobOptions
    divisible: bool


def run_job(adapter: Adapter, ledger: Ledger, work: Work) -> Array:
    """Return the answer to a job, which is sent again after a growing pause if it fails.

    Raises:
        JobTooLarge: The caller should send the work again, in jobs of the ledger's new size.
    """
    errors: list[Exception] = []
    while True:
        known = len(errors)
        receipt = ledger.job(partial(_attempt, adapter, ledger, work, errors), work.options.seed)
        if receipt.answer is not None:
            return receipt.answer
        if len(errors) > known:
            _give_up_or_pause(adapter, receipt, errors)
        if receipt.smaller:
            raise JobTooLarge from (errors[-1] if errors else None)
        ledger.require(work.shots, 1, 0)


def _give_up_or_pause(adapter: Adapter, receipt: Receipt, errors: list[Exception]) -> None:
    if receipt.smaller:
        return
    if classify(errors[-1]) is not Fault.FAILED or len(errors) >= ATTEMPTS:
        raise errors[-1]
    _pause(adapter, errors[-1], len(errors))


def _pause(adapter: Adapter, error: Exception, failures: int) -> None:
    seconds = min(60.0, 2.0**failures) * (1 if adapter.remote else 0.001)
    _LOGGER.info("A job gave %r. Trying again in %.3g s.", error, seconds)
    time.sleep(seconds)


def _attempt(adapter: Adapter, ledger: Ledger, work: Work, errors: list[Exception]) -> Receipt:
    """Send the job or take it up, and wait. If it fails, add its error to ``errors``."""
    job = _send(adapter, ledger, work) if adapter.service is not None else None
    job_id = "" if job is None else ledger.journal.in_flight.job_id  # type: ignore[union-attr]
    with adapter.settings(work.options, active=job is None):
        if job is None:
            job = _patiently(adapter, partial(adapter.primitive.run, [work.pub]))
        try:
            return Receipt(*work.read(_wait(adapter, job)[0]), job_id)
        except Exception as error:
            fault = classify(error)
            if fault in (Fault.UNREACHABLE, Fault.FORBIDDEN):
                raise
            errors.append(error)
    # The service does not say how far a job got, so one that ran out of time counts in full.
    shots = work.shots if fault is Fault.TOO_LONG else 0
    shrinks = fault in (Fault.TOO_LONG, Fault.TOO_LARGE) and work.divisible
    return Receipt(shots, None, job_id, smaller=max(1, work.shots // _SHRINK) if shrinks else 0)


def _send(adapter: Adapter, ledger: Ledger, work: Work) -> Any:
    """Return the service's job for this work. It is made only if the service does not have it."""
    key, earlier = work.options.seed, ledger.journal.in_flight
    maybe_sent = earlier is not None and earlier.key == key
    fresh = InFlight(key, f"{ledger.tag}-{uuid.uuid4().hex[:8]}")
    flight = earlier if earlier is not None and maybe_sent else fresh
    ledger.mark_in_flight(flight)

    def find_or_submit() -> Any:
        nonlocal maybe_sent
        if maybe_sent and (job := _find(adapter.service, flight)) is not None:
            return job
        # From here on, an error does not show that no job was made.
        maybe_sent = True
        with adapter.settings(work.options._replace(tags=(ledger.tag, flight.tag))):
            return adapter.primitive.run([work.pub])

    job = _patiently(adapter, find_or_submit)
    # A wrapper's job may have no id.
    ledger.mark_in_flight(flight._replace(job_id=getattr(job, "job_id", str)()))
    return job


def _find(service: Any, flight: InFlight) -> Any:
    try:
        if flight.job_id:
            return service.job(flight.job_id)
    except Exception as error:
        # A job that the user has deleted has to be sent again.
        if type(error).__name__ != "RuntimeJobNotFound":
            raise
    return next(iter(service.jobs(job_tags=[flight.tag], descending=False)), None)


def _wait(adapter: Adapter, job: Any) -> Any:
    """Return the job's result. Any answered poll restores the patience."""
    interval = 0.1
    while (
        adapter.remote
        and hasattr(job, "in_final_state")
        and not _patiently(adapter, job.in_final_state)
    ):
        time.sleep(interval := min(1.2 * interval, 5.0))

    def fetch() -> Any:
        if (result := job.result()) is None:
            raise EmptyResult("The job has finished, but its result is empty. Resume later.")
        return result

    return _patiently(adapter, fetch)


def _patiently(adapter: Adapter, request: Callable[[], _Answer]) -> _Answer:
    """Make a request until the service answers it."""
    failures = 0
    while True:
        try:
            return request()
        except Exception as error:
            fault = classify(error)
            failures += fault is not Fault.RUNNING
            if fault not in (Fault.RUNNING, Fault.UNREACHABLE) or failures >= PATIENCE:
                raise
            _pause(adapter, error, failures)
