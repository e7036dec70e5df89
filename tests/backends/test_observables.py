"""A stated error bar, several operators from the same shots, and a solver's one bill."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_algorithms import AdaptVQE

from qiskit_ppe import PauliEnergy, PPEEigensolver
from qiskit_ppe.core.ledger import Ledger

from ..harness import by_chance, excess, scatter_excess
from ..problems import PAIR, oracle, pair_energy, two_qubits
from ..service import Api, Killed, connect
from ..wrappers import Counting
from .test_mitigation import noisy

X = np.array([0.9, -0.4])
OPERATORS = [
    SparsePauliOp(["ZI", "IZ", "II"], [1, 1, 3]),
    SparsePauliOp(["ZZ", "XX"], [-2, 1]),
    None,
]
SMALL = {"max_shots": 60_000, "max_jobs": 14, "seed": 0}


def test_a_stated_error_bar_is_met_without_bias_or_waste():
    energy = pair_energy()
    runs = [energy.measure(X, stderr=3e-3, seed=seed) for seed in range(100)]
    values, errors, shots = np.transpose([(r.value, r.stderr, r.shots) for r in runs])
    assert excess(values, energy.ideal(X)) < 1 < excess(values, energy.ideal(X) + 3e-3)
    assert scatter_excess((values - energy.ideal(X)) / errors) < 1
    assert errors.max() < 1.15 * 3e-3
    least = 1e6 * (energy.measure(X, 10**6, seed=0).stderr / 3e-3) ** 2
    assert 0.9 * least < shots.mean() < 4 / 3 * least


@pytest.mark.probabilities
def test_a_stated_error_bar_with_mitigation():
    found = PauliEnergy(two_qubits(), PAIR, noisy(), mitigation=True).measure(
        X, stderr=0.01, seed=0
    )
    with by_chance():
        assert found.stderr < 0.02 and "Mitigation used" in found.message
        assert found.value == pytest.approx(pair_energy().ideal(X), abs=5 * found.stderr)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "either"),
        ({"shots": 99, "stderr": 1}, "either"),
        ({"stderr": 0}, "positive"),
        ({"stderr": 1e-6}, "over an hour"),
    ],
)
def test_a_bad_error_bar_is_refused_before_a_shot(options, words):
    api = Api()
    with pytest.raises((TypeError, ValueError), match=words):
        pair_energy(connect(api)).measure(X, **options)
    assert not api.jobs


def measured(primitive, seed, stderrs=None, ansatz=None, operators=OPERATORS, x=X):
    ansatz = ansatz or two_qubits()
    each = PPEEigensolver(primitive, ansatz)._observables(ansatz, operators, stderrs, None)
    return each.measure(Ledger(), x, np.random.default_rng(seed), 20_000)


@pytest.mark.parametrize(
    "primitive",
    [None, SamplerV2(), StatevectorEstimator(), StatevectorEstimator(default_precision=0.1)],
    ids=["built-in", "sampler", "exact", "gaussian"],
)
def test_operators_that_share_shots_have_true_error_bars(primitive):
    runs = np.array([[each[:2] for each in measured(primitive, seed)[:2]] for seed in range(30)])
    exact = np.array([oracle(two_qubits(), each, X) for each in OPERATORS[:2]])
    assert excess(runs[..., 0], exact) < 1 < excess(runs[..., 0], 1.03 * exact)
    assert all(scatter_excess(scores) < 1 for scores in ((runs[..., 0] - exact) / runs[..., 1]).T)


@pytest.mark.parametrize(
    "primitive", [None, SamplerV2(), BackendEstimatorV2(backend=AerSimulator())]
)
def test_operators_of_one_basis_are_read_from_the_same_shots(primitive):
    first, second = measured(primitive, 0, operators=[PAIR[1:3], -2 * PAIR[1:3]])
    assert second.value == pytest.approx(-2 * first.value) and first.jobs == 1
    assert first.value == pytest.approx(oracle(two_qubits(), PAIR[1:3], X), abs=5 * first.stderr)


def test_operators_on_a_wide_circuit():
    ansatz, x = real_amplitudes(40, reps=0), np.linspace(0, 3, 40)
    fields = [SparsePauliOp.from_sparse_list([(p, [i], 1) for i in range(40)], 40) for p in "ZX"]
    for found, exact in zip(
        measured(None, 0, None, ansatz, fields, x), (np.cos(x), np.sin(x)), strict=True
    ):
        assert (
            found.value == pytest.approx(exact.sum(), abs=5 * found.stderr) and found.stderr < 0.06
        )


def test_each_operator_reaches_its_own_error_bar_or_says_why_not():
    named, wanted = dict(zip("ab", OPERATORS, strict=False)), {"a": 0.02, "b": 0.002}
    solver = PPEEigensolver(None, two_qubits(), aux_stderr=wanted, tol=0.05, seed=0)
    found = solver.compute_minimum_eigenvalue(PAIR, named).aux_operators_evaluated
    with by_chance():
        assert all(found[name][1]["stderr"] < 1.1 * wanted[name] for name in named)
        assert found["b"][1]["stderr"] > 0.7 * wanted["b"] and not found["b"][1]["message"]
    capped = PPEEigensolver(None, two_qubits(), aux_stderr=wanted, **SMALL)
    found = capped.compute_minimum_eigenvalue(PAIR, named).aux_operators_evaluated
    assert "Raise max_shots" in found["b"][1]["message"]
    assert found["a"][1]["message"] or found["a"][1]["stderr"] < 1.15 * wanted["a"]
    assert capped.shots <= SMALL["max_shots"] and capped.jobs <= SMALL["max_jobs"]
    with pytest.raises(ValueError, match="one for each operator"):
        capped.compute_minimum_eigenvalue(PAIR, OPERATORS)


def test_a_crash_among_the_auxiliary_operators_repeats_nothing(tmp_path):
    def solver(api, **more):
        return PPEEigensolver(connect(api), two_qubits(), aux_stderr=0.05, **SMALL, **more)

    def fault(request, number):
        if request == "result" and number == last and not crashed:
            crashed.append(number)
            raise Killed

    whole = solver(Api(simulate=False)).compute_minimum_eigenvalue(PAIR, OPERATORS)
    last, crashed, api = whole.jobs, [], Api(fault=fault, simulate=False)
    first = solver(api, checkpoint=tmp_path / "c")
    with pytest.raises(Killed):
        first.compute_minimum_eigenvalue(PAIR, OPERATORS)
    for second in (first, solver(api, checkpoint=tmp_path / "c")):
        result = second.compute_minimum_eigenvalue(PAIR, OPERATORS)
        assert result.aux_operators_evaluated == whole.aux_operators_evaluated
        assert (second.shots, second.jobs) == (api.bill, len(api.jobs)) == (whole.shots, last)


@pytest.mark.parametrize("counted", [True, False])
def test_adapt_has_one_job_of_gradients_a_round_within_its_limits(counted):
    sampler, start = Counting() if counted else None, QuantumCircuit(2)
    start.x(0)
    solver = PPEEigensolver(sampler, start, max_shots=20_000, max_jobs=12, seed=0)
    pool = [SparsePauliOp(label) for label in ("XY", "YX", "YI")]
    result = AdaptVQE(
        solver, operators=pool, initial_state=start, max_iterations=1
    ).compute_minimum_eigenvalue(PAIR)
    run = result.optimizer_result
    assert solver.jobs == run.jobs + 1 <= 12 and run.shots + 4000 < solver.shots <= 20_000
    assert not counted or (solver.shots, solver.jobs) == (sampler.shots, sampler.jobs)
