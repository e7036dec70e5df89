"""The thermal samples of a default run, and a whole chain from one job."""

import numpy as np
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import SparsePauliOp

from qiskit_ppe import (
    PauliEnergy,
    PoissonDifference,
    PoissonIndependence,
    PPEAnnealer,
    chemistry,
    sample,
)

from .problems import problem
from .tools import print_results, timed


def metropolis(exact, beta, x, widths, rng, walkers=64, sweeps=120):
    """The mean energy of chains without noise that start at x, and each parameter's width."""
    x, seen = np.tile(x, (walkers, 1)), []
    energy = exact(x)
    for _ in range(sweeps):
        for axis, width in enumerate(widths):
            trial = x.copy()
            trial[:, axis] += width * rng.normal(size=walkers)
            new = exact(trial)
            taken = rng.exponential(size=walkers) > beta * (new - energy)
            x[taken], energy[taken] = trial[taken], new[taken]
        seen.append(np.column_stack([energy, x]))
    seen = np.vstack(seen[sweeps // 4 :])
    return seen[:, 0].mean(), seen[:, 1:].std(axis=0)


def default_trace(name, seeds, samples=None):
    case, rows = problem(name), []
    for seed in range(seeds):
        annealer = PPEAnnealer(case.energy, seed=seed, samples=samples)
        result, seconds = timed(annealer.minimize, x0=case.start(seed))
        if result.trace.warmup.all():
            rows.append((result.trace.beta[-1], 0, result.jobs, seconds, np.nan, np.nan))
            continue
        level, floor = result.trace.at(np.inf), case.floor(result.x)
        spread, rng = level.folded().x.std(axis=(0, 1)), np.random.default_rng(seed)
        true, widths = metropolis(case.energy.ideal, level.beta[0], result.x, 2 * spread, rng)
        ratio = (case.energy.ideal(level.x).mean() - floor) / (true - floor)
        ess, misfit = np.nan_to_num(level.summary()["ess"][-1]), abs(spread / widths - 1).max()
        rows.append((level.beta[0], ess, result.jobs, seconds, ratio, misfit))
    beta, ess, jobs, seconds = np.median(rows, axis=0)[:4]
    *_, ratios, misfits = np.transpose(rows)
    return (
        f"{name}, samples={samples}: beta {beta:.3g}, {ess:.0f} effective "
        f"samples, {jobs:.0f} jobs, {seconds:.1f} s; height over Metropolis's "
        f"{np.nanmean(ratios):.2f}; worst width off by {np.nanmax(misfits):.0%}"
    )


def coverage(size, max_jobs=None, seeds=100):
    """How often a thermal mean lies within two error bars, for an open chain of spins.

    Each parameter turns one spin, so a transfer matrix gives the true mean.
    """
    terms = [("Z", [i], -1) for i in range(size)] + [
        ("XX", [i, i + 1], -0.25) for i in range(size - 1)
    ]
    circuit, scores = real_amplitudes(size, reps=0), []
    energy = PauliEnergy(circuit, SparsePauliOp.from_sparse_list(terms, size))
    first = PauliEnergy(circuit, SparsePauliOp("I" * (size - 1) + "Z"))
    angles = np.linspace(-np.pi, np.pi, 400, endpoint=False)
    for seed in range(seeds):
        options = {"max_shots": 2e5 * size, "max_jobs": max_jobs, "samples": 60, "seed": seed}
        trace = PPEAnnealer(energy, **options).minimize(x0=np.zeros(size)).trace
        beta, found = trace.beta[-1], first.average(trace, 200_000, seed=seed)
        own = np.exp(beta * (np.cos(angles) - 1))
        bond, weights = np.exp(0.25 * beta * np.outer(np.sin(angles), np.sin(angles))), own
        for _ in range(size - 1):
            weights = own * (bond @ weights) / weights.sum()
        scores.append((found.value - np.average(np.cos(angles), weights=weights)) / found.stderr)
    return (
        f"{size} spins, max_jobs={max_jobs}: {np.sum(np.abs(scores) < 2)} of {seeds} thermal means "
        f"within two error bars; {np.isnan(scores).sum()} without one"
    )


def one_job(kernel, measurement, beta=1000, seeds=5):
    """The cost of H3+ from Hartree-Fock, with the search for the anchor and the warm-up counted."""
    molecule, rows = chemistry.h3_plus(), []
    energy = PauliEnergy(molecule.ansatz, molecule.operator, measurement=measurement)
    for seed in range(seeds):
        steps, count = [], 4000 if isinstance(kernel, PoissonDifference) else 2000
        trace = sample(energy, beta, [0, 0], count, kernel=kernel, seed=seed, callback=steps.append)
        ess = trace.summary()["ess"][0]
        rows.append((ess, steps[-1].jobs, steps[-1].shots / ess))
    return "{}, {}: {:.0f} effective samples in {:.0f} jobs, {:.2g} shots each".format(
        trace.kernel, measurement, *np.median(rows, axis=0)
    )


def main():
    tasks = [(coverage, arguments) for arguments in ((12,), (2,), (2, 15))]
    tasks += [(default_trace, (name, 5)) for name in ("LiH", "H4", "H2")]
    # From a poor start, only samples that were asked for are those of one basin.
    tasks += [(default_trace, (name, 5, 100)) for name in ("H3+", "QAOA, depth 1", "QAOA")]
    tasks += [(default_trace, ("H4", 3, 100))]
    kernels = (PoissonDifference(), PoissonIndependence())
    tasks += [(one_job, (kernel, "commuting")) for kernel in kernels]
    print_results(tasks)


if __name__ == "__main__":
    main()
