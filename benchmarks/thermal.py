"""What the exact chain gives: effective samples, a minimum from its slopes, and log Z."""

import numpy as np
from qiskit.circuit.library import qaoa_ansatz
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import SamplerV2
from scipy import stats
from scipy.special import logsumexp

from qiskit_ppe import PauliEnergy, PPEAnnealer, anneal_population, chemistry, paper, sample

from .problems import problem
from .tools import print_results


def effective_sample(kernel, measurement, beta):
    """The shots for one of H3+, with the pilot and the warm-up counted."""
    molecule, spent = chemistry.h3_plus(), []
    energy = PauliEnergy(molecule.ansatz, molecule.operator, measurement=measurement)
    options = {
        "kernel": kernel,
        "chains": 8,
        "seed": 0,
        "callback": lambda step: spent.append(step.shots),
    }
    trace = sample(energy, beta, [0.19, 0.19], 2000, **options)
    return (
        f"{trace.kernel}, {measurement}, beta {beta}: {spent[-1] / trace.summary()['ess'][0]:.2g}"
    )


def chain_alone(name, shots, seeds):
    case = problem(name)
    options = {"energy": case.energy, "betas": [400], "max_shots": shots}
    runs = [PPEAnnealer(seed=s, **options).minimize(x0=0 * case.start(s)) for s in range(seeds)]
    fitted = np.median([case.error(run.x) for run in runs])
    mean = np.median([case.error(run.trace.at(400).x.mean(axis=(0, 1))) for run in runs])
    return f"{name}, {shots:.0e} shots: {1e3 * fitted:.2g} mHa; the samples' mean {1e3 * mean:.2g}"


def landscape(sampler=None):
    """A QAOA of two parameters, with a grid over one period and the exact energies on it."""
    cost = SparsePauliOp(["ZZI", "IZZ", "IIZ"], [1.0, 2.0, 1.0])
    energy = PauliEnergy(qaoa_ansatz(cost), cost, sampler, measurement="groups")
    grid = np.stack(np.meshgrid(*[(np.arange(200) + 0.5) / 200 * np.pi - np.pi / 2] * 2), axis=-1)
    return energy, grid, energy.ideal(grid)


def on_a_sampler(beta=2.0):
    """log Z, and the weight of the quarter of the box that holds the four deepest basins."""

    def deepest(x):
        return (np.abs(x[..., 0]) < np.pi / 4) & (x[..., 0] * x[..., 1] < 0)

    energy, grid, exact = landscape(SamplerV2())
    weights = np.exp(-beta * exact)
    truth = np.log(weights.mean()), np.average(deepest(grid), weights=weights)
    runs = [anneal_population(energy, beta, walkers=128, seed=seed) for seed in range(12)]
    found = np.array([(run.log_z[-1], deepest(run.x).mean()) for run in runs])
    rows = zip(("log Z", "weight"), found.mean(axis=0), stats.sem(found), truth, strict=True)
    return "On Aer: " + "; ".join("{} {:.3f} +/- {:.3f}, exact {:.3f}".format(*r) for r in rows)


def free_energy():
    energy, _, exact = landscape()
    beta = 50 / np.ptp(exact)
    runs = [anneal_population(energy, beta, walkers=512, seed=seed) for seed in range(50)]
    errors = (
        np.array([run.log_z[-1] for run in runs]) - logsumexp(-beta * exact) + np.log(exact.size)
    )
    scores = np.abs(errors) / [run.log_z_stderr[-1] for run in runs]
    return (
        f"log Z: mean error {errors.mean():.3f}, spread {errors.std(ddof=1):.3f}; "
        f"{sum(scores < 1)} and "
        f"{sum(scores < 2)} of 50 within one and two stderr; "
        f"at most {max(r.jobs for r in runs)} jobs; "
        f"median {np.median([r.shots for r in runs]):.2g} shots"
    )


def main():
    tasks = [
        (on_a_sampler, ()),
        (free_energy, ()),
        (effective_sample, (paper.anneal_settings()["kernel"], "terms", 1000)),
    ]
    tasks += [(effective_sample, (None, "terms", 1000))]
    tasks += [(effective_sample, (None, "commuting", beta)) for beta in (100, 1000, 10_000)]
    sizes = [("H3+", 1e5, 12), ("H4", 3e6, 7)]
    print_results(tasks + [(chain_alone, size) for size in sizes])


if __name__ == "__main__":
    main()
