"""The energy of a variational circuit, as a source of noisy estimates."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2

from ..circuit.circuits import read_ansatz
from ..circuit.operators import as_sparse_pauli_op, read_terms
from ..circuit.problem import Problem
from ..circuit.projectors import Projectors, read_state
from ..core.arrays import Array, Seed, as_generator, flag, whole
from ..core.energy import Measurement, Openable
from ..core.ledger import Cost, Ledger
from ..core.limits import check_limit, check_scale
from ..core.requested import measure_point
from ..core.space import as_points
from ..mcmc.averages import thermal_mean
from ..mcmc.trace import Trace
from .deflated import DeflatedEnergy, as_weights
from .mitigation.settings import Mitigation, as_mitigation
from .mitigation.source import MitigatedSource
from .primitives.adapter import Adapter, as_primitive, evolves_exactly
from .primitives.estimator import EstimatorSource
from .primitives.probabilities import sender_for
from .primitives.sampler import SamplerSource
from .primitives.source import PrimitiveSource
from .simulator.ideal import Simulator
from .simulator.source import SimulatorSource
from .source import CircuitSource


class PauliEnergy(Openable):
    """Unbiased, bounded estimates of ``<psi(x)|H|psi(x)>`` from single shots.

    With ``H = offset + sum_i a_i P_i`` and ``gamma = sum_i |a_i|``, every estimate lies within
    ``offset - gamma`` and ``offset + gamma``. The three inputs are left as they were.

    Args:
        ansatz: The circuit. Final measurements are ignored, and ``x`` follows
            ``ansatz.parameters``. It may be transpiled.
        operator: A Hermitian ``SparsePauliOp``, ``SparseObservable`` or ``Pauli``.
        primitive: Any ``SamplerV2`` or ``EstimatorV2``, or a backend, a ``Session`` or a ``Batch``,
            for which a Sampler is made. ``None`` simulates ideal shots. A
            simulator's own seed is overridden for each job, from the run's seed. Each run reads
            the primitive's options as it begins.
        measurement: ``"terms"`` reads one Pauli term a shot, drawn with probability
            ``|a_i| / gamma``. ``"groups"`` reads a whole qubit-wise commuting group, and needs
            far fewer shots. ``"commuting"`` reads larger groups after a Clifford circuit, which
            adds two-qubit gates. With ``None``, :meth:`draw` and ``estimate`` read terms, and
            all else takes the quietest way that is safe on the primitive. An Estimator decides
            this for itself.
        pass_manager: Transpiles the circuit. ``None`` picks one for the primitive's backend.
        mitigation: ``True``, or a :class:`Mitigation`, removes device noise from :meth:`measure`
            and from an anneal's last measurement. The chain stays on raw shots. It needs a Sampler.
        light_cones: Whether a move reads only the terms that it can change, and shares its job
            with moves far from it. On a device, that assumes no crosstalk between qubits.
        probabilities: With ``None``, a small circuit on Aer's own Sampler, an ``AerSimulator`` or a
            fake backend is simulated for its outcome probabilities, and the shots are drawn from
            those. That gives the same distribution sooner. ``False`` sends every shot through the
            primitive.
        laid_out: Whether the operator already has a transpiled ansatz's layout. ``None`` tells
            that from its width, and raises where the width fits both and the two readings differ.
    """

    def __init__(
        self,
        ansatz: QuantumCircuit,
        operator: Any,
        primitive: Any = None,
        *,
        measurement: str | None = None,
        pass_manager: Any = None,
        mitigation: bool | Mitigation = False,
        light_cones: bool = True,
        probabilities: bool | None = None,
        laid_out: bool | None = None,
    ) -> None:
        check_options(measurement, pass_manager)
        given, primitive = primitive, None if primitive is None else as_primitive(primitive)
        wanted = probabilities is None or flag("probabilities", probabilities)
        self._shortcut = sender_for(given, primitive) if wanted else None
        circuit, operator = read_ansatz(
            ansatz,
            as_sparse_pauli_op(operator),
            laid_out=None if laid_out is None else flag("laid_out", laid_out),
            exact_evolutions=pass_manager is None and evolves_exactly(primitive),
        )
        parameters = list(circuit.parameters)
        self._ansatz = (ansatz if ansatz.num_qubits else circuit).copy_empty_like()
        self._problem = Problem(
            circuit,
            read_terms(operator),
            parameters,
            laid_out=ansatz.layout is not None,
            light_cones=flag("light_cones", light_cones),
        )
        check_scale("The sum of the sizes of the coefficients", self.gamma or 1.0)
        self._simulator = Simulator(self._problem)
        self._measurement = measurement
        self._primitive, self._pass_manager = primitive, pass_manager
        self._mitigation = as_mitigation(mitigation)
        if self._mitigation is not None and not isinstance(primitive, BaseSamplerV2 | None):
            raise ValueError(
                "Mitigation needs single shots, so pass a Sampler or a backend, not an Estimator."
            )
        if measurement == "commuting" and self._mitigation is not None and primitive is not None:
            raise ValueError(
                'Mitigation cannot correct the gates that measurement="commuting" adds. Use '
                '"groups", or leave measurement=None.'
            )
        self._templates: dict[bool, PrimitiveSource] = {}
        self._prepared_for = ""
        if primitive is not None and self.gamma:
            self._template(commuting=measurement == "commuting")

    @property
    def gamma(self) -> float:
        """The sum of the sizes of the coefficients, without the identity's."""
        return self._problem.terms.gamma

    @property
    def offset(self) -> float:
        """The coefficient of the identity, which costs no shot."""
        return self._problem.terms.offset

    @property
    def lower_bound(self) -> float:
        """``offset - gamma``."""
        return self.offset - self.gamma

    @property
    def upper_bound(self) -> float:
        """``offset + gamma``. Only a Gaussian or a mitigating Estimator can exceed it."""
        return self.offset + self.gamma

    @property
    def num_parameters(self) -> int:
        """The length of a point."""
        return len(self._problem.parameters)

    def draw(self, x: Any, count: int, *, batch_size: int = 1, seed: Seed = None) -> Array:
        """Draw independent estimates at one point.

        Args:
            x: Shape ``(parameters,)``.
            count: The number of estimates.
            batch_size: The shots that each one averages.
            seed: The seed of all randomness, a simulator's shots included.

        Returns:
            Shape ``(count,)``.
        """
        count, batch_size = whole("count", count, least=0), whole("batch_size", batch_size)
        check_limit("estimates", count)
        check_limit("shots", count * batch_size)
        points = as_points(x, self.num_parameters, name="x")
        return self.estimate(points, np.array([count]), batch_size, as_generator(seed))

    def measure(
        self, x: Any, shots: int | None = None, *, stderr: float | None = None, seed: Seed = None
    ) -> Measurement:
        """Measure the energy of one point with an error bar, mitigated if that was asked for.

        Args:
            x: Shape ``(parameters,)``.
            shots: The most shots to take, with every calibration.
            stderr: In the place of ``shots``, the error bar to reach. A pilot finds the shots that
                this takes, and fresh ones give the value, so their number cannot bias it.
            seed: The seed of all randomness, a simulator's shots included.
        """
        point = as_points(x, self.num_parameters, name="x")[0]
        return measure_point(self._open(Ledger(), None), point, shots, stderr, as_generator(seed))

    def average(self, trace: Trace, shots: int, *, seed: Seed = None) -> Measurement:
        """Measure this operator's mean over a trace's thermal samples, in one request.

        The error bar counts both the shots and the chain's correlation. The value is not mitigated.

        Args:
            trace: A run on the same ansatz, with any operator. Its coldest beta is used, without
                the warm-up; pass ``trace.at(beta)`` for another.
            shots: The most shots to take.
            seed: The seed of all randomness, a simulator's shots included.
        """
        if not isinstance(trace, Trace):
            raise TypeError(
                f"average needs a Trace, as in result.trace, not {type(trace).__name__}."
            )
        if (size := trace.x.shape[2]) != self.num_parameters:
            raise ValueError(
                f"The trace has {size} parameters, and the ansatz {self.num_parameters}."
            )
        level, shots = trace.at(np.inf), whole("shots", shots)
        check_limit("shots", shots)
        if not self.gamma:
            return Measurement(self.offset, 0.0, self.offset, 0.0)
        source = self._open(Ledger(Cost(shots, math.inf, math.inf)), None)
        return thermal_mean(source, level, shots, as_generator(seed))

    def deflated(self, states: Sequence[QuantumCircuit], weights: Any) -> DeflatedEnergy:
        """Return this energy plus ``weight * |<state|psi(x)>|^2`` for each state.

        Its minimum is the next level above those states. It has ``ideal`` and ``measure``, and goes
        wherever an energy goes. The overlaps share the operator's jobs and qubits.

        Args:
            states: Circuits without parameters, such as ``ansatz.assign_parameters(result.x)``.
            weights: One number, or one for each state. It has to exceed the gap to that state.
        """
        if not isinstance(self._primitive, BaseSamplerV2 | None):
            raise ValueError(
                "An Estimator cannot measure an overlap cheaply, since that takes single shots. "
                "Pass a Sampler or a backend, or None for the built-in simulator."
            )
        if not self.gamma:
            raise ValueError("The operator is a constant, so it has no excited states.")
        if not (states := [states] if isinstance(states, QuantumCircuit) else list(states)):
            raise ValueError("There is no state to deflate. Use the energy itself.")
        exact = self._pass_manager is None and evolves_exactly(self._primitive)
        placed = [read_state(each, self._ansatz, exact_evolutions=exact) for each in states]
        # A projector spans all qubits, so a move's light cone says nothing of it.
        host = self._without_cones() if self._problem.light_cones else self
        projectors = Projectors(host._problem, placed)
        return DeflatedEnergy(host._open, self.ideal, projectors, as_weights(weights, len(states)))

    def _without_cones(self) -> PauliEnergy:
        twin = copy.copy(self)
        twin._problem, twin._templates = replace(self._problem, light_cones=False), {}
        twin._simulator = Simulator(twin._problem)
        return twin

    def ideal(self, x: Any) -> Any:
        """Return the exact energy without any noise, from a local simulation. It spends nothing.

        Args:
            x: Shape ``(parameters,)``, or ``(..., parameters)`` for many points.

        Returns:
            A float, or an array of shape ``(...)``.
        """
        shape = np.shape(x)[:-1]
        count = int(np.prod(shape))
        rows = np.reshape(x, (count, -1)) if shape else x
        points = as_points(rows, self.num_parameters, count, name="x")
        energies = self.offset + self.gamma * self._simulator.means(points)
        return energies.reshape(shape) if shape else float(energies[0])

    def _template(self, *, commuting: bool) -> PrimitiveSource:
        """Transpile, and work out bounds and prices, for the primitive's present options."""
        # Twirling, resilience and a noise model are often set after the primitive is passed.
        adapter = Adapter(self._primitive, self._shortcut)
        if (options := adapter.describe_options()) != self._prepared_for:
            self._templates, self._prepared_for = {}, options
        if commuting not in self._templates:
            parts = (self._simulator, adapter, self._pass_manager)
            if self._mitigation is not None:
                self._templates[commuting] = MitigatedSource(*parts, self._mitigation)
            elif isinstance(self._primitive, BaseSamplerV2):
                self._templates[commuting] = SamplerSource(*parts, commuting=commuting)
            else:
                self._templates[commuting] = EstimatorSource(*parts)
        return self._templates[commuting]

    def _open(self, ledger: Ledger, default: str | None = "terms") -> CircuitSource:
        measurement = self._measurement or default
        if self._primitive is not None and self.gamma:
            return self._open_primitive(ledger, measurement)
        if self.gamma and self._simulator.is_wide:
            self._simulator.check()
        elif self.gamma:
            self._simulator.engine  # noqa: B018 (refuses early, and is built once for all workers)
        return SimulatorSource(self._simulator, ledger, measurement)

    def _open_primitive(self, ledger: Ledger, measurement: str | None) -> CircuitSource:
        source = self._template(commuting=measurement == "commuting")
        if measurement is None and isinstance(source, SamplerSource):
            harmless = source.adapter.ideal and not source.compiler.is_device
            harmless &= source.structure.locality is None and not source.prices.mitigates
            if harmless and self._problem.commuting_is_quieter:
                return self._open_primitive(ledger, "commuting")
        source = source.fork(ledger)
        if isinstance(source, SamplerSource):
            source.measure_by(measurement or "groups")
        return source


def check_options(measurement: str | None, pass_manager: Any) -> None:
    """Refuse options that no problem could make right."""
    if measurement not in (None, "terms", "groups", "commuting"):
        raise ValueError(
            f'measurement must be None, "terms", "groups" or "commuting", not {measurement!r}.'
        )
    if pass_manager is not None and not hasattr(pass_manager, "run"):
        raise TypeError(f"pass_manager must be a PassManager, not {type(pass_manager).__name__}.")
