"""The time and memory of runs on the built-in simulator, each in a process of its own."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import SparsePauliOp, random_pauli_list

from qiskit_ppe import PauliEnergy, PPEAnnealer

from .problems import ising_operator, problem
from .tools import isolated, timed


def default_run(name):
    case = problem(name)
    return timed(PPEAnnealer(case.energy, seed=0).minimize, x0=case.start(0))[1]


def many_parameters(size):
    """Twenty jobs on ten qubits."""
    energy = PauliEnergy(real_amplitudes(10, reps=size // 10 - 1), ising_operator(10, 1.0))
    annealer = PPEAnnealer(energy, max_shots=2e6, max_jobs=20, seed=0)
    return timed(annealer.minimize, x0=np.full(size, 0.1))[1]


def many_terms(count):
    """Group random terms on twelve qubits, and measure with learnt plans."""
    weights = np.random.default_rng(0).normal(size=count)
    operator = SparsePauliOp(random_pauli_list(12, count, seed=0, phase=False), weights)
    circuit = QuantumCircuit(12).compose(real_amplitudes(12, reps=0))
    return timed(lambda: PauliEnergy(circuit, operator).measure(np.ones(12), 60_000, seed=0))[1]


def function_of(size):
    """20,000 calls of a noisy function that itself takes next to no time."""
    rng = np.random.default_rng(0)
    annealer = PPEAnnealer(maxfev=20_000, seed=0)
    return timed(annealer.minimize, lambda x: x @ x + rng.normal(0, 0.01), np.ones(size))[1]


def main():
    names = ("H2", "H3+", "QAOA, depth 1", "QAOA", "LiH", "H4", "Water")
    tasks = [(default_run, name) for name in names] + [(many_parameters, 500), (many_terms, 6000)]
    for function, size in [*tasks, (function_of, 300), (function_of, 3000)]:
        seconds, peak = isolated(function, size)
        print(f"{function.__name__}, {size}: {seconds:.1f} s, {peak:.0f} MB", flush=True)


if __name__ == "__main__":
    main()
