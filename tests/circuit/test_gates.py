"""The circuit that runs is the one that was written."""

import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector
from qiskit.synthesis import MatrixExponential
from qiskit_aer.primitives import SamplerV2
from scipy.linalg import expm

from qiskit_ppe import PauliEnergy
from qiskit_ppe.core.ledger import Ledger

from ..harness import excess
from ..problems import PAIR, oracle

T = Parameter("t")
GENERATOR = SparsePauliOp(["XI", "ZZ", "IY"], [1.0, 0.8, 0.6])
SOURCES = pytest.mark.parametrize("sampler", [None, SamplerV2()], ids=["built-in", "Aer"])


def holding(gate, nested=False):
    circuit = QuantumCircuit(2)
    circuit.append(holding(gate).to_gate() if nested else gate, [0, 1])
    return circuit


@SOURCES
@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize(
    "gate",
    [
        HamiltonianGate(GENERATOR.to_matrix(), 2 * T),
        PauliEvolutionGate(GENERATOR, 2 * T, synthesis=MatrixExponential()),
    ],
    ids=["Hamiltonian", "matrix exponential"],
)
def test_an_exact_exponential_may_have_a_free_time(gate, nested, sampler):
    state = Statevector(expm(-1.3j * GENERATOR.to_matrix())[:, 0].copy())
    expected = state.expectation_value(PAIR).real
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        energy = PauliEnergy(holding(gate, nested), PAIR, sampler, measurement="groups")
    assert energy.ideal([0.65]) == pytest.approx(expected)
    values = energy.draw([0.65], 100, batch_size=400, seed=0)
    assert excess(values, expected) < 1 < excess(values, expected + 0.04)


@SOURCES
@pytest.mark.parametrize(
    "generator", [GENERATOR, list(GENERATOR), SparseObservable.from_sparse_pauli_op(GENERATOR)]
)
def test_a_product_formula_is_named(generator, sampler):
    with pytest.warns(UserWarning, match="PauliEvolutionGate.*LieTrotter"):
        PauliEnergy(holding(PauliEvolutionGate(generator, T), nested=True), PAIR, sampler)


@SOURCES
@pytest.mark.parametrize("parameters", [[], [T]])
def test_a_gate_without_a_definition_is_refused_by_name(parameters, sampler):
    circuit = holding(Gate("mystery", 2, parameters), nested=True)
    with pytest.raises(ValueError, match="'mystery' cannot be run"):
        PauliEnergy(circuit, PAIR, sampler).draw(np.zeros(len(parameters)), 1)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("primitive", [StatevectorEstimator(), StatevectorSampler()])
@pytest.mark.parametrize("generator", [GENERATOR, list(GENERATOR)])
def test_a_statevector_primitive_gets_the_exact_exponential(primitive, generator):
    circuit = holding(PauliEvolutionGate(generator, T), nested=True)
    energy, expected = PauliEnergy(circuit, PAIR, primitive), oracle(circuit, PAIR, [2.4])
    formula = oracle(circuit.decompose(reps=3), PAIR, [2.4])
    assert energy.ideal([2.4]) == pytest.approx(expected)
    values = energy.draw([2.4], 50, batch_size=200, seed=0)
    assert excess(values, expected) < 1 < excess(values, formula)
    [spectrum] = energy._open(Ledger()).structure.spectra
    assert spectrum.top == pytest.approx(np.ptp(np.linalg.eigvalsh(GENERATOR.to_matrix())))


def test_imaginary_rounding_in_a_coefficient_is_dropped():
    circuit = holding(HamiltonianGate(GENERATOR.to_matrix(), T))
    dusty = PauliEnergy(circuit, PAIR + SparsePauliOp("XX", 1e-8j))
    assert dusty.ideal([1.3]) == PauliEnergy(circuit, PAIR).ideal([1.3])
