"""The problems on which the optimizers are compared."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import rustworkx
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import efficient_su2, qaoa_ansatz, real_amplitudes
from qiskit.quantum_info import SparsePauliOp
from scipy.optimize import minimize

from qiskit_ppe import PauliEnergy, chemistry

WATER = "O 0 0 0; H 0.757 0.586 0; H -0.757 0.586 0"
BEH2 = "Be 0 0 0; H 0 0 1.33; H 0 0 -1.33"
H2 = SparsePauliOp(["II", "IZ", "ZI", "ZZ", "XX"], [-1.0524, 0.3979, -0.3979, -0.0113, 0.1809])
"""The README's operator."""


@dataclass
class Problem:
    energy: PauliEnergy
    fci: float | None = None
    random_start: bool = True
    starts: tuple[float, float] = (-np.pi, np.pi)

    def start(self, seed):
        size = self.energy.num_parameters
        if not self.random_start:
            return np.zeros(size)
        return np.random.default_rng([seed, 1]).uniform(*self.starts, size)

    def floor(self, x):
        """The energy at the bottom of the basin of x."""
        return self.energy.ideal(self.bottom(x))

    def bottom(self, x):
        """Where a descent without noise ends."""
        # Scaled, because the first step has length 1 and would leap into another basin.
        scale, steps = 0.02, 1e-5 * np.eye(len(x))

        def value_and_slope(y):
            values = self.energy.ideal(scale * y + np.vstack([0 * x, steps, -steps]))
            up, down = np.split(values[1:], 2)
            return values[0], scale * (up - down) / 2e-5

        options = {"gtol": 1e-8, "ftol": 1e-13}
        found = minimize(value_and_slope, x / scale, jac=True, method="L-BFGS-B", options=options)
        return scale * found.x

    @cached_property
    def minimum(self):
        """The ground state; or, for a few parameters, the best of 120 descents without noise."""
        if self.fci is not None:
            return self.fci
        if self.energy.num_parameters > 10:
            terms = self.energy._problem.terms
            return (
                terms.offset + terms.gamma * np.linalg.eigvalsh(terms.normalized().to_matrix())[0]
            )
        # Small angles too, since with real weights the good basins lie there.
        return min(
            self.floor(self.start(10_000 + seed) / (1 + 2 * (seed % 2))) for seed in range(120)
        )

    def error(self, x):
        return self.energy.ideal(x) - self.minimum

    def in_best_basin(self, x):
        return bool(self.floor(x) < self.minimum + 1e-3)


def from_molecule(molecule, *, random_start=False):
    energy = PauliEnergy(molecule.ansatz, molecule.operator)
    return Problem(energy, molecule.fci_energy, random_start)


def diatomic(element, length):
    """The element's hydride."""
    return from_molecule(chemistry.molecule(f"{element} 0 0 0; H 0 0 {length}", freeze_core=True))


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
    return Problem(PauliEnergy(ansatz, ising_operator(sites, field)))


def layered(sites=5, reps=3):
    """The benchmark that several optimizer papers share: 40 parameters."""
    terms = [("XX", [i, i + 1], -1) for i in range(sites - 1)] + [
        ("Z", [i], -1) for i in range(sites)
    ]
    operator = SparsePauliOp.from_sparse_list(terms, sites)
    return Problem(PauliEnergy(efficient_su2(sites, reps=reps, entanglement="full"), operator))


def heisenberg(sites=6, reps=4):
    """A layered circuit of 30 parameters."""
    terms = [(p, [i, i + 1], 1) for i in range(sites - 1) for p in ("XX", "YY", "ZZ")]
    operator = SparsePauliOp.from_sparse_list(terms, sites)
    return Problem(PauliEnergy(real_amplitudes(sites, reps=reps), operator))


def xxz_ring(sites=4):
    terms = [
        (pair, [i, (i + 1) % sites], weight)
        for i in range(sites)
        for pair, weight in (("XX", 1), ("YY", 1), ("ZZ", 0.5))
    ]
    operator = SparsePauliOp.from_sparse_list(terms, sites)
    return Problem(PauliEnergy(efficient_su2(sites, reps=3, entanglement="circular"), operator))


def layered_ising(sites=7):
    ansatz = real_amplitudes(sites, reps=2, entanglement="linear")
    return Problem(PauliEnergy(ansatz, ising_operator(sites, 1.3)))


