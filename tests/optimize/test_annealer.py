"""The annealer on a circuit's energy: results, budgets, callbacks and forecasts."""

import warnings
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.circuit.library import qaoa_ansatz, real_amplitudes
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import SamplerV2
from qiskit_algorithms import VQE
from qiskit_algorithms.optimizers import Optimizer
from qiskit_algorithms.utils import algorithm_globals
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_ppe import PauliEnergy, PoissonDifference, PoissonProduct, PPEAnnealer, chemistry, paper
from qiskit_ppe.backends.simulator.source import SimulatorSource
from qiskit_ppe.optimize.stages import fit as fitting
from qiskit_ppe.plots import CHEMICAL_ACCURACY

from ..harness import assert_same, by_chance, excess, scatter_excess, usually
from ..problems import PAIR, PAIR_MINIMUM, h3_plus, pair_energy, seeds, two_qubits
from ..wrappers import Counting
from .test_defaults import height


def h3_energy(measurement="groups"):
    return PauliEnergy(h3_plus().ansatz, h3_plus().operator, measurement=measurement)


def test_the_papers_run():
    energy = h3_energy("terms")
    result = PPEAnnealer(energy, seed=0, **paper.anneal_settings()).minimize()
    with by_chance():
        assert 0 < energy.ideal(result.x) - h3_plus().fci_energy < CHEMICAL_ACCURACY
    assert result.trace.x.shape == (1, 1500, 2)
    assert result.shots == pytest.approx(2.5e9, rel=0.1)
    assert result.success and result.trace.exact


def test_a_budget_is_enough_for_h3_plus():
    energy = h3_energy()

    def trial(seed):
        result = PPEAnnealer(energy, max_shots=3e5, seed=seed).minimize()
        assert result.trace.exact
        return result.success and energy.ideal(result.x) - h3_plus().fci_energy < CHEMICAL_ACCURACY

    assert usually(trial)


def test_fun_is_unbiased_and_stderr_is_honest():
    energy = pair_energy()
    results = [
        PPEAnnealer(energy, max_shots=4000, max_jobs=7, trace_share=0, seed=s).minimize()
        for s in range(200)
    ]
    scores = np.array([(r.fun - energy.ideal(r.x)) / r.stderr for r in results])
    assert excess(scores, 0) < 1 < excess(scores, 0.7)
    assert scatter_excess(scores) < 1 < scatter_excess(scores / 0.65)


def test_a_good_start_is_improved_on_a_small_budget():
    chain = chemistry.molecule("H 0 0 0; H 0 0 0.9; H 0 0 1.8; H 0 0 2.7")
    energy = PauliEnergy(chain.ansatz, chain.operator, measurement="groups")
    halfway = (chain.hartree_fock_energy + chain.fci_energy) / 2
    assert usually(lambda seed: height(energy, np.zeros(26), seed, max_shots=1e5) < halfway)


def test_the_chain_alone_improves_on_a_good_start():
    h2 = chemistry.molecule("H 0 0 0; H 0 0 0.9")
    energy = PauliEnergy(h2.ansatz, h2.operator, measurement="groups")
    halfway = (h2.hartree_fock_energy + h2.fci_energy) / 2
    assert usually(lambda seed: height(energy, [0, 0, 0], seed, steps=10, max_shots=2e5) < halfway)


@given(
    seeds,
    st.integers(100, 30_000),
    st.integers(1, 60),
    st.integers(1, 4),
    st.sampled_from([PoissonProduct(), PoissonDifference()]),
    st.sampled_from([{}, {"betas": [1, 30]}, {"steps": 4}, {"betas": [1, 100], "steps": 30}]),
)
def test_budgets_are_never_exceeded(seed, shots, jobs, chains, kernel, schedule):
    options = {"max_shots": shots, "max_jobs": jobs, "chains": chains, **schedule}
    annealer = PPEAnnealer(pair_energy(), kernel=kernel, seed=seed, **options)
    try:
        result = annealer.minimize()
    except ValueError as error:
        assert "least that would do" in str(error)
        return
    assert result.trace.shots.sum() < result.shots <= shots
    assert result.jobs <= jobs
    assert np.isfinite([result.fun, result.stderr]).all()


def test_a_schedule_that_the_budget_cuts_short_says_so():
    result = PPEAnnealer(
        pair_energy(), betas=[1, 100], steps=500, max_shots=20_000, seed=0
    ).minimize()
    assert not result.success
    assert "budget" in result.message


