"""Sends rows to Aer for their outcome probabilities, and draws the shots here.

On a small circuit that is several times faster than Aer's own shots, and equal rows need only one
simulation. Whatever might not give the same distribution is left to the primitive.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.primitives import BitArray, DataBin, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import JobError
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveProbabilities
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors
from qiskit_aer.primitives import SamplerV2

from ...core.arrays import Array
from .methods import for_density_matrix

REGISTER = "ppe"
"""The classical register that holds the measured qubits."""

_MOST_PURE, _MOST_MIXED = 10, 6
"""On more qubits, a statevector's or a density matrix's probabilities are slower than shots."""

_EXACT_METHODS = ("automatic", "statevector", "density_matrix")
_MOST_KEPT = 16
"""The circuits whose preparation is kept. Mitigation makes new ones for each measurement."""


class _Prepared(NamedTuple):
    """A circuit with its probabilities saved in the place of its measurements.

    Attributes:
        original: The circuit as it was sent.
        read: The qubit of each bit.
        qubits: How many qubits it acts on.
        is_unitary: Whether it holds nothing but gates.
        noise: For a fake device, the noise of just these qubits.
    """

    original: QuantumCircuit
    circuit: QuantumCircuit
    read: list[int]
    qubits: int
    is_unitary: bool
    noise: NoiseModel | None


class Finished(NamedTuple):
    """A job whose result is there."""

    results: list[SamplerPubResult]

    def result(self) -> list[SamplerPubResult]:
        """Return one result for each pub."""
        return self.results


def sender_for(given: Any, primitive: Any) -> ProbabilitySender | None:
    """Return a sender if the user gave Aer's own Sampler, its simulator or a fake backend.

    A subclass may count or change its jobs, so it is none of those.
    """
    if type(primitive) is SamplerV2 and type(primitive._backend) is AerSimulator:
        return ProbabilitySender(primitive, None)
    is_fake = type(given).__module__.startswith("qiskit_ibm_runtime.fake_provider.backends")
    return ProbabilitySender(SamplerV2(), given.target) if is_fake else None


class ProbabilitySender:
    """Runs rows on a Sampler's simulator, with its options or with a fake device's noise."""

    def __init__(self, sampler: SamplerV2, device: Target | None) -> None:
        self._sampler, self._device = sampler, device
        self._kept: list[tuple[QuantumCircuit, _Prepared | None]] = []

    def takes(self, circuit: QuantumCircuit) -> bool:
        """Return whether this circuit's shots can be drawn here, and sooner than Aer draws them."""
        if (prepared := self._prepared(circuit)) is None:
            return False
        options, backend = self._sampler.options.run_options, self._sampler._backend
        noise = self._noise(prepared)
        small = prepared.qubits <= (_MOST_PURE if self._is_pure(prepared) else _MOST_MIXED)
        exact = options.get("method", backend.options.method) in _EXACT_METHODS
        return small and exact and (noise is None or _is_read_bit_by_bit(noise))

    def run(self, pubs: Sequence[SamplerPub], seed: int) -> Finished:
        """Return shots for pubs whose circuits it :meth:`takes`."""
        rng, results = np.random.default_rng([seed, 0, 2]), []
        for pub in pubs:
            prepared = self._prepared(pub.circuit)
            assert prepared is not None
            rows = pub.parameter_values.as_array(pub.circuit.parameters).reshape(pub.size, -1)
            distinct, which = np.unique(rows, axis=0, return_inverse=True)
            chances = self.probabilities(prepared, distinct)[which.ravel()]
            bits = BitArray(_draw(chances, pub.shots, rng), len(prepared.read))
            results.append(SamplerPubResult(DataBin(**{REGISTER: bits}, shape=pub.shape)))
        return Finished(results)

    def probabilities(self, prepared: _Prepared, rows: Array) -> Array:
        """Return the chance of each reading, in shape ``(row, outcome)``."""
        circuit, noise = prepared.circuit, self._noise(prepared)
        options = {
            **self._sampler.options.run_options,
            "method": "statevector" if self._is_pure(prepared) else "density_matrix",
            "noise_model": noise,
            "shots": 1,
            "max_parallel_threads": 1,
            "runtime_parameter_bind_enable": True,
            "parameter_binds": [dict(zip(prepared.original.parameters, rows.T, strict=True))],
        }
        result = self._sampler._backend.run([circuit], **options).result()
        if not result.success or len(result.results) != len(rows):
            raise JobError(f"Aer gave no probabilities for {len(rows)} rows: {result.status}")
        chances = np.array([each.data.probabilities for each in result.results])
        for bit, qubit in enumerate(prepared.read):
            if noise is not None and (error := _readout_error(noise, qubit)) is not None:
                split = chances.reshape(len(rows), -1, 2, 1 << bit)
                chances = np.einsum("rhtl,ts->rhsl", split, error).reshape(len(rows), -1)
        return chances

    def _noise(self, prepared: _Prepared) -> NoiseModel | None:
        """Return the noise model as it is now, since the user may change it between runs."""
        own = self._sampler._backend.options.noise_model
        noise = prepared.noise or self._sampler.options.run_options.get("noise_model", own)
        return None if isinstance(noise, NoiseModel) and noise.is_ideal() else noise

    def _is_pure(self, prepared: _Prepared) -> bool:
        return prepared.is_unitary and self._noise(prepared) is None

    def _prepared(self, circuit: QuantumCircuit) -> _Prepared | None:
        for original, prepared in self._kept:
            if original is circuit:
                return prepared
        prepared = _prepare(circuit, self._device)
        self._kept = [(circuit, prepared), *self._kept[:_MOST_KEPT]]
        return prepared


