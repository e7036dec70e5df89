"""Plain measurements of chosen points, with error bars."""

from __future__ import annotations

import numpy as np

from .arrays import Array
from .energy import Measured, Measurement, Source
from .ledger import BudgetExhausted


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


def report(source: Source, x: Array, shots: float, rng: np.random.Generator) -> Measurement:
    """Measure one point for the user, as :func:`measure` does, and say what that took."""
    before = source.ledger.spent
    while True:
        shots = min(shots, source.capacity(source.ledger.left).shots)
        try:
            found = source.report(x, shots, rng)
        except BudgetExhausted:
            if source.tariff.mitigates or shots < least_shots(source):
                raise
            shots *= 0.75
        else:
            spent = source.ledger.spent.less(before)
            return found._replace(shots=int(spent.shots), jobs=int(spent.jobs))
