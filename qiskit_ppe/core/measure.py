"""Plain measurements of chosen points, with error bars."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .arrays import Array, moments
from .energy import Source
from .ledger import BudgetExhausted

_BATCHES = 100


class Measured(NamedTuple):
    """Mean energies and their standard errors, in shape ``(points,)``; and one shot's variance."""

    mean: Array
    stderr: Array
    variance: Array


def least_shots(source: Source) -> int:
    """Return the fewest shots for which a point gets an error bar."""
    return int(np.ceil(2 * source.min_batch * source.overhead))


def measure(source: Source, points: Array, shots: float, rng: np.random.Generator) -> Measured:
    """Measure each point afresh, in one request of at most ``shots`` in all.

    Where the budget has less left, the request shrinks to fit.

    Raises:
        BudgetExhausted: Not even one estimate for each point can be paid for.
    """
    each = max(int(min(shots, source.ledger.left.shots) / source.overhead / len(points)), 1)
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
        # Measured from each point's first value, so that no noise gives exactly no variance.
        first = values[:: counts[0]]
        mean, scatter = moments(values - first.repeat(counts), counts)
        variance = scatter / np.maximum(counts - 1, 1)
        return Measured(first + mean, np.sqrt(variance / counts), variance * batch_size)