def test_the_default_budget_is_a_million_shots_a_parameter():
    assert PPEAnnealer(pair_energy()).forecast().shots == 2_000_000


def test_seeds():
    def run(seed):
        return PPEAnnealer(pair_energy(), betas=[1, 5], steps=10, seed=seed).minimize()

    assert_same(run(1).trace, run(1).trace)
    assert run(1).fun != run(2).fun
    assert run(None).x.tolist() != run(None).x.tolist()
    traces = []
    for _ in range(2):
        algorithm_globals.random_seed = 7
        traces.append(run(None).trace)
    assert_same(*traces)


def stop_by_raising(step):
    if step.nit == 7:
        raise StopIteration


@pytest.mark.parametrize("callback", [lambda step: step.nit == 7, stop_by_raising])
def test_a_callback_stops_the_run(callback):
    result = PPEAnnealer(pair_energy(), callback=callback, seed=0).minimize(x0=[1, 1])
    # The step of all 256 walkers has been paid for, so it is kept.
    assert (result.nit, result.success) == (256, False)
    assert "callback" in result.message
    assert result.shots < 100_000


@pytest.mark.parametrize("progress", [True, None])
def test_the_progress_bar_shows_only_where_wanted(progress, capsys):
    PPEAnnealer(pair_energy(), betas=[1], steps=5, progress=progress, seed=0).minimize()
    shown = capsys.readouterr().err
    assert {word in shown for word in ("beta", "energy", "acceptance", "shots")} == {bool(progress)}


def test_the_progress_bar_ends_on_the_whole_cost(capsys):
    result = PPEAnnealer(pair_energy(), max_shots=20_000, progress=True, seed=0).minimize()
    last = capsys.readouterr().err.splitlines()[-1]
    assert last.strip().endswith(f"shots={result.shots:,}, jobs={result.jobs}")
    assert "energy" not in last


