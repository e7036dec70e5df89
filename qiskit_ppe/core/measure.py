"""Plain measurements of chosen points, with error bars."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .arrays import Array, finite, whole
from .energy import Measured, Measurement, Source
from .ledger import BudgetExhausted, Cost
from .limits import check_limit, check_scale
from .prices import UNBUDGETED_SECONDS

_PILOTS, _WORTH_PILOTS = (0.01, 0.06), 50_000
"""The shares of a measurement after which it learns a better plan, if it has so many shots."""

MARGIN = 1.1
"""A measurement is sized for an error bar this much smaller, since its variance is an estimate."""

_LEAST_VALUES = 16
"""An error bar from so many values is itself good to a fifth."""

_TOP_UPS = 3
"""A measurement that misses its error bar is added to at most so often. A mitigated one gets one
top-up, since more shots do not lessen the part of its error bar that is for missed noise."""


_PILOT_SHARE, _GROWTH = 0.1, 6
"""Pilots grow by the second number, until they have taken about this share of the measurement."""

_NEAR_ENOUGH = 1.1
"""An error bar is itself an estimate, so one that is this many times the request has met it."""


def least_shots(source: Source) -> int:
    """Return the fewest shots for which a point gets an error bar."""
    return int(np.ceil(2 * source.prices.min_batch * source.prices.overhead))


def least_reported(source: Source) -> int:
    """Return the fewest shots behind an error bar on which a run may stop."""
    return _LEAST_VALUES * least_shots(source) // 2


def rough_shots(source: Source) -> int:
    """Return the shots for a rough energy with a usable error bar."""
    return source.prices.scale.rough * least_shots(source) // 2


def measure(source: Source, points: Array, shots: float, rng: np.random.Generator) -> Measured:
    """Measure each point afresh, in one request of at most ``shots`` in all.

    Where the budget has less left, the request shrinks to fit.

    Raises:
        BudgetExhausted: Not even one estimate for each point can be paid for.
    """
    affordable = source.prices.capacity(source.ledger.left).shots
    each = max(int(min(shots, affordable) / source.prices.overhead / len(points)), 1)
    while True:
        try:
            return source.average(points, np.full(len(points), each), rng)
        except BudgetExhausted:
            if each < 2 * source.prices.min_batch:
                raise
            each = each * 3 // 4


def report(
    source: Source,
    x: Array,
    shots: float,
    rng: np.random.Generator,
    *,
    pilots: bool = False,
    spare: Callable[[float], float] = lambda shots: math.inf,
    stderr: float = 0.0,
    variance: float = math.inf,
    earlier: Measurement | None = None,
) -> Measurement:
    """Measure one point for the user, in one or more parts, and say what that took.

    Each part's plan and size are fixed before its shots, and depend on no earlier mean. The parts
    count by their shots, so their mean is unbiased.

    Args:
        source: The energy.
        x: Shape ``(parameters,)``.
        shots: The most to take. Where the budget has less left, the parts shrink to fit.
        rng: The source of randomness.
        pilots: Whether a large measurement may learn its plan from its own first shots.
        spare: Returns the requests that so many shots may take for that.
        stderr: An error bar at which to stop early.
        variance: A guess of that of one shot, which sizes the first part toward ``stderr``.
        earlier: A measurement of the same point to add to.

    Raises:
        BudgetExhausted: Not even one part can be paid for, and there is no earlier one.
    """
    found, least = earlier, max(least_reported(source), source.prices.report_cost.shots)
    end = source.ledger.shots + min(shots, source.prices.capacity(source.ledger.left).shots)

    def missing() -> float:
        return min(end - source.ledger.shots, max(_shots_for(stderr, variance, found), least))

    source.learner.retune()
    for share in _shares(source, missing(), spare(missing()), pilots=pilots, aims=stderr > 0):
        if found is not None and (found.stderr <= stderr > 0 or missing() < least):
            break
        try:
            part = _report(source, x, max(share * missing(), min(least, missing())), rng)
        except BudgetExhausted:
            if found is None:
                raise
            break
        found, variance = _pooled(part, found), part.stderr**2 * part.shots
        source.learner.retune()
    assert found is not None
    return found


def report_to(source: Source, x: Array, stderr: float, rng: np.random.Generator) -> Measurement:
    """Measure one point to an error bar. Pilots find the size, and fresh shots give the value."""
    before = source.ledger.spent
    rough = max(rough_shots(source), 4 * source.prices.report_cost.shots)
    least = rough if source.prices.mitigates else rough / 10
    needed = source.variance_guess() / stderr**2
    # A point's variance is seldom under a hundredth of that of a random state.
    refuse_too_many(source, needed / 100, "stderr")
    pilot = float(np.clip(needed / 50, least, rough))
    while True:
        found = _report(source, x, pilot, rng)
        needed = found.shots * (found.stderr / stderr) ** 2
        refuse_too_many(source, needed, "stderr")
        room = _PILOT_SHARE * needed - (source.ledger.shots - before.shots)
        if room < pilot:
            break
        source.learner.retune()
        pilot = room if source.prices.is_device else min(_GROWTH * pilot, room)
    found = _report(source, x, max(needed, least), rng)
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


def _shares(source: Source, shots: float, spare: float, *, pilots: bool, aims: bool) -> list[float]:
    """Return each part's share of the shots that are still missing."""
    prices, first = source.prices, []
    if pilots and not prices.mitigates:
        first = list(_PILOTS) if source.learner.adapts and shots >= _WORTH_PILOTS else []
        if first:
            source.learner.forget()
        # The variance is a guess and a plan may still get quieter, so half of the shots wait.
        first = first[prices.is_device :] + [1 / 2] * (aims and not prices.is_device)
    top_ups = (1 if prices.mitigates else _TOP_UPS) * aims
    return first[len(first) - int(np.clip(spare, 0, len(first))) :] + [1.0] * (1 + top_ups)


def _shots_for(stderr: float, variance: float, found: Measurement | None) -> float:
    """Return the further shots of this variance with which the mean of all has this error bar."""
    if not stderr:
        return math.inf
    aim, had = (stderr / MARGIN) ** 2, 0 if found is None else found.shots
    surplus = 0 if found is None else had * (had * found.stderr**2 - variance)
    return (variance + math.sqrt(max(variance**2 + 4 * aim * surplus, 0))) / (2 * aim) - had


def _pooled(latest: Measurement, earlier: Measurement | None) -> Measurement:
    """Join two measurements of one point."""
    if earlier is None:
        return latest
    shots = latest.shots + earlier.shots
    new, old = latest.shots / shots, earlier.shots / shots
    return Measurement(
        new * latest.value + old * earlier.value,
        math.hypot(new * latest.stderr, old * earlier.stderr),
        new * latest.raw + old * earlier.raw,
        math.hypot(new * latest.raw_stderr, old * earlier.raw_stderr),
        shots,
        latest.jobs + earlier.jobs,
        latest.message,
    )


def _report(source: Source, x: Array, shots: float, rng: np.random.Generator) -> Measurement:
    before = source.ledger.spent
    while True:
        shots = min(shots, source.prices.capacity(source.ledger.left).shots)
        try:
            found = source.report(x, shots, rng)
        except BudgetExhausted:
            if source.prices.mitigates or shots < least_shots(source):
                raise
            shots *= 0.75
        else:
            spent = source.ledger.spent.less(before)
            return found._replace(shots=int(spent.shots), jobs=int(spent.jobs))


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
        return report_to(source, x, wanted, rng)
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
