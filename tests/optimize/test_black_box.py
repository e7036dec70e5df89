"""PPEAnnealer() in the place of SPSA()."""

from functools import partial

import numpy as np
import pytest
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit.library import EvolvedOperatorAnsatz, real_amplitudes
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_algorithms import QAOA, VQD, VQE, AdaptVQE, SamplingVQE
from qiskit_algorithms.state_fidelities import ComputeUncompute
from qiskit_algorithms.utils import algorithm_globals
from scipy.optimize import Bounds, minimize

from qiskit_ppe import FunctionEnergy, PPEAnnealer
from qiskit_ppe.core.ledger import Ledger
from qiskit_ppe.core.space import make_space
from qiskit_ppe.core.user_energy import open_source
from qiskit_ppe.descent.sinusoids import down_sinusoids
from qiskit_ppe.optimize.stages import legs

from ..harness import assert_same, by_chance, usually
from ..problems import PAIR, PAIR_MINIMUM, TILTED, one_qubit, pair_energy, tilted, two_qubits

RING = SparsePauliOp(["ZZI", "IZZ", "IIZ"], [1.0, 1.0, 0.5])


class Reseeded(BackendEstimatorV2):
    """Fresh shots in every job, and the same ones in every run of the tests."""

    def run(self, pubs, *, precision=None):
        self.options.seed_simulator = int(algorithm_globals.random.integers(2**62))
        return super().run(pubs, precision=precision)


@pytest.fixture(autouse=True)
def seeded_starts():
    algorithm_globals.random_seed = 1


@pytest.mark.parametrize(
    ("estimator", "tolerance"),
    [
        (StatevectorEstimator(), 1e-4),
        (StatevectorEstimator(default_precision=0.05, seed=np.random.default_rng(0)), 0.02),
        (Reseeded(backend=AerSimulator(), options={"default_precision": 0.1}), 0.05),
    ],
    ids=["exact", "Gaussian", "backend"],
)
def test_vqe(estimator, tolerance):
    annealer = PPEAnnealer(seed=0, maxfev=400)
    result = VQE(estimator, two_qubits(), annealer).compute_minimum_eigenvalue(PAIR)
    assert result.cost_function_evals <= 400
    assert result.optimizer_result.trace.exact == (tolerance == 1e-4)
    with by_chance():
        assert pair_energy().ideal(result.optimal_point) < PAIR_MINIMUM + tolerance
        assert result.eigenvalue == pytest.approx(PAIR_MINIMUM, abs=2 * tolerance)


def test_sampling_vqe():
    sampler = StatevectorSampler(default_shots=32, seed=np.random.default_rng(0))
    solver = SamplingVQE(
        sampler,
        real_amplitudes(3, reps=0),
        PPEAnnealer(seed=0, maxfev=600),
        initial_point=[2, 1, 2],
    )
    result = solver.compute_minimum_eigenvalue(RING)
    assert result.best_measurement["bitstring"] == "101"
    with by_chance():
        assert result.eigenvalue < -2.2


def test_qaoa():
    sampler = StatevectorSampler(default_shots=64, seed=np.random.default_rng(0))
    # Without a transpiler, the sampler takes a matrix exponential for each gate in each call.
    plain_gates = generate_preset_pass_manager(0, basis_gates=["h", "rx", "rz", "rzz"])
    solver = QAOA(sampler, PPEAnnealer(seed=0, maxfev=400), transpiler=plain_gates)
    result = solver.compute_minimum_eigenvalue(RING)
    assert result.best_measurement["bitstring"] == "101"
    # A random point gives about 0, and nearly all basins lie between -0.44 and -1.34.
    with by_chance():
        assert result.eigenvalue < -0.3


def test_vqd():
    fidelity = ComputeUncompute(
        StatevectorSampler(default_shots=200, seed=np.random.default_rng(0))
    )
    solver = VQD(
        StatevectorEstimator(),
        fidelity,
        one_qubit(),
        PPEAnnealer(seed=0, maxfev=250),
        k=2,
        betas=[5],
    )
    # VQD reports the lowest noisy cost that it saw, which is biased, so our points are judged.
    points = [each.x for each in solver.compute_eigenvalues(TILTED).optimizer_results]
    levels = np.linalg.eigvalsh(TILTED.to_matrix())
    with by_chance():
        np.testing.assert_allclose(tilted(np.array(points)), levels, atol=0.05)


def test_adapt_vqe():
    pool = [SparsePauliOp(label) for label in ("XY", "YI", "IY")]
    start = QuantumCircuit(2)
    start.x(0)
    ansatz = EvolvedOperatorAnsatz(pool, initial_state=start)
    solver = AdaptVQE(
        VQE(StatevectorEstimator(), ansatz, PPEAnnealer(seed=0, maxfev=500)),
        gradient_threshold=0.02,
    )
    with by_chance():
        assert solver.compute_minimum_eigenvalue(PAIR).eigenvalue == pytest.approx(
            PAIR_MINIMUM, abs=1e-3
        )


def test_scipy_with_arguments_bounds_and_a_callback():
    seen = []
    result = minimize(
        lambda x, centre: ((x - centre) ** 2).sum(),
        [0, 0],
        args=(np.array([0.5, 3.0]),),
        method=PPEAnnealer(seed=0),
        bounds=Bounds(-1, 1),
        callback=lambda intermediate_result: seen.append(intermediate_result.fun),
        options={"maxfev": 1500},
    )
    np.testing.assert_allclose(result.x, [0.5, 1], atol=0.02)
    assert len(seen) > result.nit and seen[-1] == result.fun
    assert result.nfev <= 1500


