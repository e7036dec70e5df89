"""The objective is the one that was asked about, and Qiskit's habits carry over."""

import warnings
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit import Parameter
from qiskit.circuit.library import qaoa_ansatz
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import SamplerV2
from qiskit_algorithms import QAOA, AdaptVQE
from qiskit_algorithms.optimizers import OptimizerResult
from qiskit_machine_learning.algorithms import VQR
from scipy.optimize import OptimizeResult, basinhopping, differential_evolution, minimize

from qiskit_ppe import PauliEnergy, PPEAnnealer, PPEEigensolver
from qiskit_ppe.core.frozen import check_noise
from qiskit_ppe.core.function import FunctionSource
from qiskit_ppe.core.ledger import Ledger
from qiskit_ppe.interop.objective import Objective, OtherObjective, Reference

from ..harness import assert_success, by_chance, scatter_excess, usually
from ..problems import PAIR, PAIR_MINIMUM, one_qubit, pair_energy, two_qubits
from ..streams import fixed_rng
from ..wrappers import Counting

OTHER = PAIR + SparsePauliOp("XX", 0.1)
other = PauliEnergy(two_qubits(), OTHER).ideal


def bowl(x):
    return np.sum((x - 1) ** 2)


@contextmanager
def no_alarm():
    """Fail if the check of the objective warns or refuses."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        try:
            yield
        except (UserWarning, OtherObjective) as alarm:
            pytest.fail(str(alarm))


def test_another_objective_is_minimized_itself():
    with pytest.warns(UserWarning, match="not just by a constant"):
        result = PPEAnnealer(pair_energy(), maxfev=1500, seed=0).minimize(other, [0, 0])
    assert result.fun == pytest.approx(np.linalg.eigvalsh(OTHER.to_matrix())[0], abs=1e-3)
    assert result.nfev <= 1500


def test_under_a_limit_on_shots_it_is_refused_before_the_steps():
    counting = Counting()
    with pytest.raises(ValueError, match="another operator"):
        PPEAnnealer(pair_energy(counting), max_shots=1e4, seed=0).minimize(other, [0, 0])
    assert counting.jobs == 1


def test_a_penalty_that_shows_only_at_the_minimum_is_caught():
    def penalized(x):
        return (energy := pair_energy().ideal(x)) + (energy < PAIR_MINIMUM + 0.003)

    with (
        by_chance(),
        pytest.warns(UserWarning, match="at the minimum.*minimum of the annealer's energy"),
    ):
        result = PPEAnnealer(pair_energy(), max_shots=2e6, seed=0).minimize(penalized, [0, 0])
    assert result.fun == pytest.approx(PAIR_MINIMUM, abs=0.03) and "differs" in result.message
    assert not result.success


def test_a_noisy_copy_of_the_energy_raises_no_alarm():
    rng, energy = np.random.default_rng(0), pair_energy()
    for seed in range(8):
        annealer = PPEAnnealer(energy, max_shots=10_000, seed=seed)
        with by_chance(), no_alarm():
            result = annealer.minimize(lambda x: energy.ideal(x) + rng.normal(0, 0.1), [0, 0])
        assert_success(result)


CUT = SparsePauliOp(["ZZII", "IZZI", "IIZZ", "ZIZI"])


def qaoa(sampler, aggregation=None):
    counting = Counting()
    energy = PauliEnergy(qaoa_ansatz(CUT), CUT, counting, measurement="groups")
    annealer = PPEAnnealer(energy, max_shots=20_000, max_jobs=12, seed=0)
    plain_gates = generate_preset_pass_manager(0, basis_gates=["h", "rx", "rz", "rzz"])
    options = {"initial_point": [0.5, 0.5], "transpiler": plain_gates, "aggregation": aggregation}
    return QAOA(sampler, annealer, **options), counting


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("seed", [1, np.random.default_rng(0)], ids=["frozen", "fresh"])
def test_a_samplers_noise_is_told_from_cvar(seed):
    with by_chance(), no_alarm():
        # Frozen noise can be alike at all points, and is then rightly taken for a constant.
        warnings.filterwarnings("ignore", ".*is the energy plus")
        solver, counting = qaoa(StatevectorSampler(seed=seed))
        assert solver.compute_minimum_eigenvalue(CUT).optimizer_result.jobs == counting.jobs > 1
    solver, counting = qaoa(StatevectorSampler(default_shots=4000, seed=seed), aggregation=0.3)
    # Under frozen noise, the kinks of CVaR can pass for noise around a constant, which warns.
    alarm = (ValueError, UserWarning) if isinstance(seed, int) else ValueError
    with by_chance():
        with pytest.raises(alarm, match=r"CVaR|is the energy plus"):
            solver.compute_minimum_eigenvalue(CUT)
        assert counting.jobs == 1


@pytest.mark.parametrize("on_plateau", [1, 4])
def test_a_plateau_without_noise_is_not_taken_for_frozen_noise(on_plateau):
    energy, rng, calls = pair_energy(), np.random.default_rng(0), set()

    def like_cvar(x):
        calls.add(tuple(x))
        return max(energy.ideal(x) + rng.normal(0, 0.02), -0.7)

    points = fixed_rng(0).uniform(-3, 3, (16, 2))
    lowest, points[0] = points[np.argsort(energy.ideal(points))[[0, -1]]]
    points[1 : 1 + on_plateau] = lowest + 0.01 * np.arange(1, 1 + on_plateau)[:, None]
    with by_chance(), pytest.raises(OtherObjective):
        objective = Objective(like_cvar, energy._open(Ledger()))
        objective.check(points, Reference(energy.ideal(points), 0.0), 0.5)
    # Frozen noise would have been measured beside the points.
    assert calls == set(map(tuple, points))


@pytest.mark.parametrize("seed", range(2))
def test_noise_does_not_hide_another_operator(seed):
    rng = np.random.default_rng(seed)
    annealer = PPEAnnealer(pair_energy(), max_shots=20_000, seed=seed)
    with by_chance(), pytest.raises(ValueError, match="at the first points"):
        annealer.minimize(lambda x: other(x) + rng.normal(0, 0.02), [0, 0])


def test_scipy_reads_the_result():
    local = {"method": PPEAnnealer(maxfev=200, seed=1)}
    found = basinhopping(bowl, [0.1], niter=2, minimizer_kwargs=local, seed=1)
    assert found.fun == pytest.approx(0, abs=1e-6)
    result = found.lowest_optimization_result
    assert result["x"] is result.x and dict(result)["status"] == result.njev == 0
    assert result.get("jac") is result.jac is None and result in {result}
    assert isinstance(result, OptimizeResult) and isinstance(result, OptimizerResult)


def test_a_number_in_the_place_of_the_energy_names_maxiter():
    with pytest.raises(TypeError, match="maxiter=100"):
        PPEAnnealer(100)


def test_a_shrunken_landscape_is_a_warning():
    with pytest.warns(UserWarning, match="0.8 times"):
        annealer = PPEAnnealer(pair_energy(), max_shots=5000, seed=0)
        result = annealer.minimize(lambda x: 0.8 * pair_energy().ideal(x), [0, 0])
    assert_success(result)


@pytest.mark.parametrize("schedule", [{}, {"steps": 9}, {"betas": [1, 2], "steps": 40}])
def test_maxiter(schedule):
    assert 40 < PPEAnnealer(maxiter=50, seed=0, **schedule).minimize(bowl, [-4, -3]).nit <= 50
    assert minimize(bowl, [-4], method=PPEAnnealer(seed=0), options={"maxiter": 7}).nit == 7


def test_set_options():
    annealer = PPEAnnealer(seed=0)
    annealer.set_options(maxfev=2e2)
    assert annealer.minimize(bowl, [0, 0]).nfev <= annealer.settings["maxfev"] == 200
    with pytest.raises(ValueError, match="chains"):
        annealer.set_options(chains=0)
    with pytest.warns(UserWarning, match="ignores.*rhobeg"):
        annealer.set_options(rhobeg=1)


@pytest.mark.parametrize(
    "make",
    [
        lambda seen: lambda x, fun: seen.append((x, fun)),
        lambda seen: lambda nfev, x, fun: seen.append((x, fun)),
        lambda seen: lambda nfev, x, fun, norm: seen.append((x, fun)),
        lambda seen: lambda nfev, x, fun, stepsize, accepted: seen.append((x, fun)),
    ],
)
def test_the_callbacks_of_other_optimizers(make):
    seen = []
    result = PPEAnnealer(maxfev=200, seed=0, callback=make(seen)).minimize(bowl, [0, 0])
    assert len(seen) > result.nit and all(bowl(x) == pytest.approx(fun) for x, fun in seen)
    np.testing.assert_array_equal(seen[-1][0], result.x)


def test_a_model_calls_its_callback_beside_the_annealers():
    features, losses, steps = QuantumCircuit(1), [], []
    features.ry(Parameter("input"), 0)
    VQR(
        feature_map=features,
        ansatz=one_qubit(),
        optimizer=PPEAnnealer(maxfev=120, seed=0, callback=steps.append),
        initial_point=np.zeros(1),
        estimator=StatevectorEstimator(seed=np.random.default_rng(0)),
        callback=lambda weights, loss: losses.append(loss),
    ).fit(np.array([[0.0]]), np.array([0.5]))
    assert len(losses) > len(steps) > 0


@pytest.mark.parametrize("primitive", [None, SamplerV2()], ids=["built-in", "sampler"])
def test_adapt_vqe_takes_the_eigensolver(primitive):
    start = QuantumCircuit(2)
    start.x(0)
    solver = PPEEigensolver(primitive, start, max_shots=30_000, max_jobs=30, seed=0)
    pool = [SparsePauliOp(label) for label in ("XY", "YI", "ZZ")]
    adapt = AdaptVQE(solver, operators=pool, initial_state=start, max_iterations=2)
    result = adapt.compute_minimum_eigenvalue(PAIR)
    stderr = result.optimizer_result.stderr
    with by_chance():
        assert result.eigenvalue == pytest.approx(PAIR_MINIMUM, abs=4.5 * stderr + 2e-3)


@pytest.mark.parametrize("stage", ["first look", "descent", "measure"])
def test_a_fault_in_any_stage_leaves_a_result(stage):
    options = {"max_shots": 20_000, "max_jobs": 20, "seed": 0}
    history = PPEAnnealer(pair_energy(Counting()), **options).minimize(x0=[1, 1]).history
    job = history.jobs[history.stage == stage][-1 if stage == "measure" else 0]
    counting = Counting(fault=lambda number, wait: number == job and KeyboardInterrupt())
    annealer = PPEAnnealer(pair_energy(counting), **options)
    with pytest.raises(KeyboardInterrupt):
        annealer.minimize(x0=[1, 1])
    result = annealer.result
    assert not result.success and "KeyboardInterrupt" in result.message
    assert result.shots == counting.shots
    with by_chance():
        assert pair_energy().ideal(result.x) <= (
            PAIR_MINIMUM + 0.1 if stage == "measure" else pair_energy().ideal([1, 1])
        )


def test_a_finished_checkpoint_is_no_answer_to_another_objective(tmp_path):
    annealer = PPEAnnealer(pair_energy(), max_shots=5000, seed=0, checkpoint=tmp_path / "run")
    annealer.minimize(pair_energy().ideal, [0, 0])
    with pytest.raises(ValueError, match="another operator"):
        annealer.minimize(other, [0, 0])


def noisy_bowl(seed, calls, cache=None):
    """``cache`` says whether a point counts as the last one, whose value is then returned again."""
    rng, values = np.random.default_rng(seed), []

    def fun(x):
        cached = cache is not None and calls and cache(x, calls[-1])
        values.append(values[-1] if cached else bowl(x) + rng.normal(0, 0.05, np.shape(x)[:-1]))
        calls.append(x)
        return values[-1]

    return fun


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("cache", [np.array_equal, np.allclose], ids=["SciPy", "machine learning"])
def test_a_cache_of_one_point_leaves_the_error_bar_true(cache):
    scores = []
    for seed in range(24):
        fun = noisy_bowl(seed, calls := [], cache)
        result = minimize(fun, [0.0], method=PPEAnnealer(maxfev=120, final_share=0.3, seed=seed))
        assert not (np.diff(calls[:16], axis=0) == 0).any()
        scores.append((result.fun - bowl(result.x)) / result.stderr)
    assert scatter_excess(scores, 1.1) < 1 < scatter_excess(3 * np.array(scores), 1.1)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_cache_does_not_hide_the_slopes_of_a_function_without_noise():
    def cached(x):
        last[:] = last if np.allclose(x, last[0]) else (x, bowl(x))
        return last[1]

    last = [np.inf, 0]
    assert minimize(cached, [3, 2], method=PPEAnnealer(maxfev=200, seed=0)).fun < 1e-8
    # Between such close points, a cache could swallow the steps of the test for frozen noise.
    ends, source = 3 + np.arange(8).reshape(4, 2) / 10, FunctionSource(cached, Ledger())
    assert not check_noise(source, ends, noisy=False, rng=np.random.default_rng(0))


def test_the_check_of_an_objective_calls_no_point_twice_in_a_row():
    energy, rng, calls = pair_energy(), np.random.default_rng(0), []

    def fun(x):
        calls.append(x)
        return energy.ideal(x) + rng.normal(0, 0.05)

    PPEAnnealer(energy, max_shots=5000, seed=0).minimize(fun, [1, 1])
    assert len(calls) > 18 and np.diff(calls, axis=0).any(axis=1).all()


def test_scarce_calls_go_to_the_descent_even_from_near_the_minimum():
    """The start lies only about one error bar of a single call above the minimum."""

    def trial(seed):
        method = PPEAnnealer(maxfev=100, seed=seed)
        result = minimize(noisy_bowl(seed, []), np.full(3, 0.87), method=method)
        assert result.trace.shots.sum() <= 10 and result.nfev <= 100
        return bowl(result.x) < 0.01

    assert usually(trial)


def test_differential_evolution_polishes_with_it():
    polish = partial(minimize, method=PPEAnnealer(maxfev=100, seed=0))
    found = differential_evolution(bowl, [(-2, 2)] * 2, maxiter=1, popsize=3, rng=0, polish=polish)
    assert found.fun < 1e-8
