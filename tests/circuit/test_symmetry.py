"""Parameters that a symmetry holds still: the proof, and the descent that relies on it."""

import numpy as np
import pytest
from hypothesis import given, settings
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp

from qiskit_ppe import PauliEnergy, PPEAnnealer, chemistry
from qiskit_ppe.core.ledger import Cost
from qiskit_ppe.descent.coupling import CouplingTest

from ..harness import by_chance
from ..problems import seeds


def sparse_problem(rng, qubits=4, size=6):
    """So few terms and gates that a symmetry is often left."""
    angles, circuit = ParameterVector("t", size), QuantumCircuit(qubits)
    for i in [*range(size), *rng.integers(size, size=2)]:
        a, b = rng.choice(qubits, 2, replace=False).tolist()
        fixed = rng.choice(["h", "s", "x", "t", "cx", "ch", "id"])
        getattr(circuit, fixed)(*[a, b][: 1 + fixed.startswith("c")])
        angle = angles[i] + rng.choice([0, 0, 0, np.pi / 4, np.pi / 2, 0.3])
        label = "".join(rng.choice(list("XYZ"), 2))
        circuit.append(PauliEvolutionGate(SparsePauliOp(label), angle), [a, b])
    labels = ["".join(rng.choice(list("IIXYZ"), qubits)) for _ in range(2)]
    return PauliEnergy(circuit, SparsePauliOp([*labels, "Z" * qubits], rng.normal(size=3)))


@settings(max_examples=10)
@given(seeds)
def test_a_held_parameter_has_no_slope_wherever_the_others_are(seed):
    rng, count = np.random.default_rng(seed), 0
    while count < 2:
        energy = sparse_problem(rng)
        held = energy._problem.held(rng.normal(size=6) * (rng.random(6) < 0.2))
        x, moves = rng.normal(size=6), 0.3 * np.eye(6)[held]
        x[held], count = 0, count + len(held)
        if len(held):
            np.testing.assert_allclose(energy.ideal(x + moves), energy.ideal(x - moves), atol=1e-12)


def test_lih_moves_ten_parameters_in_any_form_of_its_circuit():
    lih = chemistry.molecule("Li 0 0 0; H 0 0 1.595", freeze_core=True)
    opened = transpile(lih.ansatz, basis_gates=["rz", "sx", "cx"], optimization_level=1)
    for ansatz in (opened, lih.ansatz):
        energy = PauliEnergy(ansatz, lih.operator)
        assert len(held := energy._problem.held(np.zeros(24))) == 14
    result = PPEAnnealer(energy, max_shots=3e5, max_jobs=30, seed=0).minimize(x0=np.zeros(24))
    with by_chance():
        assert not result.x[held].any() and energy.ideal(result.x) < lih.fci_energy + 3e-3


def product_state(size):
    circuit = QuantumCircuit(size)
    for qubit, angle in enumerate(ParameterVector("t", size)):
        circuit.ry(angle, qubit)
    return circuit


def field(size):
    return [("Z", [qubit], -1.0) for qubit in range(size)]


SADDLES = {
    "at the start": [*field(6), ("Z", [0], 1.4), ("X", [1], 0.3)],
    "of two together": [*field(6), ("XX", [0, 1], -3.0), ("X", [2], 0.3)],
    "after the descent": [*field(6), ("X", [1], 2.0), ("ZX", [0, 1], -1.0), ("Z", [0], 0.7)],
}


@pytest.mark.parametrize("name", SADDLES)
def test_the_run_leaves_a_symmetric_saddle(name, monkeypatch):
    energy = PauliEnergy(product_state(6), SparsePauliOp.from_sparse_list(SADDLES[name], 6))
    assert 0 in energy._problem.held(np.zeros(6))

    def run():
        annealer = PPEAnnealer(energy, max_shots=1e7, trace_share=0, max_jobs=100, seed=0)
        return energy.ideal(annealer.minimize(x0=np.zeros(6)).x)

    checked = run()
    monkeypatch.setattr(CouplingTest, "cost", lambda *_: Cost())
    with by_chance():
        assert checked < run() - 0.2
