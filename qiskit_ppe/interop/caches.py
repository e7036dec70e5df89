"""An optimizer's ``fun`` as a source, which finds out if it has a cache."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.function import FunctionSource, past_a_cache
from ..core.ledger import Ledger
from ..core.parts import Learner


class Habits(NamedTuple):
    """What is known of a function.

    Attributes:
        elsewhere: Once the function has shown fresh noise, some point within the bounds.
        caches: Whether it has since answered a repeated call with the same value.
    """

    elsewhere: Array | None = None
    caches: bool = False


class ObjectiveSource(FunctionSource, Learner):
    """An optimizer's ``fun``, which may answer a repeated call from a cache.

    Args:
        fun: The objective.
        ledger: The account to bill.
        group: The most points for one call. Only the user can know that a batch is safe.
    """

    def __init__(self, fun: Callable[..., Any], ledger: Ledger, group: int) -> None:
        super().__init__(fun, ledger)
        self._habits = Habits()
        self._last: tuple[Array, Array] = np.empty(0), np.empty(0)
        self._reprice(call_size=group)

    @property
    def learner(self) -> Learner:
        """Itself, since it learns the habits of the function."""
        return self

    def _one_by_one(self, rows: Array, batch_size: int, rng: np.random.Generator) -> Array:
        values = super()._one_by_one(rows, batch_size, rng)
        same = (rows[1:] == rows[:-1]).all(axis=1)
        if self._habits.elsewhere is None and (same & (values[1:] != values[:-1])).any():
            self._habits = self._habits._replace(elsewhere=rows[-1])
        return values

    def _evaluate(self, rows: Array, rng: np.random.Generator | None = None) -> Array:
        """Call the function, and go a hair's breadth aside where a cache would answer."""
        habits = self._habits
        repeats = habits.elsewhere is not None and np.array_equal(rows, self._last[0])
        if repeats and habits.caches:
            # A move toward another point stays within the bounds.
            way = habits.elsewhere - rows
            rows = rows + way / max(float((np.abs(way) / past_a_cache(rows)).max()), 1)
        values = super()._evaluate(rows, rng)
        if repeats and np.array_equal(values, self._last[1]):
            self._habits = habits._replace(caches=True)
        self._last = rows, values
        return values

    def learnt(self) -> Habits:
        """Return what is known of the function."""
        return self._habits

    def restore(self, learnt: Habits) -> None:
        """Take that from a checkpoint."""
        self._habits = learnt
