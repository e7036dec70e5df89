"""Real shots: independent whatever the seed, used once, and packed as the service wants."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import MCPhaseGate, RYGate, real_amplitudes
from qiskit.primitives import BackendSamplerV2, BitArray, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, pauli_error
from qiskit_aer.primitives import EstimatorV2 as AerEstimator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler

from qiskit_ppe import PauliEnergy, PoissonDifference, PoissonProduct, PPEAnnealer, sample
from qiskit_ppe.backends.primitives import sampler as sampler_module
from qiskit_ppe.backends.primitives.packing import MAX_PADDING, row_length
from qiskit_ppe.core.ledger import Ledger

from ..harness import excess, misfit, raw_metropolis, thermal_starts
from ..problems import PAIR, PERIOD, TILTED, one_qubit, oracle, pair_energy, shared, tilted
from ..wrappers import Altered, Counting, one_in_five


def flipping():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(pauli_error([("X", 0.2), ("I", 0.8)]), "ry")
    return {"backend_options": {"noise_model": model, "method": "statevector"}}


SAMPLERS = {
    "Aer": AerSampler,
    "Aer, seeded": lambda: AerSampler(seed=1),
    "statevector": StatevectorSampler,
    "statevector, seeded": lambda: StatevectorSampler(seed=1),
    "Aer, one job in five fails": lambda: Counting(AerSampler(seed=1), one_in_five),
}
HIDDEN_SEEDS = {
    "sorted shots": lambda: Altered(lambda bits: BitArray(np.sort(bits.array, -2), bits.num_bits)),
    "Aer's backend": lambda: AerSampler(options={"backend_options": {"seed_simulator": 1}}),
    "Aer shot by shot": lambda: AerSampler(seed=1, options=flipping()),
    "backend": lambda: BackendSamplerV2(backend=AerSimulator(seed_simulator=1)),
    "runtime": lambda: RuntimeSampler(AerSimulator(), options={"simulator": {"seed_simulator": 1}}),
}


def test_the_product_passes_the_harness_although_one_job_in_five_fails():
    energy = PauliEnergy(one_qubit(), TILTED, Counting(AerSampler(seed=1), one_in_five))
    kernel = PoissonProduct(shift=-0.6, rate_factor=2, batch_size=4, width=1.3)
    options = {"chains": 30, "seed": 1}
    trace = sample(energy, 3.0, [3.0], 50, kernel=kernel, warmup=10, **options)
    control = raw_metropolis(PauliEnergy(one_qubit(), TILTED), 3.0, [3.0], 50, **options)
    assert misfit(trace, tilted, [PERIOD]) < 1 < misfit(control, tilted, [PERIOD])


@pytest.mark.probabilities
def test_the_difference_passes_the_harness_with_a_shared_parameter_and_bounds():
    energy = PauliEnergy(shared(), PAIR[:5], AerSampler(seed=1), measurement="groups")
    options = {"chains": 32, "seed": 2, "bounds": [(-0.5, 1.2)]}
    x0 = thermal_starts(energy.ideal, 20.0, options["bounds"], 32)
    trace = sample(energy, 20.0, x0, 40, kernel=PoissonDifference(), **options)
    control = raw_metropolis(PauliEnergy(shared(), PAIR[:5]), 20.0, x0, 40, **options)
    assert misfit(trace, energy.ideal, options["bounds"]) < 1
    assert misfit(control, energy.ideal, options["bounds"]) > 1


@pytest.mark.parametrize("measurement", ["terms", "groups"])
def test_estimates_are_right_to_a_percent_under_a_learnt_plan(measurement):
    energy, rng = pair_energy(AerSampler(), measurement), np.random.default_rng(0)
    source, x = energy._open(Ledger()), np.array([[2.9, 3.0]])
    source.estimate(x, np.array([100]), 20, rng)
    source.retune()
    assert source.plan_version == (measurement == "groups")
    values = source.estimate(x, np.array([5000]), 20 if source.plan_version else 60, rng)
    signal = energy.ideal(x[0]) - energy.offset
    assert (
        excess(values - energy.offset, signal) < 1 < excess(values - energy.offset, 1.02 * signal)
    )


def correlation_excess(first, second):
    """How clearly two streams of fair signs correlate, at any lag."""
    size = len(first)
    spectrum = np.fft.rfft(first) * np.fft.rfft(second).conj()
    # Each of the lags has standard deviation sqrt(size); 6 of them allow for their number.
    return np.abs(np.fft.irfft(spectrum, size)).max() / (6 * np.sqrt(size))


@pytest.mark.parametrize("name", [*SAMPLERS, *HIDDEN_SEEDS])
def test_shots_are_independent_between_jobs_and_rows(name):
    energy = PauliEnergy(one_qubit(), SparsePauliOp("Z"), (SAMPLERS | HIDDEN_SEEDS)[name]())
    rng = np.random.default_rng(0)
    first, second = (energy.draw([np.pi / 2], 12_000, seed=rng) for _ in range(2))
    assert correlation_excess(first, second) < 1
    assert correlation_excess(first[:6000], first[6000:]) < 1
    np.testing.assert_array_equal(first, energy.draw([np.pi / 2], 12_000, seed=0))


def test_the_independence_check_sees_aers_overlapping_rows():
    circuit = one_qubit()
    circuit.measure_all()
    result = AerSampler(options=flipping()).run([(circuit, [[np.pi / 2]] * 2, 6000)]).result()
    assert correlation_excess(*(1.0 - 2 * result[0].data.meas.array[..., 0])) > 1


def test_spare_shots_that_come_sorted_are_not_dropped_from_one_end():
    sampler = Altered(lambda bits: BitArray(np.sort(bits.array.repeat(2, -2), -2), bits.num_bits))
    values = PauliEnergy(one_qubit(), "Z", sampler).draw([1.5], 200, batch_size=500, seed=0)
    # Each shot is there twice, so half of them scatter more than independent ones would.
    assert excess(values, np.cos(1.5)) < np.sqrt(2) < excess(values, np.cos(1.45))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda bits: bits.slice_bits([0]), "1 bits a shot for a register of width 2"),
        (lambda bits: BitArray.concatenate_bits([bits, bits]), "4 bits a shot"),
        (lambda bits: bits[:1], r"shape \(1,\) for \d+ rows"),
        (lambda bits: bits.array, "no bits for the register"),
    ],
)
def test_bits_of_another_form_are_refused_and_not_asked_for_again(change, words):
    with pytest.raises(ValueError, match=words):
        pair_energy(sampler := Altered(change)).measure([2, 2], 10_000, seed=0)
    assert sampler.jobs == 1


def test_the_users_objects_are_left_as_they_were():
    sampler, circuit, operator = AerSampler(seed=5), one_qubit(), TILTED.copy()
    circuit.measure_all()
    before = copy.deepcopy((sampler.seed, sampler.options, circuit, operator))
    PPEAnnealer(PauliEnergy(circuit, operator, sampler), betas=[1], steps=3, seed=0).minimize()
    assert (sampler.seed, sampler.options, circuit, operator) == before


@given(st.lists(st.integers(1, 10**6), min_size=1, max_size=30), st.integers(1, 10**5))
def test_padding_is_bounded(needs, longest):
    length = row_length(np.array(needs), longest)
    assert 1 <= length <= longest
    assert sum(-(-need // length) * length for need in needs) <= (1 + MAX_PADDING) * sum(needs)


def test_a_large_request_is_split_over_jobs(monkeypatch):
    prices = replace(sampler_module.SamplerSource._prices, largest_job=10_000)
    monkeypatch.setattr(sampler_module.SamplerSource, "_prices", prices)
    counting = Counting()
    energy = pair_energy(counting)
    values = energy.draw([1.0, 2.0], 100, batch_size=450, seed=0)
    assert counting.jobs >= 5
    assert excess(values, energy.ideal([1.0, 2.0])) < 1 < excess(values, energy.ideal([1.2, 2.0]))


def test_one_job_a_step_on_one_circuit_and_an_honest_bill():
    counting = Counting()
    result = PPEAnnealer(pair_energy(counting), betas=[2, 8], steps=10, chains=3, seed=0).minimize()
    assert (result.shots, result.jobs) == (counting.shots, counting.jobs)
    assert result.jobs == 20 + 4
    assert len({id(circuit) for circuit in counting.circuits}) == 1


def test_fifty_qubits_take_steps_as_a_matrix_product_state():
    terms = [("ZZ", [i, i + 1], -1) for i in range(49)] + [("X", [i], -1) for i in range(50)]
    sampler = AerSampler(options={"backend_options": {"method": "matrix_product_state"}})
    ansatz = real_amplitudes(50, reps=1, entanglement="linear")
    energy = PauliEnergy(
        ansatz, SparsePauliOp.from_sparse_list(terms, 50), sampler, measurement="groups"
    )
    values = energy.draw(np.zeros(100), 100, batch_size=10, seed=0)
    assert excess(values, -49) < 1 < excess(values, -44)
    annealer = PPEAnnealer(energy, betas=[0.5], steps=3, max_shots=3000, seed=0)
    assert annealer.minimize(x0=np.zeros(100)).nit == 3


@pytest.mark.parametrize("managed", [False, True], ids=["ours", "pass manager"])
@pytest.mark.parametrize(
    "make",
    [AerSampler, AerEstimator, lambda: RuntimeSampler(AerSimulator())],
    ids=["sampler", "estimator", "runtime"],
)
def test_controlled_rotations_are_bound_on_aer(make, managed):
    t, circuit = Parameter("t"), QuantumCircuit(3)
    circuit.h([0, 1])
    circuit.cry(t, 0, 2)
    circuit.cu(t, 0.3, t, 0.1, 1, 2)
    circuit.append(MCPhaseGate(2 * t, 2), [0, 1, 2])
    circuit.append(RYGate(t).control(2, ctrl_state=1, annotated=False), [0, 1, 2])
    operator = SparsePauliOp(["ZII", "XIX", "IYI"])
    manager = generate_preset_pass_manager(1, AerSimulator()) if managed else None
    energy = PauliEnergy(circuit, operator, make(), pass_manager=manager)
    values = energy.draw([1.1], 100, batch_size=300, seed=0)
    assert excess(values, oracle(circuit, operator, [1.1])) < 1
    assert excess(values, oracle(circuit, operator, [0.0])) > 1
