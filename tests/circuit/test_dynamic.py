"""Resets, measurements, feed-forward and borrowed names, against a density matrix."""

import numpy as np
import pytest
from hypothesis import given, settings
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit import Gate, Parameter, ParameterVector
from qiskit.circuit.classical import expr
from qiskit.circuit.library import CRYGate, CXGate, HGate, RXGate, RYGate, RZXGate
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import amplitude_damping_error
from qiskit_aer.primitives import EstimatorV2, SamplerV2

from qiskit_ppe import PauliEnergy, sample

from ..harness import misfit
from ..problems import PERIOD, random_operator, seeds

SOURCES = {
    "built-in": lambda: None,
    "Aer": SamplerV2,
    "backend": AerSimulator,
    "StatevectorSampler": StatevectorSampler,
    "StatevectorEstimator": StatevectorEstimator,
    "Aer's Estimator": EstimatorV2,
}
NAMES = ["rzz", "u", "cx", "swap", "unitary", "barrier", "id", "measure", "diagonal", "qft", "mine"]
T = Parameter("t")


def random_program(rng):
    """Return a circuit, and the same steps as a plain list for `mixed_state`."""
    angles, circuit, steps = ParameterVector("p", 2), QuantumCircuit(4, 2), []

    def gate():
        angle = angles[len(steps) % 2] + rng.normal()
        kind = [RXGate, RYGate, RZXGate, CRYGate][rng.integers(4)](angle)
        return kind, rng.choice(3, kind.num_qubits, replace=False).tolist()

    def add(operation, qubits):
        if rng.random() < 0.5:
            borrowed = QuantumCircuit(len(qubits), name=str(rng.choice(NAMES)))
            borrowed.append(operation, borrowed.qubits)
            operation = borrowed.to_gate()
        circuit.append(operation, qubits)

    def plain(operation, qubits):
        add(operation, qubits)
        steps.append(("gate", operation, qubits))

    for step in [(RYGate(angles[0]), [0]), (RXGate(angles[1]), [1]), (HGate(), [2])]:
        plain(*step)
    plain(CXGate(), [0, 1])
    for kind in rng.permutation(["gate", "gate", "reset", "measure", "measure", "if", "if"]):
        qubit, bit = int(rng.integers(3)), int(rng.integers(2))
        if kind == "gate":
            plain(*gate())
        elif kind == "reset":
            circuit.reset(qubit)
            steps.append(("reset", qubit))
        elif kind == "measure":
            circuit.measure(qubit, bit)
            steps.append(("measure", qubit, bit))
        else:
            whole, yes, no = rng.random() < 0.3, gate(), gate()
            tested = (circuit.cregs[0], 2 * bit) if whole else (circuit.clbits[bit], 1)
            with circuit.if_test(tested) as otherwise:
                add(*yes)
            with otherwise:
                add(*no)
            steps.append(("if", (3, 2 * bit) if whole else (1 << bit, 1 << bit), yes, no))
    for qubit in range(3):
        plain(RYGate(0.3), [qubit])
    circuit.measure([0, 1], [0, 1])
    return circuit, steps


def mixed_state(steps, values):
    """Follow a density matrix, weighted by its chance, for each value of the classical bits."""

    def apply(state, operation, qubits):
        angles = [
            float(p.bind(values, True)) if hasattr(p, "bind") else p for p in operation.params
        ]
        return state.evolve(Operator(operation.base_class(*angles)), qubits)

    states = {0: DensityMatrix.from_label("0000")}
    for kind, *parts in steps:
        old, states = states, {}
        for bits, state in old.items():
            if kind == "measure":
                qubit, bit = parts
                for outcome in (0, 1):
                    new = state.evolve(Operator(np.diag([1 - outcome, outcome])), [qubit])
                    key = bits & ~(1 << bit) | outcome << bit
                    states[key] = states[key] + new if key in states else new
            elif kind == "if":
                (mask, value), yes, no = parts
                states[bits] = apply(state, *(yes if bits & mask == value else no))
            else:
                states[bits] = state.reset(parts) if kind == "reset" else apply(state, *parts)
    return DensityMatrix(sum(state.data for state in states.values()))


@pytest.mark.parametrize("source", SOURCES)
@settings(max_examples=4)
@given(seeds)
def test_a_random_program_runs_as_written(source, seed):
    rng = np.random.default_rng(seed)
    (circuit, steps), x = random_program(rng), rng.uniform(-3, 3, 2)
    operator = SparsePauliOp("I") ^ random_operator(3, rng, 4)
    state = mixed_state(steps, dict(zip(circuit.parameters, x, strict=True)))
    expected = state.expectation_value(operator).real
    energy = PauliEnergy(circuit, operator, SOURCES[source](), measurement="groups")
    assert energy.ideal(x) == pytest.approx(expected, abs=1e-9)
    found = energy.measure(x, 6000, seed=seed)
    assert abs(found.value - expected) < 4.5 * found.stderr


