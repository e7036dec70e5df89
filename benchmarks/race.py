"""Race PPEAnnealer against tuned optimizers at equal shots, and write results/race.json.

Each peer's setting is chosen for each problem and budget on seeds of its own, and then run on the
reported seeds. A cell that is in the file is not run again, unless --again says so.
"""

import argparse
import json
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

from qiskit_ppe import PPEAnnealer
from qiskit_ppe.plots import CHEMICAL_ACCURACY

from .peers import Function, Shots, run_peer
from .problems import problem

OURS, FEW_JOBS, BARE = "PPEAnnealer", "PPEAnnealer, few jobs", ", as a function"
RESULTS = Path(__file__).parent / "results" / "race.json"
FIRST_TUNING_SEED, TUNING_SEEDS = 1000, 2

MOLECULE = {
    OURS: [None],
    FEW_JOBS: [10],
    "SPSA": [(300, 0.5, 1), (300, 2, 1)],
    "NFT": [(2, 1, 1), (2, 32, 1), (4, 32, 1)],
    "ExcitationSolve": [(1, 1), (2, 1)],
    "Adam": [(12, 0.05, 1), (12, 0.8, 1), (40, 0.03, 1), (40, 0.4, 1)],
    "gCANS": [(40, 0.3, 1), (40, 1, 1)],
}
BASINS = {
    OURS: [None],
    "SPSA": [(600, 2, 1), (80, 2, 8)],
    "COBYLA": [(30, 16)],
    "CMA-ES": [(1200, 0.5, 1), (1200, 1.5, 1)],
    "Adam": [(100, 0.5, 1), (20, 0.5, 8)],
    "gCANS": [(20, 0.3, 8)],
}
LAYERS = {
    OURS: [None],
    "SPSA": [(1200, 1, 1), (1200, 3, 1)],
    "NFT": [(8, 4, 1), (16, 4, 1)],
    "Adam": [(300, 0.1, 1), (300, 0.3, 1)],
    "gCANS": [(300, 0.1, 1), (300, 0.3, 1)],
}
FUNCTION = {OURS: [None], "SPSA": [(0, 1, 1), (0, 3, 1)], "NFT": [(0, 4, 1), (0, 32, 1)]}
RACE = {
    "H2": (MOLECULE, [3e3, 1e4, 1e5], 15),
    "H3+": (MOLECULE, [3e3, 1e4, 1e5], 15),
    "LiH": (MOLECULE, [1e6, 3e6], 5),
    "H4": (MOLECULE, [1e6, 3e6], 5),
    "Ising": (BASINS, [1e5, 1e6], 7),
    "QAOA": (BASINS, [1e5, 1e6], 7),
    "Weighted QAOA": (BASINS, [1e5, 1e6], 7),
    "Layered": (LAYERS, [5e5, 5e6], 9),
    "Heisenberg": (LAYERS, [5e5, 5e6], 9),
    "Layered" + BARE: (FUNCTION, [3000], 9),
    "Heisenberg" + BARE: (FUNCTION, [3000], 9),
}
"""For each problem: the settings of each optimizer, the budgets, and the number of seeds."""


def one_run(name, optimizer, setting, budget, seed):
    """Return the error of the point found, the shots and the jobs."""
    case, bare = problem(name.removesuffix(BARE)), name.endswith(BARE)
    meter = (Function if bare else Shots)(case.energy, budget, seed)
    if optimizer not in (OURS, FEW_JOBS):
        x = run_peer(optimizer, setting, meter, case.start(seed))
        assert meter.spent[0] <= 1.02 * budget, (name, optimizer, setting)
        return case.error(x), *meter.spent
    options = {"maxfev": budget} if bare else {"energy": case.energy, "max_shots": budget}
    annealer = PPEAnnealer(max_jobs=setting, seed=seed, progress=False, **options)
    result = annealer.minimize(meter if bare else None, case.start(seed))
    return case.error(result.x), result.shots, result.jobs


