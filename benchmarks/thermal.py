"""What the exact chain gives: effective samples, a minimum from its slopes, and landscapes."""

from unittest.mock import patch

import numpy as np

from qiskit_ppe import PauliEnergy, PPEAnnealer, anneal_population, chemistry, paper, sample
from qiskit_ppe.mcmc import landscape
from qiskit_ppe.mcmc.landscape import figures_of
from tests.rings import FIGURES, ring, scores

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


def figures_of_a_ring(size=12, beta=3.0, seeds=40):
    """The control leaves the shots' scatter in the figures, from the same shots."""
    energy, found, control, widths = ring(size), [], [], []

    def both(*arguments):
        with patch.object(landscape, "_noise_of_means", lambda *_: 0):
            rows.append(figures_of(*arguments))
        return figures_of(*arguments)

    for seed in range(seeds):
        rows = []
        with patch.object(landscape, "figures_of", both):
            summary = anneal_population(energy, beta, walkers=512, seed=seed).summary()
        found.append(scores(summary, size)[[0, -1]])
        control.append(scores(dict(zip(summary, np.transpose(rows), strict=True)), size)[-1, 2])
        widths.append(summary["dimension_stderr"][-1] / summary["dimension"][-1])
    within, rms = (np.abs(found) < 2).sum(axis=0), np.sqrt(np.mean(np.square(found), axis=0))
    return (
        f"{', '.join(FIGURES)}, at beta 0 and {beta:g}: {within.tolist()} of {seeds} within two "
        f"error bars, rms score {rms.round(2).tolist()}; the dimension's error bar is at most "
        f"{max(widths):.0%} of it, its mean score {np.mean(found, axis=0)[1, 2]:+.2f} and the "
        f"control's {np.mean(control):+.2f}, each +/- {seeds**-0.5:.2f}"
    )


def main():
    tasks = [
        (figures_of_a_ring, ()),
        (effective_sample, (paper.anneal_settings()["kernel"], "terms", 1000)),
    ]
    tasks += [(effective_sample, (None, "terms", 1000))]
    tasks += [(effective_sample, (None, "commuting", 1000))]
    sizes = [("H3+", 1e5, 12), ("H4", 3e6, 7)]
    print_results(tasks + [(chain_alone, size) for size in sizes])


if __name__ == "__main__":
    main()
