"""Shots that are drawn from Aer's probabilities, against Aer's own shots."""

import numpy as np
import pytest
from qiskit import transpile
from qiskit.circuit.library import efficient_su2, real_amplitudes
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, amplitude_damping_error, depolarizing_error
from qiskit_aer.primitives import EstimatorV2, SamplerV2
from qiskit_algorithms import VQE
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy import stats

from qiskit_ppe import PauliEnergy, PoissonDifference, PoissonProduct, PPEAnnealer, sample
from qiskit_ppe.backends.primitives.probabilities import ProbabilitySender
from qiskit_ppe.core.ledger import Ledger

from ..harness import FALSE_ALARM, by_chance, excess, misfit, thermal_starts
from ..problems import PAIR, PAIR_MINIMUM, PERIOD, pair_energy, two_qubits
from ..wrappers import Counting

pytestmark = pytest.mark.probabilities
BASIS = ["rz", "sx", "x", "cx"]
FLIPS = {3: (0.01, 0.05), 0: (0.04, 0.02), 1: (0.0, 0.09)}


def flip(up, down):
    return [[1 - up, up], [down, 1 - down]]


def noisy_sampler(flips=FLIPS, correlated=False):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.03, 2), "cx")
    noise.add_quantum_error(amplitude_damping_error(0.05), "sx", [3])
    noise.add_all_qubit_readout_error(ReadoutError(flip(0.2, 0.2)))
    for qubit, chances in flips.items():
        noise.add_readout_error(ReadoutError(flip(*chances)), [qubit])
    if correlated:
        noise.add_readout_error(ReadoutError(0.9 * np.eye(4) + 0.1 * np.eye(4)[::-1]), [0, 1])
    return SamplerV2(seed=1, options={"backend_options": {"noise_model": noise}})


def laid_out():
    options = {"initial_layout": [3, 0, 1], "optimization_level": 0, "seed_transpiler": 0}
    return transpile(efficient_su2(3, reps=1), FakeManilaV2(), **options)


def counts(primitive, real):
    """Outcomes of three rows, of which two are equal, in the one circuit that a run sends."""
    energy = PauliEnergy(laid_out(), SparsePauliOp(["XYZ", "ZZZ"]), primitive)
    source = energy._open(Ledger())
    rows = np.random.default_rng(0).uniform(-1, 1, (2, source.circuit.num_parameters))[[0, 1, 0]]
    pubs = [SamplerPub.coerce((source.circuit, rows, 40_000))]
    assert source.adapter.shortcut.takes(source.circuit)
    if real:
        sampler = (
            primitive
            if isinstance(primitive, SamplerV2)
            else SamplerV2.from_backend(primitive, seed=1)
        )
        sampler.options.run_options["method"] = "density_matrix"
    job = sampler.run(pubs) if real else source.adapter.shortcut.run(pubs, 0)
    return np.array(
        [np.bincount(row, minlength=8) for row in job.result()[0].data.ppe.array[..., 0]]
    )


def agree(first, second):
    return stats.chi2.sf(np.sum((first - second) ** 2 / (first + second + 1e-9)), 21) > FALSE_ALARM


def test_the_two_kinds_agree_under_noise_with_a_layout():
    real = counts(noisy_sampler(), True)
    assert agree(real, counts(noisy_sampler(), False))
    assert not agree(real, counts(noisy_sampler({**FLIPS, 3: FLIPS[0], 0: FLIPS[3]}), False))


def test_the_two_kinds_agree_on_a_fake_device():
    drawn = counts(FakeManilaV2(), False)
    assert agree(counts(FakeManilaV2(), True), drawn)
    assert not agree(counts(SamplerV2(), False), drawn)


