"""Asking for an accuracy: the run reaches it or says why not, and its energy stays unbiased."""

import re
from functools import partial

import numpy as np
import pytest
from qiskit.circuit.library import efficient_su2, real_amplitudes
from qiskit.quantum_info import SparsePauliOp
from scipy import stats
from scipy.optimize import minimize

from qiskit_ppe import PauliEnergy, PPEAnnealer, PPEEigensolver, chemistry
from qiskit_ppe.core.compare import Comparison, Outcome
from qiskit_ppe.optimize.stages import compare

from ..harness import FALSE_ALARM, by_chance, excess, scatter_excess, usually
from ..problems import PAIR, PAIR_MINIMUM, pair_energy, two_qubits
from .test_defaults import case

QUICK = {"trace_share": 0}
H2 = SparsePauliOp(["II", "IZ", "ZI", "ZZ", "XX"], [-1.0524, 0.3979, -0.3979, -0.0113, 0.1809])


def test_fun_is_unbiased_within_tol_and_has_a_true_error_bar():
    energy, start, lowest = case("H3+")
    options = {"tol": 5e-3, "max_jobs": 12, **QUICK}
    runs = [PPEAnnealer(energy, seed=s, **options).minimize(x0=start) for s in range(70)]
    errors = np.array([run.fun - energy.ideal(run.x) for run in runs])
    scores = errors / [run.stderr for run in runs]
    assert excess(scores, 0) < 1 < excess(scores, 1)
    assert scatter_excess(scores) < 1 < scatter_excess(2.2 * scores)
    within = sum(abs(run.fun - energy.ideal(lowest)) < 5e-3 for run in runs)
    assert stats.binom.cdf(within, 70, 0.9) > FALSE_ALARM


def test_the_excess_is_about_the_true_one():
    energy, start, lowest = case("LiH")

    def trial(seed):
        result = PPEAnnealer(energy, max_shots=1e6, seed=seed, **QUICK).minimize(x0=start)
        return 1 / 5 < result.excess / (energy.ideal(result.x) - energy.ideal(lowest)) < 5

    assert usually(trial)


@pytest.mark.parametrize("bound", [False, True], ids=["at the minimum", "without parameters"])
def test_tol_is_reached_where_all_shots_agree(bound):
    ansatz = real_amplitudes(2, reps=0)
    ansatz = ansatz.assign_parameters([0, 0]) if bound else ansatz
    energy = PauliEnergy(ansatz, SparsePauliOp(["ZI", "IZ"], -1))
    start = [0] * ansatz.num_parameters
    assert usually(reaches(energy, start, -2 + 0.03, tol=0.03))


def test_without_parameters_all_of_tol_is_for_the_error_bar():
    energy = PauliEnergy(two_qubits().assign_parameters([1, 2]), PAIR)
    with by_chance():
        assert 0.45 < PPEAnnealer(energy, tol=0.01, seed=0).minimize().stderr / 0.01 < 1 / 1.645
    assert not PPEAnnealer(energy, tol=0.01, max_shots=500, max_jobs=1, seed=0).minimize().success


def reaches(energy, start, highest, bounds=None, **options):
    """Return a trial of whether a run succeeds and ends below this true energy."""

    def trial(seed):
        annealer = PPEAnnealer(energy, seed=seed, **QUICK, **options)
        result = annealer.minimize(x0=start, bounds=bounds)
        return result.success and energy.ideal(result.x) < highest

    return trial


def test_a_loose_tol_does_not_take_poor_zeros_for_a_good_start():
    energy = PauliEnergy(real_amplitudes(2, reps=1), H2)
    assert usually(reaches(energy, np.zeros(4), -1.8572 + 0.1, tol=0.1))


def test_a_loose_tol_does_not_take_a_shallow_ridge_for_the_floor():
    terms = [("XX", [0, 1], 1.5), ("Z", [0], -0.3), ("Z", [1], -0.3)]
    terms += [("Z", [i], -2) for i in (2, 3, 4)]
    energy = PauliEnergy(real_amplitudes(5, reps=0), SparsePauliOp.from_sparse_list(terms, 5))
    assert usually(reaches(energy, np.zeros(5), -7.56 + 0.1, tol=0.1))


def test_tol_is_reached_on_a_wall_where_the_energy_bends_down():
    energy = PauliEnergy(real_amplitudes(1, reps=0), SparsePauliOp(["Z", "X"]))
    assert usually(reaches(energy, [0.5], 1 + 3e-3, [(0, 1)], tol=3e-3, max_shots=1e6))


def test_tol_is_reached_where_a_valley_meets_walls():
    energy = PauliEnergy(real_amplitudes(2, reps=1), H2)
    floor = energy.ideal([0, 0, 1, 0])
    assert usually(reaches(energy, [0.5] * 4, floor + 1e-3, [(0, 1)] * 4, tol=3e-3))


@pytest.mark.parametrize("ansatz", [real_amplitudes, efficient_su2])
def test_tol_is_reached_from_a_start_on_a_floor_with_flat_directions(ansatz):
    energy = PauliEnergy(ansatz(2, reps=1), H2)
    floor = minimize(energy.ideal, np.linspace(-2, 2, energy.num_parameters))
    assert usually(reaches(energy, floor.x, floor.fun + 0.02, tol=0.02))


