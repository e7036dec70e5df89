"""The paper's H3+ anneal, over 40 seeds."""

import numpy as np

from qiskit_ppe import PauliEnergy, PPEAnnealer, chemistry, paper
from qiskit_ppe.plots import CHEMICAL_ACCURACY


def main():
    molecule = chemistry.h3_plus()
    energy, runs = PauliEnergy(molecule.ansatz, molecule.operator), []
    for seed in range(40):
        result = PPEAnnealer(
            energy, seed=seed, progress=False, **paper.anneal_settings()
        ).minimize()
        runs.append((energy.ideal(result.x) - molecule.fci_energy, result.shots, result.jobs))
    errors, shots, jobs = np.transpose(runs)
    print(f"Within 1.59 mHa: {(errors < CHEMICAL_ACCURACY).sum()} of {len(errors)}.")
    print(f"Median cost: {np.median(shots):.3g} shots in {np.median(jobs):.0f} jobs.")


if __name__ == "__main__":
    main()
