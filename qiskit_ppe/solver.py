"""What the two eigensolvers share: their source of shots, auxiliary operators and one bill."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_algorithms import VariationalAlgorithm

from .annealer import PPEAnnealer
from .backends.mitigation.settings import Mitigation, as_mitigation
from .backends.observables import Observables
from .backends.pauli_energy import PauliEnergy, check_options
from .backends.primitives.adapter import as_primitive
from .backends.source import CircuitSource
from .circuit.circuits import lined_up
from .circuit.operators import as_sparse_pauli_op, read_terms
from .core.arrays import Array
from .core.ledger import Ledger
from .core.space import make_space
from .interop import auxiliary
from .optimize.sequel import Sequel

SHOTS_EACH = 20_000
"""An operator gets so many shots where nothing else sets them."""

_AUXILIARY_SHARE, _MOST_FOR_ACCURACY = 0.05, 0.5
"""The auxiliary operators' share of ``max_shots``; and the most that ``aux_stderr`` reserves."""


class Solver(VariationalAlgorithm):  # type: ignore[misc]
    """The arguments are those of :class:`~qiskit_ppe.PPEEigensolver`."""

    def __init__(
        self,
        primitive: Any,
        ansatz: Any,
        *,
        initial_point: Any = None,
        measurement: str | None = None,
        pass_manager: Any = None,
        mitigation: bool | Mitigation = False,
        laid_out: bool | None = None,
        aux_stderr: Any = None,
        **annealer_options: Any,
    ) -> None:
        super().__init__()
        check_options(measurement, pass_manager)
        made = None if primitive is None else as_primitive(primitive)
        self.primitive, self.ansatz = made, ansatz
        # A fake backend is faster to run on than the Sampler that was made for it.
        self._made, self._given = made, primitive
        self._initial_point, self._aux_stderr = initial_point, auxiliary.checked_stderrs(aux_stderr)
        self._options: dict[str, Any] = {
            "measurement": measurement,
            "pass_manager": pass_manager,
            "mitigation": as_mitigation(mitigation) or False,
            "laid_out": laid_out,
        }
        self._settings = PPEAnnealer(None, **annealer_options)._settings
        # A resumed run has the tag of the run that it continues, so it counts only once.
        self._bill: dict[str, tuple[int, int]] = {}

    @property
    def shots(self) -> int:
        """All shots that this solver has spent, over all calls. A resumed run counts in full."""
        return sum(shots for shots, _ in self._bill.values())

    @property
    def jobs(self) -> int:
        """All jobs, likewise."""
        return sum(jobs for _, jobs in self._bill.values())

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

    def _book(self, ledger: Ledger) -> None:
        shots, jobs, _ = ledger.sent.spent
        self._bill[ledger.tag] = int(shots), int(jobs)

    def _energy(self, ansatz: QuantumCircuit, operator: Any, **changes: Any) -> PauliEnergy:
        primitive = self._given if self.primitive is self._made else self.primitive
        return PauliEnergy(ansatz, operator, primitive, **self._options | changes)

    def _observables(
        self, ansatz: QuantumCircuit, operators: list[Any], stderrs: Array | None, laid_out: Any
    ) -> Observables:
        """Read operators, of which ``None`` and 0 stand for one that is zero."""

        def on_its_qubits(operator: Any) -> SparsePauliOp:
            if operator is None or (np.isscalar(operator) and operator == 0):
                return SparsePauliOp("I", 0)
            return lined_up(ansatz, as_sparse_pauli_op(operator), laid_out=laid_out)[1]

        def open_source(operator: SparsePauliOp) -> CircuitSource:
            # Their own bases are read, so the source needs no plan.
            plain = {"measurement": "terms", "light_cones": False, "laid_out": True}
            return self._energy(ansatz, operator, **plain)._open(Ledger())

        terms = [read_terms(on_its_qubits(each)) for each in operators]
        return Observables(terms, stderrs, open_source)

    def _auxiliary(self, ansatz: QuantumCircuit, operators: Any, max_shots: int | None) -> Sequel:
        """Return the measurement of these operators after a run that has so many shots."""
        named = auxiliary.by_name(operators)
        stderrs = auxiliary.stderrs_for(list(named), self._aux_stderr)
        each = self._observables(ansatz, list(named.values()), stderrs, self._options["laid_out"])
        if stderrs is None:
            wanted = each.cost(
                _AUXILIARY_SHARE * max_shots if max_shots else SHOTS_EACH * len(each)
            )
        else:
            shots = each.expected_shots(limited=bool(max_shots))
            wanted = each.cost(min(shots, _MOST_FOR_ACCURACY * (max_shots or math.inf)))
        measure = partial(each.measure, shots=wanted.shots if stderrs is None else math.inf)
        return Sequel(each.key, each.cost(), wanted, measure)


def bounds_of(ansatz: QuantumCircuit) -> Any:
    """Return the bounds that a library circuit carries, if any."""
    return getattr(ansatz, "parameter_bounds", None) if ansatz.num_qubits else None


def zero_point(ansatz: QuantumCircuit, energy: PauliEnergy) -> Array:
    """Return the default start, which is all zeros, or as near to that as the bounds allow."""
    size = energy.num_parameters
    return make_space(bounds_of(ansatz), size).clip(np.zeros(size))


def circuit_of(ansatz: QuantumCircuit, energy: PauliEnergy) -> QuantumCircuit:
    """Return a copy of the ansatz, at the operator's width if it had none."""
    return (ansatz if ansatz.num_qubits else energy._problem.circuit).copy()
