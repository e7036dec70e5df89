"""The Fourier series finds the deepest of many basins."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparsePauliOp

from qiskit_ppe import PauliEnergy, PPEAnnealer, chemistry
from qiskit_ppe.core.ledger import Ledger
from qiskit_ppe.core.space import make_space
from qiskit_ppe.descent.fourier import grid_size, lowest_minimum

from ..harness import mostly
from ..streams import fixed_rng


def random_circuit(rng, fastest):
    """Two or three angles, each in three rotations that turn up to so many times as fast."""
    angles, circuit = ParameterVector("t", int(rng.integers(2, 4))), QuantumCircuit(4)
    for _ in range(3):
        for angle in angles:
            qubit, other = rng.choice(4, 2, replace=False).tolist()
            turn = circuit.rx if rng.random() < 0.5 else circuit.ry
            turn(int(rng.integers(1, fastest + 1)) * angle + rng.uniform(-np.pi, np.pi), qubit)
            circuit.cx(qubit, other)
    labels = ["".join(rng.choice(list("IIXYZ"), 4)) for _ in range(8)]
    return PauliEnergy(circuit, SparsePauliOp(labels, rng.normal(size=8)))


@settings(max_examples=4)
@given(st.integers(0, 1000))
def test_with_ample_shots_the_first_minimum_beats_random_points(seed):
    rng = np.random.default_rng(seed)
    energy = random_circuit(rng, 1)
    source, size = energy._open(Ledger(), None), energy.num_parameters
    space, x = make_space(None, size, None), rng.uniform(-3, 3, size)
    lowest = energy.ideal(lowest_minimum(source, space, x, 1e14, rng))
    others = energy.ideal(rng.uniform(-np.pi, np.pi, (2000, size)))
    assert source.ledger.shots <= 1e14 and source.ledger.evaluations >= grid_size(source, space)
    assert lowest < others.min() + 1e-3 * others.std() + 1e-12


def test_a_run_finds_the_best_of_dozens_of_basins_in_few_jobs():
    rng = fixed_rng(102)
    energy = random_circuit(rng, 3)
    lowest = energy.ideal(rng.uniform(-np.pi, np.pi, (100_000, energy.num_parameters))).min()
    ends = [PPEAnnealer(energy, max_shots=1e6, max_jobs=25, seed=s).minimize().x for s in range(3)]
    assert np.median(energy.ideal(ends)) < lowest + 0.05


def test_walls_leave_no_grid():
    energy = random_circuit(np.random.default_rng(0), 1)
    size = energy.num_parameters
    assert grid_size(energy._open(Ledger()), make_space([(0, 1)] * size, size, None)) == np.inf


def test_a_good_start_does_not_give_way_to_a_copy_of_its_own_basin():
    h2 = chemistry.molecule("H 0 0 0; H 0 0 0.735")
    energy, options = PauliEnergy(h2.ansatz, h2.operator), {"max_shots": 3e4, "trace_share": 0}
    ends = [PPEAnnealer(energy, seed=s, **options).minimize(x0=np.zeros(3)).x for s in range(10)]
    assert mostly(np.abs(ends).max(axis=1) < 0.2, 0.95)
