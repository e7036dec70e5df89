"""Commuting bases and split coefficients: quieter shots, with the same mean and a true bound."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Operator, Pauli, SparsePauliOp
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy import stats

from qiskit_ppe import PauliEnergy, PoissonDifference, PoissonProduct, PPEAnnealer, sample
from qiskit_ppe.backends import planning
from qiskit_ppe.circuit import bases as bases_module
from qiskit_ppe.circuit.bases import Bases, find_bases
from qiskit_ppe.circuit.diagonal import append_graph_basis
from qiskit_ppe.circuit.operators import read_terms
from qiskit_ppe.core.ledger import Ledger
from qiskit_ppe.core.user_energy import open_source

from ..harness import (
    EXAMPLES,
    FALSE_ALARM,
    assert_same,
    excess,
    misfit,
    scatter_excess,
    thermal_starts,
)
from ..problems import PERIOD, h3_plus, random_ansatz, random_operator, seeds
from ..wrappers import Counting

WAYS = ["groups", "commuting"]
MIXED = SparsePauliOp(
    ["IZZ", "ZIZ", "IXX", "IYY", "ZII", "XZZ", "ZXX", "IIZ"],
    [0.6, -0.5, 0.45, -0.4, 0.5, 0.3, 0.2, -0.25],
)
"""Several of its terms fit more than one basis, of either kind."""


def chain():
    (t,), circuit = ParameterVector("t", 1), QuantumCircuit(3)
    circuit.ry(t, 0)
    circuit.cx(0, 1)
    circuit.ry(0.8, 2)
    return circuit


@given(seeds, st.integers(1, 4))
def test_each_clifford_circuit_turns_its_terms_into_the_stated_products(seed, qubits):
    terms = read_terms(random_operator(qubits, np.random.default_rng(seed), 14))
    bases = find_bases(terms, commuting=True)
    graphs = bases.graphs
    for entry, (basis, term) in enumerate(zip(bases.basis, bases.term, strict=True)):
        circuit = QuantumCircuit(qubits)
        append_graph_basis(circuit, range(qubits), graphs.edges, graphs.angles[basis])
        turn, pauli = Operator(circuit).data, Pauli((terms.z[term], terms.x[term])).to_matrix()
        read = Pauli((graphs.reads[entry], np.zeros(qubits, dtype=bool))).to_matrix()
        np.testing.assert_allclose(
            turn @ pauli @ turn.conj().T, graphs.signs[entry] * read, atol=1e-12
        )


def learnt_source(energy, x, rng):
    source = open_source(energy, Ledger())
    source.estimate(x[None], np.array([100]), 10, rng)
    source.retune()
    return source


@given(seeds, st.sampled_from(WAYS), st.sampled_from([1, 5, 3000]), st.sampled_from([4, 1000]))
def test_a_split_keeps_the_mean_and_its_own_bound(seed, measurement, batch_size, shared):
    rng = np.random.default_rng(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bases_module, "_MOST_SHARED", shared)
        operator = random_operator(3, rng, 16)
        energy = PauliEnergy(random_ansatz(3, rng), operator, measurement=measurement)
        source, x = learnt_source(energy, rng.normal(size=3), rng), rng.normal(size=(1, 3))
    if (bases := source.bases) is not None:
        totals = np.bincount(bases.term, source.learnt().split.weights)
        np.testing.assert_allclose(totals, bases.terms.coefficients, rtol=1e-12)
    # Without the clip, which would hide a wrong bound.
    values, truth = source._measure(x, np.array([6000]), batch_size, rng), energy.ideal(x[0])
    low, high = source.bounds(batch_size)
    assert low - 1e-9 <= values.min() <= values.max() <= high + 1e-9
    assert excess(values, truth, EXAMPLES) < 1 < excess(values, truth + values.std() / 7, EXAMPLES)


@pytest.mark.parametrize("measurement", WAYS)
def test_both_sources_learn_the_same_covariances(measurement):
    rng, seen = np.random.default_rng(0), []
    for primitive in (None, SamplerV2()):
        source = open_source(
            PauliEnergy(chain(), MIXED, primitive, measurement=measurement), Ledger()
        )
        source.estimate(np.array([[1.0]]), np.array([10]), 10_000, rng)
        assert source.bases.overlap
        seen.append(source.learnt().fresh / 1e5)
    # Each entry is a mean of 100,000 numbers of size 1 or less.
    assert np.abs(seen[0] - seen[1]).max() < stats.norm.isf(FALSE_ALARM / 100) * (2 / 1e5) ** 0.5


def spoil(monkeypatch, fault):
    right = planning.best_split

    def wrong(bases, moments):
        split = right(bases, moments)
        weights = split.weights.copy()
        if fault == "sign":
            weights[np.argmax(np.abs(weights) * (bases.term < 3))] *= -1
        return split._replace(weights=weights * (1.035 if fault == "split" else 1))

    monkeypatch.setattr(planning, "best_split", wrong)


@pytest.mark.parametrize(
    ("kernel", "chains", "steps", "fault", "measurement"),
    [
        *((PoissonProduct(), 200, 200, fault, way) for fault in (None, "sign") for way in WAYS),
        *((PoissonDifference(), 1000, 500, fault, "commuting") for fault in (None, "split")),
    ],
)
def test_the_kernels_pass_the_harness_and_a_wrong_plan_does_not(
    kernel, chains, steps, fault, measurement, monkeypatch
):
    spoil(monkeypatch, fault)
    energy = PauliEnergy(chain(), MIXED, measurement=measurement)
    trace = sample(energy, 5.0, [2.0], steps, kernel=kernel, warmup=60, chains=chains, seed=0)
    assert trace.exact and (misfit(trace, energy.ideal, [PERIOD]) < 1) == (fault is None)


@pytest.mark.probabilities  # For the runs of 48 chains, since a wrapper gets real shots.
def test_a_chain_passes_the_harness_on_aer(monkeypatch):
    steps = 28

    def misfit_on(primitive, chains=16):
        energy = PauliEnergy(chain(), MIXED, primitive, measurement="commuting")
        x0 = thermal_starts(energy.ideal, 3.0, [PERIOD], chains)
        trace = sample(energy, 3.0, x0, steps, warmup=8, chains=chains, seed=0)
        return misfit(trace, energy.ideal, [PERIOD])

    assert misfit_on(counting := Counting(SamplerV2(seed=1))) < 1
    assert misfit_on(SamplerV2(seed=1), chains=48) < 1
    right = Bases.groups
    monkeypatch.setattr(Bases, "groups", lambda self, w: right(self, np.where(self.term, w, -w)))
    assert misfit_on(SamplerV2(seed=1), chains=48) > 1
    assert counting.jobs <= steps + 13


@pytest.mark.parametrize("measurement", WAYS)
@pytest.mark.parametrize("fault", [None, "split"])
def test_a_learnt_split_on_aer_is_right_to_a_percent(fault, measurement, monkeypatch):
    spoil(monkeypatch, fault)
    energy = PauliEnergy(chain(), MIXED, SamplerV2(), measurement=measurement)
    rng, x = np.random.default_rng(0), np.array([[2.5]])
    values = learnt_source(energy, x[0], rng).estimate(x, np.array([100]), 1500, rng)
    assert (excess(values, energy.ideal(x[0])) < 1) == (fault is None)


def test_each_step_cuts_the_variance_and_the_error_bar_stays_true():
    molecule, x, variances = h3_plus(), [0.19, 0.19], []
    for measurement in ("terms", "groups", None):
        energy = PauliEnergy(molecule.ansatz, molecule.operator, measurement=measurement)
        variances.append(energy.measure(x, 2_000_000, seed=0).stderr ** 2 * 2e6)
    assert variances[0] > 10 and 0.6 > variances[1] > 1.1 * variances[2]
    found = [energy.measure(x, 50_000, seed=seed) for seed in range(200)]
    scores = [(each.value - energy.ideal(x)) / each.stderr for each in found]
    assert scatter_excess(scores) < 1 < scatter_excess(scores, 1 / 2.2)


def noisy():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "cx")
    return SamplerV2(options={"backend_options": {"noise_model": model}})


@pytest.mark.parametrize(
    ("make", "way"),
    [
        (lambda: None, "commuting"),
        (SamplerV2, "commuting"),
        (StatevectorSampler, "commuting"),
        (noisy, "groups"),
    ],
)
def test_the_default_adds_gates_only_where_they_are_free(make, way):
    energy = PauliEnergy(h3_plus().ansatz, h3_plus().operator, make())
    assert open_source(energy, Ledger()).measurement == way


def test_the_default_keeps_light_cones():
    terms = [(letters, [i, i + 1], 1) for i in range(0, 12, 2) for letters in ("XX", "YY", "ZZ")]
    operator = SparsePauliOp.from_sparse_list(terms, 12)
    for cones, way in ((True, "groups"), (False, "commuting")):
        energy = PauliEnergy(real_amplitudes(12, reps=0), operator, light_cones=cones)
        assert open_source(energy, Ledger()).measurement == way


def test_commuting_bases_run_on_a_device_but_not_with_mitigation():
    energy = PauliEnergy(chain(), MIXED, FakeManilaV2(), measurement="commuting")
    found = energy.measure([2.5], 4000, seed=0)
    assert found.jobs == 1 and found.value == pytest.approx(energy.ideal([2.5]), rel=0.35)
    with pytest.raises(ValueError, match="cannot correct the gates"):
        PauliEnergy(chain(), MIXED, FakeManilaV2(), measurement="commuting", mitigation=True)


def test_a_split_survives_a_checkpoint(tmp_path):
    def interrupt(step):
        if step.nit == 30:
            raise KeyboardInterrupt

    def run(**options):
        energy = PauliEnergy(h3_plus().ansatz, h3_plus().operator)
        return PPEAnnealer(energy, betas=[30, 100], steps=60, seed=0, **options).minimize()

    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=tmp_path / "run", callback=interrupt)
    resumed, whole = run(checkpoint=tmp_path / "run"), run()
    assert_same(resumed.trace, whole.trace)
    assert resumed.fun == whole.fun
