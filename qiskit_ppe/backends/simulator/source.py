"""The built-in source, which draws ideal shots from their exact distribution."""

from __future__ import annotations

import math

import numpy as np

from ...circuit.plans import Orders
from ...core.arrays import Array, apportion, owners
from ...core.energy import Measured
from ...core.ledger import Ledger
from ...core.locality import WHOLE
from ..source import CircuitSource, PartOrder, binomial_estimates
from .ideal import Simulator
from .outcomes import CHUNK


class SimulatorSource(CircuitSource):
    """Ideal shots. A request is one job, unless the source stands in for one with a job size."""

    def __init__(self, simulator: Simulator, ledger: Ledger, *, by_group: bool) -> None:
        super().__init__(simulator.problem, ledger, simulator.groups, by_group=by_group)
        self._simulator = simulator
        self._adopt(simulator.analysis)

    def stand_in(self, ledger: Ledger) -> SimulatorSource:
        """Return a fresh source, since this one is free."""
        return SimulatorSource(self._simulator, ledger, by_group=self.plan.by_group)

    def _pay(self, shots: float, points: int) -> None:
        shots = int(shots * self.tariff.overhead)
        self.ledger.pay(shots, max(1, math.ceil(shots / self.job_size)), points)

    def _measure(
        self, points: Array, counts: Array, batch_size: int, rng: np.random.Generator
    ) -> Array:
        self._pay(int(counts.sum()) * batch_size, len(points))
        return self._simulate(points, counts, batch_size, rng)

    def _simulate(
        self, points: Array, counts: Array, batch_size: int, rng: np.random.Generator
    ) -> Array:
        plan = self.plan
        if not plan.by_group:
            means = self._simulator.means(points)
            return binomial_estimates(self.problem.terms, means, counts, batch_size, rng)
        point_of = owners(counts)
        totals = np.zeros(len(point_of))
        size = max(1, 2 * CHUNK // min(batch_size, len(plan.shares)))
        for start in range(0, len(totals), size):
            own = point_of[start : start + size]
            estimate, unit, shots = plan.orders(len(own), batch_size, rng)
            cells = Orders(own[estimate] - own[0], unit, shots)
            sums = self._read(points[own[0] : own[-1] + 1], cells, rng)[0]
            scores = (sums - shots * plan.centres[unit]) / plan.shares[unit]
            totals[start : start + size] = np.bincount(estimate, scores, len(own))
        return plan.base + totals / batch_size

    def _read(self, points: Array, cells: Orders, rng: np.random.Generator) -> Array:
        sums = self._simulator.read(points, cells, rng)
        size = len(self.plan.shares)
        self._note(np.array([np.bincount(cells.unit, each, size) for each in (cells.shots, *sums)]))
        return sums

    def average(self, points: Array, shots: Array, rng: np.random.Generator) -> Measured:
        """Read every group at every point, which leaves no noise from the choice of groups."""
        if not self._stratifies(shots):
            return super().average(points, shots, rng)
        counts = apportion(np.outer(shots, self.plan.shares), 2)
        self._pay(counts.sum(), len(points))
        point, group = np.indices(counts.shape).reshape(2, -1)
        sums = self._read(points, Orders(point, group, counts.ravel()), rng)
        return self._from_cells(np.array([counts, *sums.reshape(2, *counts.shape)]))

    def _measure_parts(
        self, points: Array, orders: list[PartOrder], rng: np.random.Generator
    ) -> list[Array]:
        self._pay(self._shared_shots(points, orders).sum(), len(points))
        of_term, totals = self.problem.groups.of_term, []
        for order in orders:
            part, total = order.part, np.zeros(order.shots.shape)
            if order.axis == WHOLE:
                totals.append(self._whole_as_part(points, order, rng))
                continue
            for column, group in enumerate(part.groups):
                if len(which := np.flatnonzero(order.shots[:, column])):
                    patch = self._simulator.patch(part.terms[of_term[part.terms] == group].tolist())
                    shots = order.shots[which, column]
                    total[which, column] = patch.draw(points, order.point[which], shots, rng)[0]
            totals.append(total)
        return totals

    def _whole_as_part(self, points: Array, order: PartOrder, rng: np.random.Generator) -> Array:
        """Return totals that give this source's own estimates of the whole energy."""
        batch_size, ones = int(order.shots[0].sum()), np.ones(len(order.point), dtype=int)
        values = self._simulate(points[order.point], ones, batch_size, rng)
        total = np.zeros(order.shots.shape)
        total[:, 0] = (values - self.problem.terms.offset) * batch_size * order.part.shares[0]
        return total
