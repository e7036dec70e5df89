"""Race PPEAnnealer, on defaults, against other optimizers at equal shots.

Each peer is shown at its best setting for each problem and budget, chosen on the reported seeds,
which favours the peers. Runs are cached in benchmarks/cache; delete a file to measure it again.
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from qiskit_ppe import PPEAnnealer
from qiskit_ppe.plots import CHEMICAL_ACCURACY

from .peers import PEERS, run_peer
from .problems import problem

OURS = {"PPEAnnealer": [None], "Our chain alone": [(5, 1), (20, 5)]}
"""A setting is the steps at each beta: so many, and so many more for each parameter."""

CACHE = Path(__file__).parent / "cache"
BUDGETS = {
    "H2": [3e3, 1e4, 3e4, 1e5, 3e5],
    "H3+": [3e3, 1e4, 3e4, 1e5, 3e5],
    "LiH": [1e6, 3e6, 1e7, 3e7],
    "H4": [1e6, 3e6, 1e7, 3e7, 1e8],
    "Ising": [1e5, 1e6, 1e7],
    "QAOA": [1e5, 1e6, 1e7],
}


def one_run(task):
    name, optimizer, setting, shots, seed = task
    case = problem(name)
    if optimizer in OURS:
        options = {"max_shots": shots, "seed": seed, "progress": False}
        if setting is not None:
            # Setting the steps turns the scouts and the polish off.
            steps = setting[0] + setting[1] * case.energy.num_parameters
            options["steps"] = min(steps, int(shots / 1000))
        result = PPEAnnealer(case.energy, **options).minimize(x0=case.start(seed))
        x, jobs = result.x, result.jobs
    else:
        x, jobs = run_peer(optimizer, setting, case.energy, case.start(seed), shots, seed)
    return case.error(x), jobs, case.fci is None and case.in_best_basin(x)


def measure(name, optimizer, pool):
    """Return the error, jobs and basin of each run, in shape (budget, setting, seed, 3)."""
    path = CACHE / f"{name}-{optimizer}.json"
    if not path.exists():
        settings = OURS[optimizer] if optimizer in OURS else PEERS[optimizer][1]
        seeds = range(5 if name in ("LiH", "H4") else 20)
        tasks = [
            (name, optimizer, s, b, seed) for b in BUDGETS[name] for s in settings for seed in seeds
        ]
        runs = np.reshape(
            list(pool.map(one_run, tasks)), (len(BUDGETS[name]), len(settings), -1, 3)
        )
        CACHE.mkdir(exist_ok=True)
        path.write_text(json.dumps(runs.tolist()))
    return np.array(json.loads(path.read_text()))


def crossing(budgets, medians):
    """The shots at which the median error falls to chemical accuracy, interpolated in logs."""
    above = np.flatnonzero(medians > CHEMICAL_ACCURACY)
    if not len(above):
        return f"under {budgets[0]:.0e}"
    i = above[-1]
    if i == len(budgets) - 1:
        return f"over {budgets[-1]:.0e}"
    ends = np.log(medians[[i + 1, i]]), np.log([budgets[i + 1], budgets[i]])
    return f"{np.exp(np.interp(np.log(CHEMICAL_ACCURACY), *ends)):.1e}"


def report(name, results, axes):
    budgets, is_molecule = BUDGETS[name], problem(name).fci is not None
    columns = [f"{b:.0e} shots" for b in budgets] + ["Shots to 1.59 mHa"] * is_molecule
    print(f"\n| {name} | " + " | ".join(columns) + " |\n|" + "---|" * (len(columns) + 1))
    for optimizer, runs in results.items():
        best = runs[np.arange(len(runs)), np.median(runs[..., 0], axis=2).argmin(axis=1)]
        low, median, high = np.quantile(best[..., 0], [0.25, 0.5, 0.75], axis=1)
        if is_molecule:
            wins = (best[..., 0] < CHEMICAL_ACCURACY).sum(axis=1)
        else:
            wins = runs[..., 2].sum(axis=2).max(axis=1).astype(int)
        rows = zip(
            1e3 * median, 1e3 * low, 1e3 * high, wins, np.median(best[..., 1], 1), strict=True
        )
        cells = [f"{m:.3g} ({a:.3g} to {b:.3g}); **{w}**; {j:.0f}" for m, a, b, w, j in rows]
        cells += [crossing(budgets, median)] * is_molecule
        print(f"| {optimizer} | " + " | ".join(cells) + " |")
        ours = optimizer == "PPEAnnealer"
        colour = ["k", "grey", "C0", "C1", "C2", "C3", "C4"][[*OURS, *PEERS].index(optimizer)]
        axes.loglog(budgets, median, "o-", color=colour, label=optimizer, lw=1 + ours, ms=4)
        axes.fill_between(budgets, low, high, color=colour, alpha=0.12, lw=0)
    if is_molecule:
        axes.axhline(CHEMICAL_ACCURACY, color="grey", ls=":")
    axes.set(title=name, xlabel="shots", ylabel="error (Ha)" if is_molecule else "error")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=list(BUDGETS), choices=BUDGETS)
    parser.add_argument("--optimizers", nargs="+", default=[*OURS, *PEERS], choices=[*OURS, *PEERS])
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--plot", help="write the figure to this file")
    options = parser.parse_args()

    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 6.5), layout="constrained")
    print("Each cell: median error x 1000 (quartiles); successes; jobs.")
    with ProcessPoolExecutor(options.workers) as pool:
        for name, axes in zip(options.problems, figure.subplots(2, 3).flat, strict=False):
            suited = [o for o in options.optimizers if o != "ExcitationSolve" or problem(name).fci]
            report(name, {o: measure(name, o, pool) for o in suited}, axes)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=7)
    if options.plot:
        figure.savefig(options.plot, dpi=110)


if __name__ == "__main__":
    main()