def test_a_start_that_beats_a_converged_end_is_not_blamed_on_the_budget(monkeypatch):
    against_the_end = Comparison(Outcome.HIGHER, gap=0.1, stderr=0.02)
    monkeypatch.setattr(compare, "_compared", lambda *_: against_the_end)
    result = PPEAnnealer(pair_energy(), tol=0.02, seed=0, **QUICK).minimize(x0=[2.6, 2.6])
    with by_chance():
        assert result.ending == "unsettled" and "found no lower point" in result.message


def test_a_start_within_a_loose_tol_is_a_success():
    energy, start, lowest = case("LiH")
    assert usually(reaches(energy, start, energy.ideal(lowest) + 0.05, tol=0.05))


def test_a_long_way_from_the_start_is_not_taken_for_converged():
    terms = [("ZZ", [i, i + 1], -1) for i in range(3)] + [("X", [i], -1) for i in range(4)]
    energy = PauliEnergy(real_amplitudes(4, reps=1), SparsePauliOp.from_sparse_list(terms, 4))
    assert usually(reaches(energy, np.zeros(8), -4.7342 + 2 * 0.02, tol=0.02))
    annealer = partial(PPEAnnealer, energy, max_shots=1e5)
    assert usually(lambda seed: "set tol" in annealer(seed=seed).minimize(x0=np.zeros(8)).message)


def test_a_cap_ends_with_an_energy_and_the_shots_that_would_do():
    def trial(seed):
        annealer = partial(PPEAnnealer, case("H3+")[0], tol=1e-3, seed=seed, **QUICK)
        capped, free = (annealer(max_shots=cap).minimize(x0=[0, 0]) for cap in (50_000, None))
        assert not capped.success and np.isfinite(capped.fun) and capped.shots <= 50_000
        needed = re.search(r"About (\S+) shots would do", capped.message)
        return needed and 0.3 < free.shots / float(needed[1]) < 2

    assert usually(trial)


def test_a_smaller_tol_goes_on_from_the_checkpoint(tmp_path):
    def trial(seed):
        annealer = partial(PPEAnnealer, pair_energy(None, "terms"), seed=seed, **QUICK)
        path, fresh = tmp_path / str(seed), annealer(tol=2e-3).minimize()
        first, second = (annealer(tol=tol, checkpoint=path).minimize() for tol in (1.5e-2, 2e-3))
        assert first.shots < second.shots and second.stderr < first.stderr
        return first.success and second.success and second.shots < 1.5 * fresh.shots

    assert usually(trial)


def test_scipys_tol_works_on_a_bare_function():
    rng = np.random.default_rng(0)

    def noisy(x):
        return np.cos(x[0]) + 0.5 * np.sin(x[1]) + rng.normal(0, 0.05)

    def trial(seed):
        method = PPEAnnealer(seed=seed)
        loose, tight = (minimize(noisy, [2, -1], method=method, tol=tol) for tol in (0.03, 0.008))
        is_close = tight.fun == pytest.approx(-1.5, abs=0.016)
        return loose.success and tight.success and loose.nfev < tight.nfev and is_close

    assert usually(trial)


def test_the_eigensolver_passes_tol_on():
    result = PPEEigensolver(
        None, two_qubits(), tol=5e-3, seed=0, **QUICK
    ).compute_minimum_eigenvalue(PAIR)
    with by_chance():
        assert result.optimizer_result.success
        assert result.eigenvalue == pytest.approx(PAIR_MINIMUM, abs=1e-2)


@pytest.mark.parametrize("options", [{"tol": 2e-3}, {"max_shots": 2e5}])
def test_the_forecast_gives_the_cost_and_the_error_bar(options):
    def trial(seed):
        annealer = PPEAnnealer(case("H3+")[0], seed=seed, **QUICK, **options)
        expected, result = annealer.forecast([0, 0]), annealer.minimize(x0=[0, 0])
        is_priced = expected.shots == pytest.approx(result.shots, rel=0.4)
        return is_priced and expected.stderr == pytest.approx(result.stderr, rel=0.25)

    assert usually(trial)


def test_a_small_final_share_trades_the_error_bar_for_the_point():
    energy, start, _ = case("LiH")

    def outcome(share):
        options = {"max_shots": 3e6, "max_jobs": 30, "final_share": share, **QUICK}
        result = PPEAnnealer(energy, seed=0, **options).minimize(x0=start)
        return result.history.shots[result.history.stage == "descent"][-1], result.stderr

    (usual, usual_stderr), (pointed, stderr) = outcome(None), outcome(0.02)
    with by_chance():
        assert pointed > 1.5 * usual and stderr > 2 * usual_stderr


def test_tol_holds_in_the_bent_valley_of_a_stretched_bond():
    h2 = chemistry.molecule("H 0 0 0; H 0 0 2")
    energy = PauliEnergy(h2.ansatz, h2.operator)
    assert usually(reaches(energy, [0.02, -0.01, -0.25], h2.fci_energy + 1.59e-3, tol=1.59e-3))


def test_tol_is_true_where_many_parameters_form_a_valley():
    lih = chemistry.molecule("Li 0 0 0; H 0 0 3", active_space=(2, 3))
    energy = PauliEnergy(lih.ansatz, lih.operator)
    start = np.zeros(energy.num_parameters)
    assert usually(reaches(energy, start, lih.fci_energy + 1.59e-3, tol=1.59e-3))