def ring(sites):
    """Two layers of ry around a layer of cz, and the Ising ring."""
    ansatz, angles = QuantumCircuit(sites), ParameterVector("t", 2 * sites)
    for i in range(sites):
        ansatz.ry(angles[i], i)
    ansatz.cz(range(sites), np.roll(range(sites), -1).tolist())
    for i in range(sites):
        ansatz.ry(angles[sites + i], i)
    closing = SparsePauliOp.from_sparse_list([("ZZ", [0, sites - 1], -1)], sites)
    return ansatz, ising_operator(sites, 1.0) + closing


def max_cut(nodes=8, edges=12, seed=0, *, weighted=False, depth=2):
    graph = rustworkx.undirected_gnm_random_graph(nodes, edges, seed=seed)
    weights = np.random.default_rng(seed).uniform(0.2, 1, edges) if weighted else [0.5] * edges
    terms = [("ZZ", edge, weight) for edge, weight in zip(graph.edge_list(), weights, strict=True)]
    cost = SparsePauliOp.from_sparse_list(terms, nodes)
    return Problem(PauliEnergy(qaoa_ansatz(cost, reps=depth), cost))


def shared_layers(parts, layers, prepare):
    """Each layer turns all terms of each part by one angle. It starts at small angles."""
    angles = iter(ParameterVector("t", layers * len(parts)))
    circuit = QuantumCircuit(parts[0].num_qubits)
    prepare(circuit)
    for part, angle in zip(parts * layers, angles, strict=True):
        for letters, qubits, _ in part.to_sparse_list():
            getattr(circuit, f"r{letters.lower()}")(angle, *qubits)
    energy = PauliEnergy(circuit, sum(parts))
    return Problem(energy, np.linalg.eigvalsh(sum(parts).to_matrix())[0], starts=(-0.4, 0))


def on_bonds(letters, sites, weight, count):
    terms = [(letters, [i, (i + 1) % sites][: len(letters)], weight) for i in range(count)]
    return SparsePauliOp.from_sparse_list(terms, sites)


def critical_ring(sites=8):
    parts = [on_bonds("ZZ", sites, -1, sites), on_bonds("X", sites, -1, sites)]
    return shared_layers(parts, 4, lambda circuit: circuit.h(range(sites)))


def xy_layers(sites=6):
    """An open XY chain in a field, with three shared angles in each of four layers."""
    bonds = [
        on_bonds(pair, sites, weight, sites - 1) for pair, weight in (("XX", -1), ("YY", -0.4))
    ]
    return shared_layers([*bonds, on_bonds("Z", sites, -0.9, sites)], 4, lambda circuit: None)


def rugged(seed):
    """Two or three angles, each in three rotations that turn up to three times as fast."""
    rng = np.random.default_rng(seed)
    angles, circuit = ParameterVector("t", int(rng.integers(2, 4))), QuantumCircuit(4)
    for angle in [*angles] * 3:
        qubit, other = rng.choice(4, 2, replace=False).tolist()
        turn = circuit.rx if rng.random() < 0.5 else circuit.ry
        turn(int(rng.integers(1, 4)) * angle + rng.uniform(-np.pi, np.pi), qubit)
        circuit.cx(qubit, other)
    labels = ["".join(rng.choice(list("IIXYZ"), 4)) for _ in range(8)]
    return Problem(PauliEnergy(circuit, SparsePauliOp(labels, rng.normal(size=8))))


MAKERS = {
    "H2": lambda: from_molecule(hydrogen_chain(2, 0.735)),
    "H3+": lambda: from_molecule(chemistry.h3_plus(), random_start=True),
    "LiH": lambda: diatomic("Li", 1.595),
    "H4": lambda: from_molecule(hydrogen_chain(4, 1.0)),
    "Water": lambda: from_molecule(chemistry.molecule(WATER, freeze_core=True)),
    "BeH2": lambda: from_molecule(chemistry.molecule(BEH2, freeze_core=True)),
    "Stretched H4": lambda: from_molecule(hydrogen_chain(4, 1.6)),
    "Ising": ising,
    "QAOA": max_cut,
    "QAOA, depth 1": lambda: max_cut(depth=1),
    "Weighted QAOA": lambda: max_cut(weighted=True),
    "Layered": layered,
    "Heisenberg": heisenberg,
    "Stretched NaH": lambda: diatomic("Na", 2.6),
    "Critical ring": critical_ring,
    # Never tune on these five, so that they stay a fair test.
    "HF": lambda: diatomic("F", 0.917),
    "Stretched HCl": lambda: diatomic("Cl", 1.9),
    "XXZ ring": xxz_ring,
    "XY layers": xy_layers,
    "Layered Ising": layered_ising,
}


@cache
def problem(name):
    return MAKERS[name]()
