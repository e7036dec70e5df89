"""A Sampler's source whose last measurement is mitigated."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from ...core.arrays import Array
from ...core.energy import Measurement
from ...core.ledger import BudgetExhausted, Cost
from ...core.space import as_points
from ..primitives import device
from ..primitives.adapter import Adapter
from ..primitives.sampler import SamplerSource
from ..simulator.ideal import Simulator
from ..source import Readings
from .cells import LEAST_PAIRS, RANDOMIZATIONS, folded
from .experiment import PILOTS, Experiment, Setup
from .references import MOST_REFERENCES
from .settings import Mitigation

_REQUESTS, _LEAST_ROW_SHOTS = 3, 6
"""The requests of a measurement, and the shots for each of their least rows, taken together."""


class MitigatedSource(SamplerSource):
    """The chain gets raw shots. Only :meth:`report` differs from a plain Sampler's."""

    _prices = replace(SamplerSource._prices, mitigates=True)

    def __init__(
        self, simulator: Simulator, adapter: Adapter, pass_manager: Any, settings: Mitigation
    ) -> None:
        self.settings = settings
        if settings.twirl and not adapter.is_runtime:
            raise ValueError("Mitigation(twirl=True) needs the Sampler of qiskit-ibm-runtime.")
        self._given: Array | None = None
        if settings.reference is not None and not isinstance(settings.reference, bool):
            points = np.atleast_2d(settings.reference)
            size = len(simulator.problem.parameters)
            self._given = as_points(points, size, len(points), name="reference")
        super().__init__(simulator, adapter, pass_manager)
        shown = {**vars(settings), "reference": np.asarray(settings.reference).tolist()}
        self.place += f" {shown}"

    def _bind_to(self, circuit: QuantumCircuit) -> None:
        """Also work out what the last measurement needs, within the limits of a job."""
        super()._bind_to(circuit)
        twirl, factors = self._twirls(circuit), tuple(self.settings.noise_factors or (1, 3))
        longest = folded(circuit, factors[-1])
        factors = factors if len(longest) > len(circuit) else (1,)
        twirled = twirl or self.adapter.twirls
        self._rows_a_job = self.most_rows(
            longest, twirled=twirled, runs=RANDOMIZATIONS if twirled else 1
        )
        size = min(self._prices.largest_job, self._rows_a_job * self.adapter.max_row_shots)
        if self.adapter.is_runtime:
            slower = self.seconds_of(longest) / self.seconds_of(circuit)
            # Rounded, so that a recalibration does not change the jobs of a resumed run.
            seconds = self.prices.shot_seconds * round(slower, 1)
            size = min(size, device.largest_job(seconds, self.adapter.time_limit))
        # Few references serve terms of every group.
        most_cells = len(self.angles) + MOST_REFERENCES
        rows = 2 * LEAST_PAIRS * (1 + (len(self.angles) + most_cells) * len(factors))
        jobs = max(1, math.ceil(rows / self._rows_a_job))
        self._setup = Setup(
            self.settings, self._given, factors, twirl, most_cells, jobs * self._rows_a_job
        )
        least = Cost(_LEAST_ROW_SHOTS * self.adapter.min_row_shots * rows, _REQUESTS * jobs, 1)
        self._reprice(report_cost=least, largest_job=size)

    def _twirls(self, circuit: QuantumCircuit) -> bool:
        possible = not circuit.has_control_flow_op()
        if self.settings.twirl and not possible:
            raise ValueError(
                "The runtime cannot twirl a circuit with control flow. Use Mitigation(twirl=False)."
            )
        return (
            self.adapter.remote and possible if self.settings.twirl is None else self.settings.twirl
        )

    def report(self, x: Array, shots: float, rng: np.random.Generator) -> Measurement:
        """Measure ``x`` with mitigation, with as many of the shots as the jobs left can take."""
        terms = self.problem.terms
        (found,) = self.read_operators(x, terms.coefficients[None], np.array([shots]), rng).found
        return found.shifted(terms.offset)

    def operator_variances(self, weights: Array) -> Array:
        """Return one for each operator, since an experiment divides its shots by itself."""
        deviations = np.sqrt(super().operator_variances(weights))
        return np.asarray(deviations.sum(axis=1, keepdims=True) ** 2)

    def read_operators(
        self, x: Array, weights: Array, units: Array, rng: np.random.Generator
    ) -> Readings:
        """Correct all operators from one experiment."""
        least, shots, before = self.prices.report_cost, float(units.sum()), self.ledger.shots
        self.ledger.require(0, int(least.jobs), 1)
        jobs = self.ledger.left.jobs - least.jobs * (_REQUESTS - 1) / _REQUESTS
        # A large pilot is split as well, and a job ends between two rows.
        shots = min(shots, jobs * self.prices.largest_job / (1 + sum(PILOTS)))
        if shots < least.shots:
            raise BudgetExhausted(f"Mitigation needs at least {least.shots} shots here.")
        rows = self._setup.pilot_rows * math.ceil(shots / self.prices.largest_job)
        rows = min(rows, jobs * self._rows_a_job)
        found = Experiment(self, self._setup, x, rng).run(shots, rows, weights)
        self.ledger.charge(0, 0, 1)
        errors = np.array([[each.stderr**2] for each in found])
        return Readings(found, errors * (self.ledger.shots - before))
