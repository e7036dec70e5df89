"""Plain measurements of chosen points, with error bars."""

from __future__ import annotations

import math

import numpy as np

from .arrays import Array
from .energy import Measured, Measurement, Source
from .ledger import BudgetExhausted

_LOOKS, _WORTH_LOOKS = (0.01, 0.06), 50_000
"""The shares of a measurement after which it learns a better plan, if it has so many shots."""


def least_shots(source: Source) -> int:
    """Return the fewest shots for which a point gets an error bar."""
    return int(np.ceil(2 * source.tariff.min_batch * source.tariff.overhead))


def rough_shots(source: Source) -> int:
    """Return the shots for a rough energy with a usable error bar."""
    return source.tariff.scale.rough * least_shots(source) // 2


def measure(source: Source, points: Array, shots: float, rng: np.random.Generator) -> Measured:
    """Measure each point afresh, in one request of at most ``shots`` in all.

    Where the budget has less left, the request shrinks to fit.

    Raises:
        BudgetExhausted: Not even one estimate for each point can be paid for.
    """
    affordable = source.capacity(source.ledger.left).shots
    each = max(int(min(shots, affordable) / source.tariff.overhead / len(points)), 1)
    while True:
        try:
            return source.average(points, np.full(len(points), each), rng)
        except BudgetExhausted:
            if each < 2 * source.tariff.min_batch:
                raise
            each = each * 3 // 4


def report(
    source: Source, x: Array, shots: float, rng: np.random.Generator, *, looks: bool = False
) -> Measurement:
    """Measure one point for the user, as :func:`measure` does, and say what that took.

    With ``looks``, a large measurement learns its plan from its own first shots. Each part's plan
    and weight are fixed before its shots, so their mean is unbiased.
    """
    before, parts = source.ledger.spent, []
    shots = min(shots, source.capacity(source.ledger.left).shots)
    source.retune()
    if looks and source.adapts and not source.tariff.mitigates and shots >= _WORTH_LOOKS:
        left, tariff = source.ledger.left, source.tariff
        spare = min(left.jobs - source.jobs_for(shots, 1) - tariff.spare_jobs, left.evaluations - 1)
        source.forget()
        for share in _LOOKS[len(_LOOKS) - int(np.clip(spare, 0, len(_LOOKS) - tariff.priced)) :]:
            parts.append((share, _report(source, x, share * shots, rng)))
            source.retune()
    rest = 1 - sum(share for share, _ in parts)
    found = _report(source, x, shots - (source.ledger.shots - before.shots), rng)
    if parts:
        parts.append((rest, found))
        value = sum(share * each.value for share, each in parts)
        stderr = math.hypot(*(share * each.stderr for share, each in parts))
        found = found._replace(value=value, stderr=stderr, raw=value, raw_stderr=stderr)
    spent = source.ledger.spent.less(before)
    return found._replace(shots=int(spent.shots), jobs=int(spent.jobs))


def _report(source: Source, x: Array, shots: float, rng: np.random.Generator) -> Measurement:
    while True:
        shots = min(shots, source.capacity(source.ledger.left).shots)
        try:
            return source.report(x, shots, rng)
        except BudgetExhausted:
            if source.tariff.mitigates or shots < least_shots(source):
                raise
            shots *= 0.75
