"""An optimizer's ``fun`` as a source, which finds out if it takes batches or has a cache."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.function import MAX_ROWS, FunctionSource, past_a_cache
from ..core.ledger import Cost, Ledger, Receipt
from ..core.parts import Learner


class Habits(NamedTuple):
    """What is known of a function.

    Attributes:
        group: The most points that one call is given.
        elsewhere: Once the function has shown fresh noise, some point within the bounds.
        caches: Whether it has since answered a repeated call with the same value.
    """

    group: int = 1
    elsewhere: Array | None = None
    caches: bool = False


class ObjectiveSource(FunctionSource, Learner):
    """An optimizer's ``fun``, which may or may not take a batch of points.

    Args:
        fun: The objective.
        ledger: The account to bill.
        max_group: The most points for one call, or ``None`` for no limit.
    """

    def __init__(self, fun: Callable[..., Any], ledger: Ledger, max_group: int | None) -> None:
        super().__init__(fun, ledger)
        self._max_group, self._habits = max_group or MAX_ROWS, Habits()
        self._last: tuple[Array, Array] = np.empty(0), np.empty(0)
        if self._max_group > 1:
            self._reprice(calibration=Cost(10, 6, 10))

    @property
    def learner(self) -> Learner:
        """Itself, since it learns the habits of the function."""
        return self

    def calibrate(self, here: Array, there: Array) -> None:
        """Use batches only if a trial batch agrees with single calls, with noise in each row."""
        # Never a square batch: a function that reduces the wrong axis would look right.
        which = np.arange(4 if len(here) != 4 else 5) % 2
        if self._max_group < len(which):
            return
        rows = np.array([here, there])[which]
        single = np.concatenate([self._evaluate(row[None]) for row in rows])
        batch = self.ledger.job(partial(self._try_batch, rows)).answer
        self.ledger.charge(0, 0, 1 if batch is None else len(batch))
        if batch is None:
            return
        single_noise, batch_noise = (np.abs(v[:2] - v[2:4]).max() for v in (single, batch))
        rounding = 1e-9 * np.abs(single).max()
        agrees = np.abs(single - batch).max() <= 30 * max(single_noise, batch_noise) + rounding
        if agrees and not batch_noise <= rounding < single_noise:
            self.restore(Habits(self._max_group))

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

    def _try_batch(self, rows: Array) -> Receipt:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return self._call(rows)
        except Exception:
            # A function of one point can fail on a matrix in any way at all.
            return Receipt(1, None)

    def learnt(self) -> Habits:
        """Return what is known of the function."""
        return self._habits

    def restore(self, learnt: Habits) -> None:
        """Take that from a checkpoint."""
        self._habits = learnt
        self._reprice(call_size=learnt.group)
