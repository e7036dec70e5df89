"""The runtime's own primitives, on its fake backends."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import DensityMatrix, Kraus, SparsePauliOp
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, amplitude_damping_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import Batch, SamplerV2, Session
from qiskit_ibm_runtime.fake_provider import FakeKolkataV2, FakeManilaV2

from qiskit_ppe import PauliEnergy, PoissonDifference, PoissonProduct, PPEAnnealer, sample

from ..harness import excess, misfit
from ..problems import (
    PAIR,
    PERIOD,
    TILTED,
    one_qubit,
    oracle,
    pair_energy,
    random_operator,
    tilted,
    two_qubits,
)
from ..streams import fixed_rng
from ..wrappers import Counting

X = np.array([0.4, 1.3, 2.1, -0.8])


def assert_isa(counting, backend):
    assert counting.circuits
    for circuit in counting.circuits:
        for item in circuit.data:
            qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
            assert item.name == "barrier" or backend.target.instruction_supported(item.name, qubits)


def all_to_all(qubits=4):
    """It cannot fit a line without swaps."""
    circuit = QuantumCircuit(qubits)
    for qubit, angle in enumerate(ParameterVector("t", 4)):
        circuit.ry(angle, qubit)
    for a, b in [(0, 1), (0, 2), (0, 3), (1, 3), (3, 2)]:
        circuit.cx(a, b)
    return circuit


def quiet(backend):
    """The device's target without its noise, so that a wrong qubit cannot hide."""
    return Counting(BackendSamplerV2(backend=AerSimulator.from_backend(backend, noise_model=None)))


@pytest.mark.parametrize("route", ["ours", "pass manager", "logical", "laid out", "equal widths"])
def test_energies_are_right_under_a_permuted_layout_and_routing(route):
    backend, width = FakeManilaV2(), 5 if route == "equal widths" else 4
    circuit, operator = all_to_all(width), random_operator(width, fixed_rng(3), 12)
    layout = [3, 0, 4, 1, 2][:width]
    manager = generate_preset_pass_manager(1, backend, initial_layout=layout, seed_transpiler=1)
    isa, counting = manager.run(circuit), quiet(backend)
    assert isa.layout.final_index_layout() != layout
    ansatz, observable = {
        "logical": (isa, operator),
        "equal widths": (isa, operator),
        "laid out": (isa, operator.apply_layout(isa.layout)),
    }.get(route, (circuit, operator))
    energy = PauliEnergy(
        ansatz,
        observable,
        counting,
        pass_manager=manager if route == "pass manager" else None,
        laid_out=False if route == "equal widths" else None,
        measurement="groups",
    )
    values = energy.draw(X, 100, batch_size=1000, seed=0)
    assert excess(values, oracle(circuit, operator, X)) < 1
    assert excess(values, oracle(circuit.reverse_bits(), operator, X)) > 1
    assert energy.ideal(X) == pytest.approx(oracle(circuit, operator, X))
    assert_isa(counting, backend)


@pytest.mark.parametrize(
    "mode", [lambda backend: backend, Batch, Session], ids=["job", "batch", "session"]
)
def test_every_mode_of_the_runtime(mode):
    backend = FakeManilaV2()
    counting = Counting(SamplerV2(mode(backend)))
    result = PPEAnnealer(pair_energy(counting), max_shots=1000, max_jobs=6, seed=0).minimize()
    assert (result.shots, result.jobs) == (counting.shots, counting.jobs)
    assert result.shots <= 1000 and result.jobs <= 6 and np.isfinite(result.fun)
    assert_isa(counting, backend)


def test_a_wide_device_measures_only_the_qubits_needed():
    backend = FakeKolkataV2()
    isa = transpile(two_qubits(), backend, initial_layout=[18, 21], seed_transpiler=0)
    counting = Counting(SamplerV2(backend))
    energy = PauliEnergy(isa, PAIR[:4].apply_layout(isa.layout), counting, measurement="groups")
    x = [np.pi, np.pi]
    assert energy.ideal(x) == pytest.approx(-1.7)
    # Exchanged qubits would give +0.3.
    assert energy.draw(x, 1, batch_size=300, seed=0)[0] < -1
    assert (counting.circuits[0].num_qubits, counting.circuits[0].num_clbits) == (27, 2)
    assert_isa(counting, backend)


def test_an_ansatz_wider_than_the_device_is_refused():
    with pytest.raises(ValueError, match="has only 5"):
        PauliEnergy(QuantumCircuit(6), SparsePauliOp("Z" * 6), SamplerV2(FakeManilaV2()))


def test_twirling_does_not_share_randomizations_and_is_put_back():
    sampler = SamplerV2(AerSimulator(), options={"twirling": {"enable_measure": True}})
    before = sampler.options.twirling.shots_per_randomization
    counting = Counting(sampler)
    PauliEnergy(one_qubit(), SparsePauliOp("Z"), counting).draw([1.0], 100, seed=0)
    assert counting.shots == 100
    assert sampler.options.twirling.shots_per_randomization == before


DAMPING = amplitude_damping_error(0.15)
READOUT = np.array([[0.97, 0.03], [0.1, 0.9]])


def noisy_tilted(x):
    """TILTED from a density matrix: damping after the ansatz and after the change of basis."""
    channel, signs = Kraus(DAMPING.to_quantumchannel()), READOUT @ [1, -1]

    def read(angle, turn):
        state = DensityMatrix.from_label("0")
        for each in (angle, turn):
            state = state.evolve(one_qubit().assign_parameters([each])).evolve(channel)
        return state.probabilities() @ signs

    nodes = np.linspace(*PERIOD, 100)
    values = [0.3 + read(t, 0) + 0.5 * read(t, -np.pi / 2) for t in nodes]
    return np.interp(x[..., 0], nodes, values, period=2 * np.pi)


@pytest.mark.parametrize(
    "kernel", [PoissonProduct(), PoissonDifference()], ids=["product", "difference"]
)
def test_kernels_sample_the_noisy_energy(kernel):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(DAMPING, "ry")
    model.add_all_qubit_readout_error(ReadoutError(READOUT))
    sampler = AerSampler(options={"backend_options": {"noise_model": model}})
    energy = PauliEnergy(one_qubit(), TILTED, sampler, measurement="groups")
    trace = sample(energy, 5.0, [3.0], 36, kernel=kernel, chains=14, seed=0)
    assert misfit(trace, noisy_tilted, [PERIOD]) < 1 < misfit(trace, tilted, [PERIOD])


def test_a_noise_model_that_is_set_later_counts_as_if_it_came_first():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.2), "ry")
    early, late = AerSampler(options={"run_options": {"noise_model": model}}), AerSampler()
    energies = [pair_energy(early), pair_energy(late)]
    late.options.run_options["noise_model"] = model
    first, second = (energy.measure([1.0, 2.0], 2000, seed=0) for energy in energies)
    assert first == second and "device noise" in second.message
