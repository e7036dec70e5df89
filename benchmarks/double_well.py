"""The double well at the paper's budget, with Gaussian and with skewed noise; time and memory."""

import tracemalloc
import warnings

import numpy as np

from qiskit_ppe import FunctionEnergy, cli, paper

from .tools import timed

EVALUATIONS = 20_000_000
DROP, CHANCE = 8.0, 0.05


def skewed(points, rng):
    """To the right of the barrier, an estimate is now and then far too low. The mean is right."""
    s = points[:, 0]
    spikes = CHANCE - (rng.random(len(s)) < CHANCE)
    signs = rng.choice([-1, 1], len(s)) * np.sqrt(CHANCE * (1 - CHANCE))
    return paper.double_well(s) + DROP * np.where(s > 0, spikes, signs)


def product_run(chains, steps):
    kernel, _ = paper.well_kernels(12.0)["Poisson product"]
    return paper.sample_well(paper.gaussian_well(12.0), kernel, steps, chains, 0)


def peak_megabytes(chains, steps):
    tracemalloc.start()
    product_run(chains, steps)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def main():
    cli.main(["double-well", "--evaluations", str(EVALUATIONS), "--seed", "0"])
    warnings.simplefilter("ignore")
    variance = DROP**2 * CHANCE * (1 - CHANCE)
    print(f"\nSkewed bounded noise, of variance {variance:.2f} everywhere:")
    energy = FunctionEnergy(skewed, upper_bound=25, vectorized=True)
    for name, (kernel, cost) in paper.well_kernels(variance).items():
        trace = paper.sample_well(energy, kernel, EVALUATIONS // (100 * cost), 100, 0).at(1)
        right = (trace.x > 0).mean(axis=(1, 2))
        print(
            f"{name:28} acceptance {trace.accepted.mean():.3f}, KS {paper.ks_distance(trace):.4f}, "
            f"share in the right well {right.mean():.4f} +/- {right.std() / 10:.4f}"
        )

    steps = EVALUATIONS // 30
    print(f"\nOne chain: {timed(product_run, 1, steps)[1]:.1f} s.")
    for each in (steps // 100, steps // 10):
        seconds = min(timed(product_run, 100, each)[1] for _ in range(3))
        print(f"100 chains, {each} steps: {seconds:.2f} s, {peak_megabytes(100, each):.1f} MB.")


if __name__ == "__main__":
    main()
