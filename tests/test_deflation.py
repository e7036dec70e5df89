"""Excited states: the deflated energy, and the study of several levels."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import efficient_su2, real_amplitudes
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_nature.second_q.algorithms import ExcitedStatesEigensolver
from qiskit_nature.second_q.drivers import PySCFDriver
from qiskit_nature.second_q.mappers import ParityMapper
from scipy.optimize import minimize

from qiskit_ppe import PauliEnergy, PPEDeflation, chemistry, plots, sample
from qiskit_ppe.core.energy import Measurement
from qiskit_ppe.core.ledger import Ledger
from qiskit_ppe.optimize.levels import Level

from .harness import by_chance, excess, misfit, scatter_excess, thermal_starts
from .problems import PAIR, PERIOD, TILTED, one_qubit, oracle, two_qubits
from .service import Api, Killed, connect
from .wrappers import Counting

H2 = "H 0 0 0; H 0 0 0.735"
X, POINTS, WEIGHTS = np.array([0.9, -0.4]), ([0.3, 0.2], [2.0, -1.0]), [2.0, 0.7]
STATES = [two_qubits().assign_parameters(point) for point in POINTS]
LEVELS = np.linalg.eigvalsh(PAIR.to_matrix())


def exact(x, operator=PAIR):
    own = Statevector(two_qubits().assign_parameters(x))
    overlaps = [abs(own.inner(Statevector(state))) ** 2 for state in STATES]
    return oracle(two_qubits(), operator, x) + np.dot(WEIGHTS, overlaps)


@pytest.mark.parametrize("batch_size", [1, 3, 40])
@pytest.mark.parametrize("source", [None, Counting], ids=["built-in", "sampler"])
def test_estimates_are_unbiased_bounded_and_share_one_job(source, batch_size):
    sampler, points = source and source(), np.array([X, -X])
    energy = PauliEnergy(two_qubits(), PAIR, sampler).deflated(STATES, WEIGHTS)
    opened = energy._open(Ledger(), None)
    values = opened.estimate(points, np.array([3000, 3000]), batch_size, np.random.default_rng(0))
    expected = [exact(x) for x in points]
    np.testing.assert_allclose(energy.ideal(points), expected)
    assert excess(values.reshape(2, -1).T, expected) < 1
    low, high = opened.bounds(batch_size)
    assert low <= values.min() and values.max() <= high and opened.ledger.jobs == 1
    assert opened.ledger.shots <= 6000 * max(batch_size, 3) * opened.prices.overhead
    assert sampler is None or (sampler.shots, sampler.jobs) == (opened.ledger.shots, 1)


@pytest.mark.parametrize("primitive", [None, SamplerV2()], ids=["built-in", "sampler"])
def test_a_measurement_has_a_true_error_bar(primitive):
    energy = PauliEnergy(two_qubits(), PAIR, primitive).deflated(STATES, WEIGHTS)
    runs = [energy.measure(X, 4000, seed=seed) for seed in range(60)]
    assert scatter_excess([(run.value - exact(X)) / run.stderr for run in runs]) < 1
    assert max(run.shots for run in runs) <= 4000


def test_the_upper_bound_holds_where_several_states_are_lifted_at_once():
    ansatz, x = real_amplitudes(2, reps=0), [0.3, 0.4]
    energy = PauliEnergy(ansatz, PAIR).deflated([ansatz.assign_parameters(x)] * 2, [20, 30])
    assert 45 < energy.ideal(x) <= energy.upper_bound


@pytest.mark.parametrize(("stderr", "fallen"), [(0.01, 0), (0.05, None)])
def test_only_an_overlap_beyond_its_noise_counts_as_fallen(stderr, fallen):
    lower = Level(*[None] * len(Level._fields))._replace(number=0, survival=1.0)
    upper = lower._replace(number=1, overlaps=(Measurement(0.1, stderr, 0.1, stderr),))
    assert upper.fallen_onto([lower]) == fallen


def test_a_complex_state_overlaps_itself_wholly():
    ansatz, x = efficient_su2(2, reps=1), np.linspace(0.3, 2.5, 8)
    plain = PauliEnergy(ansatz, PAIR)
    assert plain.deflated([ansatz.assign_parameters(x)], 1).ideal(x) == pytest.approx(
        plain.ideal(x) + 1
    )


@pytest.mark.probabilities
def test_a_weight_makes_up_for_the_noise_that_shrinks_an_overlap(monkeypatch):
    def spy(self, states, weights):
        used.append(np.max(weights))
        return deflated(self, states, weights)

    used, deflated, noise = [], PauliEnergy.deflated, NoiseModel()
    monkeypatch.setattr(PauliEnergy, "deflated", spy)
    # A 0 is read as 1 three times in ten, so an overlap of 1 is measured as 0.7.
    noise.add_all_qubit_readout_error(ReadoutError([[0.7, 0.3], [0, 1]]))
    sampler = SamplerV2(options={"run_options": {"noise_model": noise}})
    solver = PPEDeflation(sampler, one_qubit(), max_shots=2e5, max_jobs=30, seed=0)
    gap = 0.3 - solver.compute_eigenvalues(TILTED).eigenvalues[0]
    with by_chance():
        assert max(used) == pytest.approx(3 * gap / 0.7, rel=0.1)


def test_an_overlap_reads_qubits_that_the_operator_does_not():
    ansatz = real_amplitudes(9, reps=0)
    state, x = ansatz.assign_parameters(np.zeros(9)), np.append(np.zeros(8), 2.0)
    energy = PauliEnergy(ansatz, SparsePauliOp("I" * 8 + "Z"), SamplerV2()).deflated([state], 1)
    found = energy.measure(x, 8000, seed=0)
    assert found.value == pytest.approx(1 + np.cos(1) ** 2, abs=5 * found.stderr)


@pytest.mark.parametrize(
    ("primitive", "chains", "wrong"),
    [(None, 200, 2.2), pytest.param(SamplerV2(), 24, 3.2, marks=pytest.mark.probabilities)],
    ids=["built-in", "Aer"],
)
def test_samples_match_quadrature_and_another_weight_does_not(primitive, chains, wrong):
    plain, state = PauliEnergy(one_qubit(), TILTED, primitive), one_qubit().assign_parameters([3.0])
    energy, other = plain.deflated([state], 2.0), plain.deflated([state], wrong)
    starts = thermal_starts(energy.ideal, 2, [PERIOD], chains)
    trace = sample(energy, 2, starts, 100, chains=chains, seed=0)
    assert trace.exact and misfit(trace, energy.ideal, [PERIOD]) < 1 < misfit(
        trace, other.ideal, [PERIOD]
    )


def test_a_parameter_is_held_only_if_the_states_have_its_symmetry():
    ansatz, tilted = QuantumCircuit(1), QuantumCircuit(1)
    ansatz.ry(Parameter("a"), 0)
    tilted.ry(0.5, 0)
    energy = PauliEnergy(ansatz, SparsePauliOp("Z"))
    for state, held in ((QuantumCircuit(1), [0]), (tilted, [])):
        assert list(energy.deflated([state], 1)._open(Ledger()).structure.held(np.zeros(1))) == held


@pytest.mark.parametrize("laid_out", [False, True])
def test_overlaps_run_on_the_operators_qubits(laid_out):
    api = Api()
    backend, ansatz = connect(api), two_qubits()
    ansatz = transpile(ansatz, backend, initial_layout=[4, 3]) if laid_out else ansatz
    states = [STATES[0], ansatz.assign_parameters(POINTS[1])]
    found = PauliEnergy(ansatz, PAIR, backend).deflated(states, WEIGHTS).measure(X, 8000, seed=0)
    (job,) = api.jobs
    used = [
        {c.find_bit(q).index for gate in c.data for q in gate.qubits}
        for c in (i.circuit for i in job.program.items)
    ]
    assert used == [job.qubits] * 3 and found.shots == api.bill
    assert found.value == pytest.approx(exact(X), abs=5 * found.stderr)


@pytest.mark.parametrize(
    ("primitive", "states", "weights", "words"),
    [
        (StatevectorEstimator(), STATES, 1, "Estimator cannot measure an overlap"),
        (None, [two_qubits()], 1, "unbound parameters"),
        (None, [QuantumCircuit(3)], 1, "3 qubits"),
        (None, STATES, [1], "1 weights for 2 states"),
        (None, STATES, -1, "negative"),
    ],
)
def test_bad_input_is_refused(primitive, states, weights, words):
    with pytest.raises(ValueError, match=words):
        PauliEnergy(two_qubits(), PAIR, primitive).deflated(states, weights)


def test_levels_rise_and_a_degenerate_one_comes_back_as_often_as_it_is():
    solver = PPEDeflation(None, real_amplitudes(2, reps=2), 3, max_shots=9e5, trace_share=0, seed=0)
    found = solver.compute_eigenvalues(SparsePauliOp(["ZI", "IZ"]), {"ZZ": SparsePauliOp("ZZ")})
    assert (np.diff(found.eigenvalues) >= 0).all() and solver.shots == found.shots <= 9e5
    parities = [each["ZZ"][0] for each in found.aux_operators_evaluated]
    with by_chance():
        np.testing.assert_allclose(found.eigenvalues, [-2, 0, 0], atol=0.15)
        np.testing.assert_allclose(parities, [1, -1, -1], atol=0.3)
        assert found.overlaps.max() < 0.1
    drawn = plots.levels(found, Figure().subplots(), exact=[-2, 0, 0]).containers
    np.testing.assert_allclose([each.lines[0].get_ydata()[0] for each in drawn], found.eigenvalues)


def test_a_level_that_falls_onto_a_lower_one_is_no_success_and_reports_the_bare_energy():
    solver = PPEDeflation(None, one_qubit(), weights=1.0, max_shots=1e5, max_jobs=40, seed=0)
    with pytest.warns(UserWarning, match="Level 1 overlaps level 0"):
        found = solver.compute_eigenvalues(TILTED)
    with by_chance():
        assert [run.success for run in found.optimizer_results].count(False) == 1
        assert found.overlaps[1, 0] > 0.9 and np.ptp(found.eigenvalues) < 0.1


def test_a_weight_that_was_too_small_is_raised_once(monkeypatch):
    monkeypatch.setattr("qiskit_ppe.study._WEIGHT", 1)
    found = PPEDeflation(None, one_qubit(), tol=0.03, trace_share=0, seed=0).compute_eigenvalues(
        TILTED
    )
    with by_chance():
        np.testing.assert_allclose(
            found.eigenvalues, np.linalg.eigvalsh(TILTED.to_matrix()), atol=0.1
        )
        assert found.shots > sum(run.shots for run in found.optimizer_results)


def test_a_level_may_have_an_ansatz_without_parameters():
    ansatzes = [one_qubit(), one_qubit().assign_parameters([np.arctan(0.5)])]
    found = PPEDeflation(None, ansatzes, max_shots=1e5, max_jobs=30, seed=0).compute_eigenvalues(
        TILTED
    )
    with by_chance():
        np.testing.assert_allclose(
            found.eigenvalues, np.linalg.eigvalsh(TILTED.to_matrix()), atol=0.05
        )


def test_the_least_budget_is_named_before_a_shot_and_does():
    sampler = Counting()
    with pytest.raises(ValueError, match="least that would do") as refusal:
        PPEDeflation(sampler, two_qubits(), max_jobs=5).compute_eigenvalues(PAIR)
    assert not sampler.jobs
    least = int(str(refusal.value).rpartition("=")[2].strip("."))
    solver = PPEDeflation(sampler, two_qubits(), max_jobs=least, max_shots=20_000, seed=0)
    solver.compute_eigenvalues(PAIR)
    assert (solver.shots, solver.jobs) == (sampler.shots, sampler.jobs) and solver.jobs <= least


@pytest.mark.filterwarnings("ignore:Level 1 overlaps")
def test_a_study_killed_in_its_second_level_pays_for_nothing_twice(tmp_path):
    def solver(api, **more):
        return PPEDeflation(connect(api), two_qubits(), max_shots=40_000, max_jobs=22, **more)

    def fault(request, number):
        if request == "result" and number == 13 and not crashed:
            crashed.append(number)
            raise Killed

    api, crashed = Api(fault=fault, simulate=False), []
    with pytest.raises(Killed):
        solver(api, checkpoint=tmp_path / "c").compute_eigenvalues(PAIR)
    for _ in range(2):
        found = (resumed := solver(api, checkpoint=tmp_path / "c")).compute_eigenvalues(PAIR)
        assert (
            (found.shots, found.jobs) == (resumed.shots, resumed.jobs) == (api.bill, len(api.jobs))
        )
    assert not api.repeats and found.jobs <= 22
    with pytest.raises(ValueError, match="another problem"):
        solver(api, checkpoint=tmp_path / "c").compute_eigenvalues(2 * PAIR)


@pytest.mark.probabilities
def test_two_levels_of_h2_on_a_noisy_device():
    h2 = chemistry.molecule(H2, ansatz="compact", states=2)
    solver = PPEDeflation(
        FakeManilaV2(), h2.ansatzes, mitigation=True, max_shots=4e5, max_jobs=40, seed=0
    )
    found = solver.compute_eigenvalues(h2.operator)
    assert found.jobs <= 40
    with by_chance():
        assert found.stderrs.max() < 0.03 and found.overlaps.max() < 0.05
        assert (np.abs(found.eigenvalues - h2.fci_energies) < 5 * found.stderrs + 0.01).all()


def test_in_natures_excited_states_solver():
    solver = PPEDeflation(None, real_amplitudes(2, reps=1), max_shots=1e6, trace_share=0, seed=0)
    found = ExcitedStatesEigensolver(ParityMapper((1, 1)), solver).solve(PySCFDriver(H2).run())
    with by_chance():
        np.testing.assert_allclose(found.total_energies, [-1.1373, -0.5246], atol=0.03)
        np.testing.assert_allclose(found.total_angular_momentum, [0, 2], atol=0.3)


@pytest.mark.parametrize("ansatz", ["uccsd", "compact"])
def test_each_state_of_a_molecule_is_the_minimum_of_its_own_ansatz(ansatz):
    molecule = chemistry.molecule(
        "Li 0 0 0; H 0 0 1.6", active_space=(2, 4), states=4, ansatz=ansatz
    )
    assert molecule.fci_energies[2] == pytest.approx(molecule.fci_energies[3])
    lower = []
    for circuit, level in zip(molecule.ansatzes, molecule.fci_energies, strict=True):
        energy = PauliEnergy(circuit, molecule.operator)
        energy = energy.deflated(lower, 1) if lower else energy
        found = minimize(energy.ideal, np.zeros(circuit.num_parameters), tol=1e-4)
        assert found.fun == pytest.approx(level, abs=1e-3)
        lower.append(circuit.assign_parameters(found.x))
    with pytest.raises(ValueError, match="only 3 states"):
        chemistry.molecule(H2, states=4)
