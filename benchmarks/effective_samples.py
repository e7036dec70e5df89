"""What an effective sample of H3+ costs, with the pilot and the warm-up counted."""

import warnings

import numpy as np

from qiskit_ppe import PauliEnergy, PoissonDifference, PoissonProduct, chemistry, paper, sample

BETAS = [100, 1000, 10_000]
KERNELS = [
    ("The paper's settings", paper.anneal_settings()["kernel"], "terms", [1000]),
    ("Poisson product, tuned, groups", PoissonProduct(), "groups", [100, 300]),
    ("Poisson difference, terms", PoissonDifference(), "terms", BETAS),
    ("Poisson difference, groups", PoissonDifference(), "groups", BETAS),
]


def cost(energy, kernel, beta):
    spent = []
    trace = sample(
        energy,
        beta,
        [0.19, 0.19],
        3000,
        kernel=kernel,
        chains=4,
        seed=0,
        progress=False,
        callback=lambda step: spent.append(step.shots),
    )
    return spent[-1] / trace.summary()["ess"][0]


def main():
    warnings.simplefilter("ignore")
    molecule = chemistry.h3_plus()
    for name, kernel, measurement, betas in KERNELS:
        energy = PauliEnergy(molecule.ansatz, molecule.operator, measurement=measurement)
        costs = [cost(energy, kernel, beta) for beta in betas]
        cells = ", ".join(f"{c:.2g} at {b}" for c, b in zip(costs, betas, strict=True))
        if len(betas) > 1:
            cells += f"; grows as beta^{np.polyfit(np.log(betas), np.log(costs), 1)[0]:.2f}"
        print(f"{name}: {cells}", flush=True)


if __name__ == "__main__":
    main()
