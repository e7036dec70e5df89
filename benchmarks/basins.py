"""How often a run ends in the best basin of a few parameters, with and without the chain."""

import warnings
from contextlib import nullcontext
from functools import cache
from unittest.mock import patch

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparsePauliOp

from qiskit_ppe import PauliEnergy, PPEAnnealer
from qiskit_ppe.mcmc.kernels import difference_step
from qiskit_ppe.optimize.budget import Need
from qiskit_ppe.optimize.stages import STAGES

from .problems import Problem
from .tools import in_parallel

CIRCUITS, SEEDS, QUBITS = 20, 3, 4
NEAR = 0.02
"""About the error bar of a run, within which it cannot tell two floors apart."""

VARIANTS = {
    "The default": nullcontext,
    "A chain that rejects every move": lambda: patch.object(
        difference_step, "metropolis", lambda ratio, rng: np.zeros(len(ratio), dtype=bool)
    ),
    "No search": lambda: patch.dict(
        STAGES, search=STAGES["search"]._replace(need=lambda *_: Need())
    ),
}


def random_circuit(rng, fastest):
    """Two or three angles, each in three rotations that turn up to so many times as fast."""
    angles, circuit = ParameterVector("t", int(rng.integers(2, 4))), QuantumCircuit(QUBITS)
    for _ in range(3):
        for angle in angles:
            qubit, other = rng.choice(QUBITS, 2, replace=False).tolist()
            turn = circuit.rx if rng.random() < 0.5 else circuit.ry
            turn(int(rng.integers(1, fastest + 1)) * angle + rng.uniform(-np.pi, np.pi), qubit)
            circuit.cx(qubit, other)
    labels = ["".join(rng.choice(list("IIXYZ"), QUBITS)) for _ in range(8)]
    return PauliEnergy(circuit, SparsePauliOp(labels, rng.normal(size=8)))


@cache
def landscape(index, fastest):
    """The first circuit of this seed with three or more distinct floors, and its lowest one."""
    rng = np.random.default_rng(index)
    while True:
        case = Problem(random_circuit(rng, fastest))
        points = rng.uniform(-np.pi, np.pi, (50_000, case.energy.num_parameters))
        lowest = points[
            np.argsort(case.energy.ideal(points))[[*range(12), 2000, 5000, 9000, 20_000]]
        ]
        floors = np.unique(np.round([case.floor(x) for x in lowest], 4))
        if len(floors) >= 3:
            return case, floors[0]


def successes(index, fastest, shots):
    warnings.simplefilter("ignore")
    (case, lowest), counts = landscape(index, fastest), []
    for variant in VARIANTS.values():
        with variant():
            annealers = (PPEAnnealer(case.energy, max_shots=shots, seed=s) for s in range(SEEDS))
            floors = np.array([case.floor(annealer.minimize().x) for annealer in annealers])
        counts.append([np.sum(floors < lowest + margin) for margin in (1e-3, NEAR)])
    return counts


def main():
    for fastest, shots in ((1, 1e6), (3, 1e6), (1, 1e5)):
        tasks = [(index, fastest, shots) for index in range(CIRCUITS)]
        counts = np.sum(in_parallel(successes, tasks), axis=0)
        for name, count in zip(VARIANTS, counts, strict=True):
            print(f"speed {fastest}, {shots:.0e} shots, {name}: best and near {count}")


if __name__ == "__main__":
    main()