def test_vqe_on_aers_sampler():
    calls, energy = [], pair_energy(SamplerV2(seed=1), "terms")
    annealer = PPEAnnealer(energy, max_shots=50_000, max_jobs=30, final_share=0.05, seed=0)
    assert isinstance(annealer, Optimizer) and callable(annealer)
    vqe = VQE(
        StatevectorEstimator(),
        two_qubits(),
        annealer,
        initial_point=[1, 1],
        callback=lambda *seen: calls.append(seen),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        result = vqe.compute_minimum_eigenvalue(PAIR)
    with by_chance():
        assert energy.ideal(result.optimal_point) < PAIR_MINIMUM + 0.02
    assert result.optimizer_result.trace.exact
    assert len(calls) == 7


def test_a_disagreeing_objective_warns_before_the_steps():
    counting = Counting()
    energy = pair_energy(counting)
    with warnings.catch_warnings(), pytest.raises(UserWarning, match="nuclear repulsion"):
        warnings.simplefilter("error", UserWarning)
        PPEAnnealer(energy, max_shots=1e5, seed=0).minimize(lambda x: energy.ideal(x) + 0.7, [0, 0])
    assert counting.jobs == 1


@pytest.mark.parametrize(
    "options",
    [
        {"max_shots": 5000},
        {"max_jobs": 30, "max_shots": 20_000, "chains": 3},
        {"betas": [1, 4, 16], "steps": 20},
        {"betas": [1, 3], "steps": 30, "kernel": PoissonProduct()},
    ],
    ids=str,
)
def test_the_forecast_is_free_and_within_a_fifth(options):
    counting = Counting()
    annealer = PPEAnnealer(pair_energy(counting), seed=0, **options)
    expected = annealer.forecast()
    assert counting.jobs == 0
    result = annealer.minimize()
    assert (result.shots, result.jobs) == (counting.shots, counting.jobs)
    with by_chance():
        assert expected.shots == pytest.approx(result.shots, rel=0.2)
        # The jobs also depend on what the run's own noise makes it decide.
        assert abs(np.log(expected.jobs / result.jobs)) < np.log(1.2 if "betas" in options else 2.5)
    runs = expected.shots + expected.rows
    assert expected.qpu_seconds == pytest.approx(2 * expected.jobs + 0.00035 * runs)


@pytest.mark.parametrize("options", [{}, {"max_jobs": 40}, {"betas": [1, 3], "steps": 30}], ids=str)
def test_a_run_that_cannot_be_rehearsed_has_a_rough_forecast(options, monkeypatch):
    energy = PauliEnergy(real_amplitudes(3, reps=1), SparsePauliOp(["ZZZ", "XXX"], [-1, -1]))
    annealer = PPEAnnealer(energy, max_shots=3e6, seed=0, **options)
    result = annealer.minimize(x0=(start := np.linspace(-2, 3, 6)))
    monkeypatch.setattr(SimulatorSource, "stand_in", lambda *_: None)
    expected = annealer.forecast(start)
    with by_chance():
        assert 1 / 3 < expected.jobs / result.jobs < 3
        assert 1 / 3 < expected.shots / result.shots < 3
        assert 1 / 3 < expected.stderr / result.stderr < 3


def test_a_long_remote_run_needs_an_explicit_budget():
    counting = Counting(fault=lambda job, wait: KeyboardInterrupt())
    energy = PauliEnergy(h3_plus().ansatz, h3_plus().operator, counting, measurement="terms")
    # Only an account could make a real remote backend.
    energy._templates[False].remote = True
    with pytest.raises(ValueError, match=r"days of QPU time.*max_shots"):
        PPEAnnealer(energy, **paper.anneal_settings()).minimize()
    assert counting.jobs == 0
    with suppress(KeyboardInterrupt):
        PPEAnnealer(energy, max_shots=1e4, seed=0).minimize()
    assert counting.jobs == 1


def test_the_slopes_choose_the_point_of_a_users_schedule():
    energy, errors, averages = h3_energy(), [], []
    for seed in range(16):
        result = PPEAnnealer(energy, betas=[300], max_shots=1e5, seed=seed).minimize(x0=[0, 0])
        errors.append(energy.ideal(result.x) - h3_plus().fci_energy)
        averages.append(
            energy.ideal(result.trace.at(300).x.mean(axis=(0, 1))) - h3_plus().fci_energy
        )
    with by_chance():
        assert np.median(errors) < min(2e-4, np.median(averages) / 2)


def test_qaoa_does_not_depend_on_the_unit_of_its_weights():
    def best(scale):
        cost = SparsePauliOp(
            ["ZZII", "IZZI", "IIZZ", "ZIZI"], scale * np.array([0.58, 0.22, 0.77, 0.41])
        )
        energy = PauliEnergy(qaoa_ansatz(cost), cost, measurement="groups")
        options = {"max_shots": 200_000, "trace_share": 0.002}
        results = [PPEAnnealer(energy, seed=s, **options).minimize() for s in range(3)]
        assert results[0].kernel == "PoissonDifference"
        return np.median([energy.ideal(result.x) for result in results]) / scale

    with by_chance():
        assert best(100 * np.pi) == pytest.approx(best(1), rel=0.01)


def test_a_device_gets_as_many_jobs_as_its_prices_are_worth():
    free, priced = (
        PPEAnnealer(pair_energy(primitive), max_shots=1e6, seed=0).forecast()
        for primitive in (None, FakeManilaV2())
    )
    with by_chance():
        assert 2 * priced.jobs < 0.4 * priced.shots * priced.shot_seconds < 2 * free.jobs


def test_a_good_start_survives_a_first_look_that_is_mostly_noise():
    triplet = chemistry.molecule("Li 0 0 0; H 0 0 1.595", spin=2, freeze_core=True)
    energy = PauliEnergy(triplet.ansatz, triplet.operator, measurement="groups")
    start, highest = np.zeros(energy.num_parameters), triplet.hartree_fock_energy + 0.01
    options = {"max_shots": 1e5, "max_jobs": 40, "trace_share": 0}
    assert usually(lambda seed: height(energy, start, seed, **options) < highest)


def test_hot_moves_are_left_out_of_the_fit_to_the_slopes(monkeypatch):
    # Spare parameters make curved valleys. A fit to all moves keeps over half of a sample's error.
    seen, fit = [], fitting.minimum_from_slopes
    monkeypatch.setattr(
        fitting,
        "minimum_from_slopes",
        lambda moves, *a, **k: seen.append(moves) or fit(moves, *a, **k),
    )
    PPEAnnealer(pair_energy(), betas=[1, 10, 50, 100], steps=20, seed=0).minimize()
    assert [len(moves[0]) for moves in seen] == [2 * 20]
