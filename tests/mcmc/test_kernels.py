"""Every kernel goes through the statistical harness."""

import warnings

import numpy as np
import pytest

from qiskit_ppe import (
    FunctionEnergy,
    PauliEnergy,
    Penalty,
    PoissonDifference,
    PoissonProduct,
    paper,
    sample,
)
from qiskit_ppe.mcmc.kernels.penalty import UnaveragedPenalty

from ..harness import by_chance, misfit, raw_metropolis, thermal_starts
from ..problems import PAIR, PERIOD, TILTED, one_qubit, pair_energy, shared, tilted

BOX = (-2.0, 1.0)
WALLS = [BOX, (0.0, 2.5)]


def gaussian(points, rng):
    return tilted(points) + rng.normal(0, 0.6, len(points))


def skewed(points, rng):
    return tilted(points) + 0.3 - 3.0 * (rng.random(len(points)) < 0.1)


class Waves:
    """A user's own energy, with a second harmonic that it may or may not own up to."""

    lower_bound, upper_bound = -2.5, 2.5

    def __init__(self, order):
        self.frequencies = [(1.0, order)]

    @staticmethod
    def exact(x):
        return np.cos(x[..., 0]) + 0.7 * np.sin(2 * x[..., 0])

    def estimate(self, points, counts, batch_size, rng):
        noise = rng.uniform(-0.8, 0.8, (counts.sum(), batch_size)).mean(axis=1)
        return self.exact(points).repeat(counts) + noise


@pytest.mark.parametrize("box", [PERIOD, BOX], ids=["open", "bounded"])
@pytest.mark.parametrize(
    ("kernel", "bound"),
    [
        (PoissonProduct(), 6.0),
        (PoissonProduct(), None),
        (PoissonProduct(shift=-0.5, rate_factor=1, batch_size=1, width=1.5), 6.0),
        (Penalty(variance=0.36, estimates=1), None),
        (Penalty(), None),
        (UnaveragedPenalty(estimates=32, width=1.5), None),
    ],
    ids=["product", "unbounded product", "fixed product", "penalty", "Bessel", "paper's Bessel"],
)
def test_gaussian_noise(kernel, bound, box):
    energy = FunctionEnergy(gaussian, upper_bound=bound, vectorized=True)
    options = {"chains": 200, "seed": 1, "bounds": [box] if box is BOX else None}
    trace = sample(energy, 2.0, [0.0], 500, kernel=kernel, warmup=150, **options)
    assert misfit(trace, tilted, [box]) < 1
    assert trace.exact == (bound is not None)
    assert box is PERIOD or box[0] <= trace.x.min() < trace.x.max() <= box[1]


@pytest.mark.parametrize("box", [PERIOD, BOX], ids=["open", "bounded"])
def test_gaussian_noise_biases_plain_metropolis(box):
    options = {"chains": 200, "seed": 1, "bounds": [box] if box is BOX else None}
    trace = raw_metropolis(FunctionEnergy(gaussian, vectorized=True), 2.0, [0.0], 500, **options)
    assert misfit(trace, tilted, [box]) > 1


def test_skewed_noise_biases_the_penalty_and_not_the_product():
    energy = FunctionEnergy(skewed, upper_bound=1.72, vectorized=True)
    options = {"chains": 300, "seed": 2, "warmup": 200}
    product = sample(energy, 2.0, [0.0], 800, **options)
    penalty = sample(energy, 2.0, [0.0], 800, kernel=Penalty(variance=0.81, estimates=1), **options)
    assert product.exact
    assert misfit(product, tilted, [PERIOD]) < 1 < misfit(penalty, tilted, [PERIOD])


@pytest.mark.parametrize(
    ("kernel", "measurement", "bounds"),
    [
        pytest.param(PoissonProduct(), "terms", None, id="product-terms-open"),
        pytest.param(PoissonProduct(), "groups", WALLS, id="product-groups-bounded"),
        pytest.param(PoissonDifference(), "terms", WALLS, id="difference-terms-bounded"),
        pytest.param(PoissonDifference(), "groups", None, id="difference-groups-open"),
    ],
)
def test_circuit(kernel, measurement, bounds):
    """Any two settings meet in one of the cases."""
    energy = pair_energy(measurement=measurement)
    options = {"chains": 100, "seed": 3, "bounds": bounds}
    box = bounds or [PERIOD] * 2
    x0 = thermal_starts(energy.ideal, 2.5, box, 100)
    trace = sample(energy, 2.5, x0, 600, kernel=kernel, warmup=200, **options)
    control = raw_metropolis(energy, 2.5, x0, 200, **options)
    assert trace.exact
    assert misfit(trace, energy.ideal, box) < 1 < misfit(control, energy.ideal, box)


