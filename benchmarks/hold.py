"""The thermal samples of a default run, and a whole chain from one job."""

import numpy as np
from scipy import stats

from qiskit_ppe import (
    PauliEnergy,
    PoissonDifference,
    PoissonIndependence,
    PPEAnnealer,
    chemistry,
    sample,
)
from qiskit_ppe.chemistry.molecules import H3_ATOMS
from qiskit_ppe.core.ledger import Ledger
from qiskit_ppe.core.user_energy import open_source

from .fakes import device, quick
from .problems import problem
from .tools import print_results, timed


def metropolis(exact, beta, x, widths, rng, walkers=64, sweeps=120):
    """The mean energy of chains without noise that start at x, and its standard error."""
    x, seen = np.tile(x, (walkers, 1)), []
    energy = exact(x)
    for _ in range(sweeps):
        for axis, width in enumerate(widths):
            trial = x.copy()
            trial[:, axis] += width * rng.normal(size=walkers)
            new = exact(trial)
            taken = rng.exponential(size=walkers) > beta * (new - energy)
            x[taken], energy[taken] = trial[taken], new[taken]
        seen.append(energy.copy())
    means = np.mean(seen[sweeps // 4 :], axis=0)
    return means.mean(), stats.sem(means)


def default_trace(name, seeds, max_jobs=None):
    case, rows = problem(name), []
    for seed in range(seeds):
        annealer = PPEAnnealer(case.energy, seed=seed, max_jobs=max_jobs)
        result, seconds = timed(annealer.minimize, x0=case.start(seed))
        level, floor = result.trace.at(np.inf), case.floor(result.x)
        spread, rng = level.folded().x.std(axis=(0, 1)), np.random.default_rng(seed)
        true = metropolis(case.energy.ideal, level.beta[0], result.x, 2 * spread, rng)[0]
        ratio = (case.energy.ideal(level.x).mean() - floor) / (true - floor)
        ess = level.summary()["ess"][-1]
        rows.append((level.beta[0], ess, result.jobs, seconds, ratio, spread.min() > 0))
    beta, ess, jobs, seconds = np.median(rows, axis=0)[:4]
    *_, ratios, moved = np.transpose(rows)
    return (
        f"{name}, max_jobs={max_jobs}: beta {beta:.3g}, {ess:.0f} effective samples, {jobs:.0f} "
        f"jobs, {seconds:.1f} s; height over Metropolis's {ratios.mean():.2f} +/- "
        f"{stats.sem(ratios):.2f}; every parameter moved in {moved.sum():.0f} of {seeds}"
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


@quick("FakeManilaV2")
def on_a_fake_device(seed):
    """The control is Metropolis on a fit to the device's own landscape, from many raw shots."""
    molecule = chemistry.molecule(H3_ATOMS, charge=1, ansatz="compact")
    energy = PauliEnergy(molecule.ansatz, molecule.operator, device("FakeManilaV2"))
    result = PPEAnnealer(energy, max_shots=1e6, max_jobs=20, seed=seed).minimize(x0=[0, 0])
    level, rng = result.trace.at(np.inf), np.random.default_rng(seed)

    def waves(x):
        a, b = (np.stack([1 + 0 * t, np.cos(t), np.sin(t)], axis=-1) for t in np.moveaxis(x, -1, 0))
        return (a[..., :, None] * b[..., None, :]).reshape(*x.shape[:-1], 9)

    grid = np.indices((3, 3)).reshape(2, -1).T * 2 * np.pi / 3 + result.x
    scale = open_source(energy, Ledger()).structure.spectra[0].base
    values = [
        energy.measure(x, 100_000, seed=rng).value for x in (grid - result.x) / scale + result.x
    ]
    fit = np.linalg.solve(waves(grid - result.x), values)

    def noisy(x):
        return waves((x - result.x) * scale) @ fit

    true = metropolis(noisy, level.beta[0], result.x, 2 * level.x.std(axis=(0, 1)), rng, 400)[0]
    seen, ess = noisy(level.x), level.summary()["ess"][-1]
    return (
        f"FakeManilaV2, seed {seed}: {result.jobs} jobs, beta {level.beta[0]:.3g}, {ess:.0f} "
        f"effective samples, {1e3 * (seen.mean() - true):+.1f} +/- "
        f"{1e3 * seen.std() / np.sqrt(ess):.1f} mHa from its own landscape's thermal energy"
    )


def main():
    few = ("H2", "H3+", "QAOA, depth 1", "QAOA")
    tasks = [(default_trace, (name, 5)) for name in ("LiH", "H4", *few)]
    tasks += [(default_trace, (name, 5, 60)) for name in few]
    kernels = (PoissonDifference(), PoissonIndependence())
    tasks += [(one_job, (kernel, way)) for way in ("commuting", "terms") for kernel in kernels]
    print_results(tasks + [(on_a_fake_device, (seed,)) for seed in range(3)])


if __name__ == "__main__":
    main()
