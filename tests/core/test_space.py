"""Bounds that span a whole period are no walls."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.circuit.library import RealAmplitudes

from qiskit_ppe import PauliEnergy, PoissonProduct, PPEAnnealer, PPEEigensolver, sample
from qiskit_ppe.core.space import make_space

from ..harness import by_chance, misfit
from ..problems import PERIOD, TILTED, one_qubit, tilted

LOWEST = 0.3 - np.hypot(1, 0.5)


@given(st.floats(-9, 9), st.floats(2 * np.pi, 20), st.floats(-1e3, 1e3))
def test_a_folded_point_is_the_same_angle_within_the_bounds(low, span, x):
    space = make_space([(low, low + span)], 1).without_walls(np.array([2 * np.pi]))
    (folded,) = space.fold(np.array([x]))
    assert low <= folded <= low + span
    assert np.exp(1j * folded) == pytest.approx(np.exp(1j * x))


@pytest.mark.parametrize("start", [2.5, 5.0])
@pytest.mark.parametrize("seed", range(3))
def test_a_run_crosses_the_bounds_of_a_library_ansatz(start, seed):
    ansatz = RealAmplitudes(1, reps=0)
    solver = PPEEigensolver(None, ansatz, initial_point=[start], max_shots=50_000, seed=seed)
    result = solver.compute_minimum_eigenvalue(TILTED)
    with by_chance():
        assert tilted(result.optimal_point) < LOWEST + 0.003
    assert np.abs([*result.optimal_point, *result.trace.x.ravel()]).max() <= np.pi


def test_narrower_bounds_are_walls():
    annealer = PPEAnnealer(PauliEnergy(one_qubit(), TILTED), max_shots=50_000, seed=0)
    with by_chance():
        assert annealer.minimize(x0=[2.5], bounds=[(-1, 3)]).x == pytest.approx([3], abs=0.02)


def test_a_function_takes_a_start_outside_bounds_of_whole_turns():
    result = PPEAnnealer(maxfev=300, seed=0).minimize(tilted, [5.0], bounds=[PERIOD])
    assert result.fun == pytest.approx(LOWEST)


@pytest.mark.parametrize("kernel", [None, PoissonProduct()])
def test_a_chain_that_crosses_the_bounds_is_thermal(kernel):
    energy, options = PauliEnergy(one_qubit(), TILTED), {"chains": 800, "seed": 0}
    trace = sample(energy, 2.0, [4.0], 300, kernel=kernel, bounds=[PERIOD], **options)
    assert np.abs(trace.x).max() <= np.pi
    assert misfit(trace, tilted, [PERIOD]) < 1
    assert misfit(trace, lambda x: tilted(x - 0.05), [PERIOD]) > 1
