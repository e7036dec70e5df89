"""Sends one job, and sees it through faults."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from typing import Any

from ..core.arrays import Array
from ..core.ledger import Ledger
from .primitives import Access

ATTEMPTS = 8
_LOGGER = logging.getLogger("qiskit_ppe")

# The runtime's errors share no base class, and the runtime is optional, so they go by name.
_STILL_RUNNING = {"JobTimeoutError", "RuntimeJobTimeoutError", "TimeoutError"}
_UNREACHABLE = {"OSError", "RequestsApiError", "IBMApiError", "ApiError"}
_FAILED = {"RuntimeJobFailureError", "RuntimeJobMaxTimeoutError"}
_FINAL = {
    *("RuntimeInvalidStateError", "CancelledError", "IBMRuntimeError", "IBMNotAuthorizedError"),
    *("ValueError", "TypeError", "AttributeError", "AssertionError", "MemoryError"),
}


def _is(error: Exception, names: set[str]) -> bool:
    return any(base.__name__ in names for base in type(error).__mro__)


def run_job(
    access: Access,
    ledger: Ledger,
    pub: Any,
    read: Callable[[Any], tuple[int, Array]],
    *,
    seed: int,
    shots: int,
    **run_options: Any,
) -> Array:
    """Run one pub as a job, and return what ``read`` makes of its result.

    A failed job is sent again after a growing pause. A job whose wait timed out, or whose result
    could not be fetched, is waited for again and not paid for twice. A cancelled job, a closed
    session and bad input are final.

    Args:
        access: The primitive.
        ledger: The account to bill.
        pub: The work.
        read: Returns the shots in a pub's result, and the answer to keep.
        seed: The simulator's seed.
        shots: What the job should cost, to check a retry against the budget.
        run_options: Extra options, for an Aer primitive.
    """

    def attempt() -> tuple[int, Array]:
        job, failures = None, 0
        while True:
            try:
                with access.reseeded(seed, **run_options):
                    if job is None:
                        job = access.primitive.run([pub])
                    return read(job.result()[0])
            except Exception as error:
                waiting = job is not None and _is(error, _STILL_RUNNING | _UNREACHABLE)
                failures += not (waiting and _is(error, {"JobTimeoutError"}))
                if not waiting:
                    ledger.failed_jobs += job is not None
                    job = None
                final = _is(error, _FINAL) and not _is(error, _FAILED | _UNREACHABLE)
                if final or failures >= ATTEMPTS:
                    raise
                if not waiting:
                    ledger.require(shots, 1, 0)
                pause = min(60.0, (2.0 if access.remote else 0.002) * 2**failures)
                _LOGGER.info("A job gave %r. Trying again in %.3g s.", error, pause)
                time.sleep(pause)

    return ledger.job(attempt)
