"""Plain measurements of chosen points, with error bars."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .arrays import Array, exact_moments
from .energy import Source
from .ledger import BudgetExhausted

_BATCHES = 100


class Measured(NamedTuple):
    """What was measured. Each array has shape ``(points,)``.

    Attributes:
        mean: The mean energy.
        stderr: Its standard error, which is NaN after a single estimate.
        variance: The variance of one shot.
    """

    mean: Array
    stderr: Array
    variance: Array


def least_shots(source: Source) -> int:
    """Return the fewest shots for which a point gets an error bar."""
    return int(np.ceil(2 * source.min_batch * source.overhead))


def rough_shots(source: Source) -> int:
    """Return the shots for a rough energy with a usable error bar."""
    return source.scale.rough * least_shots(source) // 2


def measure(source: Source, points: Array, shots: float, rng: np.random.Generator) -> Measured:
    """Measure each point afresh, in one request of at most ``shots`` in all.

    Where the budget has less left, the request shrinks to fit.

    Raises:
        BudgetExhausted: Not even one estimate for each point can be paid for.
    """
    affordable = source.capacity(source.ledger.left).shots
    each = max(int(min(shots, affordable) / source.overhead / len(points)), 1)
    while True:
        batch_size = max(source.min_batch, -(-each // _BATCHES))
        counts = np.full(len(points), max(1, each // batch_size))
        try:
            values = source.estimate(points, counts, batch_size, rng)
        except BudgetExhausted:
            if counts[0] == 1:
                raise
            each = each * 3 // 4
            continue
        mean, scatter = exact_moments(values, counts)
        variance = scatter / np.maximum(counts - 1, 1)
        stderr = np.sqrt(variance / counts) if counts[0] > 1 else np.full(len(points), np.nan)
        return Measured(mean, stderr, variance * batch_size)
