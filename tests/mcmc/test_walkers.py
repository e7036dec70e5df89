"""Walkers that share their jobs: their record, their judgement, and samples on request."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import SparsePauliOp

from qiskit_ppe import (
    FunctionEnergy,
    PauliEnergy,
    PPEAnnealer,
    PPEEigensolver,
    Trace,
    plots,
    sample,
)

from ..harness import assert_same, assert_success, by_chance, excess, scatter_excess
from ..problems import PAIR, pair_energy, seeds, two_qubits

START = [3.0, 3.0]


def laid_end_to_end(x, energy=None):
    """A trace of one chain, from walkers in shape (walker, step, parameter)."""
    walkers, steps, size = x.shape
    age, total = np.tile(np.arange(steps), walkers), walkers * steps
    energy = np.random.default_rng(0).normal(size=total) if energy is None else energy
    marks = (np.ones(total), age < 10, np.ones(total, int), np.zeros(total, int))
    return Trace(
        x.reshape(1, -1, size),
        energy.reshape(1, -1),
        np.ones((1, total), bool),
        *marks,
        False,
        "PoissonDifference",
        (age == 0)[None],
    )


def correlated(rng, walkers=24, steps=110, memory=0.8):
    x = rng.normal(size=(walkers, steps, 2))
    for i in range(1, steps):
        x[:, i] = memory * x[:, i - 1] + np.sqrt(1 - memory**2) * x[:, i]
    return x


def test_the_error_bar_comes_from_the_walkers():
    rng, scores = np.random.default_rng(0), []
    for _ in range(200):
        x = correlated(rng, walkers=40, steps=60)
        mixing = laid_end_to_end(x, x[..., 0]).at(1)._mixing()
        scores.append(mixing.mean / mixing.stderr)
    scores = np.array(scores)[np.isfinite(scores)]
    assert len(scores) > 185
    assert scatter_excess(scores, 1) < 1 < scatter_excess(scores, 0.42)


def test_walkers_that_remember_their_start_are_no_samples():
    rng = np.random.default_rng(0)
    x = correlated(rng)
    x[..., 1] = 0.05 * x[..., 1] + rng.normal(size=(24, 1))
    with (
        by_chance(),
        pytest.warns(UserWarning, match=r"not settled along x\[1\], though the energy has"),
    ):
        summary = laid_end_to_end(x).summary()
    assert np.isnan(summary["ess"][0]) and summary["rhat"][0] > 2 and summary["stderr"][0] > 0


def test_walkers_that_all_drift_alike_are_no_samples():
    x = correlated(np.random.default_rng(0)) + np.linspace(2, 0, 110)[:, None]
    with pytest.warns(UserWarning, match="nor has the energy"):
        summary = laid_end_to_end(x, x[..., 0]).summary()
    assert np.isnan([summary["ess"][0], summary["stderr"][0]]).all()


@given(seeds, st.integers(2, 5))
def test_leaving_the_warmup_out_keeps_the_joins(seed, walkers):
    level = laid_end_to_end(correlated(np.random.default_rng(seed), walkers, 14)).at(1)
    assert np.flatnonzero(level.moved[0]).tolist() == list(range(4, 4 * walkers, 4))


@pytest.mark.parametrize("chains", [1, 3])
def test_sample_gets_its_samples_in_few_jobs(chains):
    steps = []
    options = {"samples": 200, "chains": chains, "seed": 0, "callback": steps.append}
    trace = sample(pair_energy(), 30, START, **options)
    with by_chance():
        assert trace.summary()["ess"][0] >= 200 and steps[-1].jobs < 500
    assert trace.exact and len(trace.x) == chains and trace.shots.sum() <= steps[-1].shots
    np.testing.assert_array_equal([step.x for step in steps], trace.x.swapaxes(0, 1))
    joins = np.flatnonzero(trace.moved[0])
    assert len(joins) > 3 and trace.warmup[joins].all()
    # Between the joins, every step is one move of the kernel.
    changed = np.count_nonzero(np.diff(trace.x, axis=1), axis=2)
    assert (changed == trace.accepted[:, 1:])[~trace.moved[:, 1:]].all()


def test_the_walkers_of_a_run_are_thermal():
    energy = pair_energy()
    trace = PPEAnnealer(energy, samples=6000, betas=[12], seed=0).minimize(x0=START).trace
    grid = np.stack(np.meshgrid(*[np.linspace(-np.pi, np.pi, 100, endpoint=False)] * 2), axis=-1)
    heights, level = energy.ideal(grid), trace.at(12)
    means = energy.ideal(level.x).reshape(level.moved.sum() + 1, -1).mean(axis=1)
    true, warmer = (np.average(heights, weights=np.exp(-beta * heights)) for beta in (12, 11))
    assert trace.beta[-1] == 12 and excess(means, true) < 1 < excess(means, warmer)


def test_samples_come_on_top_of_the_default_budget_and_the_forecast_knows():
    annealer = PPEAnnealer(pair_energy(), samples=150, betas=[300], seed=0)
    expected, result = annealer.forecast(START), annealer.minimize(x0=START)
    with by_chance():
        assert result.trace.summary()["ess"][-1] >= 150 and result.jobs < 800
    assert result.shots - result.trace.shots.sum() == pytest.approx(2e6, rel=0.01)
    with by_chance():
        assert expected.shots == pytest.approx(result.shots, rel=0.4)


def test_a_cap_that_comes_first_is_named():
    result = PPEAnnealer(pair_energy(), samples=5000, max_shots=2e5, seed=0).minimize(x0=START)
    assert result.shots <= 2e5 and "a limit came first: samples=5000" in result.message
    with pytest.warns(UserWarning, match="budget ended the run with .* of the 500"):
        assert sample(pair_energy(), 30, START, samples=500, max_jobs=60, seed=0).beta.size


def test_a_redundant_direction_is_named():
    energy = PauliEnergy(real_amplitudes(2, reps=1), PAIR)
    result = PPEAnnealer(energy, samples=50, betas=[2000], max_jobs=250, seed=0).minimize()
    with by_chance():
        assert "no reliable samples" in result.message and "not settled along x[" in result.message


def test_a_function_is_sampled_by_one_long_chain():
    energy = FunctionEnergy(lambda x: x @ x)
    trace = sample(energy, 1, [0.0], samples=50, seed=0)
    with by_chance():
        assert trace.summary()["ess"][0] >= 50 and not trace.moved.any()


def test_the_eigensolver_passes_samples_on():
    solver = PPEEigensolver(None, two_qubits(), samples=150, seed=0)
    with by_chance():
        assert solver.compute_minimum_eigenvalue(PAIR).trace.summary()["ess"][-1] >= 150


def interrupt_at(jobs):
    def callback(step):
        if step.jobs >= jobs:
            raise KeyboardInterrupt

    return callback


def test_sample_goes_on_from_its_checkpoint(tmp_path):
    def run(samples=60, **options):
        return sample(pair_energy(), 30, START, samples=samples, seed=0, **options)

    with pytest.raises(KeyboardInterrupt) as caught:
        run(checkpoint=tmp_path / "run", callback=interrupt_at(30))
    assert_same(Trace.load(tmp_path / "run"), caught.value.trace)
    assert_same(run(checkpoint=tmp_path / "run"), first := run())
    more = run(400, checkpoint=tmp_path / "run")
    with by_chance():
        assert more.summary()["ess"][0] >= 400 and more.moved.sum() == first.moved.sum()
    np.testing.assert_array_equal(more.x[:, :50], first.x[:, :50])


def test_a_run_goes_on_within_its_walkers(tmp_path):
    def run(**options):
        return PPEAnnealer(pair_energy(), samples=60, seed=0, **options).minimize(x0=START)

    whole = run()
    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=tmp_path / "run", callback=interrupt_at(whole.jobs - 20))
    resumed = run(checkpoint=tmp_path / "run")
    assert_same(resumed.trace, whole.trace)
    assert (resumed.fun, resumed.shots) == (whole.fun, whole.shots)
    assert (np.diff([whole.history.shots, whole.history.jobs]) >= 0).all()


def test_a_run_is_extended_from_within_its_walkers(tmp_path):
    def run(samples, **options):
        annealer = PPEAnnealer(
            pair_energy(), samples=samples, checkpoint=tmp_path / "run", seed=0, **options
        )
        return annealer.minimize(x0=START)

    with pytest.raises(KeyboardInterrupt) as caught:
        run(60, callback=interrupt_at(90))
    first, later = caught.value.trace, run(120).trace
    with by_chance():
        assert first.moved.sum() > 3 and later.summary()["ess"][-1] >= 120
    np.testing.assert_array_equal(later.x[:, : len(first.beta)], first.x)


@pytest.mark.parametrize("energy", [pair_energy(), None], ids=["circuit", "function"])
def test_the_chain_can_be_turned_off(energy):
    annealer = PPEAnnealer(energy, trace_share=0, max_shots=20_000 if energy else 500, seed=0)
    result = annealer.minimize(None if energy else pair_energy().ideal, [2.0, 2.0])
    assert result.nit == 0 and "trace" not in result.message
    assert_success(result)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"samples": 0}, "samples"),
        ({"samples": 10**12}, "too many"),
        ({"samples": 9, "steps": 9}, "takes the place of steps"),
        ({"samples": 9, "betas": [1, 2]}, "all but one beta"),
        ({"samples": 9, "trace_share": 0}, "turns the chain off"),
        ({"samples": 9, "energy": FunctionEnergy(np.sum)}, "needs a circuit"),
    ],
)
def test_bad_wishes_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        PPEAnnealer(**{"energy": pair_energy(), **options}).minimize(x0=START)


@pytest.mark.parametrize("amounts", [{}, {"steps": 10, "samples": 10}])
def test_sample_needs_one_amount(amounts):
    with pytest.raises(TypeError, match="either steps or samples"):
        sample(pair_energy(), 1, START, **amounts)


def test_the_stiffness_is_the_curvature():
    energy = PauliEnergy(real_amplitudes(2, reps=0), SparsePauliOp(["ZI", "IZ"], [-1, -3]))
    trace = sample(energy, 60, [0, 0], samples=1500, seed=0)
    with by_chance():
        assert plots.stiffness(trace).lines[0].get_ydata() == pytest.approx([1, 3], rel=0.2)
        running = plots.energy(trace).lines[-1].get_ydata()
        assert running[-1] == pytest.approx(-4 + 1 / 60, abs=0.15)
