"""The user's account on IBM's service: the time that its plan has left, and its jobs.

An account can have several instances, each with its own plan and jobs. The service's own methods
ask whichever was used last, so these ask the one to which the runtime sends the backend's jobs.
"""

from __future__ import annotations

import logging
import math
import warnings
from typing import Any, NamedTuple

from ...core.ledger import InFlight
from .faults import PlanUsedUp, patiently

_LOGGER = logging.getLogger("qiskit_ppe")


class Account(NamedTuple):
    """A device, and whether its jobs are sent in a session or a batch."""

    backend: Any
    in_session: bool


def _as_submitted(account: Account) -> Any:
    """Return the backend as a submission finds it: a session's own, and otherwise by its name."""
    backend = account.backend
    return backend if account.in_session else backend.service.backend(backend.name)


def _usage(account: Account) -> dict[str, Any]:
    """Return the service's reply, or nothing if it gives none."""
    try:
        return dict(patiently(lambda: _as_submitted(account)._api_client.cloud_usage(), paid=True))
    except Exception as error:
        _LOGGER.info("The plan's usage could not be read: %r.", error)
        return {}


def _left(usage: dict[str, Any], unit: str) -> float:
    """Return what a limit leaves. An allocation is none, since it only sets a job's priority."""
    limit = usage.get(f"usage_limit_{unit}")
    return max(limit - (usage.get(f"usage_consumed_{unit}") or 0), 0) if limit else math.inf


def _is_used_up(usage: dict[str, Any]) -> bool:
    by_figures = min(_left(usage, "seconds"), _left(usage, "ru")) == 0
    return bool(usage.get("usage_limit_reached")) or by_figures


def seconds_left(account: Account) -> float:
    """Return the QPU time that the plan has left; infinite if the service does not say."""
    if _is_used_up(usage := _usage(account)):
        return 0.0
    if math.isinf(seconds := _left(usage, "seconds")) and math.isfinite(_left(usage, "ru")):
        warnings.warn(
            f"Your plan has {_left(usage, 'ru'):.3g} resource units left. IBM gives no rate "
            "between those and QPU time, so the run cannot be fitted to them. It stops if they run "
            "out, so set a checkpoint.",
            stacklevel=2,
        )
    return float(seconds)


def check_plan(account: Account, queued: str = "", *, refused: bool = False) -> None:
    """Raise :class:`PlanUsedUp` if no job would run.

    Args:
        account: The user's.
        queued: The id of a job that waits.
        refused: Whether the service has already refused a job for that reason.
    """
    usage = _usage(account)
    if not (refused or _is_used_up(usage)):
        return
    date = usage.get("time_available_at") or (usage.get("usage_period") or {}).get("end_time")
    when = f"after {date}" if date else "once the plan has time again"
    job = f" The job {queued} stays queued, and is then taken up." * bool(queued)
    raise PlanUsedUp(
        f"Your plan's QPU time is used up. With a checkpoint, the same call goes on {when}.{job}"
    )


def find_job(account: Account, flight: InFlight) -> Any:
    """Return the job that was in flight, or ``None`` if the service does not have it."""
    try:
        if flight.job_id:
            return account.backend.service.job(flight.job_id)
    except Exception as error:
        # A job that the user has deleted has to be sent again.
        if type(error).__name__ != "RuntimeJobNotFound":
            raise
    instance = _as_submitted(account)._instance
    jobs = account.backend.service.jobs(job_tags=[flight.tag], instance=instance, descending=False)
    return next(iter(jobs), None)
