"""The annealer as a minimum eigensolver."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, StatevectorEstimator
from qiskit_algorithms import MinimumEigensolver, VariationalAlgorithm
from qiskit_algorithms.minimum_eigensolvers import VQEResult

from .annealer import PPEAnnealer
from .backends.mitigation.settings import Mitigation, as_mitigation
from .backends.pauli_energy import PauliEnergy, check_options
from .backends.primitives.adapter import as_primitive
from .backends.primitives.mean_estimator import MeanEstimator
from .core.arrays import Array
from .core.ledger import Ledger
from .core.measure import least_shots, report
from .core.space import make_space
from .interop.settings import Settings
from .mcmc.trace import Trace

_AUXILIARY_SHARE = 0.05
_AUXILIARY_SHOTS = 20_000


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


class PPEEigensolver(VariationalAlgorithm, MinimumEigensolver):  # type: ignore[misc]
    """Finds an operator's lowest eigenvalue within an ansatz. It takes the place of ``VQE``.

    Args:
        primitive: As for :class:`PauliEnergy`. ``None`` simulates ideal shots.
        ansatz: The circuit.
        initial_point: The start. ``None`` is all zeros, which for UCCSD is Hartree-Fock.
        measurement: As for :class:`PauliEnergy`.
        pass_manager: As for :class:`PauliEnergy`.
        mitigation: As for :class:`PauliEnergy`. It covers the auxiliary operators too.
        laid_out: As for :class:`PauliEnergy`. It holds for the auxiliary operators too.
        annealer_options: Keyword arguments of :class:`PPEAnnealer`. Auxiliary operators take 5%
            of ``max_shots`` and their own jobs; without ``max_shots``, 20,000 shots each.
    """

    def __init__(
        self,
        primitive: Any,
        ansatz: QuantumCircuit,
        *,
        initial_point: Any = None,
        measurement: str | None = None,
        pass_manager: Any = None,
        mitigation: bool | Mitigation = False,
        laid_out: bool | None = None,
        **annealer_options: Any,
    ) -> None:
        super().__init__()
        check_options(measurement, pass_manager)
        made = None if primitive is None else as_primitive(primitive)
        self.primitive, self.ansatz = made, ansatz
        # A fake backend is faster to run on than the Sampler that was made for it.
        self._made, self._given = made, primitive
        self._initial_point = initial_point
        self._measurement, self._pass_manager = measurement, pass_manager
        self._mitigation, self._laid_out = as_mitigation(mitigation) or False, laid_out
        self._settings = PPEAnnealer(None, **annealer_options)._settings

    @property
    def _original_ansatz(self) -> QuantumCircuit:
        # AdaptVQE reads this private attribute of VQE.
        return self.ansatz

    @property
    def estimator(self) -> BaseEstimatorV2:
        """What ``AdaptVQE`` measures its gradients with. They are outside this solver's budget.

        With no primitive they are exact. A Sampler takes 20,000 shots for each.
        """
        if self.primitive is None:
            return StatevectorEstimator()
        if isinstance(self.primitive, BaseEstimatorV2):
            return self.primitive
        rng = self._settings.rng()

        def mean(circuit: QuantumCircuit, operator: Any, x: Array) -> float:
            energy = self._energy(operator, circuit)
            return _measure(energy, x, _AUXILIARY_SHOTS, Ledger(), rng)[0]

        return MeanEstimator(mean)

    @property
    def initial_point(self) -> Any:
        """The start, which may be set between runs."""
        return self._initial_point

    @initial_point.setter
    def initial_point(self, value: Any) -> None:
        self._initial_point = value

    @classmethod
    def supports_aux_operators(cls) -> bool:
        """Return true."""
        return True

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
        began = time.monotonic()
        energy = self._energy(operator)
        is_list = isinstance(aux_operators, list | tuple)
        named = dict(enumerate(aux_operators)) if is_list else aux_operators or {}
        # Read first, so that a bad operator is refused before the anneal is paid for.
        extras = {
            name: None if op is None or (np.isscalar(op) and op == 0) else self._energy(op)
            for name, op in named.items()
        }
        settings, shots_each = self._share_budget([e for e in extras.values() if e and e.gamma])

        size = energy.num_parameters
        bounds = getattr(self.ansatz, "parameter_bounds", None) if self.ansatz.num_qubits else None
        start = self._initial_point
        if start is None:
            start = make_space(bounds, size).clip(np.zeros(size))
        annealer = PPEAnnealer(**vars(replace(settings, energy=energy)))
        found = annealer.minimize(x0=start, bounds=bounds)

        result = PPEEigensolverResult()
        result.eigenvalue = result.optimal_value = found.fun
        result.stderr, result.trace = found.stderr, found.trace
        result.optimal_point, result.optimizer_result = found.x, found
        circuit, parameters = energy._problem.circuit, energy._problem.parameters
        result.optimal_parameters = dict(zip(parameters, found.x, strict=True))
        result.optimal_circuit = (self.ansatz if self.ansatz.num_qubits else circuit).copy()
        result.cost_function_evals = found.nfev
        result.optimizer_time = time.monotonic() - began
        ledger, rng = Ledger(), settings.rng().spawn(1)[0]
        try:
            values = {k: _measure(e, found.x, shots_each, ledger, rng) for k, e in extras.items()}
        except BaseException as error:
            error.trace, error.result = found.trace, result  # type: ignore[attr-defined]
            error.add_note("The anneal had finished. Its result is this error's .result.")
            raise
        if aux_operators is not None:
            result.aux_operators_evaluated = list(values.values()) if is_list else values
        result.shots, result.jobs = found.shots + ledger.shots, found.jobs + int(ledger.spent.jobs)
        return result

    def _energy(self, operator: Any, circuit: QuantumCircuit | None = None) -> PauliEnergy:
        return PauliEnergy(
            self.ansatz if circuit is None else circuit,
            operator,
            self._given if self.primitive is self._made else self.primitive,
            measurement=self._measurement,
            pass_manager=self._pass_manager,
            mitigation=self._mitigation,
            # An Estimator's caller lays the operator out.
            laid_out=self._laid_out if circuit is None else True,
        )

    def _share_budget(self, extras: list[PauliEnergy]) -> tuple[Settings, float]:
        """Return the annealer's settings less what the extras take, and the shots for each."""
        settings, count = self._settings, len(extras)
        sources = [extra._open(Ledger(), None) for extra in extras]
        least = max((max(least_shots(s), s.prices.report_cost.shots) for s in sources), default=0)
        each = max(_AUXILIARY_SHOTS, least)
        if count and settings.max_shots is not None:
            each = min(_AUXILIARY_SHARE * settings.max_shots / count, sources[0].prices.largest_job)
            each = max(each, least)
            shots = max(1, settings.max_shots - math.ceil(each * count))
            settings = replace(settings, max_shots=shots)
        if settings.max_jobs is not None:
            jobs = int(sum(source.prices.report_cost.jobs for source in sources))
            settings = replace(settings, max_jobs=max(1, settings.max_jobs - jobs))
        return settings, each


def _measure(
    energy: PauliEnergy | None, x: Array, shots: float, ledger: Ledger, rng: np.random.Generator
) -> tuple[float, dict[str, float | str]]:
    if energy is None or not energy.gamma:
        constant = 0.0 if energy is None else energy.offset
        return constant, {"stderr": 0.0, "shots": 0, "message": ""}
    found = report(energy._open(ledger, None), x, shots, rng)
    return found.value, {"stderr": found.stderr, "shots": found.shots, "message": found.message}
