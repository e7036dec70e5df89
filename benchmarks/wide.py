"""Shallow circuits of 10 to 1,000 qubits."""

import numpy as np

from qiskit_ppe import PauliEnergy, sample

from .problems import ring
from .tools import isolated, print_results, timed


def on_ring(sites):
    return PauliEnergy(*ring(sites))


def effective_sample(sites):
    """The cost of one, by the median over the parameters of the ESS of their cosine."""
    from arviz_stats.base import array_stats

    steps, start = [], np.append(np.zeros(sites), np.full(sites, 0.5))
    trace = sample(on_ring(sites), 10, start, 200 * sites, chains=2, seed=0, callback=steps.append)
    sweeps = np.cos(trace.at(10).x[:, :: 2 * sites])
    ess = np.median(array_stats.ess(np.moveaxis(sweeps, -1, 0)))
    return f"{sites} qubits: {steps[-1].shots / ess:.3g} shots and {steps[-1].jobs / ess:.3g} jobs"


def sweep_seconds(sites):
    energy = on_ring(sites)
    sample(energy, 10, np.zeros(2 * sites), 2 * sites, seed=0, warmup=0)
    return timed(sample, energy, 10, np.zeros(2 * sites), 2 * sites, seed=1, warmup=0)[1]


def sweeps():
    return "; ".join(
        "a sweep of {} qubits: {:.2f} s, {:.0f} MB".format(n, *isolated(sweep_seconds, n))
        for n in (100, 1000)
    )


def main():
    print_results([(sweeps, ()), *((effective_sample, (sites,)) for sites in (10, 100))])


if __name__ == "__main__":
    main()
