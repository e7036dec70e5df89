"""Detailed balance of the real kernels, summed over every outcome of a source with two values.

Each chain plays one outcome. A scripted generator and a scripted source hand that outcome to the
kernel, and note the Poisson rates and the points that the kernel asked for.
"""

import itertools

import numpy as np
import pytest
from scipy import stats

from qiskit_ppe import PauliEnergy, PoissonDifference, PoissonProduct
from qiskit_ppe.core.ledger import Ledger
from qiskit_ppe.core.space import make_space
from qiskit_ppe.core.user_energy import open_source
from qiskit_ppe.mcmc.kernels.base import State, chance, metropolis
from qiskit_ppe.mcmc.prior import prior_tuning

from ..harness import excess
from ..problems import TILTED, one_qubit

BETA = 0.4


def mean(x):
    return 0.5 * np.cos(x) + 0.4 * np.sin(2 * x + 0.3)


def probability(value, x):
    return (1 + value * mean(x)) / 2


class Script:
    """Both the generator and the source. It rejects every move, and keeps every copy."""

    lower_bound, upper_bound, frequencies = -1.0, 1.0, ((1.0, 2),)

    def __init__(self, counts, values, noise=0.0):
        self.counts, self.values, self.noise = np.array(counts), np.array(values, float), noise

    def estimate(self, points, counts, batch_size, rng):
        self.points = points[:, 0]
        return np.append(self.values, np.zeros(counts.sum() - len(self.values)))

    def poisson(self, rates, size=None):
        self.rates = rates
        return self.counts.copy()

    def binomial(self, trials, chances):
        self.chances = chances
        return np.ones(len(chances))

    def random(self, shape):
        return np.full(shape, 0.5)

    def standard_normal(self, shape):
        return np.full(shape, self.noise)

    def standard_exponential(self, size):
        return np.full(size, -np.inf)

    def play(self, kernel, state):
        source, space = open_source(self, Ledger()), make_space(None, 1, None)
        tuning = prior_tuning(source, kernel, space)
        return kernel.prepare(source, space, tuning, BETA).step(state, self)


def tallies(kinds, most):
    every = itertools.product(range(most + 1), repeat=kinds)
    return np.array([tally for tally in every if sum(tally) <= most])


def product_rate(kernel, x, y):
    """The chance of the move, from a weight in equilibrium."""
    new, kept = np.array(list(itertools.product(tallies(2, 15), repeat=2))).swapaxes(0, 1)
    both = np.concatenate([new, kept])
    values = np.tile([1, -1], len(both)).repeat(both.ravel())
    script = Script(both.sum(axis=1), values, noise=(y - x) / kernel.width)
    state, info = script.play(kernel, State.at(np.full((len(new), 1), x)))
    assert script.points[[0, -1]] == pytest.approx([y, x])

    def law(tally, point):
        rates = script.rates * probability(np.array([1, -1]), point)
        return stats.poisson.pmf(tally, rates).prod(axis=1)

    held = law(kept, x) * np.exp(state.carry[:, 0])
    return np.average(info.chance, weights=held * law(new, y))


def difference_rate(kernel, x, y):
    """The chance of the move, summed over the numbers of kept copies of each kind."""
    kinds = [(node, value) for node in (0, 1) for value in (1, -1)]
    # A long move is measured at its two ends alone.
    short = kernel.width < 1

    def play(tally):
        up = np.tile([value for _, value in kinds], len(tally)).repeat(tally.ravel())
        counts = tally.reshape(-1, 2, 2).sum(axis=2)
        script = Script(counts if short else counts.sum(axis=1), np.append(up, -up))
        carry = np.tile([np.sign(y - x), 0.0], (len(tally), 1))
        return script, script.play(kernel, State(np.full((len(tally), 1), x), carry, (1.0,)))[1]

    # Copies whose two values are equal have the factor 1, so they need not be counted.
    probe, _ = play(np.eye(4, dtype=int))
    rates = [
        (probe.rates[0, node] if short else probe.rates[0] / 2)
        * probability(value, probe.points[i])
        * probability(-value, probe.points[4 + i])
        * probe.chances[i]
        for i, (node, value) in enumerate(kinds)
    ]
    tally = tallies(4, 13)
    weights = stats.poisson.pmf(tally, rates).prod(axis=1)
    assert weights.sum() == pytest.approx(1, abs=1e-11)
    info = play(tally)[1]
    # These copies lie at the bound, where clipping would hide a wrong scale.
    assert not info.clipped.any()
    return weights @ info.chance


@pytest.mark.parametrize(
    ("rate", "kernel"),
    [
        (product_rate, PoissonProduct(shift=-0.2, rate_factor=1.5, batch_size=1, width=0.9)),
        (product_rate, PoissonProduct(shift=0.1, rate_factor=1, batch_size=1, width=0.9)),
        (difference_rate, PoissonDifference(batch_size=1, width=0.4)),
        (difference_rate, PoissonDifference(batch_size=1, width=1.7)),
    ],
    ids=["product", "product with zero factors", "shift rule", "long move"],
)
@pytest.mark.parametrize("x", [-2.3, 0.9])
def test_detailed_balance(rate, kernel, x):
    y = x + kernel.width
    log_ratio = np.log(rate(kernel, x, y) / rate(kernel, y, x))
    assert log_ratio == pytest.approx(-BETA * (mean(y) - mean(x)), abs=1e-9)
    assert abs(log_ratio) > 1e-3


@pytest.mark.parametrize(("shift", "points"), [(-0.2, [1.5]), (0.1, [1.5, 0.5])])
def test_a_weight_is_kept_until_its_setting_changes(shift, points):
    def kernel(shift):
        return PoissonProduct(shift=shift, rate_factor=1.5, batch_size=1, width=1.0)

    state, _ = Script([1, 1], [1, -1]).play(kernel(-0.2), State.at(np.array([[0.5]])))
    script = Script([1] * len(points), [-1], noise=1.0)
    script.play(kernel(shift), state)
    assert script.points == pytest.approx(points)


def test_moves_are_taken_with_the_reported_chance():
    ratios = np.tile([-2.0, -0.7, 0.5], (200_000, 1))
    taken = metropolis(ratios.ravel(), np.random.default_rng(0)).reshape(-1, 3)
    assert excess(taken, chance(ratios[0])) < 1 < excess(taken, chance(1.03 * ratios[0]))


def test_a_direction_is_reversed_exactly_on_rejection():
    kernel, space = PoissonDifference(), make_space(None, 1, None)
    source = open_source(PauliEnergy(one_qubit(), TILTED), Ledger())
    stepper = kernel.prepare(source, space, prior_tuning(source, kernel, space), 3.0)
    before = State(np.full((2000, 1), 3.0), np.tile([1.0, 0.0], (2000, 1)), (1.0,))
    after, info = stepper.step(before, np.random.default_rng(0))
    np.testing.assert_array_equal(after.carry[:, 0] > 0, info.accepted)
    assert 0.1 < info.accepted.mean() < 0.9
