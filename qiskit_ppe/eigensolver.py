"""The annealer as a minimum eigensolver."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_algorithms import MinimumEigensolver
from qiskit_algorithms.minimum_eigensolvers import VQEResult

from .backends.primitives.mean_estimator import MeanEstimator
from .core.arrays import Array
from .core.energy import Measurement
from .core.ledger import Cost, Ledger
from .interop import auxiliary
from .interop.call import Call
from .interop.callbacks import Callbacks
from .mcmc.trace import Trace
from .solver import SHOTS_EACH, Solver, bounds_of, circuit_of, zero_point

_GRADIENT_SHARE = 0.25
"""The most of a round's shots that ADAPT's gradients get."""


class PPEEigensolverResult(VQEResult):  # type: ignore[misc]
    """A ``VQEResult``, whose ``optimizer_result`` is the :class:`~qiskit_ppe.PPEResult`.

    Attributes:
        stderr: The standard error of ``eigenvalue``.
        trace: Every step of every chain.
        shots: All shots, those for auxiliary operators too.
        jobs: All jobs, those for auxiliary operators too.
    """

    stderr: float
    trace: Trace
    shots: int
    jobs: int


class PPEEigensolver(Solver, MinimumEigensolver):  # type: ignore[misc]
    """Finds an operator's lowest eigenvalue within an ansatz. It takes the place of ``VQE``.

    Args:
        primitive: As for :class:`PauliEnergy`. ``None`` simulates ideal shots.
        ansatz: The circuit.
        initial_point: The start. ``None`` is all zeros, which for UCCSD is Hartree-Fock.
        measurement: As for :class:`PauliEnergy`.
        pass_manager: As for :class:`PauliEnergy`.
        mitigation: As for :class:`PauliEnergy`. It covers the auxiliary operators too.
        laid_out: As for :class:`PauliEnergy`. It holds for the auxiliary operators too.
        aux_stderr: The error bar to reach for the auxiliary operators: one number, or one for each,
            in the form that they come in. ``None`` gives them 5% of ``max_shots``, or without that
            20,000 shots each. They share their jobs, and the shots of any basis that they share.
        annealer_options: Keyword arguments of :class:`PPEAnnealer`. The limits hold for each call,
            with its auxiliary operators. Under ``AdaptVQE`` they hold for each round, with its
            gradients.
    """

    _gradients = Cost()
    """What the latest gradients have cost, until a run has counted them."""

    @property
    def _original_ansatz(self) -> QuantumCircuit:
        # AdaptVQE reads this private attribute of VQE.
        return self.ansatz

    @property
    def estimator(self) -> BaseEstimatorV2:
        """What ``AdaptVQE`` measures a round's gradients with, in one request.

        They get 20,000 shots each, or together a quarter of ``max_shots`` if that is less.
        """
        return MeanEstimator(self._means)

    def _means(
        self, circuit: QuantumCircuit, operators: list[SparsePauliOp], x: Array
    ) -> list[Measurement]:
        # An Estimator's caller lays the operators out.
        observables = self._observables(circuit, operators, None, True)
        given = self._settings.request.limits.given
        cost = observables.cost(min(SHOTS_EACH * len(observables), _GRADIENT_SHARE * given.shots))
        if cost.shots >= given.shots or cost.jobs >= given.jobs:
            raise ValueError(
                f"The gradients alone take {cost.shots} shots in {cost.jobs} jobs, which leaves "
                "nothing of max_shots or max_jobs for the round."
            )
        ledger = Ledger(given._replace(evaluations=np.inf))
        rng = np.random.default_rng([self._settings.whole_seed(), len(self._bill), 1])
        try:
            return observables.measure(ledger, x, rng, cost.shots)
        finally:
            self._book(ledger)
            self._gradients = ledger.spent

    def compute_minimum_eigenvalue(
        self, operator: Any, aux_operators: Any = None
    ) -> PPEEigensolverResult:
        """Anneal, and measure any auxiliary operators at the point found.

        Args:
            operator: A Hermitian qubit operator.
            aux_operators: A list or a dictionary of more such operators. Each gives a pair: its
                value, and a dictionary with its ``stderr``, ``shots`` and ``message``, as in a
                :class:`Measurement`.
        """
        began, ansatz = time.monotonic(), self.ansatz
        energy = self._energy(ansatz, operator)
        settings, self._gradients = self._settings.share(self._gradients), Cost()
        sequel = self._auxiliary(ansatz, aux_operators, settings.max_shots)
        call = Call(
            replace(settings, energy=energy), Callbacks().plus(settings.callback), sequel=sequel
        )
        start = zero_point(ansatz, energy) if self._initial_point is None else self._initial_point
        try:
            found = call.minimize(None, start, bounds_of(ansatz))
        finally:
            self._book(call.ledger)

        result = PPEEigensolverResult()
        result.eigenvalue = result.optimal_value = found.fun
        result.stderr, result.trace = found.stderr, found.trace
        result.optimal_point, result.optimizer_result = found.x, found
        result.optimal_parameters = dict(zip(energy._problem.parameters, found.x, strict=True))
        result.optimal_circuit = circuit_of(ansatz, energy)
        result.cost_function_evals, result.shots, result.jobs = found.nfev, found.shots, found.jobs
        if call.observed is not None:
            result.aux_operators_evaluated = auxiliary.evaluated(aux_operators, call.observed)
        result.optimizer_time = time.monotonic() - began
        return result
