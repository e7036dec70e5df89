"""How a run says that it has ended, and whether that is true."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import SparsePauliOp
from scipy import stats

from qiskit_ppe import PauliEnergy, PPEAnnealer
from qiskit_ppe.core.compare import Comparison, Outcome
from qiskit_ppe.descent.estimate import Estimate
from qiskit_ppe.optimize.convergence import Goal
from qiskit_ppe.optimize.stages import compare

from ..harness import by_chance, usually
from ..problems import h3_plus, pair_energy, random_ansatz, random_operator, seeds

pytestmark = pytest.mark.filterwarnings("ignore:.*bias")


def valley():
    """The energy -cos(a + b) - 0.05 cos(a - b), whose floor of -1.05 lies at zero."""
    return PauliEnergy(real_amplitudes(2, reps=0), SparsePauliOp(["ZZ", "XX"], [-1.05, 0.95]))


def run(energy, x0, seed=0, **options):
    share = None if "betas" in options else 0
    return PPEAnnealer(energy, trace_share=share, seed=seed, **options).minimize(x0=x0)


def test_a_valley_is_followed_and_no_floor_is_claimed_in_it():
    def trial(seed):
        result = run(valley(), [0.4, -0.4], seed, max_shots=1e6)
        assert result.ending != "unsettled" or (result.success and np.isnan(result.excess))
        return result.ending == "unsettled" and valley().ideal(result.x) + 1.05 < 3e-3

    assert usually(trial)


def test_with_tol_a_valley_is_followed_to_its_floor_and_nothing_is_claimed():
    def trial(seed):
        result = run(valley(), [0.4, -0.4], seed, tol=0.005)
        if settled := result.ending == "settled":
            assert result.success and np.isnan(result.excess) and "Settled" in result.message
        return settled and valley().ideal(result.x) + 1.05 < 0.01

    assert usually(trial)


@pytest.mark.parametrize("cap", [{"maxfev": 60}, {"max_jobs": 6}, {"max_shots": 3000}], ids=str)
def test_a_cap_that_leaves_no_room_for_the_proof_is_no_success(cap):
    assert usually(lambda seed: not run(valley(), [0.7, -0.7], seed, tol=0.005, **cap).success)


@pytest.mark.parametrize("options", [{"tol": 0.1}, {"max_shots": 3e5}], ids=str)
def test_a_saddle_of_all_parameters_together_is_left(options):
    """From zeros every single spin and every pair goes uphill, and all together go down by 0.6."""
    terms = [("Z", [i], -1.3) for i in range(5)] + [("XX", [i, (i + 1) % 5], -1) for i in range(5)]
    energy = PauliEnergy(real_amplitudes(5, reps=0), SparsePauliOp.from_sparse_list(terms, 5))
    assert usually(lambda seed: energy.ideal(run(energy, np.zeros(5), seed, **options).x) < -7)


def test_a_saddle_is_left_although_the_shots_cannot_pay_for_its_test():
    """At zeros a symmetry holds every parameter, 0.41 above the floor."""
    energy = PauliEnergy(real_amplitudes(3, reps=1), SparsePauliOp(["ZZZ", "XXX"], [-1, -1]))
    assert usually(lambda s: energy.ideal(run(energy, np.zeros(6), s, max_shots=20_000).x) < -1.3)


def test_a_good_start_with_few_jobs_spends_them_on_the_descent():
    energy = PauliEnergy(h3_plus().ansatz, h3_plus().operator)

    def trial(seed):
        result = PPEAnnealer(energy, tol=1.59e-3, max_jobs=15, seed=seed).minimize(x0=[0, 0])
        return "search" not in result.history.stage and result.ending == "converged"

    assert usually(trial)


def test_a_small_extension_keeps_the_evidence(tmp_path):
    energy = PauliEnergy(real_amplitudes(5, reps=0), SparsePauliOp(["Z" * 5, "IIIIX"], [-1, 0.3]))

    def trial(seed):
        first, later = (
            run(energy, np.zeros(5), seed, max_shots=shots, checkpoint=tmp_path / str(seed))
            for shots in (1e6, 1.05e6)
        )
        return first.ending == later.ending == "converged" and later.excess < 2 * first.excess

    assert usually(trial)


def test_a_hot_schedule_keeps_a_start_that_it_cannot_beat():
    def trial(seed):
        result = run(valley(), [0.0, 0.0], seed, betas=[0.5, 1], steps=30)
        assert result.ending == "annealed"
        return valley().ideal(result.x) + 1.05 < 5 * result.stderr

    assert usually(trial)


def test_a_cold_chain_is_not_overruled_by_a_comparison_that_is_too_coarse(monkeypatch):
    doubt = Comparison(Outcome.UNKNOWN, gap=0.05, stderr=0.05)
    monkeypatch.setattr(compare, "_compared", lambda *_: doubt)
    hot, cold = (run(pair_energy(), [2.8, 2.8], betas=[beta], steps=40) for beta in (10, 100))
    with by_chance():
        assert "kept the start" in hot.message and "kept the start" not in cold.message


def test_betas_without_steps_may_use_up_the_budget():
    energy = PauliEnergy(h3_plus().ansatz, h3_plus().operator)
    results = [run(energy, [0, 0], seed, betas=[400], max_shots=1e5) for seed in range(12)]
    with by_chance():
        assert all(each.ending == "annealed" for each in results if not each.trace.warmup.all())


def test_a_schedule_with_tol_and_a_cap_still_measures():
    result = PPEAnnealer(pair_energy(), tol=0.01, steps=200, maxfev=300, seed=0).minimize(x0=[1, 1])
    assert np.isfinite([result.fun, result.stderr]).all()


def test_a_callback_stops_the_run():
    def stop(intermediate_result):
        raise StopIteration

    result = PPEAnnealer(pair_energy(), callback=stop, seed=0).minimize(x0=[1, 1])
    assert (result.ending, result.success) == ("stopped", False)


@settings(max_examples=6)
@given(seeds)
def test_a_flat_landscape_without_noise_is_measured(seed):
    circuit, weights = QuantumCircuit(2), np.random.default_rng(seed).normal(size=2)
    circuit.rzz(Parameter("t"), 0, 1)
    energy = PauliEnergy(circuit, SparsePauliOp(["IZ", "ZZ"], weights))
    result = PPEAnnealer(energy, max_shots=1e4, max_jobs=30, seed=seed).minimize(x0=[0.0])
    assert result.fun == pytest.approx(weights.sum())


@settings(max_examples=12)
@given(seeds, st.sampled_from([None, 0.02, 0.3]), st.sampled_from([2000, 50_000]))
def test_the_message_the_ending_and_the_history_agree(seed, tol, shots):
    rng = np.random.default_rng(seed)
    energy = PauliEnergy(random_ansatz(3, rng, gates=3), random_operator(3, rng))
    result = run(energy, None, seed, tol=tol, max_shots=shots)
    assert "nan" not in result.message.split()
    assert ("Converged" in result.message) == (result.ending == "converged")
    assert result.success == (
        result.ending in ("converged", "settled") or (result.ending, tol) == ("unsettled", None)
    )
    assert result.excess >= 0 or result.ending != "converged"
    history = result.history
    assert not (abs(history.energy - energy.ideal(history.x)) > 15 * history.stderr + 1e-9).any()


@pytest.mark.parametrize("tol", [None, 0.02])
def test_a_noisy_function_claims_no_excess(tol):
    rng = np.random.default_rng(0)

    def lopsided(x):
        return np.sum((1 - np.exp(-3 * x)) ** 2) + rng.normal(0, 0.02)

    def trial(seed):
        annealer = PPEAnnealer(tol=tol, maxfev=3000, seed=seed)
        result = annealer.minimize(lopsided, [0.3, 0.3], bounds=[(-0.5, 2)] * 2)
        assert result.ending != "converged" and np.isnan(result.excess)
        return result.success and (tol is None or result.ending == "settled")

    assert usually(trial)


@pytest.mark.parametrize(
    "cap", [{"max_jobs": 12}, {"max_shots": 20_000}, {"maxfev": 80}, {"maxiter": 5}]
)
def test_the_advice_names_the_limit_that_was_reached(cap):
    def trial(seed):
        result = run(valley(), [0.7, -0.7], seed, tol=0.001, **cap)
        assert not result.success
        is_alone = "maxiter" in cap or len(re.findall(r"max_?[sjf]\w+", result.message)) == 1
        return is_alone and re.search(rf"Raise [\w ]*{next(iter(cap))}", result.message)

    assert usually(trial)


@pytest.mark.parametrize("name", ["max_shots", "max_jobs", "maxfev"])
def test_the_least_budget_pays_for_a_round_and_the_comparison(name):
    energy, start = pair_energy(), [2.0, 2.0]
    with pytest.raises(ValueError, match="least that would do") as caught:
        run(energy, start, **{name: 1})
    least = int(str(caught.value).rpartition("=")[2].rstrip("."))
    with pytest.raises(ValueError, match="one round of the descent"):
        run(energy, start, **{name: least - 1})
    result = run(energy, start, **{name: least})
    assert "descent" in result.history.stage and np.isfinite(result.stderr)
    with by_chance():
        assert name == "max_shots" or energy.ideal(result.x) < energy.ideal(start) - 0.1


def test_a_step_that_overshoots_is_taken_back():
    """All six parameters correct the same error, so one whole Newton step of each climbs."""
    terms = [("ZZ", [i, i + 1], -1) for i in range(2)] + [("X", [i], -1) for i in range(3)]
    energy = PauliEnergy(real_amplitudes(3, reps=1), SparsePauliOp.from_sparse_list(terms, 3))
    start = np.full(6, 0.3)
    limits, highest = {"max_shots": 2e6, "max_jobs": 4}, energy.ideal(start) + 0.04
    assert usually(lambda seed: energy.ideal(run(energy, start, seed, **limits).x) < highest)


def test_more_shots_buy_more_rounds():
    energy = PauliEnergy(real_amplitudes(3, reps=1), SparsePauliOp(["ZZZ", "XIX", "IXI"]))
    start, budgets = [2, -1, 0.5, 3, 1.5, -2], ({"max_shots": 1e5}, {"max_shots": 1e7})
    few, many, capped = (
        np.sum(run(energy, start, final_share=0.01, **budget).history.stage == "descent")
        for budget in (*budgets, {"max_shots": 1e7, "max_jobs": 200})
    )
    with by_chance():
        assert few <= 101 < capped < 200 and 599 < many < 620


def test_an_extended_chain_is_not_overruled_by_a_comparison_in_doubt(monkeypatch, tmp_path):
    options = {"betas": [10, 100], "steps": 100, "checkpoint": tmp_path / "run"}
    first = run(pair_energy(), [2.6, 2.6], max_shots=1e4, **options)
    doubt = Comparison(Outcome.UNKNOWN, gap=0.005, stderr=0.005)
    monkeypatch.setattr(compare, "_compared", lambda *_: doubt)
    second = run(pair_energy(), [2.6, 2.6], max_shots=3e5, **options)
    # A start that the first run has kept is still given the benefit of the doubt.
    assert (second.x == first.x).all() == (first.x == 2.6).all()


@given(st.floats(0, 1.5), st.floats(0.01, 1.5))
def test_converged_means_that_nine_runs_of_ten_are_within_tol(excess, stderr):
    facts = {"stopped": False, "unresolved": False, "annealed": False}
    goal, best = Goal(tol=1, final_share=None, mitigated=False), Estimate(np.zeros(1), excess)
    within = np.diff(stats.norm(excess, stderr).cdf([-1, 1])).item()
    converged = goal.ending(**facts, best=best, stderr=stderr) == "converged"
    assert within > 0.88 or not converged
    assert converged or max(excess, stderr) > 0.3


@pytest.mark.parametrize("jobs", [5, 8, 14])
def test_the_descent_leaves_the_comparison_its_job(jobs, monkeypatch):
    found, compared = [], compare._compared

    def watched(*arguments):
        found.append(compared(*arguments))
        return found[0]

    monkeypatch.setattr(compare, "_compared", watched)
    run(valley(), [1.0, -0.2], max_shots=1e6, max_jobs=jobs)
    assert np.isfinite(found[0].stderr)


@pytest.mark.parametrize(("gap", "ending"), [(-2, "unresolved"), (-6, "unsettled")])
def test_on_a_plateau_only_a_clear_gain_is_a_success(gap, ending, monkeypatch):
    monkeypatch.setattr(compare, "_compared", lambda *_: Comparison(Outcome.LOWER, 0, gap, 1.0))
    monkeypatch.setattr("qiskit_ppe.optimize.first_look._FALSE_ALARM", 0)
    rng = np.random.default_rng(0)
    result = PPEAnnealer(maxfev=300, seed=0).minimize(lambda _: rng.normal(), np.arange(6))
    with by_chance():
        assert result.ending == ending
