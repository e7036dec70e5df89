"""Measurements that a user asks for, with so many shots or to an error bar."""

from __future__ import annotations

import math

import numpy as np

from .arrays import Array, finite, whole
from .energy import Measurement, Source
from .ledger import Cost
from .limits import check_limit, check_scale
from .measure import least_shots, report, report_once, rough_shots
from .prices import UNBUDGETED_SECONDS

_PILOT_SHARE, _GROWTH = 0.1, 6
"""Pilots grow by the second number, until they have taken about this share of the measurement."""

_NEAR_ENOUGH = 1.1
"""An error bar is itself an estimate, so one that is this many times the request has met it."""


def measure_point(
    source: Source, x: Array, shots: object, stderr: object, rng: np.random.Generator
) -> Measurement:
    """Answer a user who gives either the shots or the error bar to reach."""
    if (shots is None) == (stderr is None):
        raise TypeError("Give either the shots to take or the stderr to reach.")
    most = None if shots is None else whole("shots", shots)
    check_limit("shots", most or 0)
    wanted = 0.0 if most else as_stderr("stderr", stderr)
    low, high = source.bounds()
    if low == high:
        return Measurement(low, 0.0, low, 0.0)
    if most is None:
        return _report_to(source, x, wanted, rng)
    if most < (least := max(least_shots(source), source.prices.report_cost.shots)):
        raise ValueError(f"shots={most} is too few. The least that would do is {least}.")
    source.ledger.limit = Cost(most, math.inf, math.inf)
    return report(source, x, most, rng, pilots=not source.prices.is_device)


def as_stderr(name: str, value: object) -> float:
    """Return a user's error bar, or say what is wrong with it."""
    if (stderr := finite(name, value)) <= 0:
        raise ValueError(f"{name} must be positive, not {value}.")
    check_scale(name, stderr)
    return stderr


def _report_to(source: Source, x: Array, stderr: float, rng: np.random.Generator) -> Measurement:
    """Measure one point to an error bar. Pilots find the size, and fresh shots give the value."""
    before = source.ledger.spent
    rough = max(rough_shots(source), 4 * source.prices.report_cost.shots)
    least = rough if source.prices.mitigates else rough / 10
    needed = source.variance_guess() / stderr**2
    # A point's variance is seldom under a hundredth of that of a random state.
    refuse_too_many(source, needed / 100, "stderr")
    pilot = float(np.clip(needed / 50, least, rough))
    while True:
        found = report_once(source, x, pilot, rng)
        needed = found.shots * (found.stderr / stderr) ** 2
        refuse_too_many(source, needed, "stderr")
        room = _PILOT_SHARE * needed - (source.ledger.shots - before.shots)
        if room < pilot:
            break
        source.learner.retune()
        pilot = room if source.prices.is_device else min(_GROWTH * pilot, room)
    found = report_once(source, x, max(needed, least), rng)
    spent = source.ledger.spent.less(before)
    return missed_stderr(found._replace(shots=int(spent.shots), jobs=int(spent.jobs)), stderr)


def refuse_too_many(source: Source, shots: float, name: str) -> None:
    """Refuse an error bar that takes more shots than a user who set no budget can have meant."""
    check_limit("shots", shots)
    if source.provenance.remote and shots * source.prices.shot_seconds > UNBUDGETED_SECONDS:
        raise ValueError(
            f"This {name} takes at least about {shots:.1g} shots, which is over an hour of QPU "
            "time. Ask for a larger one, or state the shots."
        )


def missed_stderr(found: Measurement, wanted: float, *, capped: bool = False) -> Measurement:
    """Return a measurement whose message says so if it has missed the wanted error bar."""
    if found.stderr <= _NEAR_ENOUGH * wanted:
        return found
    cause = ", since the budget came first. Raise max_shots or max_jobs" * capped
    words = (
        f"The error bar is {found.stderr:.2g} and not the {wanted:.2g} that was asked for{cause}."
    )
    return found._replace(message=f"{words} {found.message}".strip())
