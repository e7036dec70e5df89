"""What a bare function is asked, and what is reported of it."""

import numpy as np
import pytest
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import StatevectorEstimator
from qiskit_algorithms import VQE
from scipy.optimize import minimize

from qiskit_ppe import FunctionEnergy, PauliEnergy, PPEAnnealer
from qiskit_ppe.core.ledger import Ledger
from qiskit_ppe.core.measure import report
from qiskit_ppe.core.space import make_space
from qiskit_ppe.core.user_energy import open_source
from qiskit_ppe.descent.gradient import FiniteProbe

from ..harness import mostly
from ..problems import PAIR, PAIR_MINIMUM


def pure_noise():
    energy = FunctionEnergy(lambda x, rng: rng.normal(size=len(x)), vectorized=True)
    return open_source(energy, Ledger())


@pytest.mark.parametrize("stderr", [0.3, 30])
def test_a_measurement_that_may_stop_early_knows_its_own_noise(stderr):
    rng, options = np.random.default_rng(0), {"pilots": True, "stderr": stderr, "variance": 1}
    found = [report(pure_noise(), np.zeros(1), 1e4, rng, **options) for _ in range(2000)]
    scores = np.abs([each.value / each.stderr for each in found])
    assert mostly(scores < 3, 0.99) and not mostly(1.6 * scores < 3, 0.99)


def test_two_error_bars_from_four_values_hold_nineteen_runs_of_twenty():
    rng = np.random.default_rng(0)
    found = [pure_noise().report(np.zeros(1), 4, rng) for _ in range(2000)]
    scores = np.abs([each.value / each.stderr for each in found])
    assert mostly(scores < 2, 0.954) and not mostly(1.5 * scores < 2, 0.954)


def test_a_loose_tol_still_takes_enough_calls_for_the_error_bar():
    rng = np.random.default_rng(0)
    result = minimize(
        lambda x: np.cos(x[0]) + rng.normal(0, 0.02), [1.0], method=PPEAnnealer(seed=0), tol=0.1
    )
    assert np.diff(result.history.shots)[-1] >= 16


@pytest.mark.parametrize("calls", [5, 50])
def test_noise_far_above_its_guess_does_not_close_the_stencil(calls):
    probe = FiniteProbe(pure_noise(), make_space(None, 2), 1e-6, 1.0, 1000)
    rng = np.random.default_rng(0)
    found = [probe(np.zeros((1, 2)), np.ones(2), calls, rng) for _ in range(1000)]
    assert np.isfinite([each.curvature_variance for each in found]).all()
    # One call at each point cannot show the noise.
    assert calls == 5 or np.mean([each.point.variance for each in found]) == pytest.approx(
        1, abs=0.05
    )


def test_no_function_is_given_a_point_that_is_not_finite():
    calls = []
    with pytest.raises(FloatingPointError, match="not finite"):
        FunctionEnergy(calls.append).estimate([[np.nan]], [1], 1, np.random.default_rng(0))
    assert not calls


@pytest.mark.parametrize("group", [None, 3, 50])
@pytest.mark.parametrize("scipy", [False, True])
def test_a_function_gets_batches_only_if_asked(group, scipy):
    def fun(x):
        sizes.add(len(x) if x.ndim == 2 else None)
        return np.cos(x).sum(axis=-1)

    sizes, annealer = set(), PPEAnnealer(maxfev=100, seed=0)
    annealer.set_max_evals_grouped(group)
    result = minimize(fun, [1, 1], method=annealer) if scipy else annealer.minimize(fun, [1, 1])
    assert result.fun == pytest.approx(-2, abs=1e-4)
    assert sizes == {None} if group is None else 1 < max(sizes - {None}) <= group


def test_a_seeded_estimator_shifts_all_points_alike_and_keeps_its_minimum():
    estimator, ansatz = (
        StatevectorEstimator(seed=3, default_precision=0.02),
        real_amplitudes(2, reps=1),
    )
    vqe = VQE(
        estimator, ansatz, PPEAnnealer(seed=1, maxfev=300), initial_point=[0.3, 0.5, 0.7, 0.9]
    )
    x = vqe.compute_minimum_eigenvalue(PAIR).optimal_point
    floor = minimize(energy := PauliEnergy(ansatz, PAIR).ideal, x).fun
    assert PAIR_MINIMUM - 1e-9 < energy(x) < floor + 1e-3