def teleported():
    circuit = QuantumCircuit(3, 2)
    circuit.ry(T, 0)
    circuit.h(1)
    circuit.cx([1, 0], [2, 1])
    circuit.h(0)
    circuit.measure([0, 1], [0, 1])
    return circuit


@pytest.mark.parametrize("form", ["expression", "switch"])
def test_other_feed_forward_runs_on_the_sampler_that_the_refusal_names(form):
    circuit, operator = teleported(), SparsePauliOp(["ZII", "XII"], [1, 0.5])
    for bit, correct in zip(circuit.clbits, (circuit.z, circuit.x), strict=True):
        if form == "switch":
            with circuit.switch(bit) as case, case(True):
                correct(2)
            continue
        with circuit.if_test(expr.lift(bit)):
            correct(2)
    for primitive in (None, StatevectorSampler()):
        with pytest.raises(ValueError, match=r"'(if_else|switch_case)'.*SamplerV2"):
            PauliEnergy(circuit, operator, primitive).measure([0.4], 100)
    found = PauliEnergy(circuit, operator, SamplerV2()).measure([0.4], 20_000, seed=0)
    expected = np.cos(0.4) + 0.5 * np.sin(0.4)
    assert abs(found.value - expected) < 4.5 * found.stderr < abs(found.value - 0.93 * expected)


def test_a_chain_with_a_reset_on_one_statevector_is_thermal():
    circuit = QuantumCircuit(2)
    circuit.ry(T, 0)
    circuit.cx(0, 1)
    circuit.reset(1)
    energy = PauliEnergy(
        circuit,
        SparsePauliOp("IZ"),
    )
    trace = sample(energy, 2.0, [3.0], 300, chains=400, seed=1)
    assert misfit(trace, lambda x: np.cos(x[..., 0]), [PERIOD]) < 1
    assert misfit(trace, lambda x: 0.95 * np.cos(x[..., 0]), [PERIOD]) > 1


@pytest.mark.parametrize(
    "wrap", [lambda error: error, lambda error: Kraus(error.to_quantumchannel())]
)
def test_a_noise_channel_runs_on_aer_and_is_refused_elsewhere(wrap):
    circuit = QuantumCircuit(1)
    circuit.ry(T, 0)
    circuit.append(wrap(amplitude_damping_error(0.4)), [0])
    found = PauliEnergy(circuit, "Z", SamplerV2()).measure([2.0], 20_000, seed=0)
    assert found.value == pytest.approx(0.4 + 0.6 * np.cos(2.0), abs=4.5 * found.stderr)
    for primitive in (None, StatevectorSampler()):
        with pytest.raises(ValueError, match=r"'(kraus|quantum_channel)'.*SamplerV2"):
            PauliEnergy(circuit, "Z", primitive).measure([2.0], 100)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.filterwarnings("ignore:A delay of open length")
def test_loops_boxes_stretches_and_physical_qubits(source):
    circuit = QuantumCircuit(1)
    circuit.initialize([0, 1])
    with circuit.for_loop(range(3)) as i:
        circuit.ry(T + 0.1 * i, 0)
    with circuit.box():
        circuit.x(0)
    circuit.delay(circuit.add_stretch("gap"), 0)
    physical = qasm3.loads('OPENQASM 3; include "stdgates.inc"; input float a; ry(3 * a + 0.3) $1;')
    for ansatz, operator in [(circuit, "Z"), (physical, "ZI")]:
        energy = PauliEnergy(ansatz, operator, SOURCES[source]())
        assert energy.ideal([0.2]) == pytest.approx(np.cos(0.9))
        found = energy.measure([0.2], 4000, seed=0)
        assert abs(found.value - np.cos(0.9)) < 4.5 * found.stderr


def test_a_controlled_gate_with_a_borrowed_name_keeps_its_definition():
    impostor, circuit = QuantumCircuit(1, name="x"), QuantumCircuit(2)
    impostor.ry(0.7, 0)
    circuit.x(0)
    circuit.append(impostor.to_gate().control(annotated=True), [0, 1])
    assert PauliEnergy(circuit, "ZI").ideal([]) == pytest.approx(np.cos(0.7))


def test_a_borrowed_name_without_a_definition_is_refused():
    circuit = QuantumCircuit(2)
    circuit.append(Gate("rzz", 2, [T]), [0, 1])
    with pytest.raises(ValueError, match="'rzz' has no definition"):
        PauliEnergy(circuit, "ZZ", SamplerV2())


def test_a_variable_that_aer_cannot_run_is_refused():
    circuit = teleported()
    circuit.add_var("flag", circuit.clbits[0])
    with pytest.raises(ValueError, match="'flag' cannot be run"):
        PauliEnergy(circuit, "ZII", SamplerV2())
