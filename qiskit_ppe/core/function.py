"""Energies that are Python functions."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .arrays import Array, finite
from .energy import Openable, Source, checked
from .ledger import Ledger, Receipt
from .prices import Prices, Scale

MAX_ROWS = 1 << 20


class FunctionEnergy(Openable):
    """A noisy energy that is given as a function. One evaluation counts as one shot.

    Args:
        fun: ``fun(x)`` returns one unbiased estimate at ``x``, of shape ``(parameters,)``, with
            fresh noise on each call.
        upper_bound: A number that no estimate exceeds. Without one, a bound that holds with high
            probability is assumed, and the trace is marked inexact.
        vectorized: If true, ``fun(points, rng)`` takes shape ``(k, parameters)`` and a
            :class:`numpy.random.Generator`, and returns an independent estimate for each row.
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        *,
        upper_bound: float | None = None,
        vectorized: bool = False,
    ) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be callable, not {type(fun).__name__}.")
        self._fun = fun
        self._vectorized = vectorized
        self.upper_bound = None if upper_bound is None else finite("upper_bound", upper_bound)

    def _open(self, ledger: Ledger, default: str | None = None) -> Source:
        kind = _VectorizedSource if self._vectorized else FunctionSource
        return kind(self._fun, ledger, self.upper_bound)


class FunctionSource(Source):
    """Calls ``fun(x)`` once a shot."""

    # An evaluation is as a rule a mean of many shots already, so far fewer are needed.
    _prices = Prices(
        scale=Scale(base=2000, per_parameter=500, per_step=200, per_round=4, rough=64),
        call_size=1,
    )

    def __init__(
        self, fun: Callable[..., Any], ledger: Ledger, upper_bound: float | None = None
    ) -> None:
        super().__init__(ledger)
        self._fun = fun
        self._bounds = (-math.inf, math.inf if upper_bound is None else upper_bound)

    def bounds(self, batch_size: int = 1) -> tuple[float, float]:
        """Return the bound that the user gave, if any."""
        return self._bounds

    def _draw(
        self, points: Array, counts: Array, batch_size: int, rng: np.random.Generator
    ) -> Array:
        rows = points.repeat(counts, axis=0)
        shots, group = len(rows) * batch_size, self._prices.call_size or 1
        if shots <= group:
            self.ledger.require(shots, 1, shots)
            if batch_size == 1:
                return self._evaluate(rows, rng)
        self.ledger.require(shots, -(-shots // group), shots)
        if group == 1:
            return self._one_by_one(rows, batch_size, rng)
        # A group at a time, so that memory does not grow with the batch size.
        totals = np.zeros(len(rows))
        for start in range(0, shots, group):
            owner = np.arange(start, min(start + group, shots)) // batch_size
            np.add.at(totals, owner, self._evaluate(rows[owner], rng))
        return totals / batch_size

    def _one_by_one(self, rows: Array, batch_size: int, rng: np.random.Generator) -> Array:
        """Call the points in turns, since a cache would answer a second call at the same one."""
        totals = np.zeros(len(rows))
        for row in _in_turns(rows, batch_size):
            totals[row] += self._evaluate(rows[row : row + 1], rng)[0]
        return totals / batch_size

    def _evaluate(self, rows: Array, rng: np.random.Generator | None = None) -> Array:
        values = self.ledger.job(partial(self._call, rows)).answer
        assert values is not None
        self.ledger.charge(0, 0, len(rows))
        return values

    def _call(self, rows: Array) -> Receipt:
        # A copy, because some callers keep the array that they are given.
        argument = (rows[0] if len(rows) == 1 else rows).copy()
        try:
            values = self._fun(argument)
        except Exception as error:
            error.add_note(f"Raised by the objective function at x = {rows[0]}.")
            raise
        return Receipt(len(rows), checked(values, rows, "The objective function"))


def past_a_cache(x: Array) -> Array:
    """Return how far each parameter must move for a cache to take it for another value.

    Qiskit's machine learning library asks ``numpy.isclose``, and this is twice its tolerance.
    """
    return np.asarray(2 * (1e-5 * np.abs(x) + 1e-8))


def _in_turns(rows: Array, repeats: int) -> Array:
    """Return each row's index so many times, with equal rows kept apart where that is possible."""
    point = np.append(0, (rows[1:] != rows[:-1]).any(axis=1).cumsum())
    calls = np.argsort(-np.bincount(point)[point], kind="stable").repeat(repeats)
    turns, half = np.empty_like(calls), (len(calls) + 1) // 2
    turns[::2], turns[1::2] = calls[:half], calls[half:]
    return turns


class _VectorizedSource(FunctionSource):
    """Calls ``fun(points, rng)`` once a request."""

    _prices = replace(FunctionSource._prices, call_size=MAX_ROWS)

    def _evaluate(self, rows: Array, rng: np.random.Generator | None = None) -> Array:
        self.ledger.charge(len(rows), 1, len(rows))
        return checked(self._fun(rows.copy(), rng), rows, "The objective function")
