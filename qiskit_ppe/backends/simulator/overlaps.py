"""Overlaps from statevectors, and the shots that their circuits would give."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...circuit.circuits import compact
from ...circuit.projectors import Projectors
from ...core.arrays import Array
from ..source import CircuitSource
from ..sums import Answer, Chances, Order
from .ideal import MAX_QUBITS
from .outcomes import CHUNK
from .statevector import Engine, make_engine


class SimulatedOverlaps(Chances):
    """The ansatz's overlaps with some states, without noise."""

    def __init__(self, projectors: Projectors) -> None:
        self._projectors = projectors

    @cached_property
    def engine(self) -> tuple[Engine, Array]:
        """What simulates the ansatz, and the states' conjugate amplitudes on its support."""
        projectors, qubits = self._projectors, self._projectors.every_qubit
        if len(qubits.support) > MAX_QUBITS:
            raise ValueError(
                f"An overlap is simulated on up to {MAX_QUBITS} qubits. Pass a Sampler."
            )
        problem = projectors.problem
        engine = make_engine(compact(problem.circuit, qubits)[0], problem.parameters)
        bras = np.zeros((len(projectors.states), len(engine.support)), dtype=complex)
        for bra, state in zip(bras, projectors.states, strict=True):
            own = make_engine(compact(state, qubits)[0], [])
            _, here, there = np.intersect1d(engine.support, own.support, return_indices=True)
            bra[here] = own.amplitudes(np.empty((1, 0)))[there, 0].conj()
        return engine, bras

    def exact(self, points: Array) -> Array:
        """Return the overlaps in shape ``(state, point)``."""
        engine, bras = self.engine
        step = max(1, CHUNK // len(engine.support))
        parts = (engine.amplitudes(points[i : i + step]) for i in range(0, len(points), step))
        return np.hstack([np.abs(bras @ part) ** 2 for part in parts]).clip(0, 1)

    def beside(
        self,
        host: CircuitSource,
        request: Callable[[], Answer],
        order: Order,
        rng: np.random.Generator,
    ) -> tuple[Answer, Array]:
        """Have the host bill these shots with its own."""
        with host.hosting(self._needs(order)):
            return request(), self._drawn(order, rng)

    def alone(self, host: CircuitSource, order: Order, rng: np.random.Generator) -> Array:
        """Bill one job."""
        host.ledger.pay(int(self._needs(order).sum()), 1, 0)
        return self._drawn(order, rng)

    def simulated(self) -> Chances:
        """Return these."""
        return self

    def _needs(self, order: Order) -> Array:
        return np.tile(order.counts * order.shots, len(self._projectors.states))

    def _drawn(self, order: Order, rng: np.random.Generator) -> Array:
        shots = order.shots.repeat(order.counts)
        return rng.binomial(shots, self.exact(order.points).repeat(order.counts, axis=1)) / shots
