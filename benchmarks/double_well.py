"""The double well at the paper's budget, with Gaussian and with skewed noise; time and memory."""

import tracemalloc
import warnings

import numpy as np

from qiskit_ppe import FunctionEnergy, cli, paper

from .tools import timed

EVALUATIONS = 20_000_000
DROP, CHANCE = 12.0, 0.05


def skewed(points, rng):
    """Now and then an estimate is far too low. The mean is right."""
    return paper.double_well(points[:, 0]) + DROP * (CHANCE - (rng.random(len(points)) < CHANCE))


def product_run(chains, steps):
    kernel, _ = paper.well_kernels(12.0)["Poisson product"]
    return paper.sample_well(paper.gaussian_well(12.0), kernel, steps, chains, 0)


def peak_megabytes(chains, steps):
    tracemalloc.start()
    product_run(chains, steps)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def speed():
    steps = EVALUATIONS // 30
    print(f"\nOne chain: {timed(product_run, 1, steps)[1]:.1f} s.")
    # Ten short runs and a long one in turn, so that a machine whose speed drifts slows both alike.
    lengths = [steps // 100] * 10 + [steps // 10]
    seconds = np.array([[timed(product_run, 100, each)[1] for each in lengths] for _ in range(3)])
    for each, mean in [(lengths[0], seconds[:, :-1].mean()), (lengths[-1], seconds[:, -1].mean())]:
        print(f"100 chains, {each} steps: {mean:.2f} s, {peak_megabytes(100, each):.1f} MB.")


def main():
    cli.main(["double-well", "--evaluations", str(EVALUATIONS), "--seed", "0"])
    warnings.simplefilter("ignore")
    variance = DROP**2 * CHANCE * (1 - CHANCE)
    potential = paper.double_well(np.linspace(-12, 12, 24001))
    exact = np.average(potential, weights=np.exp(-potential))
    print(f"\nSkewed noise of variance {variance:.2f}; the exact mean potential is {exact:.4f}:")
    energy = FunctionEnergy(skewed, upper_bound=25, vectorized=True)
    for name, (kernel, cost) in paper.well_kernels(variance).items():
        trace = paper.sample_well(energy, kernel, EVALUATIONS // (100 * cost), 100, 0).at(1)
        means = paper.double_well(trace.x).mean(axis=(1, 2))
        print(
            f"{name:28} acceptance {trace.accepted.mean():.3f}, KS {paper.ks_distance(trace):.4f}, "
            f"mean potential {means.mean():.4f} +/- {means.std() / 10:.4f}"
        )

    speed()


if __name__ == "__main__":
    main()
