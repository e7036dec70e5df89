"""Sorts the errors of a job by what cures them, and waits out those that pass.

The runtime's errors share no base class, and the runtime is optional, so they go by name. The
codes are from IBM's error code registry, and from users' reports.
"""

from __future__ import annotations

import logging
import re
import time
from collections.abc import Callable
from enum import Enum, auto
from typing import TypeVar

PATIENCE = 20
"""The unanswered requests in a row after which a run gives up: a quarter of an hour."""

_LOGGER = logging.getLogger("qiskit_ppe")
_Answer = TypeVar("_Answer")

_UNREACHABLE = {"OSError", "RequestsApiError", "IBMApiError", "ApiError", "EmptyResult", "NoAnswer"}
# A submission looks its backend up again, and takes a failed listing for a missing backend.
_UNREACHABLE |= {"QiskitBackendNotFoundError"}
_STILL_RUNNING = {"JobTimeoutError", "RuntimeJobTimeoutError"}
_FINAL = {
    *("CancelledError", "IBMRuntimeError", "IBMNotAuthorizedError", "MaybeSent"),
    *("ValueError", "TypeError", "AttributeError", "AssertionError", "MemoryError"),
}
_INVALID_CODES, _OVER_A_LIMIT = {1002, 1003, 1004, 1005, 1007, 1009, 1517, 4001, 7000}, 1520


class EmptyResult(RuntimeError):
    """A job has finished, and the service holds no result for it yet."""


class NoAnswer(RuntimeError):
    """A vendor could not be asked about a job, which lives on."""


class JobCancelled(RuntimeError):
    """A vendor's job was ended by someone."""


class MaybeSent(RuntimeError):
    """A vendor may have made a job, and cannot be asked whether it has."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"{cause} The vendor may have made the job all the same, so it counts as spent and is "
            "not sent again. Look in the vendor's console for a job of this time, and cancel it. "
            "With a checkpoint, the same call then goes on."
        )


class PlanUsedUp(RuntimeError):
    """The user's plan has no time left, so a job would stay queued."""


class Fault(Enum):
    """What an error means for the job.

    Attributes:
        RUNNING: Only the wait timed out.
        UNREACHABLE: The service did not answer. A job that it has lives on.
        FORBIDDEN: The service will not answer. A job that it has lives on.
        FAILED: The job failed, and may succeed if it is sent again.
        TOO_LARGE: It was refused for its size.
        TOO_LONG: It ran out of time, and is billed.
        CANCELLED: Someone has ended it.
        FINAL: It can never succeed.
    """

    RUNNING = auto()
    UNREACHABLE = auto()
    FORBIDDEN = auto()
    FAILED = auto()
    TOO_LARGE = auto()
    TOO_LONG = auto()
    CANCELLED = auto()
    FINAL = auto()


def classify(error: BaseException) -> Fault:
    """Return what an error means."""
    names = {base.__name__ for base in type(error).__mro__}
    found = re.search(r"Error code (\d+)", str(error))
    code = int(found[1]) if found else None
    if "RuntimeJobMaxTimeoutError" in names:
        return Fault.TOO_LONG
    if names & {"RuntimeInvalidStateError", "JobCancelled"}:
        return Fault.CANCELLED
    if "RuntimeJobFailureError" in names:
        lasting = Fault.TOO_LARGE if code == _OVER_A_LIMIT else Fault.FINAL
        return lasting if code in {_OVER_A_LIMIT, *_INVALID_CODES} else Fault.FAILED
    if names & _STILL_RUNNING:
        return Fault.RUNNING
    if (status := http_status(error)) is not None:
        return Fault.UNREACHABLE if status in (-1, 408, 429) or status >= 500 else Fault.FORBIDDEN
    if names & {"IBMNotAuthorizedError", "PlanUsedUp"}:
        return Fault.FORBIDDEN
    if names & _UNREACHABLE:
        return Fault.UNREACHABLE
    return Fault.FINAL if names & _FINAL else Fault.FAILED


def http_status(error: BaseException) -> int | None:
    """Return the status of the request that has failed, if the error has one."""
    # The runtime wraps a failed request in a bare error, and leaves the status in its context.
    wraps = type(error).__name__ == "IBMRuntimeError"
    return getattr(error.__context__ if wraps else error, "status_code", None)


def pause(error: Exception, failures: int, *, paid: bool) -> None:
    """Wait before the next try, and longer after each failure. Only a service needs long."""
    seconds = min(60.0, 2.0**failures) * (1 if paid else 0.001)
    _LOGGER.info("A job gave %r. Trying again in %.3g s.", error, seconds)
    time.sleep(seconds)


def patiently(request: Callable[[], _Answer], *, paid: bool) -> _Answer:
    """Make a request until it is answered.

    A Qiskit primitive's job keeps its first error and raises it again, which counts as a failure.
    """
    failures, last = 0, None
    while True:
        try:
            return request()
        except Exception as error:
            fault = classify(error)
            failures += fault is not Fault.RUNNING or error is last
            if fault not in (Fault.RUNNING, Fault.UNREACHABLE) or failures >= PATIENCE:
                raise
            pause(last := error, failures, paid=paid)
