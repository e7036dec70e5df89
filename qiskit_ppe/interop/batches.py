"""An optimizer's ``fun`` as a source, which finds out whether it takes many points in a call."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.function import MAX_ROWS, FunctionSource
from ..core.ledger import Cost, Ledger, Receipt
from ..core.parts import Learner


class Batching(NamedTuple):
    """The most points that one call of a function is given."""

    group: int


class ObjectiveSource(FunctionSource, Learner):
    """An optimizer's ``fun``, which may or may not take a batch of points.

    Args:
        fun: The objective.
        ledger: The account to bill.
        max_group: The most points for one call, or ``None`` for no limit.
    """

    _prices = replace(FunctionSource._prices, calibration=Cost(10, 6, 10))

    def __init__(self, fun: Callable[..., Any], ledger: Ledger, max_group: int | None) -> None:
        super().__init__(fun, ledger)
        self._max_group = max_group or MAX_ROWS

    @property
    def learner(self) -> Learner:
        """Itself, since it learns the size of a call."""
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
            self._reprice(call_size=self._max_group)

    def _try_batch(self, rows: Array) -> Receipt:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return self._call(rows)
        except Exception:
            # A function of one point can fail on a matrix in any way at all.
            return Receipt(1, None)

    def learnt(self) -> Batching:
        """Return the size of the groups."""
        return Batching(self._prices.call_size or 1)

    def restore(self, learnt: Batching) -> None:
        """Take the size of the groups from a checkpoint."""
        self._reprice(call_size=learnt.group)
