"""Every standard gate runs on Aer's primitives, with the user's method and noise."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, ParameterVector
from qiskit.circuit.library import get_standard_gate_name_mapping, real_amplitudes
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import EstimatorV2, SamplerV2

from qiskit_ppe import PauliEnergy

from ..problems import oracle, random_operator

GATES = [
    g for g in get_standard_gate_name_mapping().values() if isinstance(g, Gate) and g.num_qubits
]
pytestmark = pytest.mark.probabilities


def noise_on(name, qubits, strength):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(strength, qubits), name)
    return noise


@pytest.mark.parametrize("free", [False, True], ids=["fixed", "free"])
@pytest.mark.parametrize(
    "options",
    [{}, {"noise_model": noise_on("cx", 2, 1e-6)}, {"method": "density_matrix"}],
    ids=["ideal", "noisy", "density matrix"],
)
@pytest.mark.parametrize("kind", [SamplerV2, EstimatorV2])
def test_all_standard_gates_in_one_circuit(kind, options, free):
    rng, angles, circuit = (
        np.random.default_rng(0),
        iter(ParameterVector("t", 99)),
        QuantumCircuit(4),
    )
    circuit.ry(next(angles), 0)
    for gate in GATES:
        values = [next(angles) if free else rng.uniform(-3, 3) for _ in gate.params]
        circuit.append(gate.base_class(*values), rng.permutation(4)[: gate.num_qubits].tolist())
    operator, x = random_operator(4, rng), rng.uniform(-3, 3, circuit.num_parameters)
    found = PauliEnergy(circuit, operator, kind(options={"run_options": options})).measure(
        x, 10**5, seed=0
    )
    assert found.value == pytest.approx(oracle(circuit, operator, x), abs=5 * found.stderr)


@pytest.mark.parametrize("kind", [SamplerV2, EstimatorV2])
def test_a_gate_that_a_density_matrix_lacks_keeps_its_own_noise(kind):
    circuit = real_amplitudes(2, reps=0)
    circuit.cry(1.0, 0, 1)
    primitive = kind(options={"run_options": {"noise_model": noise_on("cry", 2, 0.3)}})
    found = PauliEnergy(circuit, SparsePauliOp("ZI"), primitive).measure([np.pi, 0], 10**5, seed=0)
    assert found.value == pytest.approx(0.7 * np.cos(1), abs=5 * found.stderr)


def test_an_estimator_keeps_the_users_method():
    options = {"noise_model": noise_on("cx", 2, 1e-6), "method": "matrix_product_state", "shots": 2}
    estimator = EstimatorV2(options={"backend_options": options})
    energy = PauliEnergy(real_amplitudes(20, reps=1), SparsePauliOp("Z" * 20), estimator)
    found = energy.measure(np.zeros(40), 1000, seed=0)
    assert found.value == pytest.approx(1, abs=0.2)
