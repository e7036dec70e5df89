"""Small problems with known energies."""

from functools import cache

import numpy as np
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_ppe import PauliEnergy, chemistry

PERIOD = (-np.pi, np.pi)
TILTED = SparsePauliOp(["Z", "X", "I"], [1.0, 0.5, 0.3])
PAIR = SparsePauliOp(["II", "IZ", "ZI", "ZZ", "XX", "YY"], [-0.5, 0.4, -0.6, 0.2, 0.3, -0.1])
PAIR_MINIMUM = np.linalg.eigvalsh(PAIR.to_matrix())[0]
seeds = st.integers(0, 2**32)
h3_plus = cache(chemistry.h3_plus)


def one_qubit():
    circuit = QuantumCircuit(1)
    circuit.ry(Parameter("t"), 0)
    return circuit


def tilted(x):
    return 0.3 + np.cos(x[..., 0]) + 0.5 * np.sin(x[..., 0])


def two_qubits():
    """It reaches the ground state of PAIR."""
    a, b = ParameterVector("t", 2)
    circuit = QuantumCircuit(2)
    circuit.ry(a, 0)
    circuit.ry(b, 1)
    circuit.cx(0, 1)
    return circuit


def pair_energy(primitive=None, measurement="groups"):
    return PauliEnergy(two_qubits(), PAIR, primitive, measurement=measurement)


def shared():
    """One parameter in two gates, once scaled: three frequencies."""
    t = Parameter("t")
    circuit = QuantumCircuit(2)
    circuit.ry(t, 0)
    circuit.cx(0, 1)
    circuit.ry(2 * t + 0.3, 1)
    return circuit


def oracle(circuit, operator, x):
    """The slow, obvious energy."""
    return Statevector(circuit.assign_parameters(x)).expectation_value(operator).real


def random_operator(qubits, rng, terms=6):
    labels = ["".join(rng.choice(list("IXYZ"), qubits)) for _ in range(terms)]
    return SparsePauliOp([*labels, "I" * qubits, "Y" * qubits], rng.normal(size=terms + 2))


def random_ansatz(qubits, rng, gates=8):
    """Shared and scaled parameters in rotations, controlled rotations and evolutions."""
    parameters = ParameterVector("p", 3)
    circuit = QuantumCircuit(qubits)
    for qubit in range(qubits):
        circuit.u(*rng.uniform(0, 3, 3), qubit)
    for i in range(gates):
        a, b = rng.choice(qubits, 2, replace=False).tolist()
        angle = float(rng.choice([1, -1, 2, 0.5])) * parameters[i % 3] + rng.normal()
        kind = rng.choice(["rx", "ry", "p", "crx", "cry", "cp", "rzz", "rzx", "u", "hop", "evolve"])
        if kind in ("rx", "ry", "p"):
            getattr(circuit, kind)(angle, a)
        elif kind == "u":
            circuit.u(angle, parameters[0], 0.4, a)
        elif kind in ("hop", "evolve"):
            generator = (
                SparsePauliOp(["XY", "YX"], [0.5, -0.5])
                if kind == "hop"
                else SparsePauliOp(["ZZ", "IZ"], [1, 0.5])
            )
            circuit.append(PauliEvolutionGate(generator, angle), [a, b])
        else:
            getattr(circuit, kind)(angle, a, b)
        circuit.cx(b, a)
    return circuit
