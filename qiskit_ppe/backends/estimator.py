"""Estimates from an Estimator: exact values to draw shots from, or a noisy value for each."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.providers import JobError
from qiskit.quantum_info import PauliList
from qiskit_aer.primitives import EstimatorV2 as AerEstimator

from ..core.arrays import Array
from ..core.ledger import Ledger
from .compiler import Binder, Compiler
from .jobs import run_job
from .packing import MAX_EXECUTIONS
from .primitive_source import PrimitiveSource
from .primitives import MAX_ROW_SHOTS, Access
from .simulator import Simulator
from .source import binomial_estimates
from .statevector import require_pure

_TWIRLING_BLOCK = 64
_SIGMAS = 6.0


class EstimatorSource(PrimitiveSource):
    """Sends each request as rows of one pub, with one precision.

    The estimator sees ``(H - offset) / gamma``, so that a precision means the same at any scale.
    """

    def __init__(self, simulator: Simulator, access: Access, pass_manager: Any) -> None:
        problem, core = simulator.problem, access.core
        compiler = Compiler(problem, access, pass_manager)
        self._circuit = compiler.transpile(compiler.circuit)
        self._bind = Binder(self._circuit, problem.parameters)
        super().__init__(
            simulator, Ledger(), compiler.spectra(self._circuit), access, by_group=False
        )
        operator = compiler.terms.normalized().apply_layout(self._circuit.layout)
        self._observable = ObservablesArray(
            dict(zip(operator.paulis.to_labels(), operator.coeffs.real, strict=True))
        )

        # These two compute the exact value, and add Gaussian noise if asked to.
        self._gaussian = isinstance(core, StatevectorEstimator | AerEstimator)
        self._exact = self._gaussian and not getattr(core, "options", core).default_precision
        if self._gaussian and access.ideal:
            require_pure(problem.circuit, type(core).__name__)
        elif self._gaussian:
            # Any other method averages random trajectories, which all estimates would share.
            self._run_options["method"] = "density_matrix"
        if self._gaussian:
            self.job_size = math.inf
        if self._exact:
            return
        self.min_batch = _TWIRLING_BLOCK
        self._block = 1
        self.bounds_hold = isinstance(core, BackendEstimatorV2)
        if access.is_runtime:
            self.bounds_hold = _is_plain(core.options)
            self._block = 1 if self.bounds_hold else _TWIRLING_BLOCK
        if not self._gaussian:
            labels = sorted(operator.paulis.to_labels())
            self.overhead = len(PauliList(labels).group_commuting(qubit_wise=True))

    def bounds(self, batch_size: int = 1) -> tuple[float, float]:
        """Return the exact bounds, or wider ones that are very likely to hold."""
        low, high = super().bounds(batch_size)
        if self.bounds_hold:
            return low, high
        margin = (high - low) / 2 * _SIGMAS / math.sqrt(max(batch_size, 1))
        return low - margin, high + margin

    def _measure(
        self, points: Array, counts: Array, batch_size: int, rng: np.random.Generator
    ) -> Array:
        terms, estimates = self.problem.terms, int(counts.sum())
        if self._exact:
            shots = estimates * batch_size
            self.ledger.require(shots, 1, len(points))
            means = self._job(points, 0.0, shots, rng)
            self.ledger.charge(0, 0, len(points))
            return binomial_estimates(terms, means, counts, batch_size, rng)

        # Equal observables in a pub would share their shots, so the rows repeat instead.
        parts = 1 if self._gaussian else -(-batch_size // MAX_ROW_SHOTS)
        length = batch_size // parts
        if length > self._block:
            length -= length % self._block
        row_shots = max(length, self._block) * int(self.overhead)
        rows = points.repeat(counts * parts, axis=0)
        size = len(rows) if self._gaussian else max(1, MAX_EXECUTIONS // row_shots)
        if self._access.max_rows:
            size = min(size, max(1, self._access.max_rows // int(self.overhead)))
        self.ledger.require(len(rows) * row_shots, -(-len(rows) // size), len(points))
        # Shots are ceil(1 / precision^2), which rounding must not push up by one.
        precision = (1 + 1e-12) / math.sqrt(length)
        batches = (rows[start : start + size] for start in range(0, len(rows), size))
        values = [self._job(batch, precision, len(batch) * row_shots, rng) for batch in batches]
        self.ledger.charge(0, 0, len(points))
        means = np.concatenate(values).reshape(estimates, parts).mean(axis=1)
        energies: Array = terms.offset + terms.gamma * means
        return energies

    def _job(self, rows: Array, precision: float, shots: int, rng: np.random.Generator) -> Array:
        pub = EstimatorPub(self._circuit, self._observable, self._bind(rows), precision)
        seed = int(rng.integers(2**62))
        read = partial(_read, shots)
        return run_job(
            self._access, self.ledger, pub, read, seed=seed, shots=shots, **self._run_options
        )


def _read(shots: int, result: Any) -> tuple[int, Array]:
    values = np.real(result.data.evs).astype(float).ravel()
    if not np.isfinite(values).all():
        raise JobError("The estimator returned a value that is not finite.")
    return shots, values


def _is_plain(options: Any) -> bool:
    """Return whether a runtime estimator just averages independent shots."""
    extras = [
        getattr(options.resilience, name, None)
        for name in ("measure_mitigation", "zne_mitigation", "pec_mitigation")
    ]
    extras += [options.twirling.enable_gates, options.twirling.enable_measure]
    return options.resilience_level == 0 and True not in extras
