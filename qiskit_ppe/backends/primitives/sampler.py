"""Real shots from a Sampler, each used once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives.containers.sampler_pub import SamplerPub

from ...circuit.plans import Orders
from ...circuit.splitting import add_shots, blocks, no_moments
from ...core.arrays import Array, apportion, owners
from ...core.energy import Measured
from ..planning import LearntPlan
from ..simulator.ideal import Simulator
from ..source import PartOrder, Readings, variances_of_means
from .adapter import Adapter
from .bits import checked_bits, shuffled, stacked
from .compiler import Binder, Compiler
from .jobs import Reading
from .packing import MAX_PADDING, row_length, whole_rows
from .readings import CHUNK, Reader, distinct_rows
from .source import PrimitiveSource

TWIRLING_BLOCK = 64
"""The shots of a randomization in a plain measurement, as in the runtime's default."""


Reduce = Callable[[slice, Array], Array]


class Rows(NamedTuple):
    """Runs of one circuit.

    Attributes:
        bindings: Returns the values of some of the rows.
        count: Their number.
    """

    circuit: QuantumCircuit
    bindings: Callable[[slice], Any]
    count: int  # type: ignore[assignment]


class RowSet(NamedTuple):
    """Rows of one or more circuits, with one number of shots.

    Attributes:
        length: The shots of each row.
        block: The shots that share a randomization, if the circuits are twirled.
        twirl: Whether to twirl their gates, whatever the user's options.
    """

    rows: Sequence[Rows]
    length: int
    block: int
    twirl: bool = False

    def pubs(self, part: slice) -> list[SamplerPub]:
        """Return the pubs for some rows, which are counted through all circuits."""
        pubs, first = [], 0
        for circuit, bindings, count in self.rows:
            own = slice(max(part.start - first, 0), min(part.stop - first, count))
            if own.start < own.stop:
                pubs.append(SamplerPub(circuit, bindings(own), self.length, validate=False))
            first += count
        return pubs