def test_a_noiseless_function_costs_one_call_a_step():
    calls = []

    def fun(x):
        calls.append(x)
        return float(np.cos(x[0]) * np.sin(x[1]))

    result = PPEAnnealer(seed=0).minimize(fun, [0.3, 0.3])
    assert result.nfev == len(calls) and result.trace.exact and result.stderr == 0
    assert result.fun == pytest.approx(-1, abs=1e-5)
    with by_chance():
        assert len(calls) < 1.1 * result.nit + 300


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_function_may_reuse_its_output_and_change_its_input(vectorized):
    def run(careless):
        out, noise = np.zeros(10**4), np.random.default_rng(0)

        def fun(x, rng=None):
            values = np.atleast_1d(((x - 0.5) ** 2).sum(axis=-1))
            values += noise.normal(0, 0.01, len(values))
            if careless:
                x[:], out[: len(values)] = 0, values
            return out[: len(values)] if careless else values

        annealer = PPEAnnealer(FunctionEnergy(fun, vectorized=vectorized), maxfev=600, seed=0)
        return annealer.minimize(x0=[0.1, 0.2, 0.3])

    careless, careful = run(True), run(False)
    assert (careless.x == careful.x).all() and careless.stderr == careful.stderr > 0


def test_replayed_noise_in_batches_warns():
    (annealer := PPEAnnealer(seed=0, maxfev=200)).set_max_evals_grouped(100)
    solver = VQE(StatevectorEstimator(default_precision=0.1, seed=1), one_qubit(), annealer)
    with pytest.warns(UserWarning, match="same noise"):
        solver.compute_minimum_eigenvalue(TILTED)


def test_a_second_run_carries_nothing_over():
    used = PPEAnnealer(seed=0, maxfev=300)
    used.minimize(lambda x: 1e4 * float(x @ x), [1.0, 2.0, 3.0])
    assert_same(*(a.minimize(tilted, [0.0]).trace for a in (used, PPEAnnealer(seed=0, maxfev=300))))


def raises():
    raise ZeroDivisionError("no luck")


@pytest.mark.parametrize(
    ("fault", "kind", "words"),
    [
        (lambda: np.nan, ValueError, "returned nan at x ="),
        (lambda: np.ones(3), ValueError, r"shape \(3,\), not one number"),
        (lambda: None, ValueError, "real numbers"),
        (raises, ZeroDivisionError, "objective function at x ="),
    ],
)
def test_a_bad_value_gives_a_clear_error_with_the_trace(fault, kind, words):
    annealer = PPEAnnealer(seed=0, callback=(steps := []).append)
    with pytest.raises(kind, match=words) as caught:
        annealer.minimize(lambda x: fault() if len(steps) >= 20 else float(x @ x), [1.0, 1.0])
    assert len(caught.value.trace.beta) == 20
    assert_same(caught.value.trace, annealer.trace)


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 1e-6), (0.05, 0.01)])
@pytest.mark.parametrize("bounds", [None, [(-np.pi, np.pi)] * 12], ids=["open", "one period"])
def test_a_function_of_many_angles(noise, tolerance, bounds):
    rng = np.random.default_rng(0)

    def exact(x):
        # With noise, the moves have to wrap round the edge of the bounds.
        x = x - (3 if noise else 0)
        return -np.sum(np.cos(x) * (1.5 + 0.5 * np.cos(np.roll(x, 1))))

    def fun(x):
        assert bounds is None or np.abs(x).max() <= np.pi
        return exact(x) + rng.normal(0, noise)

    def trial(seed):
        result = PPEAnnealer(maxfev=1500, seed=seed).minimize(fun, np.full(12, 1.5), bounds=bounds)
        return exact(result.x) < -24 + tolerance

    assert usually(trial)


@pytest.mark.parametrize("frequency", [1, 0.5, 2, 4, 6])
def test_only_one_wave_counts_as_a_sinusoid(frequency):
    rng = np.random.default_rng(0)
    energy = FunctionEnergy(lambda x: np.cos(frequency * x).sum() + rng.normal(0, 0.05))
    source, space = open_source(energy, Ledger()), make_space(None, 2, None)
    passes = partial(down_sinusoids, source, space, variance=0.05**2, rng=rng)
    assert usually(lambda _: (passes(rng.uniform(-3, 3, 2)) is not None) == (frequency == 1))


def test_a_misled_descent_does_not_replace_a_better_point(monkeypatch):
    monkeypatch.setattr(legs, "sweep_sinusoids", lambda *_, **__: np.zeros(6))
    rng = np.random.default_rng(0)
    annealer = PPEAnnealer(maxfev=600, seed=0)
    result = annealer.minimize(lambda x: np.cos(x).sum() + rng.normal(0, 0.05), np.full(6, 3.0))
    assert (result.x == 3).all() and "kept the start" in result.message


def test_spare_calls_search_the_basins_of_a_noisy_function():
    def run(seed):
        rng = np.random.default_rng(seed)

        def fun(x):
            return np.sum(0.15 * (x - 1) ** 2 - np.cos(3 * (x - 1))) + rng.normal(0, 0.05)

        return minimize(fun, [-2.0, 2.0], method=PPEAnnealer(maxfev=600, seed=seed))

    assert usually(lambda seed: (run(seed).history.stage == "search").sum() >= 3)
