"""The descent and the test of coupling, on quadratics and waves whose floor is known."""

import numpy as np
import pytest
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import SparsePauliOp

from qiskit_ppe import PauliEnergy
from qiskit_ppe.core.function import FunctionSource
from qiskit_ppe.core.ledger import Cost, Ledger
from qiskit_ppe.core.space import make_space
from qiskit_ppe.descent.coupling import CouplingTest, _coupling
from qiskit_ppe.descent.estimate import Estimate
from qiskit_ppe.descent.gradient import FiniteProbe, Point, Probe, ShiftProbe, Slopes
from qiskit_ppe.descent.momentum import descend

from ..harness import excess, usually

SIZE = 8


class Quadratic(Probe):
    """The slopes of x H x / 2. With one shot for each, their noise has a variance of 1."""

    def __init__(self, hessian, bounds=None):
        size = len(hessian)
        self.hessian, self.space = hessian, make_space(bounds, size)
        self.source = FunctionSource(self.energy, Ledger())
        self.axes, self.frequencies, self.points = np.arange(size), np.ones(size), 1

    def energy(self, x):
        return x @ self.hessian @ x / 2

    def __call__(self, x, curvature, shots, rng):
        self.source.ledger.shots += int(shots)
        variance, bend = np.full(x.shape, x.size / shots), np.diag(self.hessian) + 0 * x
        slope = rng.normal(x @ self.hessian, np.sqrt(variance))
        return Slopes(slope, variance, bend, 0 * bend, Point(self.energy(x[0]), 0, 1, 1))


def end_of(probe, start, rounds, shots, seed, heat=0.004):
    rng, starts = np.random.default_rng(seed), [Estimate(np.asarray(start, float))]
    return descend(probe, starts, rounds=rounds, shots=shots, rng=rng, watch=id, heat=heat)[0]


def valley(softness):
    """Its diagonal is nearly 1, and the direction of all parameters together is soft."""
    return np.eye(SIZE) - (1 - softness) / SIZE


def test_without_coupling_the_noise_leaves_the_excess_that_the_descent_states():
    probe = Quadratic(np.diag(np.linspace(0.5, 2, SIZE)))
    ends = [end_of(probe, np.full(SIZE, 0.1), 6, 1e5, seed) for seed in range(900)]
    ratios = np.array([probe.energy(end.x) / end.noise_excess for end in ends])
    assert excess(ratios, 1) < 1 < excess(1.25 * ratios, 1)
    assert usually(lambda seed: ends[seed].excess >= 0)
    # No descent can beat the mean of all slopes.
    limit = SIZE * np.sum(1 / np.diag(probe.hessian)) / 2 / 1e5
    assert limit < ends[0].noise_excess < 1.4 * limit


def test_many_rounds_follow_a_valley_that_few_rounds_do_not():
    probe, start = Quadratic(valley(0.01)), np.full(SIZE, 0.5)
    short, long = (probe.energy(end_of(probe, start, rounds, 1e8, 0).x) for rounds in (12, 100))
    assert long < short / 10


def test_parameters_that_all_correct_one_error_do_not_overshoot():
    probe = Quadratic(0.1 * np.eye(SIZE) + 0.9)
    assert probe.energy(end_of(probe, np.linspace(0, 0.2, SIZE), 48, 1e8, 0).x) < 1e-3


def test_a_minimum_beyond_a_wall_ends_on_that_wall():
    probe = Quadratic(np.array([[1, 0.2], [0.2, 1]]), bounds=[(0.5, 2), (-2, 2)])
    end = end_of(probe, [0.8, 0.2], 16, 1e7, 0)
    assert end.x[0] == 0.5 and end.x[1] == pytest.approx(-0.1, abs=5e-3)


def waves(coupling, size=SIZE, ledger=None):
    """Spins on a ring. At zero the Hessian has 1 on its diagonal and `coupling` beside it."""
    terms = [("Z", [i], -1) for i in range(size)]
    terms += [("XX", [i, (i + 1) % size], coupling) for i in range(size)]
    energy = PauliEnergy(real_amplitudes(size, reps=0), SparsePauliOp.from_sparse_list(terms, size))
    source = energy._open(ledger or Ledger(), None)
    return energy, ShiftProbe(source, make_space(None, size), rough=False)


@pytest.mark.parametrize("finite", [False, True], ids=["shift rule", "finite differences"])
def test_waves_are_descended_from_near_their_crests(finite):
    energy, probe = waves(0.2)
    if finite:
        probe = FiniteProbe(probe.source, probe.space, 16, 2, 1e6)
    end = end_of(probe, np.full(SIZE, 2.8), 40, 1e6, 0, heat=0.03)
    assert energy.ideal(end.x) + SIZE < 0.05


def test_the_descent_ends_where_the_budget_does():
    energy, probe = waves(0, ledger=Ledger(Cost(1e5, 5, np.inf)))
    assert energy.ideal(end_of(probe, np.full(SIZE, 0.3), 12, 1e5, 0).x) + SIZE < 0.15
    assert probe.source.ledger.jobs == 5


def terrains(coupling, shots, count, held=False):
    _, probe = waves(coupling)
    test = CouplingTest(probe.without(probe.axes), probe) if held else CouplingTest(probe, None)
    rng, start = np.random.default_rng(0), Estimate(np.zeros(SIZE), curvature=np.ones(SIZE))
    return [test(start, shots, rng) for _ in range(count)]


def test_the_coupling_is_free_of_the_shots_noise():
    """A subtraction that missed a tenth of the noise would add about 0.01."""
    sizes = np.array([terrain.moving.size for terrain in terrains(0, 16_000, 400)])
    assert excess(sizes, 0) < 1 < excess(sizes + 0.01, 0)


def test_noise_in_one_repeat_alone_is_no_coupling():
    rises_and_centre = np.tile(np.repeat([1.0, 0.0], [16, 4]), (2, 1))
    rises_and_centre[0, :16] += np.random.default_rng(0).normal(0.1, 0.1, 16)
    assert _coupling(rises_and_centre, SIZE).size == pytest.approx(0, abs=1e-12)


def test_weak_and_strong_coupling_are_told_apart():
    weak, strong = terrains(0.2, 1e5, 40), terrains(1.0, 4e5, 40, held=True)
    # Long moves flatten the waves a little.
    assert np.mean([each.moving.size for each in weak]) == pytest.approx(2 * 0.2**2, rel=0.4)
    assert usually(lambda seed: weak[seed].is_weak)
    assert usually(lambda seed: strong[seed].is_strong)


def test_too_few_shots_leave_the_coupling_in_doubt():
    found = terrains(0.6, 600, 40)
    assert usually(lambda seed: not found[seed].is_weak)
