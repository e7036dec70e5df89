"""Overlaps from a Sampler: run the ansatz, undo the state, and see whether every qubit reads 0."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from qiskit import QuantumCircuit

from ...circuit.projectors import Projectors
from ...core.arrays import Array, owners
from ...core.shift_rule import Spectrum
from ..simulator.overlaps import SimulatedOverlaps
from ..source import CircuitSource
from ..sums import Answer, Chances, Order
from .compiler import Binder
from .packing import row_length
from .sampler import Reduce, Rows, RowSet, SamplerSource


class SampledOverlaps(Chances):
    """The ansatz's overlaps with some states, as further rows of a source's jobs."""

    def __init__(self, projectors: Projectors) -> None:
        self._projectors = projectors
        self._beside: QuantumCircuit | None = None
        self._transpiled: list[QuantumCircuit] = []

    def _circuits(self, host: SamplerSource) -> list[QuantumCircuit]:
        """Return them on the qubits of the host's circuit, which a checkpoint may have replaced."""
        if self._beside is not host.circuit:
            compilers = (
                host.compiler.beside(each, host.circuit) for each in self._projectors.undone
            )
            self._beside, self._transpiled = (
                host.circuit,
                [c.measuring().circuit for c in compilers],
            )
        return self._transpiled

    def spectra(self, host: SamplerSource) -> Sequence[Spectrum] | None:
        """Return frequencies that hold for the host's circuit and for these, as they all run."""
        spectra = host.structure.spectra
        for problem, circuit in zip(self._projectors.undone, self._circuits(host), strict=True):
            own = host.compiler.beside(problem, host.circuit).analyse(circuit).spectra
            if spectra is None or isinstance(own, str):
                return None
            spectra = [first.plus(second) for first, second in zip(spectra, own, strict=True)]
        return spectra

    def beside(
        self,
        host: CircuitSource,
        request: Callable[[], Answer],
        order: Order,
        rng: np.random.Generator,
    ) -> tuple[Answer, Array]:
        """Add the rows to those of the request."""
        assert isinstance(host, SamplerSource)
        visit = _Visit(host, self._circuits(host), order)
        with host.hosting(np.tile(visit.needs, len(self._transpiled)), visit.ride):
            return request(), visit.means

    def alone(self, host: CircuitSource, order: Order, rng: np.random.Generator) -> Array:
        """Send only these rows."""
        assert isinstance(host, SamplerSource)
        visit = _Visit(host, self._circuits(host), order)
        length = row_length(visit.needs, host.longest, host.adapter.min_row_shots)
        visit.ride(RowSet([], length, length), lambda *_: np.empty(0), rng)
        return visit.means

    def simulated(self) -> Chances:
        """Return the same overlaps without noise."""
        return SimulatedOverlaps(self._projectors)


class _Visit:
    """The overlaps' rows in one request. A *cell* is some estimates at one point, which share rows.

    Attributes:
        needs: The shots of each cell, for each state.
        means: Shape ``(state, estimate)``, once the request is answered.
    """

    def __init__(self, host: SamplerSource, circuits: list[QuantumCircuit], order: Order) -> None:
        if host.adapter.twirls:
            # Shots that share a randomization are correlated, so a twirled row serves one estimate.
            each = owners(order.counts)
            order = Order(order.points[each], np.ones_like(each), order.shots[each])
        self._host, self._circuits, self._order = host, circuits, order
        self.needs, self.means = order.counts * order.shots, np.empty(0)

    def ride(self, request: RowSet, reduce: Reduce, rng: np.random.Generator) -> Array:
        """Run the host's rows and then these, and return the host's answer."""
        host, order = self._host, self._order
        cell = owners(-(-self.needs // request.length))
        own = sum(rows.count for rows in request.rows)
        width = -(-len(host.problem.terms.support) // 8)

        def bindings(bind: Binder, part: slice) -> object:
            return bind(order.points[cell[part]])

        def both(part: slice, bits: Array) -> Array:
            split = min(max(own, part.start), part.stop)
            theirs = reduce(slice(part.start, split), bits[: split - part.start, :, -width:])
            rows = np.arange(split, part.stop) - own
            return np.append(theirs, self._hits(cell, rows, bits[split - part.start :]))

        added = [
            Rows(each, partial(bindings, Binder(each, host.problem.parameters)), len(cell))
            for each in self._circuits
        ]
        answer = host.run_rows(request._replace(rows=[*request.rows, *added]), both, rng)
        answer, hits = np.split(answer, [-len(self._circuits) * order.counts.sum()])
        self.means = hits.reshape(len(self._circuits), -1) / order.shots.repeat(order.counts)
        return answer

    def _hits(self, cell: Array, rows: Array, bits: Array) -> Array:
        """Count each estimate's shots that read all 0 in these rows. Padding is left out."""
        counts, shots, length = self._order.counts, self._order.shots, bits.shape[1]
        state, row = np.divmod(rows[:, None], len(cell))
        own = cell[row]
        place = (row - np.searchsorted(cell, own)) * length + np.arange(length)
        estimate = state * counts.sum() + (counts.cumsum() - counts)[own] + place // shots[own]
        scored = (place < self.needs[own]) & ~bits.any(axis=2)
        return np.bincount(estimate[scored], minlength=len(self._circuits) * counts.sum())
