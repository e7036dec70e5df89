"""The built-in source, which draws ideal shots from their exact distribution."""

from __future__ import annotations

import numpy as np

from ...circuit.bases import Bases
from ...circuit.plans import Orders
from ...circuit.splitting import add_shots, blocks, no_moments
from ...core.arrays import Array, apportion, owners
from ...core.energy import Measured
from ...core.ledger import Ledger
from ...core.locality import WHOLE
from ...core.prices import Prices, Seconds
from ..planning import LearntPlan
from ..source import CircuitSource, PartOrder, Readings, binomial_estimates, variances_of_means
from .ideal import Simulator, by_value
from .outcomes import CHUNK


class SimulatorSource(CircuitSource):
    """Ideal shots. A request is one job, unless the source stands in for one with a job size."""

    _prices = Prices(seconds=Seconds(2e-8, 5e-6, 5e-4))

    def __init__(self, simulator: Simulator, ledger: Ledger, measurement: str | None) -> None:
        super().__init__(simulator.problem, ledger, simulator.groups)
        self._simulator = simulator
        self._adopt(simulator.analysis)
        self._counts: dict[int, Array] = {}
        self.start_plan(*self._way(measurement))
        if self.bases is not None:
            self._restructure(locality=None)

    def _way(self, measurement: str | None) -> tuple[str, Bases | None]:
        """Return how to measure, and the bases if coefficients are split."""
        problem, simulator = self.problem, self._simulator
        if measurement == "terms" or not problem.terms.gamma:
            return measurement or "groups", None
        if measurement == "commuting":
            if simulator.is_wide:
                raise ValueError(
                    'measurement="commuting" ties far qubits together, so this circuit could not '
                    'be simulated cone by cone. Use "groups".'
                )
            return measurement, problem.commuting
        if self.parts is not None or simulator.is_wide:
            return "groups", None
        quieter = measurement is None and problem.commuting_is_quieter
        if quieter and simulator.bundles(problem.commuting).kept:
            return "commuting", problem.commuting
        bases = problem.qubit_wise
        return "groups", bases if bases and simulator.bundles(bases).kept else None

    def _use_plan(self, learnt: LearntPlan) -> None:
        super()._use_plan(learnt)
        self._values: dict[int, Array] = {}

    def stand_in(self, ledger: Ledger) -> SimulatorSource:
        """Return a fresh source, since this one is free."""
        return SimulatorSource(self._simulator, ledger, self.measurement)

    def learnt(self) -> LearntPlan | None:
        """Return the plan and the readings, with the outcomes since the last call added."""
        if (bases := self.bases) is not None and self._counts:
            moments = no_moments(bases)
            views = list(blocks(bases, moments))
            for bundle, counts in self._counts.items():
                for basis, *seen in self._simulator.joint(bases, bundle).signs(bases, counts):
                    add_shots(views[basis], *seen)
            self._counts = {}
            self._note(moments)
        return super().learnt()

    def _pay(self, shots: float, points: int) -> None:
        shots = int((shots + self._guest_needs.sum()) * self.prices.overhead)
        self.ledger.pay(shots, self.prices.jobs_for(shots, points), points)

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
        if self.bases is not None:
            return self._read_bases(self.bases, points, cells, rng)
        sums = self._simulator.read(points, cells, rng)
        size = len(self.plan.shares)
        self._note(np.array([np.bincount(cells.unit, each, size) for each in (cells.shots, *sums)]))
        return sums

    def _read_bases(
        self, bases: Bases, points: Array, cells: Orders, rng: np.random.Generator
    ) -> Array:
        simulator, (point, basis, shots) = self._simulator, cells
        bundles, counts = simulator.bundles(bases), {**self._counts}
        sums = np.zeros((2, len(point)))
        for start, states in simulator.states(points):
            here = np.flatnonzero((point >= start) & (point < start + states.shape[1]))
            for bundle, which in by_value(bundles.of_basis[basis], here):
                joint = simulator.joint(bases, bundle)
                if (values := self._values.get(bundle)) is None:
                    values = joint.values(bases, self._learnt.split.weights)
                step = max(1, CHUNK // joint.size)
                for chunk, own in by_value((point - start) // step, which):
                    orders = (point[own] - start - chunk * step, basis[own], shots[own])
                    part = states[:, chunk * step : (chunk + 1) * step]
                    sums[:, own], seen = joint.draw(part, orders, values, rng)
                    if bundles.kept:
                        self._values[bundle], counts[bundle] = values, counts.get(bundle, 0) + seen
        self._counts = counts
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

    def read_operators(
        self, x: Array, weights: Array, shots: Array, rng: np.random.Generator
    ) -> Readings:
        """Draw the joint outcomes of each group."""
        shots = apportion(shots, 2)
        self._pay(shots.sum(), 0)
        means, errors = np.zeros((2, len(weights), len(shots)))
        for group, terms, signs, counts in self._simulator.signs(x, shots, rng):
            values = weights[:, terms] @ signs.T
            moments = np.array([values**power @ counts for power in range(3)])
            means[:, group] += moments[1] / moments[0]
            errors[:, group] += variances_of_means(moments, (weights[:, terms] ** 2).sum(axis=1))
        return Readings.of_units(means, errors, shots)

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
