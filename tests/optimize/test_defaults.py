"""What a run on default settings gives back: never a worse point, and a record of its work."""

from functools import cache, partial

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import efficient_su2, real_amplitudes
from qiskit.quantum_info import SparsePauliOp
from scipy.optimize import minimize

from qiskit_ppe import PauliEnergy, PoissonDifference, PPEAnnealer, chemistry, plots, sample
from qiskit_ppe.core.compare import Comparison, Outcome
from qiskit_ppe.core.ledger import Ledger
from qiskit_ppe.core.space import make_space
from qiskit_ppe.descent.estimate import Estimate
from qiskit_ppe.optimize.first_look import judged, look_around
from qiskit_ppe.optimize.stages import compare

from ..harness import assert_same, by_chance, excess, usually
from ..problems import (
    PAIR,
    PAIR_MINIMUM,
    TILTED,
    h3_plus,
    one_qubit,
    pair_energy,
    random_ansatz,
    two_qubits,
)
from ..streams import fixed_rng

ISING = SparsePauliOp(["IZZ", "ZZI", "IIX", "IXI", "XII"], [-1, -1, -0.7, -0.7, -0.7])
HEISENBERG = SparsePauliOp.from_sparse_list(
    [(letters, [i, i + 1], 1) for i in range(3) for letters in ("XX", "YY", "ZZ")], 4
)


@cache
def case(name, measurement=None):
    """Return an energy, a good start, and the minimum next to that start."""
    if name in ("Ising", "Heisenberg"):
        operator = ISING if name == "Ising" else HEISENBERG
        ansatz = real_amplitudes(operator.num_qubits, reps=2)
    else:
        atoms = {"H2": "H 0 0 0; H 0 0 0.735", "LiH": "Li 0 0 0; H 0 0 1.6"}.get(name)
        molecule = chemistry.molecule(atoms, freeze_core=True) if atoms else h3_plus()
        ansatz, operator = molecule.ansatz, molecule.operator
    energy = PauliEnergy(ansatz, operator, measurement=measurement)
    noise = np.random.default_rng(0).normal(0, 0.1, energy.num_parameters)
    if name in ("Ising", "Heisenberg"):
        lowest = minimize(energy.ideal, noise).x
        return energy, lowest + noise, lowest
    return energy, 0 * noise, minimize(energy.ideal, 0 * noise).x


def height(energy, start, seed, **options):
    """Return the true energy at the end of a run."""
    return energy.ideal(PPEAnnealer(energy, seed=seed, **options).minimize(x0=start).x)


def stays_low(energy, start, lowest, shots, seed):
    """Return whether a run ends no higher above its start than its shots can tell."""
    deviation = energy.measure(lowest, 40_000, seed=0).stderr * 200
    options = {"max_shots": shots, "max_jobs": 40, "trace_share": 0}
    result = PPEAnnealer(energy, seed=seed, **options).minimize(x0=start)
    # Half of the shots at each of two points tell a difference to within 2 of these units.
    return energy.ideal(result.x) - energy.ideal(start) < 3 * 2 * deviation / np.sqrt(shots)


@pytest.mark.parametrize("name", ["H2", "H3+", "Heisenberg"])
def test_a_small_budget_does_not_end_clearly_above_a_minimum(name):
    energy, _, lowest = case(name)
    with pytest.raises(ValueError, match="least that would do") as caught:
        PPEAnnealer(energy, max_shots=1).minimize(x0=lowest)
    least = int(str(caught.value).rpartition("=")[2].rstrip("."))
    for shots in (least, 10 * least, 100 * least):
        assert usually(partial(stays_low, energy, lowest, lowest, shots))


def test_a_run_that_does_not_check_its_end_leaves_a_minimum(monkeypatch):
    energy, _, lowest = case("LiH", "terms")
    assert usually(partial(stays_low, energy, lowest, lowest, 1e5))
    monkeypatch.setattr(compare, "compare", lambda *_, **__: Comparison(Outcome.LOWER, 0, -1, 0))
    assert usually(lambda seed: not stays_low(energy, lowest, lowest, 1e5, seed))


