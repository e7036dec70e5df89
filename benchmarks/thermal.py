"""What the exact chain gives: effective samples, and a minimum from its slopes."""

import numpy as np

from qiskit_ppe import PauliEnergy, PPEAnnealer, chemistry, paper, sample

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


def main():
    tasks = [
        (effective_sample, (paper.anneal_settings()["kernel"], "terms", 1000)),
    ]
    tasks += [(effective_sample, (None, "terms", 1000))]
    tasks += [(effective_sample, (None, "commuting", 1000))]
    sizes = [("H3+", 1e5, 12), ("H4", 3e6, 7)]
    print_results(tasks + [(chain_alone, size) for size in sizes])


if __name__ == "__main__":
    main()
