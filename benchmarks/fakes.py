"""Makes the runtime's local mode quick, and its noise as unkind as is asked.

The runtime builds the noise model of all 156 qubits anew for each job, which takes 11 s, and Aer
then simulates every row from the start. Here Aer's errors for the device are built once, and act
on a density matrix that rows share as long as their gates agree.
"""

from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
from qiskit.circuit.library import RZZGate
from qiskit.primitives import BitArray, DataBin
from qiskit.quantum_info import SuperOp
from qiskit_aer.noise import depolarizing_error
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import fake_provider

from .density import outcome_probabilities

DRIFT_STEPS = 5


@cache
def device(name):
    return getattr(fake_provider, name)()


@cache
def _errors(name):
    target = device(name).target
    gates = basic_device_gate_errors(target=target)
    readouts = basic_device_readout_errors(target=target)
    return {(g, tuple(where)): e for g, where, e in gates}, {w[0]: e for w, e in readouts}


class Noise:
    """A device's noise, with a ZZ over-rotation and a share of excess error."""

    def __init__(self, name, rotation, excess):
        self.name, self.rotation, self.excess = name, rotation, excess
        self.after = cache(self._after)

    def _after(self, gate, where):
        """Return the superoperator that follows a gate."""
        if (error := _errors(self.name)[0].get((gate, where))) is None:
            return np.eye(4 ** len(where))
        channel = SuperOp(error)
        if len(where) == 2 and self.rotation:
            channel = channel.compose(SuperOp(RZZGate(self.rotation)))
        if self.excess and (rate := device(self.name).target[gate][where].error):
            size = 2 ** len(where)
            more = depolarizing_error(self.excess * rate * size / (size - 1), len(where))
            channel = channel.compose(SuperOp(more))
        return channel.data

    def readout(self, qubit):
        """Return the chance of each reading, in a row for each true value."""
        chances = _errors(self.name)[1][qubit].probabilities
        return np.eye(2) + (1 + self.excess) * (chances - np.eye(2))


noise_of = cache(Noise)


@contextmanager
def quick(name, *, rotation=0.0, drift=0.0, shots=1):
    """Within this context, all errors grow by the share ``drift`` over so many ``shots``."""
    done = 0

    def run_pub(pub, rng):
        nonlocal done
        circuit, rows = pub.circuit, pub.parameter_values.as_array(pub.circuit.parameters)
        rows = rows.reshape(pub.size, -1)
        elapsed = (done + pub.shots * np.arange(len(rows))) / shots
        steps = np.minimum(elapsed * DRIFT_STEPS, DRIFT_STEPS - 1).astype(int) * bool(drift)
        done, outcomes = done + pub.shots * len(rows), []
        for step in np.unique(steps):
            noise = noise_of(name, rotation, drift * step / (DRIFT_STEPS - 1))
            for chances in outcome_probabilities(circuit, rows[steps == step], noise):
                outcomes.append(rng.choice(len(chances), pub.shots, p=chances))
        outcomes, bits = np.reshape(outcomes, (*pub.shape, pub.shots, 1)), {}
        for register in circuit.cregs:
            places = np.array([circuit.find_bit(bit).index for bit in register])
            bits[register.name] = BitArray.from_bool_array(outcomes >> places & 1 == 1, "little")
        return SimpleNamespace(data=DataBin(**bits, shape=pub.shape), metadata={})

    def from_backend(backend, seed):
        def run(pubs):
            rng = np.random.default_rng(seed)
            result = [run_pub(pub, rng) for pub in pubs]
            return SimpleNamespace(result=lambda: result)

        return SimpleNamespace(run=run)

    with patch.object(SamplerV2, "from_backend", from_backend):
        yield device(name)
