"""The problems on which the optimizers are compared."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import rustworkx
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import qaoa_ansatz
from qiskit.quantum_info import SparsePauliOp
from scipy.optimize import minimize

from qiskit_ppe import PauliEnergy, chemistry


@dataclass
class Problem:
    energy: PauliEnergy
    fci: float | None = None
    random_start: bool = True

    def start(self, seed):
        size = self.energy.num_parameters
        if not self.random_start:
            return np.zeros(size)
        return np.random.default_rng([seed, 1]).uniform(-np.pi, np.pi, size)

    def floor(self, x):
        """The energy at the bottom of the basin of x, by a descent without noise."""
        # Scaled, because the first step has length 1 and would leap into another basin.
        scale, steps = 0.02, 1e-5 * np.eye(len(x))

        def value_and_slope(y):
            values = self.energy.ideal(scale * y + np.vstack([0 * x, steps, -steps]))
            up, down = np.split(values[1:], 2)
            return values[0], scale * (up - down) / 2e-5

        options = {"gtol": 1e-8, "ftol": 1e-13}
        return minimize(
            value_and_slope, x / scale, jac=True, method="L-BFGS-B", options=options
        ).fun

    @cached_property
    def minimum(self):
        """FCI, or else the ansatz's lowest energy: the best of 200 descents without noise."""
        if self.fci is not None:
            return self.fci
        return min(self.floor(self.start(10_000 + seed)) for seed in range(200))

    def error(self, x):
        return self.energy.ideal(x) - self.minimum

    def in_best_basin(self, x):
        return bool(self.floor(x) < self.minimum + 1e-3)


def from_molecule(molecule, *, random_start=False):
    energy = PauliEnergy(molecule.ansatz, molecule.operator, measurement="groups")
    return Problem(energy, molecule.fci_energy, random_start)


def hydrogen_chain(atoms, spacing):
    return chemistry.molecule([("H", (0, 0, spacing * i)) for i in range(atoms)])


def ising_operator(sites, field):
    terms = [("ZZ", [i, i + 1], -1) for i in range(sites - 1)]
    terms += [("X", [i], -field) for i in range(sites)]
    return SparsePauliOp.from_sparse_list(terms, sites)


def ising(sites=6, field=1.0, layers=3):
    """An open chain, with layers of its own couplings and fields: two shared angles a layer."""
    ansatz = QuantumCircuit(sites)
    ansatz.h(range(sites))
    angles = ParameterVector("t", 2 * layers)
    for layer in range(layers):
        ansatz.rzz(angles[2 * layer], range(sites - 1), range(1, sites))
        ansatz.rx(angles[2 * layer + 1], range(sites))
    return Problem(PauliEnergy(ansatz, ising_operator(sites, field), measurement="groups"))


def max_cut(nodes=8, edges=12, seed=0):
    graph = rustworkx.undirected_gnm_random_graph(nodes, edges, seed=seed)
    cost = SparsePauliOp.from_sparse_list([("ZZ", e, 0.5) for e in graph.edge_list()], nodes)
    return Problem(PauliEnergy(qaoa_ansatz(cost, reps=2), cost, measurement="groups"))


MAKERS = {
    "H2": lambda: from_molecule(hydrogen_chain(2, 0.735)),
    "H3+": lambda: from_molecule(chemistry.h3_plus(), random_start=True),
    "LiH": lambda: from_molecule(chemistry.molecule("Li 0 0 0; H 0 0 1.595", freeze_core=True)),
    "H4": lambda: from_molecule(hydrogen_chain(4, 1.0)),
    "Ising": ising,
    "QAOA": max_cut,
}


@cache
def problem(name):
    return MAKERS[name]()
