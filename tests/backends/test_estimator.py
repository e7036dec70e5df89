import numpy as np
import pytest
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import EstimatorV2 as AerEstimator
from qiskit_ibm_runtime import EstimatorV2 as RuntimeEstimator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_ppe import PauliEnergy, PoissonProduct, PPEAnnealer, sample

from ..harness import by_chance, excess, misfit, raw_metropolis, thermal_starts
from ..problems import PAIR_MINIMUM, PERIOD, TILTED, one_qubit, pair_energy, tilted

SEEDED = {"default_precision": 0.1, "run_options": {"seed_simulator": 1}}
ESTIMATORS = {
    "exact": (StatevectorEstimator, True),
    "Aer, exact": (AerEstimator, True),
    "Gaussian": (lambda: StatevectorEstimator(default_precision=0.1, seed=1), False),
    "Aer, Gaussian": (lambda: AerEstimator(options=SEEDED), False),
    "backend": (lambda: BackendEstimatorV2(backend=AerSimulator(seed_simulator=1)), True),
    "runtime": (lambda: RuntimeEstimator(AerSimulator()), False),
    "runtime, plain": (
        lambda: RuntimeEstimator(AerSimulator(), options={"resilience_level": 0}),
        True,
    ),
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_values_are_unbiased_and_each_has_its_own_noise(name):
    energy, x, rng = pair_energy(ESTIMATORS[name][0]()), [1.0, 2.0], np.random.default_rng(0)
    first, second = (
        energy.draw(x, 200, batch_size=64, seed=rng) - energy.ideal(x) for _ in range(2)
    )
    assert excess(np.column_stack([first, first * second, first * np.roll(first, 1)]), 0) < 1
    assert excess(first * first, 0) > 1


@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_trace_says_whether_values_are_bounded(name):
    make, bounded = ESTIMATORS[name]
    assert sample(PauliEnergy(one_qubit(), TILTED, make()), 0.5, [3.0], 2, seed=0).exact == bounded


def test_the_harness():
    energy = PauliEnergy(one_qubit(), TILTED, StatevectorEstimator())
    options, x0 = {"chains": 42, "seed": 1}, thermal_starts(tilted, 2.0, [PERIOD], 42)
    kernel = PoissonProduct(shift=-0.6, rate_factor=1, batch_size=64, width=1.3)
    trace = sample(energy, 2.0, x0, 30, kernel=kernel, warmup=2, **options)
    control = raw_metropolis(PauliEnergy(one_qubit(), TILTED), 2.0, x0, 37, **options)
    assert misfit(trace, tilted, [PERIOD]) < 1 < misfit(control, tilted, [PERIOD])


def test_an_anneal_through_an_exact_estimator():
    energy = pair_energy(AerEstimator())
    result = PPEAnnealer(energy, max_shots=800_000, max_jobs=100, seed=0).minimize()
    with by_chance():
        assert energy.ideal(result.x) < PAIR_MINIMUM + 2e-3


def test_the_observable_follows_the_layout_on_a_device():
    estimator = RuntimeEstimator(FakeManilaV2(), options={"resilience_level": 0})
    energy, x = pair_energy(estimator), [np.pi, np.pi]
    # The other qubit's state would be off by 2; the device's noise is a small part of that.
    assert energy.draw(x, 2, batch_size=500, seed=0).mean() == pytest.approx(
        energy.ideal(x), abs=0.2
    )


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_row_is_measured_without_parameters(name):
    energy = PauliEnergy(one_qubit().assign_parameters([2.0]), TILTED, ESTIMATORS[name][0]())
    values = energy.draw([], 30, batch_size=192, seed=0)
    assert excess(values, energy.ideal([])) < 1 < excess(values, energy.offset + 0.3)