def test_outcomes_of_two_bytes_are_read_rightly():
    operator = SparsePauliOp(["Z" + "I" * 8, "I" * 8 + "Z", "XZZZZZZZX"], [1, 0.5, 0.3])
    energy, x = (
        PauliEnergy(real_amplitudes(9, reps=0), operator, SamplerV2()),
        np.linspace(0.2, 1, 9),
    )
    values = energy.draw(x, 100, batch_size=1000, seed=0)
    assert excess(values, energy.ideal(x)) < 1 < excess(values, energy.ideal(x[::-1]))


@pytest.mark.parametrize("kernel", [PoissonProduct(), PoissonDifference()], ids=["product", "diff"])
def test_the_kernels_pass_the_harness(kernel):
    energy, box = pair_energy(SamplerV2(seed=1)), [PERIOD] * 2
    x0 = thermal_starts(energy.ideal, 2.5, box, 60)
    trace = sample(energy, 2.5, x0, 60, kernel=kernel, chains=60, seed=0)
    assert (
        misfit(trace, energy.ideal, box) < 1 < misfit(trace, lambda x: 0.6 * energy.ideal(x), box)
    )


class Own(SamplerV2):
    pass


def disturbed():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.1, 1), "measure")
    return AerSimulator(noise_model=noise)


@pytest.mark.parametrize(
    ("make", "options", "taken"),
    [
        (SamplerV2, {}, True),
        (AerSimulator, {}, True),
        (FakeManilaV2, {"mitigation": True}, True),
        (SamplerV2, {"probabilities": False}, False),
        (Own, {}, False),
        (Counting, {}, False),
        (lambda: RuntimeSampler(FakeManilaV2()), {}, False),
        (lambda: AerSimulator(method="matrix_product_state"), {}, False),
        (lambda: noisy_sampler(correlated=True), {}, False),
        (disturbed, {}, False),
    ],
)
def test_it_is_taken_only_where_it_gives_the_same(make, options, taken, monkeypatch):
    calls, run = [], ProbabilitySender.run
    monkeypatch.setattr(ProbabilitySender, "run", lambda *a: calls.append(1) or run(*a))
    found = PauliEnergy(two_qubits(), PAIR, make(), **options).measure([1, 2], 4000, seed=0)
    assert len(calls) == taken * found.jobs and 3000 < found.shots <= 4000


def test_a_reset_is_averaged_and_control_flow_is_left_to_the_primitive():
    reset = two_qubits()
    reset.reset(0)
    energy = PauliEnergy(reset, SparsePauliOp("ZI"), SamplerV2())
    values = energy.draw([1.2, 0.3], 50, batch_size=400, seed=0)
    assert excess(values, np.cos(1.2) * np.cos(0.3)) < 1 < excess(values, np.cos(0.3))
    reset.add_bits([*efficient_su2(1).measure_all(inplace=False).clbits])
    reset.measure(1, 0)
    with reset.if_test((0, 1)):
        reset.x(0)
    source = PauliEnergy(reset, PAIR, SamplerV2())._open(Ledger())
    assert not source.adapter.shortcut.takes(source.circuit)


def test_vqe_accepts_an_estimator_that_leaves_the_readout_error_out():
    noise, ansatz = NoiseModel(), transpile(two_qubits(), basis_gates=BASIS)
    noise.add_all_qubit_quantum_error(depolarizing_error(0.004, 2), "cx")
    noise.add_all_qubit_readout_error(ReadoutError(flip(0.02, 0.02)))
    options = {"backend_options": {"noise_model": noise, "method": "density_matrix"}}
    energy = PauliEnergy(ansatz, PAIR, SamplerV2(options=options))
    annealer = PPEAnnealer(energy, max_shots=2e5, max_jobs=20, seed=0)
    solver = VQE(EstimatorV2(options=options), ansatz, annealer, initial_point=[3, 3])
    result = solver.compute_minimum_eigenvalue(PAIR)
    with by_chance():
        assert energy.ideal(result.optimal_point) < PAIR_MINIMUM + 0.01
        assert "differs" not in result.optimizer_result.message