@pytest.mark.parametrize(
    "limits",
    [{"max_shots": 1500, "max_jobs": 12}, {"max_shots": 1500, "final_share": 0.5, "maxiter": 8}],
    ids=["few jobs", "few shots"],
)
def test_a_minimum_is_not_given_up_after_a_first_look_that_saw_only_noise(limits):
    energy = PauliEnergy(one_qubit(), TILTED)

    def trial(seed):
        result = PPEAnnealer(energy, seed=seed, **limits).minimize(x0=[1])
        return result.success and energy.ideal(result.x) < -0.6

    assert usually(trial)


def test_a_large_final_share_leaves_the_descent_its_part():
    energy = PauliEnergy(random_ansatz(3, fixed_rng(1)), ISING)
    result = PPEAnnealer(energy, max_shots=1e5, final_share=0.5, seed=0).minimize(x0=[1, 2, 3])
    stage, shots = result.history.stage, np.diff(result.history.shots, prepend=0)
    with by_chance():
        assert "search" in stage and shots[stage == "descent"].sum() > 0.1 * result.shots


def test_a_start_at_the_minimum_is_a_success_and_is_hardly_left():
    energy, _, lowest = case("LiH")
    options = {"max_shots": 1e6, "max_jobs": 16, "trace_share": 0}

    def trial(seed):
        result = PPEAnnealer(energy, seed=seed, **options).minimize(x0=lowest)
        return result.success and energy.ideal(result.x) < energy.ideal(lowest) + 1.5e-3

    assert usually(trial)


def test_a_starved_run_says_so():
    energy, start, _ = case("LiH", "terms")

    def trial(seed):
        result = PPEAnnealer(energy, max_shots=1000, seed=seed).minimize(x0=start)
        assert result.success or (
            "budget is too small" in result.message and np.isnan(result.excess)
        )
        return not (result.success or result.x.any())

    assert usually(trial)


@pytest.mark.parametrize(("gain", "kept"), [(-1e-3, True), (1e-3, False)])
def test_a_good_start_stays_if_neither_slopes_nor_comparison_show_a_gain(gain, kept, monkeypatch):
    monkeypatch.setattr(compare, "_compared", lambda *_: Comparison(Outcome.UNKNOWN, 0, -0.1, 0.1))
    monkeypatch.setattr(Estimate, "gain_from", lambda *_: gain)
    energy, start, _ = case("H2")
    # One round claims nothing, so the comparison decides.
    result = PPEAnnealer(energy, max_shots=1e6, max_jobs=4, seed=0).minimize(x0=start)
    assert ("kept the start" in result.message) == kept


def test_a_plateau_is_named():
    energy = PauliEnergy(efficient_su2(10, reps=5), SparsePauliOp("Z" * 10))

    def trial(seed):
        result = PPEAnnealer(energy, max_shots=5000, max_jobs=12, seed=seed).minimize()
        return not result.success and "plateau" in result.message

    assert usually(trial)


@pytest.mark.parametrize("start", [None, [np.pi / 3, np.pi / 2]], ids=["random", "a deep basin"])
def test_the_best_of_six_basins_is_found(start):
    (a, b), circuit = ParameterVector("t", 2), QuantumCircuit(4)
    for qubit, angle in enumerate([3 * a, a, 2 * b, b]):
        circuit.ry(angle, qubit)
    operator = SparsePauliOp(["IIIZ", "IIZI", "IZII", "XIII"], [0.5, 0.03, 0.5, 0.03])
    energy, options = PauliEnergy(circuit, operator), {"max_shots": 1e6, "maxiter": 120}
    assert usually(lambda seed: height(energy, start, seed, **options) < -1.05)


def test_a_good_start_in_a_long_valley_gets_to_its_end():
    energy, lowest = case("Ising")[0], np.linalg.eigvalsh(ISING.to_matrix())[0]
    options = {"max_shots": 1e7, "max_jobs": 200, "trace_share": 0}
    assert usually(lambda seed: height(energy, np.zeros(9), seed, **options) < lowest + 0.02)


