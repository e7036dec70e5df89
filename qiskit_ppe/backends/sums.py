"""An energy plus weighted chances, as one source with one exact bound."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self, TypeVar

import numpy as np

from ..core.arrays import Array
from ..core.energy import Measured, Measurement, Source
from ..core.ledger import Cost, Ledger
from ..core.parts import Learner, Provenance
from ..core.prices import Prices
from .source import CircuitSource

Answer = TypeVar("Answer")

_SHARE = 0.25
"""The part of the shots that goes to the chances."""


class Order(NamedTuple):
    """At each point, ``counts`` estimates of every chance, each of which averages ``shots``."""

    points: Array
    counts: Array
    shots: Array


class Chances(ABC):
    """Further quantities, of which a shot scores 0 or 1."""

    @abstractmethod
    def beside(
        self,
        host: CircuitSource,
        request: Callable[[], Answer],
        order: Order,
        rng: np.random.Generator,
    ) -> tuple[Answer, Array]:
        """Make a request of the host, in whose jobs these shots ride.

        Returns:
            Its answer, and the means in shape ``(chance, estimate)``.
        """

    @abstractmethod
    def alone(self, host: CircuitSource, order: Order, rng: np.random.Generator) -> Array:
        """Return the means from a request of their own."""

    @abstractmethod
    def simulated(self) -> Chances:
        """Return the same chances on the built-in simulator."""


class SumSource(Source):
    """Each estimate reads the energy and every chance, so its bounds are the sums of theirs.

    Args:
        host: The energy. This source takes it over.
        chances: What is added to it.
        weights: One for each chance. None is negative.
    """

    def __init__(self, host: CircuitSource, chances: Chances, weights: Array) -> None:
        super().__init__(host.ledger)
        self._host, self._chances, self._weights = host, chances, weights
        self.structure = host.structure

    @property
    def prices(self) -> Prices:
        """The host's, with the rows and the least shots of the chances."""
        prices, count = self._host.prices, len(self._weights)
        rows = prices.rows_per_point and prices.rows_per_point + 2 * count
        report = prices.report_cost
        if prices.mitigates and self._host.reports_its_mean:
            report = Cost(report.shots / (1 - _SHARE), report.jobs + 1, 1)
        return replace(prices, min_batch=1 + count, rows_per_point=rows, report_cost=report)

    @property
    def learner(self) -> Learner:
        """The host's."""
        return self._host.learner

    @property
    def provenance(self) -> Provenance:
        """The host's."""
        return self._host.provenance

    def _divided(self, shots: Array) -> tuple[Array, Array]:
        """Return the host's part of these shots, and that of each chance."""
        each = np.maximum((_SHARE * shots / len(self._weights)).astype(np.int64), 1)
        return np.maximum(shots - each * len(self._weights), 1), each

    def bounds(self, batch_size: int = 1) -> tuple[float, float]:
        """Return the exact bounds."""
        low, high = self._host.bounds(int(self._divided(np.array(batch_size))[0]))
        return low, high + float(self._weights.sum())

    def variance_guess(self) -> float:
        """Return the host's alone, since a random state has hardly any of these chances."""
        return self._host.variance_guess() / (1 - _SHARE)

    def _draw(
        self, points: Array, counts: Array, batch_size: int, rng: np.random.Generator
    ) -> Array:
        own, each = self._divided(np.full(len(points), batch_size))
        energies, chances = self._chances.beside(
            self._host,
            lambda: self._host.estimate(points, counts, int(own[0]), rng),
            Order(points, counts, each),
            rng,
        )
        return np.asarray(energies + self._weights @ chances)

    def average(self, points: Array, shots: Array, rng: np.random.Generator) -> Measured:
        """Let the host spread its shots in its quietest way."""
        own, each = self._divided(shots)
        found, chances = self._chances.beside(
            self._host,
            lambda: self._host.average(points, own, rng),
            Order(points, np.ones(len(points), dtype=int), each),
            rng,
        )
        errors = self._weights**2 @ stderr_of(chances, each) ** 2
        mean, stderr = found.mean + self._weights @ chances, np.sqrt(found.stderr**2 + errors)
        return Measured(mean, stderr, (found.variance / own + errors) * shots)

    def report(self, x: Array, shots: float, rng: np.random.Generator) -> Measurement:
        """Measure the sum, or the host's energy alone if that is what it is set to report."""
        if not self._host.reports_its_mean:
            return self._host.report(x, shots, rng)
        if not self.prices.mitigates:
            return super().report(x, shots, rng)
        self.ledger.require(0, int(self.prices.report_cost.jobs), 1)
        chances = self.measure_chances(x, _SHARE * shots, rng)
        mean, stderr = np.transpose([each[:2] for each in chances]) * self._weights
        found = self._host.report(x, (1 - _SHARE) * shots, rng).shifted(float(mean.sum()))
        return found._replace(
            stderr=math.hypot(found.stderr, *stderr),
            raw_stderr=math.hypot(found.raw_stderr, *stderr),
            message=f"{found.message} The overlaps are not mitigated.",
        )

    def measure_chances(
        self, x: Array, shots: float, rng: np.random.Generator
    ) -> list[Measurement]:
        """Measure each chance at one point, with at most so many shots for all."""
        each = np.array([max(int(shots / self.prices.overhead / len(self._weights)), 1)])
        means = self._chances.alone(self._host, Order(x[None], np.ones(1, dtype=int), each), rng)[
            :, 0
        ]
        pairs = zip(means.tolist(), stderr_of(means, each).tolist(), strict=True)
        return [Measurement(*pair, *pair) for pair in pairs]

    def stand_in(self, ledger: Ledger) -> Source | None:
        """Return the same sum on the host's stand-in."""
        if not isinstance(twin := self._host.stand_in(ledger), CircuitSource):
            return None
        twin.reports_its_mean = self._host.reports_its_mean
        rehearsal = SumSource(twin, self._chances.simulated(), self._weights)
        rehearsal.structure = self.structure
        return rehearsal

    def fork(self, ledger: Ledger) -> Self:
        """Return a copy whose host bills the other ledger too."""
        twin = super().fork(ledger)
        twin._host = self._host.fork(ledger)
        return twin


def stderr_of(chances: Array, shots: Array) -> Array:
    """Return the error bars of measured chances, which are never zero, even if no shot scored."""
    likely = (chances * shots + 1) / (shots + 2)
    return np.asarray(np.sqrt(likely * (1 - likely) / shots))
