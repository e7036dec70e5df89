"""Makes the runtime's local mode quick, and its noise as unkind as is asked.

The runtime builds the noise model of all 156 qubits anew for each job, which takes 11 s. Here it
is built once, and each job is simulated with the part that its qubits feel.
"""

from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
from qiskit.circuit.library import RZZGate
from qiskit.primitives import BitArray, DataBin
from qiskit_aer.noise import NoiseModel, coherent_unitary_error, depolarizing_error
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import fake_provider

DRIFT_STEPS = 5


@cache
def device(name):
    return getattr(fake_provider, name)()


@cache
def _errors(name):
    target = device(name).target
    return basic_device_gate_errors(target=target), basic_device_readout_errors(target=target)


@cache
def noise_model(name, qubits, rotation, excess):
    """The device's noise on these qubits, with a ZZ over-rotation and a share of excess error."""
    model, (gates, readouts) = NoiseModel(), _errors(name)
    for gate, where, error in gates:
        if set(where) <= qubits and gate != "measure":
            if len(where) == 2 and rotation:
                error = error.compose(coherent_unitary_error(RZZGate(rotation).to_matrix()))
            if excess and (rate := device(name).target[gate][tuple(where)].error):
                size = 2 ** len(where)
                error = error.compose(
                    depolarizing_error(excess * rate * size / (size - 1), len(where))
                )
            model.add_quantum_error(error, gate, where)
    for where, error in readouts:
        if set(where) <= qubits:
            model.add_readout_error(
                np.eye(2) + (1 + excess) * (error.probabilities - np.eye(2)), where
            )
    return model


@contextmanager
def quick(name, *, rotation=0.0, drift=0.0, shots=1):
    """Within this context, all errors grow by the share ``drift`` over so many ``shots``."""
    done = 0

    def run(seed, pubs):
        nonlocal done
        (pub,) = pubs
        circuit, rows = pub.circuit, pub.parameter_values.as_array(pub.circuit.parameters)
        rows = rows.reshape(-1, rows.shape[-1])
        gates = [item for item in circuit.data if item.name != "barrier"]
        qubits = frozenset(circuit.find_bit(qubit).index for item in gates for qubit in item.qubits)
        bare = circuit.copy_empty_like()
        for item in gates:
            bare.append(item)
        elapsed = (done + pub.shots * np.arange(len(rows))) / shots
        steps = np.minimum(elapsed * DRIFT_STEPS, DRIFT_STEPS - 1).astype(int) * bool(drift)
        done, parts, rng = done + pub.shots * len(rows), [], np.random.default_rng(seed)
        for step in np.unique(steps):
            model = noise_model(name, qubits, rotation, drift * step / (DRIFT_STEPS - 1))
            options = {"noise_model": model, "method": "density_matrix", "max_parallel_threads": 1}
            sampler = SamplerV2(seed=int(rng.integers(2**62)), options={"backend_options": options})
            parts.append(sampler.run([(bare, rows[steps == step], pub.shots)]).result()[0].data)
        bits = {
            key: BitArray.concatenate([part[key] for part in parts]).reshape(pub.shape)
            for key in parts[0]
        }
        result = [SimpleNamespace(data=DataBin(**bits, shape=pub.shape), metadata={})]
        return SimpleNamespace(result=lambda: result)

    def from_backend(backend, seed):
        return SimpleNamespace(run=lambda pubs: run(seed, pubs))

    with patch.object(SamplerV2, "from_backend", from_backend):
        yield device(name)
