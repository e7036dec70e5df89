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
from qiskit_ppe.optimize import plan

from .problems import Problem
from .tools import in_parallel

CIRCUITS, SEEDS, QUBITS = 20, 3, 4
VARIANTS = {
    "The default": nullcontext,
    "A chain that rejects every move": lambda: patch.object(
        difference_step, "metropolis", lambda ratio, rng: np.zeros(len(ratio), dtype=bool)
    ),
    "No search": lambda: patch.object(
        plan.Planner, "_search", lambda *_: (plan.Search(), plan.Cost())
    ),
}


def random_circuit(rng):
    """Two or three angles, each in three rotations that turn up to three times as fast."""
    angles, circuit = ParameterVector("t", int(rng.integers(2, 4))), QuantumCircuit(QUBITS)
    for _ in range(3):
        for angle in angles:
            qubit, other = rng.choice(QUBITS, 2, replace=False).tolist()
            turn = circuit.rx if rng.random() < 0.5 else circuit.ry
            turn(int(rng.integers(1, 4)) * angle + rng.uniform(-np.pi, np.pi), qubit)
            circuit.cx(qubit, other)
    labels = ["".join(rng.choice(list("IIXYZ"), QUBITS)) for _ in range(8)]
    return PauliEnergy(circuit, SparsePauliOp(labels, rng.normal(size=8)))


@cache
def landscape(index):
    """The first circuit of this seed with three or more distinct floors, and its lowest one."""
    rng = np.random.default_rng(index)
    while True:
        case = Problem(random_circuit(rng))
        points = rng.uniform(-np.pi, np.pi, (50_000, case.energy.num_parameters))
        lowest = points[
            np.argsort(case.energy.ideal(points))[[*range(12), 2000, 5000, 9000, 20_000]]
        ]
        floors = np.unique(np.round([case.floor(x) for x in lowest], 4))
        if len(floors) >= 3:
            return case, floors[0]


def successes(index, shots):
    warnings.simplefilter("ignore")
    (case, lowest), counts = landscape(index), []
    for variant in VARIANTS.values():
        with variant():
            annealers = (PPEAnnealer(case.energy, max_shots=shots, seed=s) for s in range(SEEDS))
            counts.append(sum(case.floor(a.minimize().x) < lowest + 1e-3 for a in annealers))
    return counts


def main():
    for shots in (1e6, 1e5):
        counts = np.sum(in_parallel(successes, [(i, shots) for i in range(CIRCUITS)]), axis=0)
        for name, count in zip(VARIANTS, counts, strict=True):
            print(f"{shots:,.0f} shots | {name} | {count} of {CIRCUITS * SEEDS}", flush=True)


if __name__ == "__main__":
    main()