def test_the_default_measurement_suits_its_use():
    plain, terms = PauliEnergy(two_qubits(), PAIR), pair_energy(None, "terms")
    np.testing.assert_array_equal(*(each.draw([1, 2], 50, seed=0) for each in (plain, terms)))
    kernels, options = (None, PoissonDifference()), {"betas": [1], "steps": 5, "seed": 0}
    assert_same(*(PPEAnnealer(plain, kernel=k, **options).minimize().trace for k in kernels))
    assert_same(*(sample(plain, 1, [1, 2], 5, kernel=k, seed=0) for k in kernels))
    quiet, loud = (
        np.mean([each.measure([1, 2], 10_000, seed=s).stderr for s in range(8)])
        for each in (plain, terms)
    )
    assert quiet < 0.8 * loud


def test_the_history_follows_every_stage_without_bias():
    energy, steps = pair_energy(), []
    result = PPEAnnealer(energy, max_shots=4e6, seed=0, callback=steps.append).minimize(x0=[1, 1])
    history = result.history
    order = ["first look", "anneal", "search", "descent", "measure"]
    assert list(dict.fromkeys(history.stage)) == order
    assert (np.diff([history.shots, history.jobs]) >= 0).all()
    assert (history.shots[-1], history.jobs[-1]) == (result.shots, result.jobs)
    assert (history.energy[-1], history.stderr[-1]) == (result.fun, result.stderr)
    chain = np.isin(history.stage, ["anneal", "hold"])
    np.testing.assert_array_equal(history.x[chain], [step.x[0] for step in steps])
    np.testing.assert_array_equal(history.x[chain], result.trace.x[0])
    errors = (history.energy - energy.ideal(history.x))[history.stage == "anneal"]
    assert excess(errors, 0) < 1 < excess(errors, 0.14)
    labels = plots.convergence(result, reference=PAIR_MINIMUM).get_legend_handles_labels()[1]
    assert set(labels) == {*order, "reference"}


@pytest.mark.parametrize("raises", [False, True])
def test_spsas_callback_can_stop_the_descent(raises):
    (energy, start, _), seen = case("LiH"), []

    def callback(nfev, x, fun, stepsize, accepted):
        seen.append(x)
        if len(seen) == 4 and raises:
            raise StopIteration
        return len(seen) == 4

    result = PPEAnnealer(energy, max_shots=1e7, seed=0, callback=callback).minimize(x0=start)
    assert (len(seen), result.status, result.success) == (5, 99, False)
    assert result.shots < 2e6
    with by_chance():
        assert energy.ideal(result.x) < energy.ideal(start)


def test_maxiter_limits_the_work_of_a_run_without_a_budget():
    rng = np.random.default_rng(0)

    def noisy(x):
        return np.cos(x).sum() + rng.normal(0, 0.05)

    result = minimize(noisy, np.ones(8), method=PPEAnnealer(seed=1), options={"maxiter": 10})
    assert result.nfev < 600
    with by_chance():
        assert result.fun < -7.8
    result = PPEAnnealer(case("Ising")[0], maxiter=10, seed=0).minimize()
    assert (result.history.stage == "descent").sum() <= 12 and result.nit <= 10


def test_a_lucky_random_start_is_not_taken_for_a_good_one():
    terms = [(pair, [i, i + 1], 1) for i in range(5) for pair in ("XX", "YY", "ZZ")]
    energy = PauliEnergy(real_amplitudes(6, reps=4), SparsePauliOp.from_sparse_list(terms, 6))
    starts = fixed_rng(0).uniform(-np.pi, np.pi, (100, 30))
    lucky = starts[np.argsort(energy.ideal(starts))[1]]
    source, rng = energy._open(Ledger(), None), np.random.default_rng(0)
    glances = [look_around(source, make_space(None, 30), lucky, 10_000, rng) for _ in range(100)]
    looks = [judged(glance, source, make_space(None, 30)) for glance in glances]
    # The control is the depth that would do for a few parameters.
    deep = [
        look.mean - look.start - look.glance.start_error > 1.8 * look.energy_range for look in looks
    ]
    assert np.mean([look.good_start for look in looks]) < 0.35 < np.mean(deep)
