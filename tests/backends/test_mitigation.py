"""Mitigation removes a device's bias, adds none, and is honest about its error."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from qiskit import transpile
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.optimize import minimize

from qiskit_ppe import Mitigation, PauliEnergy, PPEAnnealer, PPEEigensolver, chemistry
from qiskit_ppe.backends.mitigation.analysis import Analysis, Level
from qiskit_ppe.backends.mitigation.cells import Cell
from qiskit_ppe.backends.mitigation.correction import Means, extrapolated, rescaled
from qiskit_ppe.backends.mitigation.experiment import _without_erased_terms
from qiskit_ppe.backends.mitigation.references import References, choose_references
from qiskit_ppe.backends.simulator.ideal import Simulator
from qiskit_ppe.core.ledger import Ledger
from qiskit_ppe.core.measure import measure

from ..harness import by_chance, excess, scatter_excess, usually
from ..problems import PAIR, seeds, two_qubits
from ..service import Api, connect
from ..wrappers import Counting

X = np.array([2.7, 2.9])


def noisy(gate=0.08, readout=0.04):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(gate, 2), "cx")
    model.add_all_qubit_readout_error(ReadoutError([[1, 0], [readout, 1 - readout]]))
    return SamplerV2(options={"backend_options": {"noise_model": model, "max_parallel_threads": 1}})


def energy_on(sampler, mitigation=True):
    return PauliEnergy(two_qubits(), PAIR, sampler, measurement="groups", mitigation=mitigation)


@pytest.mark.probabilities
def test_no_bias_and_an_honest_error_bar():
    energy = energy_on(noisy())
    found = [energy.measure(X, 30_000, seed=seed) for seed in range(56)]
    errors = np.array([each.value for each in found]) - energy.ideal(X)
    assert excess(errors, 0) < 1 < excess(errors, 0.01 * abs(energy.ideal(X)))
    scores = errors / [each.stderr for each in found]
    # Under noise, a quarter of the stated variance allows for a bias, of which there is none.
    assert scatter_excess(scores, 0.75) < 1 < scatter_excess(2 * scores, 0.75)
    raw = [each.raw - energy.ideal(X) for each in found]
    assert excess(raw, 0) > 1
    assert max(each.shots for each in found) <= 30_000


@pytest.mark.parametrize(
    ("mitigation", "noise"),
    [
        (Mitigation(reference=False, noise_factors=(1,)), {"gate": 0}),
        (Mitigation(readout=False, reference=False, noise_factors=(1, 3)), {"readout": 0}),
        (Mitigation(reference=[np.pi, np.pi], noise_factors=(1, 3, 5)), {}),
    ],
    ids=["readout", "extrapolation", "all, with a given reference"],
)
def test_each_step_removes_its_noise(mitigation, noise):
    energy = energy_on(noisy(**noise), mitigation)
    found = energy.measure(X, 150_000, seed=0)
    error, raw_error = abs(found.value - energy.ideal(X)), found.raw - energy.ideal(X)
    with by_chance():
        assert error < 4.5 * found.stderr and 6 * found.stderr < raw_error


def test_steps_without_signal_are_left_out_and_named():
    found = energy_on(noisy(gate=1.0)).measure(X, 30_000, seed=0)
    with by_chance():
        assert "left out the reference" in found.message and "too little signal" in found.message
        assert abs(found.value - energy_on(None).ideal(X)) < 3 * found.stderr


@pytest.mark.probabilities
@pytest.mark.parametrize("gates", [(15, 15), (1, 15)], ids=["all references", "one reference"])
def test_the_error_bar_covers_the_references_that_few_shots_lose(gates):
    ansatz = real_amplitudes(4, reps=0)
    for pair, count in zip(([0, 1], [2, 3]), gates, strict=True):
        for _ in range(count):
            ansatz.cx(*pair)
    x, operator = [0.3, 0.1, 0.2, 0.2], SparsePauliOp(["IIZI", "ZIII"])
    energy = PauliEnergy(ansatz, operator, noisy(), mitigation=True)

    def trial(seed):
        messages.append((found := energy.measure(x, 3000, seed=seed)).message)
        return abs(found.value - energy.ideal(x)) < 3 * found.stderr

    messages = []
    assert usually(trial) and any("error bar has grown" in each for each in messages)


def read_at_a_reference(*levels):
    """One term, whose four pairs of 16 shots all give the same mean at each noise factor."""
    cell, one = Cell("reference", X, np.zeros(4), np.array([0])), np.ones(1)
    levels = [Level(1 + 2 * i, [cell], [np.full((4, 1), mean)]) for i, mean in enumerate(levels)]
    references = References(X[None], np.array([0]), one)
    return Analysis(one, references, one, np.array([False]), None, levels, pair_shots=16)


def test_pairs_that_agree_by_chance_keep_the_noise_of_their_shots():
    shares, errors = read_at_a_reference(0.25).shares_at_references(0)
    assert shares == 0.25 and errors == pytest.approx(np.sqrt((1 - 0.25**2) / 64))


@pytest.mark.parametrize(
    ("means", "lost"), [([0.5, 0.05], False), ([0.05], True), ([0.0], True), ([0.5, 0.0], True)]
)
def test_a_reference_that_fades_after_the_pilot_is_not_divided_by(means, lost):
    found = _without_erased_terms(read_at_a_reference(*means))
    assert found.lost == lost and found.hidden == lost / 2 and np.isfinite(found.blend(1).signal)


def test_a_reference_does_not_save_a_term_that_the_readout_erases():
    found = read_at_a_reference(0.5)
    cells = [cell._replace(kind="readout") for cell in found.levels[0].cells]
    found = _without_erased_terms(replace(found, calibration=Level(0, cells, [np.zeros((4, 1))])))
    assert found.lost and found.blend(1).signal == 0


@pytest.mark.parametrize(("signals", "value"), [([0, 0], 0), ([0.2, 0], 0.3), ([0.2, -0.2], 0.4)])
def test_signals_that_fit_no_exponential_get_a_line(signals, value):
    found, slopes = extrapolated(np.array(signals, float), [1, 3], linear=False)
    assert found == pytest.approx(value) and slopes == pytest.approx([1.5, -0.5])


@pytest.mark.probabilities
def test_a_term_that_the_gates_erase_is_named_and_widens_the_error_bar():
    ansatz = real_amplitudes(4, reps=0)
    ansatz.cx(0, 1)
    for _ in range(41):
        ansatz.cx(2, 3)
    x, operator = [0.3, 0.1, 0.4, 0.2], SparsePauliOp(["IIZI", "ZIII"], [1, 0.5])
    energy = PauliEnergy(ansatz, operator, noisy(), mitigation=True)
    found = energy.measure(x, 300_000, seed=0)
    with by_chance():
        assert "left out the term ZIII," in found.message and found.jobs == 3
        assert found.stderr < abs(found.value - energy.ideal(x)) < 3 * found.stderr


@pytest.mark.parametrize(("noise", "reference"), [(0.06, 0), (0.01, -1)])
def test_a_sign_that_noise_explains_does_not_cost_a_term_its_reference(noise, reference):
    simulator = PauliEnergy(real_amplitudes(2, reps=0), SparsePauliOp(["IZ", "ZI"]))._simulator
    x, seen = np.array([0.3, 0.1]), np.array([0.9, -0.15])
    chosen = choose_references(simulator, x, np.zeros((1, 2)), seen, noise)
    assert chosen.of_term.tolist() == [0, reference]


@pytest.mark.probabilities
@pytest.mark.parametrize(("qubits", "erased"), [(2, False), (7, True)])
def test_a_readout_factor_is_used_as_measured_or_its_term_is_named(qubits, erased):
    settings, x = Mitigation(reference=False), np.full(qubits, 0.1)
    parts = real_amplitudes(qubits, reps=0), SparsePauliOp("Z" * qubits), noisy(readout=0.45)
    found = (energy := PauliEnergy(*parts, mitigation=settings)).measure(x, 100_000, seed=0)
    with by_chance():
        assert ("too faint" in found.message) == erased == (found.stderr > 0.4)
        assert abs(found.value - energy.ideal(x)) < (3 if erased else 4.5) * found.stderr


@pytest.mark.probabilities
def test_a_term_without_a_reference_takes_the_others_factor():
    operator, x = SparsePauliOp(["ZZ", "XX"], [1, 1]), [1.0, 0.0]
    settings = Mitigation(reference=[0, 0], noise_factors=(1,))
    energy = PauliEnergy(two_qubits(), operator, noisy(gate=0.03), mitigation=settings)
    errors = [energy.measure(x, 100_000, seed=s).value - energy.ideal(x) for s in range(26)]
    assert excess(errors, 0) < 1 < min(excess(errors, e * np.sin(1)) for e in (0.03, -0.03))


@pytest.mark.probabilities
def test_a_reference_that_misleads_is_found_out():
    """Only the term with a reference passes through the noisy gates."""
    ansatz = real_amplitudes(3, reps=0)
    for _ in range(6):
        ansatz.cx(0, 1)
    x, operator = [0.1, 0.1, 1.4], SparsePauliOp(["IZI", "XII"], [1, 1])
    found = {}
    for factors in (None, (1,)):
        settings = Mitigation(reference=[0, 0, 0], noise_factors=factors)
        energy = PauliEnergy(ansatz, operator, noisy(gate=0.015), mitigation=settings)
        found[factors] = energy.measure(x, 200_000, seed=0)
    errors = {key: abs(each.value - energy.ideal(x)) for key, each in found.items()}
    with by_chance():
        assert "noise factors [1, 3]" in found[None].message and errors[None] < errors[1,] / 2
        assert all(errors[key] < 4.5 * found[key].stderr for key in found)


def test_the_point_itself_is_never_simulated(monkeypatch):
    seen, states = [], Simulator.states
    monkeypatch.setattr(
        Simulator, "states", lambda self, points: seen.extend(points) or states(self, points)
    )
    for x in (X, np.array([np.pi, 0])):
        seen.clear()
        energy_on(noisy()).measure(x, 5000, seed=0)
        assert seen and not (np.array(seen) == x).all(axis=1).any()


def test_a_wide_circuit_gets_its_references_from_stabilizers():
    operator = SparsePauliOp.from_sparse_list([("ZZ", [i, i + 1], 1) for i in range(29)], 30)
    sampler = SamplerV2(options={"backend_options": {"method": "matrix_product_state"}})
    energy = PauliEnergy(real_amplitudes(30, reps=0), operator, sampler, mitigation=True)
    found = energy.measure(np.full(30, 0.2), 4000, seed=0)
    with by_chance():
        assert "reference point" in found.message
        assert found.value == pytest.approx(29 * np.cos(0.2) ** 2, abs=4.5 * found.stderr)


@given(seeds)
def test_the_slopes_are_those_of_the_corrected_energy(seed):
    rng = np.random.default_rng(seed)
    coefficients, weight, served = rng.normal(size=5), rng.random(5), rng.random(5) < 0.5
    means, step = rng.uniform(0.5, 1, (3, 5)), 1e-6 * rng.normal(size=(3, 5))
    up, down = (
        rescaled(coefficients, Means(*m), served, weight) for m in (means + step, means - step)
    )
    assert up.signal - down.signal == pytest.approx(
        2 * np.sum(up.slopes * step), rel=1e-3, abs=1e-10
    )


def test_an_anneal_counts_and_keeps_everything(tmp_path):
    counting = Counting(noisy())
    options = {"max_shots": 60_000, "max_jobs": 30, "seed": 0, "checkpoint": tmp_path / "run"}
    annealer = PPEAnnealer(energy := energy_on(counting), **options)
    expected, result = annealer.forecast(), annealer.minimize()
    assert (result.shots, result.jobs) == (counting.shots, counting.jobs)
    assert result.shots <= 60_000 and result.jobs <= 30 and result.trace.exact
    assert expected.shots == pytest.approx(result.shots, rel=0.2) and expected.jobs <= 30
    with by_chance():
        assert (
            abs(result.fun - energy.ideal(result.x))
            < 4.5 * result.stderr
            < result.raw_fun - result.fun
        )
    assert (annealer.minimize().raw_fun, counting.jobs) == (result.raw_fun, result.jobs)


def test_an_unmitigated_result_says_that_it_holds_noise():
    for sampler, said in ((noisy(), True), (SamplerV2(), False)):
        result = PPEAnnealer(
            energy_on(sampler, False), max_shots=2000, max_jobs=8, seed=0
        ).minimize()
        assert ("mitigation=True" in result.message) == said and result.raw_fun == result.fun


@pytest.mark.probabilities
def test_the_eigensolver_mitigates_its_auxiliary_operators():
    options = {"mitigation": True, "max_shots": 300_000, "max_jobs": 30, "seed": 0}
    result = PPEEigensolver(noisy(), two_qubits(), **options).compute_minimum_eigenvalue(
        PAIR, [PAIR]
    )
    value, details = result.aux_operators_evaluated[0]
    with by_chance():
        assert value == pytest.approx(
            energy_on(None).ideal(result.optimal_point), abs=4.5 * details["stderr"]
        )
    assert result.shots <= 300_000 and result.jobs <= 30


@pytest.mark.probabilities
def test_an_auxiliary_operator_names_the_steps_that_were_left_out():
    solver = PPEEigensolver(noisy(gate=1.0), two_qubits(), mitigation=True, max_jobs=12, seed=0)
    [(_, details)] = solver.compute_minimum_eigenvalue(PAIR, [PAIR]).aux_operators_evaluated
    with by_chance():
        assert "left out the reference" in details["message"]


def test_a_device_twirls_its_gates():
    api = Api()
    found = energy_on(connect(api), Mitigation(noise_factors=(1,))).measure(X, 20_000, seed=0)
    assert found.shots == api.bill
    assert type(api.jobs[-1].program.items[0]).__name__ == "SamplexItem"
    with by_chance():
        assert found.value == pytest.approx(energy_on(None).ideal(X), abs=4.5 * found.stderr)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: energy_on(StatevectorEstimator()), "pass a Sampler"),
        (lambda: energy_on(noisy(), "yes"), "True, False or a Mitigation"),
        (lambda: Mitigation(noise_factors=(1, 2)), "odd numbers"),
        (lambda: energy_on(noisy(), Mitigation(reference=[0, 0, 0])), "3 values"),
        (lambda: energy_on(noisy(), Mitigation(twirl=True)), "qiskit-ibm-runtime"),
        (lambda: energy_on(noisy()).measure(X, 100), "least that would do"),
        (lambda: chemistry.molecule("H 0 0 0; H 0 0 1", ansatz="short"), "compact"),
    ],
)
def test_refusals(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make()


@pytest.mark.filterwarnings("ignore:A state with spin")
@pytest.mark.parametrize(
    ("atoms", "options", "gates"),
    [
        ("H 0 0 0; H 0 0 0.735", {}, 0),
        ("H 0 0 0; H 0 0 0.9; H 0 0.8 0.4", {"charge": 1}, 40),
        ("H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3", {"spin": 2}, 80),
    ],
)
def test_a_compact_ansatz_starts_at_hartree_fock_and_reaches_its_own_sector(atoms, options, gates):
    molecule = chemistry.molecule(atoms, ansatz="compact", **options)
    energy = PauliEnergy(molecule.ansatz, molecule.operator)
    zeros = np.zeros(energy.num_parameters)
    assert energy.ideal(zeros) == pytest.approx(molecule.hartree_fock_energy)
    assert 0 <= minimize(energy.ideal, zeros).fun - molecule.fci_energy + 1e-9 < 5e-4
    lowest = np.linalg.eigvalsh(molecule.operator.to_matrix())[0]
    assert lowest == pytest.approx(molecule.fci_energy, abs=1e-6)
    assert (
        transpile(molecule.ansatz, FakeManilaV2(), seed_transpiler=0).count_ops().get("cx", 0)
        <= gates
    )


@pytest.mark.parametrize("readout", [True, False])
def test_the_shots_are_used_whatever_steps_are_on(readout):
    settings = Mitigation(readout=readout, reference=False, noise_factors=(1,))
    energy = PauliEnergy(two_qubits(), PAIR, SamplerV2(), mitigation=settings)
    assert 9500 < energy.measure([0.3, 0.4], 10_000, seed=0).shots <= 10_000


@pytest.mark.probabilities
def test_a_learnt_split_of_the_coefficients_leaves_no_bias():
    operator = SparsePauliOp(["ZZ", "ZX", "XZ", "ZI", "IZ"], [0.5, 0.4, 0.3, 1.0, 0.8])
    energy = PauliEnergy(two_qubits(), operator, noisy(), mitigation=True)
    source, rng = energy._open(Ledger(), None), np.random.default_rng(0)
    measure(source, (x := X - 2.5)[None], 4000, rng)
    source.retune()
    assert not np.allclose(source.plan.groups.terms.coefficients, source.bases.at_home)
    found = [source.report(x, 40_000, rng) for _ in range(26)]
    errors = np.array([each.value for each in found]) - energy.ideal(x)
    assert excess(errors, 0) < 1 < excess(errors, 0.02 * abs(energy.ideal(x)))
    assert scatter_excess(errors / [each.stderr for each in found]) < 1