def one_cell(repeats, task):
    warnings.simplefilter("ignore")
    name, optimizer, budget = task
    settings, _, seeds = RACE[name]

    def score(setting):
        own = range(FIRST_TUNING_SEED, FIRST_TUNING_SEED + repeats * TUNING_SEEDS)
        # The mean, since one lucky seed would let a product or a median hide the trapped runs.
        return np.mean([one_run(name, optimizer, setting, budget, s)[0] for s in own])

    choices = settings[optimizer]
    setting = min(choices, key=score) if len(choices) > 1 else choices[0]
    errors, shots, jobs = np.transpose(
        [one_run(name, optimizer, setting, budget, s) for s in range(repeats * seeds)]
    )
    return {
        **{"problem": name, "optimizer": optimizer, "budget": budget, "setting": setting},
        "errors": [float(f"{error:.3g}") for error in errors],
        "jobs": float(np.median(jobs)),
        "qpu_seconds": round(float(np.median(2 * jobs + 0.00035 * shots)), 1),
    }


def verdict(ours, theirs):
    """Whether one set of errors is lower beyond chance, by a rank test at the 5% level."""
    test = stats.mannwhitneyu(ours, theirs)
    lower = test.statistic < len(ours) * len(theirs) / 2
    return "level" if test.pvalue > 0.05 else "ahead" if lower else "behind"


def report(cells):
    print("| Problem | Budget | Ours | Best peer | Its error | We are |")
    for name, (_, budgets, _) in RACE.items():
        own = [cell for cell in cells if cell["problem"] == name]
        for budget in budgets if own else ():
            errors = {c["optimizer"]: c["errors"] for c in own if c["budget"] == budget}
            medians = {optimizer: 1e3 * np.median(each) for optimizer, each in errors.items()}
            peer = min(medians.keys() - {OURS, FEW_JOBS}, key=medians.get)
            print(
                f"| {name} | {budget:,.0f} | {medians[OURS]:.3g} | {peer} | {medians[peer]:.3g} | "
                f"{verdict(errors[OURS], errors[peer])} |"
            )
    for name in [name for name in RACE if RACE[name][0] is MOLECULE]:
        reached = [
            c for c in cells if c["problem"] == name and np.median(c["errors"]) <= CHEMICAL_ACCURACY
        ]
        fastest = sorted((c["qpu_seconds"], c["optimizer"]) for c in reached)
        print(f"{name}, QPU seconds to chemical accuracy: {fastest[:4]}")


def draw(cells, path):
    from matplotlib.figure import Figure

    names = [name for name in RACE if not name.endswith(BARE)]
    optimizers = [OURS, "Adam", "gCANS", "NFT", "ExcitationSolve", "SPSA", "COBYLA", "CMA-ES"]
    figure, lines = Figure(figsize=(9, 7.5), layout="constrained"), {}
    for name, axes in zip(names, figure.subplots(3, 3).flat, strict=True):
        for i, optimizer in enumerate(optimizers):
            own = [c for c in cells if (c["problem"], c["optimizer"]) == (name, optimizer)]
            if own:
                points = np.transpose(sorted((c["budget"], np.median(c["errors"])) for c in own))
                style = (
                    {"color": f"C{i - 1}", "lw": 1} if i else {"color": "k", "lw": 2.5, "zorder": 3}
                )
                (lines[optimizer],) = axes.loglog(*points, "o-", ms=4, **style)
        budgets = RACE[name][1]
        axes.set_xticks(budgets, [f"{budget:,.0f}" for budget in budgets])
        axes.set_xticks([], minor=True)
        axes.set_title(name)
    figure.supxlabel("shots")
    figure.supylabel("median error of the point found")
    figure.legend(lines.values(), lines.keys(), loc="outside upper center", ncols=4)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--again", nargs="*", help="run these optimizers anew; with no name, all")
    parser.add_argument("--repeats", type=int, default=1, help="multiplies the numbers of seeds")
    parser.add_argument("--plot", help="write the figure to this file")
    options = parser.parse_args()
    cells = json.loads(RESULTS.read_text()) if RESULTS.exists() and options.again != [] else []
    cells = [cell for cell in cells if cell["optimizer"] not in (options.again or ())]
    done = {(cell["problem"], cell["optimizer"], cell["budget"]) for cell in cells}
    tasks = [
        (n, o, b) for n, (settings, budgets, _) in RACE.items() for b in budgets for o in settings
    ]
    with ProcessPoolExecutor(2) as pool:
        due = [task for task in tasks if task not in done]
        for cell in pool.map(partial(one_cell, options.repeats), due):
            cells.append(cell)
            RESULTS.write_text("[\n" + ",\n".join(map(json.dumps, cells)) + "\n]\n")
    report(cells)
    if options.plot:
        draw(cells, options.plot)


if __name__ == "__main__":
    main()
