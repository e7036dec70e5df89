"""Estimates from an Estimator: exact values to draw shots from, or a noisy value for each."""

from __future__ import annotations

import math
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.providers import JobError
from qiskit.quantum_info import PauliList
from qiskit_aer.primitives import EstimatorV2 as AerEstimator

from ...core.arrays import Array
from ..simulator.ideal import Simulator
from ..source import Readings, binomial_estimates
from .adapter import Adapter, JobOptions
from .compiler import Binder, Compiler
from .jobs import Reading
from .methods import for_density_matrix
from .sampler import TWIRLING_BLOCK
from .source import PrimitiveSource

_VALUES = 100
"""The values from which an operator gets its error bar, if its shots are enough for them."""

_SIGMAS = 6.0
_NOISE_FACTORS = (1, 3, 5)
"""The runtime's default ones."""

_MOST_MIXED = 13
"""The density matrix of so many qubits takes a gigabyte."""


class EstimatorSource(PrimitiveSource):
    """Sends each request as rows of one pub, with one precision.

    The estimator sees ``(H - offset) / gamma``, so that a precision means the same at any scale.
    """

    def __init__(self, simulator: Simulator, adapter: Adapter, pass_manager: Any) -> None:
        problem, core = simulator.problem, adapter.core
        compiler = Compiler(problem, adapter, pass_manager)
        super().__init__(simulator, adapter, compiler)
        circuit = compiler.transpile(compiler.circuit)
        self._row_runs, self._job_runs, self._job_shots, self._block = 1.0, 0.0, 0, 1

        # These two compute the exact value, and add Gaussian noise if asked to.
        self._gaussian = isinstance(core, StatevectorEstimator | AerEstimator)
        self._exact = self._gaussian and not getattr(core, "options", core).default_precision
        if self._gaussian and not adapter.ideal:
            if (
                adapter.aer_method in ("automatic", "density_matrix")
                and _width(circuit) <= _MOST_MIXED
            ):
                self._aer_options["method"], circuit = "density_matrix", for_density_matrix(circuit)
            else:
                # Any other method averages random trajectories, so each estimate needs its own row.
                self._exact = False
        self._use(circuit)
        if not self._exact:
            self._reprice(min_batch=max(TWIRLING_BLOCK, adapter.min_row_shots))
            self._restructure(bounds_hold=isinstance(core, BackendEstimatorV2))
        if self._gaussian:
            self._reprice(largest_job=math.inf)
        else:
            self._find_prices()

    def _bind_to(self, circuit: QuantumCircuit) -> None:
        # An Estimator returns no single shots to share.
        self._restructure(locality=None)
        self._bind = Binder(circuit, self.problem.parameters)
        operator = self.compiler.terms.normalized().apply_layout(circuit.layout)
        self._labels = operator.paulis.to_labels()
        self._observable = ObservablesArray(
            dict(zip(self._labels, operator.coeffs.real, strict=True))
        )

    def _find_prices(self) -> None:
        """Find how many times a shot is run for each row, and for each job's calibration."""
        adapter = self.adapter
        self._row_runs = len(PauliList(sorted(self._labels)).group_commuting(qubit_wise=True))
        if adapter.is_runtime:
            self._restructure(bounds_hold=_is_plain(adapter.core.options))
            self._block = 1 if self.structure.bounds_hold else TWIRLING_BLOCK
        if hasattr(adapter.core, "finalize_options"):
            resilience = adapter.core.finalize_options().resilience
            if resilience.zne_mitigation:
                factors = resilience.zne.noise_factors
                self._row_runs *= len(_NOISE_FACTORS if isinstance(factors, str) else factors)
            if resilience.measure_mitigation:
                # The calibration is as long as one row, unless the user has set its length.
                blocks = resilience.measure_noise_learning.num_randomizations
                self._job_runs, self._job_shots = (
                    (1, 0) if blocks == "auto" else (0, blocks * TWIRLING_BLOCK)
                )
            if resilience.pec_mitigation:
                self._row_runs = (self._executions(2) - self._executions(1)) / TWIRLING_BLOCK
        # The pilot is the smallest request that matters, and has at least 8 rows.
        overhead = self._row_runs + (self._job_runs + self._job_shots / TWIRLING_BLOCK) / 8
        self._reprice(overhead=overhead, rows_per_point=3 * self._row_runs)

    def _executions(self, rows: int) -> int:
        """Return the bill for so many rows with PEC, whose overhead no option states.

        The runtime prepares the job, and sends nothing.
        """
        try:
            prepare = import_module("qiskit_ibm_runtime.executor_estimator.prepare").prepare
        except (ImportError, AttributeError) as error:
            raise ValueError(
                "This version of the runtime does not tell what pec_mitigation costs. Turn it off."
            ) from error
        pub = self._pub(np.zeros((rows, len(self.problem.parameters))), _precision(TWIRLING_BLOCK))
        with self.adapter.settings(JobOptions(0, TWIRLING_BLOCK)):
            program, _ = prepare([pub], self.adapter.core.options, backend=self.adapter.backend)
        return int(program.shots * sum(item.size() for item in program.items))

    def bounds(self, batch_size: int = 1) -> tuple[float, float]:
        """Return the exact bounds, or wider ones that are very likely to hold."""
        low, high = super().bounds(batch_size)
        if self.structure.bounds_hold:
            return low, high
        margin = (high - low) / 2 * _SIGMAS / math.sqrt(max(batch_size, 1))
        return low - margin, high + margin

    def _measure(
        self, points: Array, counts: Array, batch_size: int, rng: np.random.Generator
    ) -> Array:
        terms, estimates = self.problem.terms, int(counts.sum())
        self.ledger.require(0, 0, len(points))
        if self._exact:
            means = self._exact_means(points, estimates * batch_size, rng)
            self.ledger.charge(0, 0, len(points))
            return binomial_estimates(terms, means, counts, batch_size, rng)

        # Equal observables in a pub would share their shots, so the rows repeat instead.
        parts = 1 if self._gaussian else -(-batch_size // self.adapter.max_row_shots)
        length = max(batch_size // parts // self._block, 1) * self._block
        length = max(length, self.adapter.min_row_shots)
        values = self._noisy_means(points.repeat(counts * parts, axis=0), length, rng)
        self.ledger.charge(0, 0, len(points))
        energies: Array = terms.offset + terms.gamma * values.reshape(estimates, parts).mean(axis=1)
        return energies

    def operator_variances(self, weights: Array) -> Array:
        """Return one for each operator, since an Estimator divides its shots by itself."""
        return np.asarray(np.abs(weights).sum(axis=1, keepdims=True) ** 2 * self._runs(weights))

    def _runs(self, weights: Array) -> float:
        """Return the shots for one of each operator. Only real shots can be shared."""
        return len(weights) if self._gaussian else self.prices.overhead

    def read_operators(
        self, x: Array, weights: Array, shots: Array, rng: np.random.Generator
    ) -> Readings:
        """Send all operators in one pub, in which the Estimator shares each basis."""
        scales, each = np.abs(weights).sum(axis=1), int(shots.sum() / self._runs(weights))
        twin, rows = self.fork(self.ledger), weights / scales[:, None]
        twin._observable = ObservablesArray(
            [{k: v for k, v in zip(self._labels, row, strict=True) if v} for row in rows]
        )
        length = min(each // _VALUES, math.inf if self._gaussian else self.adapter.max_row_shots)
        length = max(int(length) // self._block * self._block, self.prices.min_batch)
        count = each // length
        if self._exact:
            means = twin._exact_means(x[None], count * length * len(weights), rng)
            plus = rng.binomial(length, ((1 + means) / 2).clip(0, 1), (count, len(means)))
            values = 2 * plus / length - 1
        else:
            twin._row_runs = len(weights) if self._gaussian else self._row_runs
            values = twin._noisy_means(np.tile(x, (count, 1)), length, rng).reshape(count, -1)
        # Shots that all agree do not show that the next one would, so allow for one that does not.
        errors = np.maximum(values.var(axis=0, ddof=1) / count, (2 / each) ** 2) * scales**2
        means = values.mean(axis=0) * scales
        return Readings.of_units(means[:, None], errors[:, None], shots, self.caveat)

    def _exact_means(self, points: Array, shots: int, rng: np.random.Generator) -> Array:
        work = [self._pub(points, 0.0)], partial(_read, shots, len(points) * self._observable.size)
        return next(self._in_jobs(1, shots, 1, lambda _: work, partial(self._job_options, rng, 1)))

    def _noisy_means(self, rows: Array, length: int, rng: np.random.Generator) -> Array:
        row_shots = math.ceil(length * self._row_runs)
        job_shots = math.ceil(length * self._job_runs) + self._job_shots

        def make(part: slice) -> tuple[list[Any], Reading]:
            shots = (count := len(rows[part])) * row_shots + job_shots
            return [self._pub(rows[part], _precision(length))], partial(
                _read, shots, count * self._observable.size
            )

        twirled = self.adapter.twirls
        runs = max(_NOISE_FACTORS) * length // self._block if twirled else 1
        most = self.most_rows(self.circuit, twirled=twirled, runs=runs) // self._row_runs
        options = partial(self._job_options, rng, TWIRLING_BLOCK)
        return np.concatenate(
            list(self._in_jobs(len(rows), row_shots, most, make, options, job_shots))
        )

    def _pub(self, rows: Array, precision: float) -> EstimatorPub:
        bindings = self._bind(rows).reshape((len(rows), *[1] * self._observable.ndim))
        return EstimatorPub(self.circuit, self._observable, bindings, precision)


def _width(circuit: QuantumCircuit) -> int:
    """Count the qubits that Aer simulates, which leaves the idle ones out."""
    return len({qubit for item in circuit.data if item.name != "barrier" for qubit in item.qubits})


def _precision(shots: int) -> float:
    # Shots are ceil(1 / precision^2), which rounding must not push up by one.
    return (1 + 1e-12) / math.sqrt(shots)


def _read(shots: int, rows: int, result: Any, rng: np.random.Generator) -> tuple[int, Array]:
    values = np.real(result[0].data.evs).astype(float).ravel()
    if len(values) != rows:
        raise ValueError(f"The estimator returned {len(values)} values for {rows} rows.")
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
