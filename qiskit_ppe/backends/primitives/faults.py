"""Sorts the errors of a job by what cures them.

The runtime's errors share no base class, and the runtime is optional, so they go by name. The
codes are from IBM's error code registry, and from users' reports.
"""

from __future__ import annotations

import re
from enum import Enum, auto

_UNREACHABLE = {"OSError", "RequestsApiError", "IBMApiError", "ApiError", "EmptyResult"}
_STILL_RUNNING = {"JobTimeoutError", "RuntimeJobTimeoutError"}
_FINAL = {
    *("CancelledError", "IBMRuntimeError", "IBMNotAuthorizedError"),
    *("ValueError", "TypeError", "AttributeError", "AssertionError", "MemoryError"),
}
_INVALID_CODES, _OVER_A_LIMIT = {1002, 1003, 1005, 1007, 1009, 1517}, 1520


class EmptyResult(RuntimeError):
    """A job has finished, and the service holds no result for it yet."""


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
    if "RuntimeInvalidStateError" in names:
        return Fault.CANCELLED
    if "RuntimeJobFailureError" in names:
        lasting = Fault.TOO_LARGE if code == _OVER_A_LIMIT else Fault.FINAL
        return lasting if code in {_OVER_A_LIMIT, *_INVALID_CODES} else Fault.FAILED
    if names & _STILL_RUNNING:
        return Fault.RUNNING
    # The runtime wraps a failed request in a bare error, and leaves the status in its context.
    wraps = type(error).__name__ == "IBMRuntimeError"
    status = getattr(error.__context__ if wraps else error, "status_code", None)
    if status is not None:
        return Fault.UNREACHABLE if status in (-1, 408, 429) or status >= 500 else Fault.FORBIDDEN
    if "IBMNotAuthorizedError" in names:
        return Fault.FORBIDDEN
    if names & _UNREACHABLE:
        return Fault.UNREACHABLE
    return Fault.FINAL if names & _FINAL else Fault.FAILED
