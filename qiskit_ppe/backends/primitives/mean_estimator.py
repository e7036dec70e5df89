"""An Estimator made from a function, for algorithms that insist on one."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, DataBin, PrimitiveJob, PrimitiveResult, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import SparsePauliOp

from ...core.arrays import Array


class MeanEstimator(BaseEstimatorV2):  # type: ignore[misc]
    """Answers each circuit, observable and point with ``mean``, whatever the precision."""

    def __init__(self, mean: Callable[[QuantumCircuit, SparsePauliOp, Array], float]) -> None:
        self._mean = mean

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> PrimitiveJob:
        """Return a job for the pubs."""
        job = PrimitiveJob(lambda: PrimitiveResult([self._answer(pub) for pub in pubs]))
        job._submit()
        return job

    def _answer(self, work: Any) -> PubResult:
        pub = EstimatorPub.coerce(work)
        rows = pub.parameter_values.as_array(pub.circuit.parameters)
        rows = np.broadcast_to(rows, (*pub.shape, rows.shape[-1]))
        observables, values = np.broadcast_to(pub.observables, pub.shape), np.zeros(pub.shape)
        for index in np.ndindex(pub.shape):
            operator = SparsePauliOp.from_list(list(observables.item(index).items()))
            values[index] = self._mean(pub.circuit, operator, rows[index])
        return PubResult(DataBin(evs=values, shape=pub.shape))
