"""An Estimator made from a function, for algorithms that insist on one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, DataBin, PrimitiveJob, PrimitiveResult, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import SparsePauliOp

from ...core.arrays import Array
from ...core.energy import Measurement


class MeanEstimator(BaseEstimatorV2):  # type: ignore[misc]
    """Answers all observables of a circuit and a point with ``means``, whatever the precision."""

    def __init__(
        self, means: Callable[[QuantumCircuit, list[SparsePauliOp], Array], Sequence[Measurement]]
    ) -> None:
        self._means = means

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> PrimitiveJob:
        """Return a job for the pubs."""
        job = PrimitiveJob(lambda: PrimitiveResult([self._answer(pub) for pub in pubs]))
        job._submit()
        return job

    def _answer(self, work: Any) -> PubResult:
        pub = EstimatorPub.coerce(work)
        rows = pub.parameter_values.as_array(pub.circuit.parameters)
        count = pub.parameter_values.size
        rows = rows.reshape(count, -1 if rows.size else 0)
        row_of = np.broadcast_to(np.arange(count).reshape(pub.parameter_values.shape), pub.shape)
        observables, found = np.broadcast_to(pub.observables, pub.shape), np.zeros((*pub.shape, 2))
        for i, x in enumerate(rows):
            operators = [SparsePauliOp.from_list(each.items()) for each in observables[row_of == i]]
            found[row_of == i] = [each[:2] for each in self._means(pub.circuit, operators, x)]
        return PubResult(DataBin(evs=found[..., 0], stds=found[..., 1], shape=pub.shape))
