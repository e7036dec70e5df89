"""From a poor start a population is the trace, and a search finds the basin."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import SparsePauliOp
from scipy import stats

from qiskit_ppe import PauliEnergy, PoissonDifference, PPEAnnealer, Trace, anneal_population
from qiskit_ppe.core.ledger import Cost, Ledger
from qiskit_ppe.core.space import make_space
from qiskit_ppe.descent.gradient import ShiftProbe
from qiskit_ppe.descent.search import LARGEST, size_search
from qiskit_ppe.mcmc.diagnostics import judge_families

from ..harness import assert_same, by_chance, excess, mostly, usually
from ..problems import PAIR, PAIR_MINIMUM, pair_energy, two_qubits
from .test_defaults import height

POOR = [1, 1]


def two_basins():
    """The angles turn two gates each, and the basins differ in depth."""
    (a, b), circuit = ParameterVector("t", 2), QuantumCircuit(4)
    for qubit, angle in enumerate([2 * a, a, 2 * b, b]):
        circuit.ry(angle, qubit)
    return circuit, SparsePauliOp(["IIIZ", "IIXI", "IZII", "XIII"], [0.5, 0.1, 0.5, 0.1])


def quadrature(energy, beta, box, other=None):
    sides = box[0] + np.outer((np.arange(100) + 0.5) / 100, box[1] - box[0])
    grid = np.stack(np.meshgrid(*sides.T), axis=-1)
    return np.average((other or energy).ideal(grid), weights=np.exp(-beta * energy.ideal(grid)))


@pytest.mark.parametrize("max_jobs", [45, 15])
def test_the_trace_has_the_thermal_mean_of_the_whole_landscape(max_jobs):
    energy, scores, colder = PauliEnergy(*two_basins()), [], []
    for seed in range(20):
        annealer = PPEAnnealer(energy, max_shots=2e6, max_jobs=max_jobs, seed=seed)
        trace = annealer.minimize(x0=[0.3, 0.3]).trace
        beta, mean, stderr, ess = (
            trace.summary()[k][-1] for k in ("beta", "energy", "stderr", "ess")
        )
        assert trace.exact and ess > 10 and (np.diff(trace.beta) >= 0).all()
        scores.append((mean - quadrature(energy, beta, trace.box)) / stderr)
        colder.append((mean - quadrature(energy, 1.8 * beta, trace.box)) / stderr)
    assert excess(scores, 0) < 1 < excess(colder, 0)
    assert mostly(np.abs(scores) < 2, 0.93)


@pytest.mark.filterwarnings("ignore:The budget ended")
def test_only_the_families_give_a_true_error_bar():
    """Which basin a walker is in changes slowly."""
    circuit, operator = two_basins()
    energy, side = PauliEnergy(circuit, operator), PauliEnergy(circuit, "IIXI")
    scores, naive = [], []
    for seed in range(36):
        trace = anneal_population(energy, 8, max_jobs=16, walkers=600, seed=seed).trace
        alone = replace(trace, family=np.arange(trace.energy.size).reshape(trace.energy.shape))
        truth = quadrature(energy, trace.beta[-1], trace.box, side)
        for each, found in ((trace, scores), (alone, naive)):
            value, stderr, *_ = side.average(each, 1_000_000, seed=seed)
            found.append((value - truth) / stderr)
    assert mostly(np.abs(scores) < 2, 0.93) and not mostly(np.abs(scores) < 1 / 2, 0.93)
    assert np.median(np.divide(naive, scores)) > 1.4


@pytest.mark.parametrize("chains", [1, 3])
def test_the_walkers_take_turns_in_the_users_chains(chains, tmp_path):
    steps, options = [], {"max_shots": 1e6, "max_jobs": 30, "chains": chains, "seed": 0}
    kernel = PoissonDifference(batch_size=4)
    annealer = PPEAnnealer(pair_energy(), kernel=kernel, callback=steps.append, **options)
    trace = (result := annealer.minimize(x0=POOR)).trace
    assert trace.x.shape == (chains, result.nit, 2) and "hold" not in result.history.stage
    assert [step.nit for step in steps] == list(range(1, result.nit + 1))
    np.testing.assert_array_equal(np.swapaxes([step.x for step in steps], 0, 1), trace.x)
    assert "of the whole landscape" in result.message and trace.shots.sum() < result.shots
    assert np.abs(trace.at(np.inf).folded().x).max() <= np.pi
    trace.save(tmp_path / "trace")
    assert_same(Trace.load(tmp_path / "trace"), trace)


def test_a_hold_follows_if_samples_are_asked_for():
    result = PPEAnnealer(pair_energy(), samples=60, seed=0).minimize(x0=POOR)
    summary, is_held = result.trace.summary(), result.trace.family[0] < 0
    assert is_held.sum() == np.sum(result.history.stage == "hold") > 0 and not is_held[0]
    with by_chance():
        assert summary["ess"][-1] >= 60 and np.isfinite(summary["stderr"]).all()


@pytest.mark.parametrize("nit", [5, 600])
def test_a_population_resumes_bit_for_bit(nit, tmp_path):
    def interrupt(step):
        if step.nit == nit:
            raise KeyboardInterrupt

    def run(**options):
        annealer = PPEAnnealer(pair_energy(), max_shots=1e6, max_jobs=40, seed=0, **options)
        return annealer.minimize(x0=POOR)

    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=tmp_path / "run", callback=interrupt)
    assert_same(run(checkpoint=tmp_path / "run").history, run().history)


@pytest.mark.parametrize(
    ("bounds", "box"),
    [(None, (0.6 - np.pi, 0.6 + np.pi)), ([(0.5, 2)], (0.5, 2)), ([(0, None)], (0, 0.6 + np.pi))],
    ids=["open", "walls", "one wall"],
)
def test_a_parameter_without_a_period_has_a_box(bounds, box):
    t, circuit = Parameter("t"), QuantumCircuit(3)
    for qubit, slope in enumerate([1, 0.5**0.5, 0.8**0.5]):
        circuit.ry(slope * t, qubit)
    energy = PauliEnergy(circuit, SparsePauliOp(["IIZ", "IXI", "ZII"]))
    annealer = PPEAnnealer(energy, max_shots=2e6, max_jobs=20, seed=0)
    trace = annealer.minimize(x0=[0.6], bounds=bounds).trace
    assert (
        trace.box.ravel() == pytest.approx(box)
        and box[0] <= trace.x.min() < trace.x.max() <= box[1]
    )


def test_without_a_population_a_survey_leaves_a_saddle_in_few_jobs():
    energy = PauliEnergy(*two_basins())
    options = {"max_shots": 1e5, "max_jobs": 12, "trace_share": 0}
    assert usually(lambda seed: height(energy, [np.pi / 2, 0], seed, **options) < -1.15)


@pytest.mark.parametrize("jobs", [0, 1, 2, 5, 12, 34, 100])
def test_a_search_keeps_to_its_jobs(jobs):
    probe = ShiftProbe(pair_energy()._open(Ledger()), make_space(None, 2), rough=True)
    size = size_search(probe, Cost(1e7, jobs, np.inf), 1.0)
    assert size.requests <= jobs or not size.survey
    assert (size == LARGEST) == (jobs >= 34) and bool(size.passes) == (jobs > 2)


def test_a_good_start_does_not_give_way_to_a_copy_of_its_own_basin():
    energy, options = PauliEnergy(two_qubits(), PAIR), {"max_shots": 1e5, "trace_share": 0}

    def trial(seed):
        x = PPEAnnealer(energy, seed=seed, **options).minimize(x0=[3.2, 3.2]).x
        return np.abs(x - 3.2).max() < 0.5 and energy.ideal(x) < PAIR_MINIMUM + 0.01

    assert usually(trial)


def test_a_schedule_returns_a_point_below_its_own_thermal_mean():
    """The floor is a ring, so the mean of the samples lies on a hill."""
    energy = PauliEnergy(real_amplitudes(2, reps=1), PAIR)

    def trial(seed):
        result = PPEAnnealer(energy, betas=[6], steps=400, seed=seed).minimize(x0=np.full(4, 0.3))
        return energy.ideal(result.x) < energy.ideal(result.trace.at(6).x).mean()

    assert usually(trial)


def test_copies_of_a_walker_count_as_one():
    own = np.linspace(-1, 1, 40)
    found = judge_families(own.repeat(5)[None], np.arange(40).repeat(5)[None])
    assert found.samples == pytest.approx(40)
    assert found.stderr == pytest.approx(stats.sem(own) * stats.t.std(39))


def test_families_die_out_as_the_population_cools():
    trace = (
        PPEAnnealer(pair_energy(), max_shots=5e5, max_jobs=40, seed=0).minimize(x0=[0.1, 2]).trace
    )
    first, last = (trace.at(beta).family for beta in trace.beta[[0, -1]])
    assert len(np.unique(last)) < len(np.unique(first))