@pytest.mark.parametrize(("measurement", "width"), [("terms", 0.3), ("groups", None)])
def test_difference_with_a_shared_parameter(measurement, width):
    energy = PauliEnergy(shared(), PAIR, measurement=measurement)
    options = {"chains": 150, "seed": 4}
    trace = sample(
        energy, 2.0, [0.0], 600, kernel=PoissonDifference(width=width), warmup=250, **options
    )
    control = raw_metropolis(energy, 2.0, [0.0], 200, **options)
    assert misfit(trace, energy.ideal, [PERIOD]) < 1 < misfit(control, energy.ideal, [PERIOD])


def test_a_wrong_frequency_fails_the_harness():
    right, wrong = (
        sample(Waves(order), 2.0, [0.0], 600, chains=100, seed=5, warmup=200) for order in (2, 1)
    )
    assert right.kernel == "PoissonDifference"
    assert misfit(right, Waves.exact, [PERIOD]) < 1 < misfit(wrong, Waves.exact, [PERIOD])


def test_single_shots_at_the_least_rate_survive_zero_weights():
    energy = PauliEnergy(one_qubit(), TILTED)
    kernel = PoissonProduct(shift=0.3, rate_factor=1, batch_size=1, width=1.5)
    trace = sample(energy, 1.0, [0.0], 1000, kernel=kernel, chains=200, seed=6, warmup=200)
    control = raw_metropolis(energy, 1.0, [0.0], 1000, chains=200, seed=6)
    assert np.isfinite(trace.energy).all()
    assert misfit(trace, tilted, [PERIOD]) < 1 < misfit(control, tilted, [PERIOD])


def test_a_count_of_zero_sends_no_job():
    calls = []

    def fun(points, rng):
        calls.append(len(points))
        return np.zeros(len(points))

    kernel = PoissonProduct(shift=0, rate_factor=1, batch_size=1, width=1)
    trace = sample(
        FunctionEnergy(fun, upper_bound=0.1, vectorized=True), 1, [0], 200, kernel=kernel, seed=0
    )
    assert min(calls) > 0
    assert len(calls) == np.count_nonzero(trace.shots) < 50


def test_wild_proposals_are_clipped_and_counted_without_a_warning():
    kernel, _ = paper.well_kernels(2.0)["Poisson product"]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        trace = paper.sample_well(paper.gaussian_well(2.0), kernel, 1000, 100, 7)
    control = raw_metropolis(paper.gaussian_well(2.0), 1.0, [0.0], 1000, chains=100, seed=7)
    assert trace.clipped and not trace.exact

    def well(x):
        return paper.double_well(x[..., 0])

    assert misfit(trace, well, [(-10, 10)]) < 1 < misfit(control, well, [(-10, 10)])


def test_a_bound_that_breaks_near_the_chain_warns():
    energy = FunctionEnergy(gaussian, upper_bound=0.0, vectorized=True)
    kernel = PoissonProduct(shift=-1, rate_factor=1, batch_size=1, width=1)
    with pytest.warns(UserWarning, match="broke the bound"):
        assert not sample(energy, 1.0, [3.0], 300, kernel=kernel, seed=0).exact


def test_a_stuck_chain_warns():
    energy = FunctionEnergy(gaussian, vectorized=True)
    with by_chance(), pytest.warns(UserWarning, match="stuck"):
        sample(energy, 10, [0.0], 200, kernel=Penalty(variance=0.36, estimates=1, width=1), seed=0)


def test_tuning_copes_with_unequal_scales():
    scales = np.array([0.05, 1.0, 0.3, 2.0])

    def bowl(points, rng):
        return ((points / scales) ** 2).sum(axis=1) / 2 + rng.normal(0, 0.5, len(points))

    trace = sample(FunctionEnergy(bowl, vectorized=True), 1.0, np.zeros(4), 3000, chains=8, seed=8)
    with by_chance():
        assert trace.summary()["ess"][0] > 300
