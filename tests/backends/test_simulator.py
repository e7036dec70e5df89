"""The built-in source, against Aer and against real shots."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import (
    CXGate,
    RXGate,
    RZGate,
    RZZGate,
    efficient_su2,
    qaoa_ansatz,
    real_amplitudes,
)
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import SamplerV2
from scipy import stats

from qiskit_ppe import PauliEnergy, chemistry
from qiskit_ppe.backends.simulator.phases import join_phases
from qiskit_ppe.backends.simulator.statevector import AerEngine, RotationEngine, make_engine
from qiskit_ppe.circuit.grouping import group_terms
from qiskit_ppe.circuit.operators import read_terms
from qiskit_ppe.circuit.rotations import Rotation, as_rotations
from qiskit_ppe.core.ledger import Ledger
from qiskit_ppe.core.user_energy import open_source

from ..harness import EXAMPLES, FALSE_ALARM, excess
from ..problems import h3_plus, oracle, random_ansatz, random_operator, seeds


def assert_engines_agree(circuit, rng):
    parameters = list(circuit.parameters)
    points = rng.normal(size=(3, len(parameters)))
    fast = make_engine(circuit, parameters)
    assert isinstance(fast, RotationEngine)
    whole = AerEngine(circuit, parameters).amplitudes(points)[fast.support]
    overlaps = (fast.amplitudes(points).conj() * whole).sum(axis=0)
    np.testing.assert_allclose(np.abs(overlaps), 1, atol=1e-9)


@given(seeds, st.integers(2, 5))
def test_the_fast_engine_agrees_with_aer(seed, qubits):
    rng = np.random.default_rng(seed)
    assert_engines_agree(random_ansatz(qubits, rng), rng)


@given(seeds)
def test_joined_phases_leave_the_state_as_it_is(seed):
    rng, circuit, angles = np.random.default_rng(seed), QuantumCircuit(4), ParameterVector("t", 2)
    circuit.h(range(4))
    for kind in rng.integers(7, size=24):
        a, b = rng.choice(4, 2, replace=False).tolist()
        angle = angles[rng.integers(2)] * rng.choice([-1, 1, 0.7]) + (rng.random() < 0.2)
        gates = [RZZGate(angle), RZGate(angle), RXGate(angle), CXGate()]
        gate = gates[[0, 0, 0, 1, 1, 2, 3][kind]]
        circuit.append(gate, [a, b][: gate.num_qubits])
    assert_engines_agree(circuit, rng)


def test_a_layer_of_qaoa_becomes_one_phase():
    terms = [("ZZ", [i, (i + 1) % 5], 1 + i / 7) for i in range(5)]
    circuit = qaoa_ansatz(SparsePauliOp.from_sparse_list(terms, 5), reps=2)
    steps = join_phases(as_rotations(circuit, list(circuit.parameters)))
    assert [len(s.masks) for s in steps if isinstance(s, Rotation) and not s.flips] == [5, 5]


def test_the_fast_engine_agrees_with_aer_on_molecules():
    for molecule in (h3_plus(), chemistry.molecule("H 0 0 0; H 0 0 0.8; H 0 0 1.7", spin=1)):
        assert_engines_agree(molecule.ansatz, np.random.default_rng(0))


@pytest.mark.parametrize("make", [efficient_su2, real_amplitudes])
def test_the_points_of_a_gradient_share_gates_and_keep_their_states(make):
    circuit, rng = make(10, reps=3), np.random.default_rng(0)
    engine, size = make_engine(circuit, list(circuit.parameters)), circuit.num_parameters
    shifts = np.vstack([np.diag(rng.normal(size=size)), np.eye(size), rng.normal(size=(2, size))])
    points = rng.normal(size=size) + shifts
    alone = np.hstack([engine.amplitudes(point[None]) for point in points])
    np.testing.assert_allclose(engine.amplitudes(points), alone, atol=1e-12)


def same_law(first, second):
    return stats.ks_2samp(first.round(9), second.round(9)).pvalue > FALSE_ALARM


@pytest.mark.parametrize("batch_size", [1, 7, 300])
@pytest.mark.parametrize("measurement", ["terms", "groups", "commuting"])
def test_built_in_and_real_shots_agree_in_distribution(measurement, batch_size):
    rng = np.random.default_rng([1, 7, 300].index(batch_size))
    circuit, operator, x = random_ansatz(3, rng), random_operator(3, rng), rng.normal(size=3)
    count = min(8000, 200_000 // batch_size)

    def draw(operator, primitive):
        energy = PauliEnergy(circuit, operator, primitive, measurement=measurement)
        values = energy.draw(x, count, batch_size=batch_size, seed=rng)
        assert (
            energy.lower_bound - 1e-9 <= values.min() <= values.max() <= energy.upper_bound + 1e-9
        )
        return values

    built_in, real = draw(operator, None), draw(operator, SamplerV2())
    assert same_law(built_in, real)
    assert excess(np.column_stack([built_in, real]), oracle(circuit, operator, x)) < 1
    assert not same_law(draw(2 * operator, None), real)


@given(seeds, st.sampled_from([1, 2, 5, 40, 3000]))
def test_a_learnt_plan_is_unbiased_and_within_its_own_bound(seed, batch_size):
    rng = np.random.default_rng(seed)
    energy = PauliEnergy(random_ansatz(3, rng), random_operator(3, rng), measurement="groups")
    source, x = open_source(energy, Ledger()), rng.normal(size=(2, 3))
    source.estimate(x[:1], np.array([300]), 3, rng)
    source.retune()
    # Without the clip, which would hide a wrong bound.
    values = source._measure(x[1:], np.array([4000]), batch_size, rng)
    low, high = source.bounds(batch_size)
    assert source.plan.shares.min() > 0
    assert low - 1e-9 <= values.min() <= values.max() <= high + 1e-9
    truth = energy.ideal(x[1])
    assert excess(values, truth, EXAMPLES) < 1 < excess(values, truth + values.std() / 6, EXAMPLES)


def test_groups_and_learning_each_cut_the_variance():
    rng, x, variances = np.random.default_rng(0), np.array([[0.19, 0.19]]), []
    for measurement in ("terms", "groups"):
        source = open_source(
            PauliEnergy(h3_plus().ansatz, h3_plus().operator, measurement=measurement), Ledger()
        )
        variances.append(source.estimate(x, np.array([1000]), 1000, rng).var())
    source.retune()
    variances.append(source.estimate(x, np.array([1000]), 1000, rng).var())
    assert variances[0] > 4 * variances[1] > 8 * variances[2]


@given(seeds, st.integers(1, 70))
def test_every_term_fits_its_groups_basis(seed, qubits):
    terms = read_terms(random_operator(qubits, np.random.default_rng(seed), 40))
    groups = group_terms(terms)
    letters = terms.x + 2 * terms.z
    assert ((letters == 0) | (letters == groups.letters[groups.of_term])).all()
