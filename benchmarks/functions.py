"""Objectives that people hand to an optimizer as bare functions, with 1,024 shots a circuit."""

from functools import cache, cached_property

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy.optimize import minimize

SHOTS = 1024


def terms(qubits, letters, places, weight=1.0):
    weights = np.broadcast_to(weight, len(places))
    entries = [
        (letters, np.atleast_1d(p).tolist(), w) for p, w in zip(places, weights, strict=True)
    ]
    return SparsePauliOp.from_sparse_list(entries, qubits)


def bonds(qubits):
    return [(i, i + 1) for i in range(qubits - 1)]


class Circuit:
    """A state from dense matrices, which is far quicker for these sizes than a simulator's call.

    Each step is a fixed matrix, or a generator G that the next parameter turns by exp(-i x G).
    """

    def __init__(self, qubits, steps, uniform=False):
        self.first = np.full(2**qubits, 2 ** (-qubits / 2)) if uniform else np.eye(2**qubits)[0]
        self.steps = [
            np.linalg.eigh(step.to_matrix()) if isinstance(step, SparsePauliOp) else step
            for step in steps
        ]
        self.size = sum(isinstance(step, tuple) for step in self.steps)

    def __call__(self, x):
        state, angles = self.first, iter(x)
        for step in self.steps:
            if isinstance(step, tuple):
                state = step[1] @ (np.exp(-1j * next(angles) * step[0]) * (state @ step[1].conj()))
            else:
                state = step @ state
        return state


def layers(qubits, reps, axes="Y"):
    """As real_amplitudes, or efficient_su2 with the axes YZ."""
    index, turns = (
        np.arange(2**qubits),
        [terms(qubits, a, [q], 0.5) for a in axes for q in range(qubits)],
    )
    for qubit in range(qubits - 1):
        index ^= (index >> qubit & 1) << qubit + 1
    return Circuit(qubits, [*turns, *[np.eye(2**qubits)[:, index], *turns] * reps])


def mean_of(*groups):
    """The sum of operators, each of which is measured in its own basis."""
    bases = [np.linalg.eigh(g.to_matrix() if isinstance(g, SparsePauliOp) else g) for g in groups]
    return lambda state, seen: sum(seen(state @ axes.conj()) @ levels for levels, axes in bases)


def cvar_of(cost, share):
    levels = cost.to_matrix().diagonal().real
    order = np.argsort(levels)

    def cvar(state, seen):
        kept = np.diff(seen(state)[order].cumsum().clip(max=share), prepend=0)
        return kept @ levels[order] / share

    return cvar


def projector(state):
    return np.outer(state, state.conj())


class BareProblem:
    """A circuit, its objective, and the range from which a start is drawn."""

    def __init__(self, circuit, objective, starts=(-np.pi, np.pi)):
        self.circuit, self.objective, self.starts = circuit, objective, starts
        self.size = circuit.size

    def start(self, seed):
        return np.random.default_rng([seed, 1]).uniform(*self.starts, self.size)

    def value(self, x, rng=None):
        """With shots, or exactly without a generator."""

        def seen(state):
            chances = np.abs(state) ** 2
            return (
                chances if rng is None else rng.multinomial(SHOTS, chances / chances.sum()) / SHOTS
            )

        return float(self.objective(self.circuit(x), seen))

    @cached_property
    def minimum(self):
        return min(minimize(self.value, self.start(10_000 + seed)).fun for seed in range(40))

    def error(self, x):
        return self.value(x) - self.minimum


def cvar_qaoa():
    cost = terms(6, "ZZ", [*bonds(6), (0, 5), (0, 2), (1, 4), (3, 5)], np.linspace(0.6, 1.4, 9))
    circuit = Circuit(6, [cost, terms(6, "X", range(6))] * 2, uniform=True)
    return BareProblem(circuit, cvar_of(cost, 0.4), (0, np.pi))


def excited_state(qubits, reps, groups, penalty):
    """VQD's second state: the energy, and the overlap with the ground state."""
    ground = np.linalg.eigh(sum(groups).to_matrix())[1][:, 0]
    return BareProblem(layers(qubits, reps), mean_of(*groups, penalty * projector(ground)))


def time_step():
    """As in PVQD: a state that lies near the start."""
    circuit = Circuit(1, [terms(1, axis, [0], 0.5) for axis in "XYZ"])
    return BareProblem(circuit, mean_of(-projector(circuit([0.3, -0.2, 0.1]))), (-0.01, 0.01))


def ising(qubits, field):
    return terms(qubits, "ZZ", bonds(qubits), -1), terms(qubits, "X", range(qubits), -field)


def heisenberg(qubits):
    return [terms(qubits, pair, bonds(qubits)) for pair in ("XX", "YY", "ZZ")]


def shared_angles():
    groups = ising(5, 0.8)
    circuit = Circuit(5, [group / 2 for group in groups] * 3, uniform=True)
    return BareProblem(circuit, mean_of(*groups), (0, 0.5))


def cvar_with_fields():
    cost = terms(5, "ZZ", [*bonds(5), (0, 2), (1, 4)], [1, -0.7, 0.5, 0.8, 0.6, -0.9])
    cost += terms(5, "Z", [1, 3], 0.4)
    circuit = Circuit(5, [cost / 2, terms(5, "X", range(5), 0.5)] * 2, uniform=True)
    return BareProblem(circuit, cvar_of(cost, 0.8), (0, 1))


MAKERS = {
    "CVaR QAOA": cvar_qaoa,
    "VQD": lambda: excited_state(2, 2, ising(2, 0.7), 3),
    "PVQD step": time_step,
    "Ising VQE": lambda: BareProblem(layers(3, 2), mean_of(*ising(3, 1))),
    # Never tune on these four, so that they stay a fair test.
    "CVaR with fields": cvar_with_fields,
    "Heisenberg VQD": lambda: excited_state(3, 1, [*heisenberg(3), terms(3, "Z", [0], 0.6)], 4),
    "Shared angles": shared_angles,
    "Heisenberg VQE": lambda: BareProblem(layers(3, 1, "YZ"), mean_of(*heisenberg(3))),
}


@cache
def bare_problem(name):
    return MAKERS[name]()
