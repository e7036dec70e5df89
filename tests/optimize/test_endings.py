"""How a run says that it has ended, and whether that is true."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import SparsePauliOp

from qiskit_ppe import PauliEnergy, PPEAnnealer

from ..harness import mostly
from ..problems import h3_plus, pair_energy, random_ansatz, random_operator, seeds

pytestmark = pytest.mark.filterwarnings("ignore:.*bias")


def valley():
    """The energy -cos(a + b) - 0.05 cos(a - b), whose floor of -1.05 lies at zero."""
    return PauliEnergy(real_amplitudes(2, reps=0), SparsePauliOp(["ZZ", "XX"], [-1.05, 0.95]))


def run(energy, x0, seed=0, **options):
    share = None if "betas" in options else 0
    return PPEAnnealer(energy, trace_share=share, seed=seed, **options).minimize(x0=x0)


def test_a_valley_is_followed_and_no_floor_is_claimed_in_it():
    results = [run(valley(), [0.4, -0.4], seed, max_shots=1e6) for seed in range(8)]
    assert np.median([valley().ideal(each.x) + 1.05 for each in results]) < 1e-3
    # The test of coupling errs in about one run of a hundred.
    assert mostly([each.ending == "unsettled" for each in results], 0.99)
    assert all(r.success and np.isnan(r.excess) for r in results if r.ending == "unsettled")


def test_with_tol_the_floor_of_a_valley_is_shown():
    results = [run(valley(), [0.4, -0.4], seed, tol=0.005) for seed in range(6)]
    assert mostly([each.ending == "converged" for each in results])
    assert mostly([valley().ideal(each.x) + 1.05 < 0.005 for each in results])


@pytest.mark.parametrize("cap", [{"maxfev": 60}, {"max_jobs": 6}, {"max_shots": 3000}])
def test_a_cap_that_leaves_no_room_for_the_proof_is_no_success(cap):
    results = [run(valley(), [0.7, -0.7], seed, tol=0.005, **cap) for seed in range(8)]
    doubts = [each.ending in ("unsettled", "unresolved") and not each.success for each in results]
    assert mostly(doubts, 0.995)


@pytest.mark.parametrize("options", [{"tol": 0.03}, {"max_shots": 3e5}])
def test_a_saddle_of_all_parameters_together_is_left(options):
    """From zeros every single spin and every pair goes uphill, and all together go down by 0.6."""
    terms = [("Z", [i], -1.3) for i in range(5)] + [("XX", [i, (i + 1) % 5], -1) for i in range(5)]
    energy = PauliEnergy(real_amplitudes(5, reps=0), SparsePauliOp.from_sparse_list(terms, 5))
    ends = [run(energy, np.zeros(5), seed, **options).x for seed in range(4)]
    assert mostly(energy.ideal(np.array(ends)) < -6.5 - 0.5, 0.95)


def test_a_saddle_is_left_although_the_shots_cannot_pay_for_its_test():
    """At zeros a symmetry holds every parameter, 0.41 above the floor."""
    energy = PauliEnergy(real_amplitudes(3, reps=1), SparsePauliOp(["ZZZ", "XXX"], [-1, -1]))
    ends = [run(energy, np.zeros(6), seed, max_shots=20_000).x for seed in range(5)]
    assert mostly(energy.ideal(np.array(ends)) < -1.3, 0.95)


def test_a_good_start_with_few_jobs_spends_them_on_the_descent():
    energy = PauliEnergy(h3_plus().ansatz, h3_plus().operator)
    annealers = (PPEAnnealer(energy, tol=1.59e-3, max_jobs=15, seed=s) for s in range(8))
    results = [annealer.minimize(x0=[0, 0]) for annealer in annealers]
    assert not any("search" in each.history.stage for each in results)
    assert mostly([each.ending == "converged" for each in results])


def test_a_small_extension_keeps_the_evidence(tmp_path):
    energy = PauliEnergy(real_amplitudes(5, reps=0), SparsePauliOp(["Z" * 5, "IIIIX"], [-1, 0.3]))
    firsts, laters = (
        [run(energy, np.zeros(5), s, max_shots=n, checkpoint=tmp_path / str(s)) for s in range(4)]
        for n in (1e6, 1.05e6)
    )
    assert mostly([first.ending == "converged" for first in firsts], 0.98)
    for first, later in zip(firsts, laters, strict=True):
        if first.ending == "converged":
            assert later.ending == "converged" and later.excess < 2 * first.excess


def test_a_schedule_of_your_own_keeps_a_start_that_it_cannot_beat():
    energy = valley()
    results = [run(energy, [0.0, 0.0], seed, betas=[0.5, 1], steps=30) for seed in range(20)]
    assert all(each.ending == "annealed" for each in results)
    # A point within two errors of the comparison, or four of the result, is not clearly higher.
    assert mostly([energy.ideal(each.x) + 1.05 < 5 * each.stderr for each in results], 0.95)
    assert mostly([not each.x.any() for each in results], 0.7)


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
        result.ending == "converged" or (result.ending, tol) == ("unsettled", None)
    )
    assert result.excess >= 0 or result.ending != "converged"
    history = result.history
    assert not (abs(history.energy - energy.ideal(history.x)) > 15 * history.stderr + 1e-9).any()
