"""A Sampler's source whose last measurement is mitigated."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.energy import Measurement
from ...core.ledger import BudgetExhausted, Cost
from ...core.space import as_points
from ..primitives.adapter import Adapter
from ..primitives.sampler import SamplerSource
from ..simulator.ideal import Simulator
from .cells import LEAST_PAIRS
from .experiment import Experiment
from .references import MOST_REFERENCES
from .settings import Mitigation


class MitigatedSource(SamplerSource):
    """The chain gets raw shots. Only :meth:`report` differs from a plain Sampler's."""

    tariff = replace(SamplerSource.tariff, mitigates=True)

    def __init__(
        self, simulator: Simulator, adapter: Adapter, pass_manager: Any, settings: Mitigation
    ) -> None:
        super().__init__(simulator, adapter, pass_manager)
        self.settings = settings
        if settings.twirl and not adapter.is_runtime:
            raise ValueError("Mitigation(twirl=True) needs the Sampler of qiskit-ibm-runtime.")
        self.given: Array | None = None
        if settings.reference is not None and not isinstance(settings.reference, bool):
            points = np.atleast_2d(settings.reference)
            self.given = as_points(points, self.num_parameters, len(points), name="reference")
        factors = len(settings.noise_factors or (1, 3))
        # Every look has to reach every cell, and few references serve terms of every group.
        cells = 3 * len(self.angles) + MOST_REFERENCES
        least = Cost(math.ceil(2 * LEAST_PAIRS * cells * (4 + 4 * factors)), 2 + 2 * factors, 1)
        self._reprice(report_cost=least)
        shown = {**vars(settings), "reference": np.asarray(settings.reference).tolist()}
        self.place += f" {shown}"

    def report(self, x: Array, shots: float, rng: np.random.Generator) -> Measurement:
        """Measure ``x`` with mitigation."""
        if shots < self.tariff.report_cost.shots:
            raise BudgetExhausted(
                f"Mitigation needs at least {self.tariff.report_cost.shots} shots here."
            )
        self.ledger.require(0, int(self.tariff.report_cost.jobs), 1)
        found = Experiment(self, self.settings, self.given, x, shots, rng).run()
        self.ledger.charge(0, 0, 1)
        return found
