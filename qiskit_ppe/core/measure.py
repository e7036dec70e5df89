"""Plain measurements of chosen points, with error bars."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .arrays import Array
from .energy import Measured, Measurement, Source
from .ledger import BudgetExhausted

_PILOTS, _WORTH_PILOTS = (0.01, 0.06), 50_000
"""The shares of a measurement after which it learns a better plan, if it has so many shots."""

MARGIN = 1.1
"""A measurement is sized for an error bar this much smaller, since its variance is an estimate."""

_LEAST_VALUES = 16
"""An error bar from so many values is itself good to a fifth."""

_TOP_UPS = 3
"""A measurement that misses its error bar is added to at most so often. A mitigated one gets one
top-up, since more shots do not lessen the part of its error bar that is for missed noise."""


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
            part = report_once(source, x, max(share * missing(), min(least, missing())), rng)
        except BudgetExhausted:
            if found is None:
                raise
            break
        found, variance = _pooled(part, found), part.stderr**2 * part.shots
        source.learner.retune()
    assert found is not None
    return found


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


def report_once(source: Source, x: Array, shots: float, rng: np.random.Generator) -> Measurement:
    """Measure one point in one part, which shrinks to fit the budget."""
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