def _prepare(circuit: QuantumCircuit, device: Target | None) -> _Prepared | None:
    """Return ``None`` for a circuit that does anything after or upon a measurement."""
    items = [
        (item, [circuit.find_bit(qubit).index for qubit in item.qubits])
        for item in circuit.data
        if item.name != "barrier"
    ]
    bits = next(list(register) for register in circuit.cregs if register.name == REGISTER)
    used, steps = sorted({q for _, qubits in items for q in qubits}), []
    read: dict[int, int] = {}
    # A fake device is cut down to the qubits in use, whose noise alone is quick to build.
    place = {qubit: i if device else qubit for i, qubit in enumerate(used)}
    if len(used) > _MOST_PURE:
        return None
    for item, qubits in items:
        qubits = [place[qubit] for qubit in qubits]
        if item.is_control_flow() or {*qubits} & {*read.values()} or item.name == "delay":
            return None
        if item.name == "measure" and item.clbits[0] in bits:
            read[bits.index(item.clbits[0])] = qubits[0]
        elif item.clbits:
            return None
        else:
            steps.append((item.operation, qubits))
    bare = QuantumCircuit(len(used) if device else circuit.num_qubits)
    bare.global_phase = circuit.global_phase
    for operation, qubits in steps:
        bare.append(operation, qubits)
    order = [read[bit] for bit in range(len(bits))]
    bare = for_density_matrix(bare)
    bare.append(SaveProbabilities(len(order)), order)
    is_unitary = all(isinstance(operation, Gate) for operation, _ in steps)
    noise = None if device is None else _device_noise(device, used)
    return _Prepared(circuit, bare, order, len(used), is_unitary, noise)


def _device_noise(device: Target, used: list[int]) -> NoiseModel:
    """Return Aer's noise for a device, with these qubits numbered from zero."""
    properties = device.qubit_properties and [device.qubit_properties[qubit] for qubit in used]
    part = Target(num_qubits=len(used), qubit_properties=properties)
    for name in device.operation_names:
        within = {
            tuple(map(used.index, qubits)): figures
            for qubits, figures in device[name].items()
            if qubits is not None and {*qubits} <= {*used}
        }
        if within:
            part.add_instruction(device.operation_from_name(name), within, name)
    noise = NoiseModel(basis_gates=list(part.operation_names))
    for qubits, error in basic_device_readout_errors(target=part):
        noise.add_readout_error(error, qubits)
    for name, qubits, error in basic_device_gate_errors(target=part):
        noise.add_quantum_error(error, name, qubits)
    return noise


def _is_read_bit_by_bit(noise: Any) -> bool:
    """Return whether a measurement has no noise but an independent flip of its own bit."""
    if not isinstance(noise, NoiseModel):
        return False
    # A noise model has no public view of its errors but a dictionary that is slow to make.
    disturbs = "measure" in {*noise._default_quantum_errors, *noise._local_quantum_errors}
    alone = all(len(qubits) == 1 for qubits in noise._local_readout_errors)
    return alone and not disturbs


def _readout_error(noise: NoiseModel, qubit: int) -> Array | None:
    """Return the chance of each reading, in a row for each true value."""
    error = noise._local_readout_errors.get((qubit,), noise._default_readout_error)
    return None if error is None else np.asarray(error.probabilities)


def _draw(chances: Array, shots: int, rng: np.random.Generator) -> Array:
    """Return outcomes in shape ``(row, shot, byte)``. Their reader shuffles each row."""
    chances = chances.clip(0)
    counts = rng.multinomial(shots, chances / chances.sum(axis=1, keepdims=True))
    outcomes = np.tile(np.arange(chances.shape[1], dtype=">u2"), len(chances)).repeat(
        counts.ravel()
    )
    width = math.ceil(math.log2(chances.shape[1]) / 8)
    return outcomes.astype(">u2").view(np.uint8).reshape(len(chances), shots, 2)[..., -width:]
