"""The paper's H3+ anneal: accuracy over 100 seeds, then time and memory."""

import numpy as np

from qiskit_ppe import PauliEnergy, PPEAnnealer, chemistry, paper
from qiskit_ppe.backends.statevector import AerEngine
from qiskit_ppe.plots import CHEMICAL_ACCURACY

from .tools import isolated, timed


def anneal(energy, seed):
    return PPEAnnealer(energy, seed=seed, progress=False, **paper.anneal_settings()).minimize()


def speed():
    molecule = chemistry.h3_plus()
    _, ours = timed(lambda: anneal(PauliEnergy(molecule.ansatz, molecule.operator), 0))
    aer = AerEngine(molecule.ansatz, list(molecule.ansatz.parameters))
    points = np.random.default_rng(0).normal(size=(1530, 1, 2))
    return ours, timed(lambda: [aer(point) for point in points])[1]


def main():
    (ours, aer), memory = isolated(speed)
    print(f"One run: {ours:.2f} s, {memory:.0f} MB. Aer, 1,530 statevectors in turn: {aer:.2f} s.")
    molecule = chemistry.h3_plus()
    energy = PauliEnergy(molecule.ansatz, molecule.operator)
    runs = []
    for seed in range(100):
        result = anneal(energy, seed)
        ideal = energy.ideal(result.x)
        score = abs(result.fun - ideal) / result.stderr
        runs.append((ideal - molecule.fci_energy, score, result.shots, result.jobs))
    errors, scores, shots, jobs = np.transpose(runs)
    print(f"Within 1.59 mHa: {(errors < CHEMICAL_ACCURACY).sum()} of 100.")
    print(f"Error: median {1e3 * np.median(errors):.3f} mHa, worst {1e3 * errors.max():.3f}.")
    print(f"fun within 2 stderr: {(scores < 2).sum()} of 100.")
    print(f"Median cost: {np.median(shots):.3g} shots in {np.median(jobs):.0f} jobs.")


if __name__ == "__main__":
    main()