class SamplerSource(PrimitiveSource):
    """Sends each request as rows of one circuit, with one shot count."""

    def __init__(
        self, simulator: Simulator, adapter: Adapter, pass_manager: Any, *, commuting: bool = False
    ) -> None:
        problem, self._entangles = simulator.problem, commuting
        compiler = Compiler(problem, adapter, pass_manager)
        super().__init__(simulator, adapter, compiler)
        circuit, self._extra, self.angles = (
            compiler.measuring_commuting()
            if commuting
            else compiler.measuring(turn_all=self.prices.mitigates)
        )
        self.reader = self._scorer = Reader(problem.groups)
        self._reprice(overhead=1 + MAX_PADDING, rows_per_point=2.0 * len(self.angles))
        if (least := adapter.min_row_shots) > 1:
            # Every group's last row is filled up, which at most doubles two batches of this size.
            self._reprice(overhead=2, min_batch=-(-least * len(self.angles) // 2))
        self._use(circuit)

    def measure_by(self, measurement: str) -> None:
        """Start a plan for this way of measuring, which the circuit must allow."""
        bases = self.problem.commuting if self._entangles else self.problem.qubit_wise
        plain = measurement == "terms" or self.structure.locality is not None
        self.start_plan(measurement, None if plain else bases)

    def _use_plan(self, learnt: LearntPlan) -> None:
        super()._use_plan(learnt)
        self._scorer = Reader(self.plan.groups)

    def _readings(self, unit: Array, values: Array, outcomes: Array) -> Array:
        """Return what the next plan learns from these shots."""
        if not self.adapts:
            return np.empty(0)
        if (bases := self.bases) is None:
            return self.plan.tally(unit, values).ravel()
        moments = no_moments(bases)
        for basis, block in enumerate(blocks(bases, moments)):
            seen, counts = distinct_rows(outcomes[unit == basis])
            entries = bases.starts[basis] + np.arange(bases.widths[basis])
            signs = self._scorer.signs(entries, seen[:, None])
            add_shots(
                block, signs * (bases.graphs.signs[entries] if bases.commuting else 1), counts
            )
        return moments

    @property
    def longest(self) -> int:
        """The most shots in a row. A job that is too large can be split only between its rows."""
        return int(min(self.adapter.max_row_shots, self.prices.largest_job))

    def _bind_to(self, circuit: QuantumCircuit) -> None:
        self.bind = Binder(circuit, self.problem.parameters + self._extra)
        if self.adapter.twirls or self._entangles:
            # Moves that shared a randomization, or a Clifford circuit, would not be independent.
            self._restructure(locality=None)
        twirled = self.adapter.twirls
        most = self.most_rows(circuit, twirled=twirled)
        # Rows are seldom full, so a job is planned at half of what they could hold.
        held = most * (TWIRLING_BLOCK if twirled else self.adapter.max_row_shots) / 2
        self._reprice(most_rows=most, largest_job=min(self._prices.largest_job, held))

    def run_rows(self, request: RowSet, reduce: Reduce, rng: np.random.Generator) -> Array:
        """Run the rows, and return the sum over the jobs of what ``reduce`` makes of each.

        Args:
            request: The work.
            reduce: Takes a job's rows, and their outcomes in shape ``(row, shot, byte)``.
            rng: The source of the seeds.
        """
        if (ride := self._ride) is not None:
            self._ride = None
            return ride(request, reduce, rng)
        length, twirled = request.length, request.twirl or self.adapter.twirls

        # The shots of one randomization have to stay together, for an error bar to see that.
        in_blocks = twirled and request.block < length

        def read(
            part: slice, pubs: list[SamplerPub], results: Any, own: np.random.Generator
        ) -> tuple[int, Array]:
            bits = checked_bits(pubs, results)
            outcomes = [each.array if in_blocks else shuffled(each.array, own) for each in bits]
            joined = stacked([each[:, :length] for each in outcomes])
            return sum(each.size * each.num_shots for each in bits), reduce(part, joined)

        def make(part: slice) -> tuple[list[Any], Reading]:
            pubs = request.pubs(part)
            return pubs, partial(read, part, pubs)

        runs = length // request.block if twirled else 1
        most = min(self.most_rows(r.circuit, twirled=twirled, runs=runs) for r in request.rows)
        options = partial(self._job_options, rng, request.block, request.twirl)
        answers = self._in_jobs(sum(r.count for r in request.rows), length, most, make, options)
        return np.asarray(np.sum(list(answers), axis=0))

    def _rows(self, points: Array, cell: Array, length: int, block: int) -> RowSet:
        """Return a row for each ``cell``: a point's index times the groups, plus a group."""
        point, basis = np.divmod(cell, len(self.angles))

        def bindings(part: slice) -> Any:
            return self.bind(points[point[part]], self.angles[basis[part]])

        return RowSet([Rows(self.circuit, bindings, len(cell))], length, block)

    def _measure(
        self, points: Array, counts: Array, batch_size: int, rng: np.random.Generator
    ) -> Array:
        plan, size = self.plan, len(self.angles)
        estimates, point_of = int(counts.sum()), owners(counts)
        orders = plan.orders(estimates, batch_size, rng)
        basis = orders.unit if plan.by_group else self.problem.groups.of_term[orders.unit]
        # Shots that share a randomization are correlated, so a twirled row serves one estimate.
        owner = orders.estimate if self.adapter.twirls else point_of[orders.estimate]
        key = owner * size + basis
        order = np.argsort(key, kind="stable")
        orders = Orders(*(part[order] for part in orders))
        _, first, run_of = np.unique(key[order], return_index=True, return_inverse=True)

        # Lay all shots out in a line: each run of orders in turn, padded to whole rows.
        needs = np.add.reduceat(orders.shots, first)
        length = row_length(
            np.append(needs, self._guest_needs), self.longest, self.adapter.min_row_shots
        )
        rows = -(-needs // length)
        padding = rows * length - needs
        starts = orders.shots.cumsum() - orders.shots + (padding.cumsum() - padding)[run_of]
        cell = point_of[orders.estimate[first]] * size + basis[order][first]

        self.ledger.require(0, 0, len(points))
        work = self._rows(points, cell.repeat(rows), length, length)
        answer = self.run_rows(work, partial(self._scores, orders, starts, estimates), rng)
        self._note(answer[estimates:])
        self.ledger.charge(0, 0, len(points))
        return plan.base + answer[:estimates] / batch_size

    def _scores(
        self, orders: Orders, starts: Array, estimates: int, part: slice, bits: Array
    ) -> Array:
        """Return each estimate's total score in a job, and then the tally."""
        plan, line = self.plan, bits.reshape(-1, bits.shape[-1])
        starts = starts - part.start * bits.shape[-2]
        read = self._scorer.group_values if plan.by_group else self.reader.term_values
        totals = np.zeros(estimates)
        tally = np.zeros(len(self._learnt.fresh) * self.adapts)
        for begin in range(0, len(line), CHUNK):
            places = np.arange(begin, min(begin + CHUNK, len(line)))
            which = np.searchsorted(starts, places, side="right") - 1
            used = places < starts[which] + orders.shots[which]
            which = which[used]
            unit = orders.unit[which]
            values = read(unit, outcomes := line[places[used]])
            totals += np.bincount(orders.estimate[which], plan.scores(unit, values), estimates)
            tally += self._readings(unit, values, outcomes)
        return np.append(totals, tally)

    def _measure_parts(
        self, points: Array, orders: list[PartOrder], rng: np.random.Generator
    ) -> list[Array]:
        needs, groups = self._shared_shots(points, orders).ravel(), self.problem.groups
        length = row_length(needs[needs > 0], self.longest, self.adapter.min_row_shots)
        rows = -(-needs // length)
        first = (rows.cumsum() - rows) * length

        def totals(part: slice, bits: Array) -> Array:
            line, answers = bits.reshape(-1, bits.shape[-1]), []
            for order in orders:
                # Each part reads a cell from its first shot on, one estimate after another.
                cell = (order.point[:, None] * len(groups) + order.part.groups).ravel()
                by_cell = np.argsort(cell, kind="stable")
                reading = by_cell.repeat(order.shots.ravel()[by_cell])
                within = np.arange(len(reading)) - np.searchsorted(cell[reading], cell[reading])
                place = first[cell[reading]] + within - part.start * length
                here = (place >= 0) & (place < len(line))
                reading = reading[here]
                values = self.reader.part_values(
                    order.part.terms, cell[reading] % len(groups), line[place[here]]
                )
                answers.append(np.bincount(reading, values, len(cell)))
            return np.concatenate(answers)

        self.ledger.require(0, 0, len(points))
        answer = self.run_rows(self._rows(points, owners(rows), length, length), totals, rng)
        self.ledger.charge(0, 0, len(points))
        pieces = np.split(answer, np.cumsum([order.shots.size for order in orders]))
        return [
            piece.reshape(order.shots.shape) for order, piece in zip(orders, pieces, strict=False)
        ]

    def average(self, points: Array, shots: Array, rng: np.random.Generator) -> Measured:
        """Read every group at every point in whole rows, so that no shot is padding."""
        if not self._stratifies(shots):
            return super().average(points, shots, rng)
        needs = np.outer(shots * self.prices.overhead, self.plan.shares)
        length, rows, block = self._whole_rows(needs)
        size, cell = len(self.angles), owners(rows.ravel())

        def moments(part: slice, bits: Array) -> Array:
            group = (cell[part] % size).repeat(length)
            values = self._scorer.group_values(group, outcomes := bits.reshape(-1, bits.shape[-1]))
            means, owner = (
                values.reshape(-1, block).mean(axis=1),
                cell[part].repeat(length // block),
            )
            sums = [np.bincount(owner, power, rows.size) for power in (None, means, means**2)]
            return np.append(sums, self._readings(group, values, outcomes))

        self.ledger.require(0, 0, len(points))
        answer = self.run_rows(self._rows(points, cell, length, block), moments, rng)
        self._note(answer[3 * rows.size :])
        self.ledger.charge(0, 0, len(points))
        return self._from_cells(answer[: 3 * rows.size].reshape(3, *rows.shape), block)

    def _whole_rows(self, needs: Array) -> tuple[int, Array, int]:
        """Return a row's shots, the rows of each point and group, and the shots of a reading."""
        block = TWIRLING_BLOCK if self.adapter.twirls else 1
        most = self.prices.jobs_for(needs.sum(), len(needs)) * self.prices.most_rows
        length, rows = whole_rows(needs, self.longest, block, most, self._guest_needs)
        if length < (least := self.adapter.min_row_shots):
            length, rows = least, apportion(needs / least, 1)
        return length, rows, min(length, block)

    def read_operators(
        self, x: Array, weights: Array, shots: Array, rng: np.random.Generator
    ) -> Readings:
        """Read every group in whole rows."""
        length, rows, block = self._whole_rows(shots[None])
        cell, shape = owners(rows[0]), (3, len(weights), len(shots))

        def moments(part: slice, bits: Array) -> Array:
            sums = np.zeros(shape)
            for group, row in zip(cell[part], bits, strict=True):
                terms = self.problem.groups.members[group]
                signs = self.reader.signs(terms, row[:, None]).reshape(-1, block, len(terms))
                values = weights[:, terms] @ signs.mean(axis=1).T
                sums[..., group] += [(values**power).sum(axis=1) for power in range(3)]
            return sums.ravel()

        sums = self.run_rows(self._rows(x[None], cell, length, block), moments, rng).reshape(shape)
        errors = variances_of_means(sums, self.operator_variances(weights), block)
        return Readings.of_units(sums[1] / sums[0], errors, rows * length, self.caveat)
