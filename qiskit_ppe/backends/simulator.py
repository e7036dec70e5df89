"""The built-in source: simulates each point once, and draws shots from their exact distribution."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property, reduce
from typing import Any

import numpy as np
from qiskit.quantum_info import Statevector

from ..circuit.circuits import compact
from ..circuit.problem import Problem
from ..core.arrays import Array, owners
from ..core.ledger import Ledger
from ..core.shift_rule import Spectrum
from .source import CircuitSource, binomial_estimates
from .statevector import Engine, make_engine, require_pure

MAX_QUBITS = 26
_CHUNK = 1 << 19
"""The most amplitudes, or shots, to hold at a time."""

_CACHED_VALUES = 1 << 24
_HALF = math.sqrt(0.5)
_TURNS = np.array(
    [
        np.eye(2),
        [[_HALF, _HALF], [_HALF, -_HALF]],
        np.eye(2),
        [[_HALF, -1j * _HALF], [_HALF, 1j * _HALF]],
    ]
)
"""The change of basis for each letter of a group."""


class Simulator:
    """The ideal behaviour of one problem. All of it is worked out on first use."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._circuit, self._terms = compact(problem.circuit, problem.terms)
        self.qubits: int = self._circuit.num_qubits
        self._levels: dict[int, tuple[Array, Array]] = {}

    def check(self) -> None:
        """Refuse a problem that cannot be simulated as one statevector."""
        if self.qubits > MAX_QUBITS:
            raise ValueError(
                f"The built-in simulator takes up to {MAX_QUBITS} qubits, and this problem has "
                f"{self.qubits}. Pass a Sampler: Aer's with the matrix_product_state method, or a "
                "device's."
            )
        require_pure(self._circuit, "The built-in simulator")

    @cached_property
    def spectra(self) -> list[Spectrum] | str:
        """The frequencies without noise, or why they are unproved."""
        return self.problem.spectra(self._circuit, ideal=True)

    @cached_property
    def engine(self) -> Engine:
        """What turns points into statevectors."""
        self.check()
        return make_engine(self._circuit, self.problem.parameters)

    @cached_property
    def _matrix(self) -> Any:
        flips = len(np.unique(self._terms.x, axis=0))
        small = flips << self.qubits <= _CACHED_VALUES
        return self._terms.normalized().to_matrix(sparse=True, force_serial=True) if small else None

    def states(self, points: Array) -> Iterator[tuple[int, Array]]:
        """Yield the statevectors in batches, each with the index of its first point."""
        size = max(1, _CHUNK >> self.qubits)
        for start in range(0, len(points), size):
            yield start, self.engine(points[start : start + size])

    def means(self, points: Array) -> Array:
        """Return the exact value of ``(H - offset) / gamma`` at each point."""
        means = np.zeros(len(points))
        for start, states in self.states(points) if self._terms.gamma else ():
            if self._matrix is not None:
                values = np.vecdot(states, (self._matrix @ states.T).T)
            else:
                operator = self._terms.normalized()
                values = [Statevector(state).expectation_value(operator) for state in states]
            means[start : start + len(states)] = np.real(values)
        return means

    def term_means(self, points: Array) -> Array:
        """Return the exact mean of every term's Pauli string, in shape ``(point, term)``."""
        terms, index = self._terms, np.arange(1 << self.qubits)
        flips, masks = (part @ (1 << np.arange(self.qubits)) for part in (terms.x, terms.z))
        means = np.zeros((len(points), len(flips)))
        for start, states in self.states(points):
            for flip in np.unique(flips):
                which = np.flatnonzero(flips == flip)
                signs = 1.0 - 2.0 * (np.bitwise_count(index[:, None] & masks[which]) & 1)
                phases = 1j ** np.bitwise_count(masks[which] & flip)
                overlaps = (states[:, index ^ flip].conj() * states) @ signs
                means[start : start + len(states), which] = (overlaps * phases).real
        return means

    @cached_property
    def _turns(self) -> list[tuple[Array, Array]]:
        """For each run of a few qubits: its distinct changes of basis, and each group's."""
        groups = self.problem.groups
        letters = np.zeros((len(groups), self.qubits), dtype=int)
        letters[:, self._terms.support] = groups.letters
        turns = []
        for run in np.array_split(np.arange(self.qubits), -(-self.qubits // 4)):
            kinds, which = np.unique(letters[:, run], axis=0, return_inverse=True)
            matrices = [reduce(np.kron, _TURNS[kind[::-1]]) for kind in kinds]
            turns.append((np.array(matrices), which.ravel()))
        return turns

    def probabilities(self, states: Array, groups: Array) -> Array:
        """Return the outcome probabilities of each state, in the basis of the group beside it."""
        for matrices, which in self._turns:
            # This turns the lowest qubits and moves them to the top, so all end where they began.
            lowest = states.reshape(len(states), -1, matrices.shape[1]).swapaxes(1, 2)
            states = matrices[which[groups]] @ lowest
        states = states.reshape(len(states), -1)
        probabilities: Array = states.real**2 + states.imag**2
        return probabilities

    def tables(self, groups: Array) -> Array:
        """Return each group's value for every outcome, in shape ``(groups, 2 ** qubits)``."""
        if len(self.problem.groups) << self.qubits <= _CACHED_VALUES:
            cached: Array = self._all_tables[groups]
            return cached
        return np.array([self._table(group) for group in groups])

    def levels(self, group: int) -> tuple[Array, Array]:
        """Return a group's distinct values, and which of them each outcome gives."""
        if group in self._levels:
            return self._levels[group]
        table = self._table(group)
        rounded = np.round(table / np.abs(table).max(), 13)
        _, first, which = np.unique(rounded, return_index=True, return_inverse=True)
        if (len(self._levels) + 1) << self.qubits <= _CACHED_VALUES:
            self._levels[group] = table[first], which
        return table[first], which

    @cached_property
    def _all_tables(self) -> Array:
        return np.array([self._table(group) for group in range(len(self.problem.groups))])

    def _table(self, group: int) -> Array:
        support = self._terms.support
        table = self.problem.groups.table(group, np.arange(len(support)))
        shape = np.where(np.isin(np.arange(self.qubits), support), 2, 1)[::-1]
        return np.broadcast_to(table.reshape(shape), (2,) * self.qubits).ravel()


class SimulatorSource(CircuitSource):
    """Ideal shots. A request is one job, unless the source stands in for one with a job size."""

    def __init__(self, simulator: Simulator, ledger: Ledger, *, by_group: bool) -> None:
        super().__init__(simulator.problem, ledger, simulator.spectra, by_group=by_group)
        self._simulator = simulator

    def stand_in(self, ledger: Ledger) -> SimulatorSource:
        """Return a fresh source, since this one is free."""
        return SimulatorSource(self._simulator, ledger, by_group=self.plan.by_group)

    def _measure(
        self, points: Array, counts: Array, batch_size: int, rng: np.random.Generator
    ) -> Array:
        shots = int(int(counts.sum()) * batch_size * self.overhead)
        self.ledger.pay(shots, max(1, math.ceil(shots / self.job_size)), len(points))
        return self._simulate(points, counts, batch_size, rng)

    def _simulate(
        self, points: Array, counts: Array, batch_size: int, rng: np.random.Generator
    ) -> Array:
        simulator, plan = self._simulator, self.plan
        if not plan.by_group:
            means = simulator.means(points)
            return binomial_estimates(self.problem.terms, means, counts, batch_size, rng)
        point_of, ends = owners(counts), np.append(0, counts.cumsum())
        totals = np.zeros(len(point_of))
        # Shot by shot is cheaper until a batch has many more shots than there are outcomes.
        singly = batch_size <= min(_CHUNK, 4 * len(plan.shares) << min(simulator.qubits, 5))
        draw = self._draw_singly if singly else self._draw_in_bulk
        size = max(1, _CHUNK // (batch_size if singly else len(plan.shares)))
        for first, states in simulator.states(points):
            stop = ends[first + len(states)]
            for start in range(ends[first], stop, size):
                part = slice(start, min(start + size, stop))
                totals[part] = draw(states, point_of[part] - first, batch_size, rng)
        return plan.base + totals / batch_size

    def _draw_singly(
        self, states: Array, point_of: Array, batch_size: int, rng: np.random.Generator
    ) -> Array:
        """Return each estimate's total score, drawing an outcome for every shot."""
        simulator, plan = self._simulator, self.plan
        width = len(plan.shares)
        unit = plan.units(len(point_of), batch_size, rng)
        cell = (unit + width * point_of[:, None]).ravel()
        sizes = np.bincount(cell)
        cells = np.flatnonzero(sizes)
        sizes, ends = sizes[cells], np.append(0, sizes[cells].cumsum())
        values = np.empty(len(cell))
        order = np.argsort(cell.astype(np.min_scalar_type(cells[-1])), kind="stable")
        size = max(1, _CHUNK >> (simulator.qubits + 3))
        for start in range(0, len(cells), size):
            point, group = np.divmod(cells[start : start + size], width)
            # Each cell's probabilities sum to 1, so cell j owns the stretch from j to j + 1.
            ladder = simulator.probabilities(states[point], group).cumsum()
            row = owners(sizes[start : start + size])
            outcome = np.searchsorted(ladder, row + rng.random(len(row)), side="right")
            outcome = outcome.clip(row << simulator.qubits, ((row + 1) << simulator.qubits) - 1)
            shots = order[ends[start] : ends[start] + len(row)]
            values[shots] = simulator.tables(group).ravel()[outcome]
        unit = unit.ravel()
        self._note(plan.tally(unit, values))
        totals: Array = plan.scores(unit, values).reshape(-1, batch_size).sum(axis=1)
        return totals

    def _draw_in_bulk(
        self, states: Array, point_of: Array, batch_size: int, rng: np.random.Generator
    ) -> Array:
        """Return each estimate's total score, drawing how often each value of a group comes up."""
        simulator, plan = self._simulator, self.plan
        counts = plan.counts(len(point_of), batch_size, rng)
        points, point_of = np.unique(point_of, return_inverse=True)
        totals = -counts @ (plan.centres / plan.shares)
        tally = np.zeros((3, len(plan.shares)))
        for group in np.flatnonzero(counts.any(axis=0)).tolist():
            levels, level_of = simulator.levels(group)
            outcomes = simulator.probabilities(states[points], np.full(len(points), group))
            chances = np.array([np.bincount(level_of, row) for row in outcomes])
            possible = (chances > 1e-25).any(axis=0)
            levels, chances = levels[possible], chances[:, possible]
            chances = chances / chances.sum(axis=1, keepdims=True)
            size = max(1, _CHUNK // len(levels))
            for start in range(0, len(counts), size):
                part = slice(start, start + size)
                seen = rng.multinomial(counts[part, group], chances[point_of[part]])
                totals[part] += seen @ levels / plan.shares[group]
                tally[:, group] += levels ** np.arange(3)[:, None] @ seen.sum(axis=0)
        self._note(tally)
        result: Array = totals
        return result
