"""A run from a poor start: is its trace that of the whole landscape, and is its basin the best?"""

import warnings
from functools import cache

import numpy as np
from qiskit.circuit.library import real_amplitudes

from qiskit_ppe import PauliEnergy, PPEAnnealer

from .problems import H2, Problem, ising, max_cut, rugged
from .tools import in_parallel, print_results

# Nothing was tuned on these.
LANDSCAPES = {
    "Rugged circuits": [lambda seed=seed: rugged(seed) for seed in range(200, 206)],
    "QAOA": [
        lambda: max_cut(7, 11, seed=201),
        lambda: max_cut(6, 10, seed=202, weighted=True),
        lambda: max_cut(6, 9, seed=203, depth=3),
    ],
    "Shared layers": [lambda: ising(5, 0.7, 2), lambda: ising(4, 1.4, 2), lambda: ising(5, 1.2, 3)],
}


def thermal_means(name, seeds=100, **options):
    """Compare the mean energy at the last beta with plain Monte Carlo over the box."""
    is_readme, rows = name == "README", []
    energy = PauliEnergy(real_amplitudes(2, reps=1), H2) if is_readme else rugged(207).energy
    points = np.random.default_rng(0).uniform(-np.pi, np.pi, (10**6, energy.num_parameters))
    exact = energy.ideal(points)
    for seed in range(seeds):
        summary = PPEAnnealer(energy, seed=seed, **options).minimize().trace.summary()
        beta, mean, stderr, ess = (summary[key][-1] for key in ("beta", "energy", "stderr", "ess"))
        truth = np.average(exact, weights=np.exp(-beta * (exact - exact.min())))
        rows.append((beta, ess, abs(mean - truth) < 2 * stderr and ess >= 20))
    betas, samples, hits = np.transpose(rows)
    return (
        f"{name}, {options}: {hits.sum():.0f} of {seeds} within two error bars, with 20 samples; "
        f"median beta {np.median(betas):.3g} and samples {np.nanmedian(samples):.0f}"
    )


def readme(max_jobs):
    return thermal_means("README", tol=1.59e-3, max_jobs=max_jobs)


def a_rugged_circuit(max_jobs):
    return thermal_means("Rugged", max_shots=1e6, max_jobs=max_jobs)


@cache
def landscape(kind, index) -> Problem:
    return LANDSCAPES[kind][index]()


def basins_found(kind, index, seeds, max_jobs):
    """Return whether each run ends in the best basin, and its jobs."""
    warnings.simplefilter("ignore")
    case, options = landscape(kind, index), {"max_shots": 5e5, "max_jobs": max_jobs}
    runs = [PPEAnnealer(case.energy, seed=s, **options).minimize(x0=case.start(s)) for s in seeds]
    return [(case.floor(run.x) < case.minimum + 0.01, run.jobs) for run in runs]


def main(seeds=range(10)):
    for max_jobs in (None, 15):
        for kind, cases in LANDSCAPES.items():
            tasks = [(kind, index, seeds, max_jobs) for index in range(len(cases))]
            found, jobs = np.concatenate(in_parallel(basins_found, tasks)).T
            print(
                f"{kind}, max_jobs={max_jobs}: the best basin in {found.sum()} of {len(found)} "
                f"runs, with {jobs.mean():.0f} jobs on average",
                flush=True,
            )
    print_results([(f, (max_jobs,)) for max_jobs in (None, 15) for f in (readme, a_rugged_circuit)])


if __name__ == "__main__":
    main()
