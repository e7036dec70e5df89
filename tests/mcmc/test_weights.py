"""The Poisson product's weight and the Bessel penalty, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from qiskit_ppe.core.arrays import owners
from qiskit_ppe.mcmc.kernels.penalty import bessel_penalty
from qiskit_ppe.mcmc.kernels.rules import poisson_product

from ..harness import excess

NOISES = {
    "gaussian": lambda rng, n: rng.normal(size=n),
    "two-point": lambda rng, n: rng.choice([-1.0, 1.0], n),
    "skewed": lambda rng, n: (rng.beta(1, 4, n) - 0.2) / stats.beta(1, 4).std(),
}


@pytest.mark.parametrize("noise", NOISES)
def test_mean_and_relative_variance_match_the_closed_forms(noise):
    rng = np.random.default_rng(1)
    beta, gap, sigma, rate, size = 1.5, 0.4, 1.2, 14.0, 200_000
    counts = rng.poisson(rate, size)
    estimates = gap + sigma * NOISES[noise](rng, counts.sum())
    logs, clipped = poisson_product(estimates, owners(counts), size, beta, rate)
    weights = np.exp(logs + beta * gap)
    moments = np.column_stack([weights, (weights - 1) ** 2])
    assert not clipped.any()
    assert excess(moments, [1, np.expm1(beta**2 * (gap**2 + sigma**2) / rate)]) < 1
    # The control: the plain exponential of the mean estimate.
    means = np.bincount(owners(counts), estimates, size) / np.maximum(counts, 1)
    assert excess(np.exp(-beta * (means - gap)), 1) > 1


def log_weights(scaled, owner, size):
    return poisson_product(scaled, owner, size, beta=1.0, rate=1.0)


def test_zero_negative_and_missing_factors():
    logs, clipped = log_weights(np.array([1.0, 0.5, 2.0, 3.0, 0.5]), np.array([0, 0, 1, 1, 3]), 4)
    assert logs.tolist() == [-np.inf, -np.inf, 0, np.log(0.5)]
    assert clipped.tolist() == [0, 2, 0, 0]


def test_many_factors_do_not_underflow():
    logs, _ = log_weights(np.full(10_000, 0.5), np.zeros(10_000, dtype=int), 1)
    assert logs[0] == pytest.approx(10_000 * np.log(0.5))


@given(st.lists(st.floats(-3, 0.99), max_size=20))
def test_log_weight_is_the_log_of_the_product(scaled):
    logs, _ = log_weights(np.array(scaled), np.zeros(len(scaled), dtype=int), 1)
    assert np.exp(logs[0]) == pytest.approx(np.prod(1 - np.array(scaled)))


@pytest.mark.parametrize("estimates", [16, 64, 300])
def test_bessel_penalty_is_unbiased_by_quadrature(estimates):
    variance = 1.5
    law = stats.chi2(estimates - 1, scale=variance / (estimates - 1))

    def mean(penalty):
        return integrate.quad(lambda v: law.pdf(v) * np.exp(-penalty(v)), 0, law.isf(1e-14))[0]

    wanted = pytest.approx(np.exp(-variance / 2), rel=1e-5)
    assert mean(lambda v: bessel_penalty(np.array([v]), estimates)[0]) == wanted
    assert mean(lambda v: v / 2) != wanted
