"""How often a run claims to have converged, and how often that claim is false.

A claim is false if the point lies over three times `excess + stderr` above the floor of its basin.
The circuits are drawn at random, and no setting of the run was chosen on them.
"""

import warnings

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import PauliEvolutionGate, efficient_su2, real_amplitudes
from qiskit.quantum_info import SparsePauliOp

from qiskit_ppe import PauliEnergy, PPEAnnealer

from . import error_bars
from .problems import Problem, problem
from .tools import in_parallel

MOLECULES = {"H2": 1e5, "H3+": 2e5, "LiH": 1e6, "H4": 2e6, "HF": 2e6, "BeH2": 4e6}
"""The budget of each ordinary molecule."""


def chain(rng, size):
    """The bonds and the fields of a spin chain with random weights."""
    letters = rng.choice(["XX", "YY", "ZZ"], rng.integers(1, 3), replace=False)
    bonds = [(p, [i, i + 1], rng.uniform(-1.5, 1)) for p in letters for i in range(size - 1)]
    axis = "X" if "ZZ" in letters else "Z"
    fields = [(axis, [i], rng.uniform(-1.3, -0.4)) for i in range(size)]
    return [SparsePauliOp.from_sparse_list(terms, size) for terms in (bonds, fields)]


def layered(rng):
    size, form = int(rng.integers(3, 6)), [real_amplitudes, efficient_su2][rng.integers(2)]
    circuit = form(size, reps=int(rng.integers(1, 3)))
    return circuit, sum(chain(rng, size)), rng.uniform(-np.pi, np.pi, circuit.num_parameters)


def from_zeros(rng):
    size = int(rng.integers(3, 7))
    circuit = real_amplitudes(size, reps=int(rng.integers(3)))
    return circuit, sum(chain(rng, size)), np.zeros(circuit.num_parameters)


def shared_angles(rng):
    size, angles = int(rng.integers(4, 7)), ParameterVector("t", 2 * int(rng.integers(1, 4)))
    circuit, parts = QuantumCircuit(size), chain(rng, size)
    if parts[1].paulis.x.any():
        circuit.h(range(size))
    for k, angle in enumerate(angles):
        for label in parts[k % 2].paulis.to_labels():
            circuit.append(PauliEvolutionGate(SparsePauliOp(label), angle / 2), range(size))
    return circuit, sum(parts), rng.uniform(0, 0.3, len(angles))


def random_gates(rng):
    circuit, angles = QuantumCircuit(4), ParameterVector("t", int(rng.integers(2, 11)))
    for angle in angles:
        a, b = rng.choice(4, 2, replace=False).tolist()
        getattr(circuit, rng.choice(["rx", "ry"]))(angle + rng.choice([0, 0.5]), a)
        circuit.cx(a, b)
    labels = ["".join(rng.choice(list("IIXYZZ"), 4)) for _ in range(10)]
    return circuit, SparsePauliOp(labels, rng.normal(size=10)), rng.normal(size=len(angles))


KINDS = {f.__name__: f for f in (layered, from_zeros, shared_angles, random_gates)}
LIMITS = {
    "small budget": {"max_shots": 30_000},
    "budget": {"max_shots": 500_000},
    "15 jobs": {"max_shots": 500_000, "max_jobs": 15},
    "tol": {"tol": 0.05},
    "tol, 40 jobs": {"tol": 0.05, "max_jobs": 40},
    "tol, 600 points": {"tol": 0.05, "maxfev": 600},
}


def verdict(case, x0, seed, limits):
    """Return whether the run makes a claim, and whether that is false."""
    warnings.simplefilter("ignore")
    result = PPEAnnealer(case.energy, seed=seed, trace_share=0, **limits).minimize(x0=x0)
    if result.ending != "converged":
        return False, False
    # The floor is sought from just beside x, which may be a saddle.
    beside = result.x + np.random.default_rng(seed).normal(0, 1e-3, len(x0))
    height = case.energy.ideal(result.x) - case.floor(beside)
    return True, height > 3 * (result.excess + result.stderr)


def on_a_circuit(kind, limits, seed):
    circuit, operator, x0 = KINDS[kind](np.random.default_rng([seed, list(LIMITS).index(limits)]))
    return verdict(Problem(PauliEnergy(circuit, operator)), x0, seed, LIMITS[limits])


def on_a_molecule(name, with_tol, seed):
    case, limits = problem(name), {"tol": 1.59e-3} if with_tol else {"max_shots": MOLECULES[name]}
    return verdict(case, 0 * case.start(0), seed, limits)


def on_the_ring(seed):
    case = problem("Critical ring")
    return verdict(case, case.start(seed), seed, {"tol": 0.05})


def on_a_function(name, tol, seed):
    """The floor of each is 0, or -1 for a cosine."""
    result, mean = error_bars.run(name, seed, tol=tol), error_bars.FUNCTIONS[name][0]
    claims, height = result.ending == "converged", mean(result.x) + (name == "A wave")
    return claims, claims and height > 3 * (result.excess + result.stderr)


def main(seeds=10):
    tasks = [(kind, limits, seed) for kind in KINDS for limits in LIMITS for seed in range(seeds)]
    found = np.reshape(in_parallel(on_a_circuit, tasks), (len(KINDS), len(LIMITS), seeds, 2))
    print("Claims (false ones) of", seeds, "runs under:", ", ".join(LIMITS))
    for kind, row in zip(KINDS, found.sum(axis=2), strict=True):
        print(f"| {kind} | " + " | ".join(f"{claims} ({false})" for claims, false in row) + " |")
    print("Circuits: {} claims, {} false, of".format(*found.sum(axis=(0, 1, 2))), len(tasks))
    found = np.sum(in_parallel(on_the_ring, [(seed,) for seed in range(4)]), axis=0)
    print("The critical ring: {} claims, {} false, of 4".format(*found))
    tasks = [
        (name, t, seed) for name in error_bars.FUNCTIONS for t in (None, 0.02) for seed in (0, 1)
    ]
    found = np.sum(in_parallel(on_a_function, tasks), axis=0)
    print("Noisy functions: {} claims, {} false, of".format(*found), len(tasks))
    tasks = [(name, tol, seed) for name in MOLECULES for tol in (0, 1) for seed in range(4)]
    found = np.sum(in_parallel(on_a_molecule, tasks), axis=0)
    print("Molecules: {} claims, {} false, of".format(*found), len(tasks))


if __name__ == "__main__":
    main()
