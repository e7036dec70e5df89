"""Race PPEAnnealer against tuned optimizers at equal shots, and write results/race.json.

One race scores the point found, one that of a function with few calls, and one the energy that is
reported. Each peer's setting is chosen for each cell on seeds of its own, and then run on the
reported seeds. A cell that is in the file is not run again, unless --again says so.
"""

import argparse
import itertools
import json
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from qiskit_ppe import PPEAnnealer

from .functions import MAKERS, bare_problem
from .peers import Calls, EqualShots, Function, Shots, run_peer
from .problems import problem
from .race_report import BARE, OURS, draw, report

RESULTS = Path(__file__).parent / "results" / "race.json"
TUNING_SEEDS = range(1000, 1003)
FINAL_SHARES = (0.2, 0.5, 0.8)
"""The shares that a peer may give to its last measurement."""

QISKIT = {
    "Qiskit's SPSA": [(300, 0.1, 1), (300, 0.5, 1)],
    "Qiskit's COBYLA": [(30, 1), (200, 1)],
}
MOLECULE = {
    "SPSA": [(300, 0.5, 1), (300, 2, 1)],
    "NFT": [(2, 1, 1), (2, 32, 1), (4, 32, 1)],
    "ExcitationSolve": [(1, 1), (2, 1)],
    "Adam": [(12, 0.05, 1), (12, 0.8, 1), (40, 0.03, 1), (40, 0.4, 1)],
    "gCANS": [(40, 0.3, 1), (40, 1, 1)],
}
BASINS = {
    "SPSA": [(600, 2, 1), (80, 2, 8)],
    "COBYLA": [(30, 16)],
    "CMA-ES": [(1200, 0.5, 1), (1200, 1.5, 1)],
    "Adam": [(100, 0.5, 1), (20, 0.5, 8)],
    "gCANS": [(20, 0.3, 8)],
}
LAYERS = {
    "SPSA": [(1200, 1, 1), (1200, 3, 1)],
    "NFT": [(8, 4, 1), (16, 4, 1)],
    "Adam": [(300, 0.1, 1), (300, 0.3, 1)],
    "gCANS": [(300, 0.1, 1), (300, 0.3, 1)],
}
FUNCTION = {"SPSA": [(0, 1, 1), (0, 3, 1)], "NFT": [(0, 4, 1), (0, 32, 1)]}
FEW_CALLS = {
    "COBYLA": [(0, 1, 1), (0, 0.3, 1), (0, 1, 3)],
    "SPSA": [(0, 0.1, 1), (0, 0.3, 1), (0, 1, 1), (0, 3, 1), (0, 0.3, 3)],
    "NFT": [(0, 4, 1), (0, 32, 1), (0, 4, 3)],
}
GRADIENTS = {name: MOLECULE[name] for name in ("Adam", "gCANS")}
LAYERED = ("Layered", "Heisenberg", "XXZ ring", "Layered Ising")
RACES = {
    "point": {
        **dict.fromkeys(("H2", "H3+"), (MOLECULE | QISKIT, [3e3, 1e4, 3e4, 1e5], 20)),
        **dict.fromkeys(("LiH", "H4"), (MOLECULE | QISKIT, [1e5, 3e5, 1e6, 3e6], 8)),
        **dict.fromkeys(("Ising", "QAOA", "Weighted QAOA"), (BASINS, [3e4, 1e5, 3e5, 1e6], 10)),
        **dict.fromkeys(LAYERED, (LAYERS, [2e5, 5e5, 2e6, 5e6], 10)),
        **{name + BARE: (FUNCTION, [3000], 10) for name in LAYERED},
    },
    "calls": dict.fromkeys(MAKERS, (FEW_CALLS, [100, 300, 1000], 16)),
    "energy": {
        "LiH": (GRADIENTS | QISKIT, [4e5], 20),
        "H4": (GRADIENTS | QISKIT, [1.5e6], 20),
        "Water": ({"gCANS": [(12, 0.3, 1)], **QISKIT}, [6e6], 8),
    },
}
"""For each score and problem: the settings of each peer, the budgets, and the number of seeds."""


class Cell(NamedTuple):
    score: str
    problem: str
    optimizer: str
    budget: float


class Outcome(NamedTuple):
    """The errors of the point and of the reported energy, that energy's error bar, and the jobs."""

    point: float
    energy: float
    stderr: float
    jobs: int


def on_few_calls(cell, setting, seed):
    """Under SciPy and on default settings, as after a swap of one word."""
    case = bare_problem(cell.problem)
    meter, x0 = Calls(case, cell.budget, seed), case.start(seed)
    if setting is None:
        x = minimize(meter, x0, method=PPEAnnealer(maxfev=cell.budget, seed=seed)).x
    else:
        x = run_peer(cell.optimizer, setting, meter, x0)
    return Outcome(case.error(x), np.nan, 0, meter.calls)


def our_run(cell, seed):
    if cell.score == "calls":
        return on_few_calls(cell, None, seed)
    case, bare = problem(cell.problem.removesuffix(BARE)), cell.problem.endswith(BARE)
    options = {"maxfev": cell.budget} if bare else {"energy": case.energy, "max_shots": cell.budget}
    # In the race for the point, the peers take no last measurement at all.
    annealer = PPEAnnealer(
        seed=seed, final_share=0.01 if cell.score == "point" else None, **options
    )
    fun = Function(case.energy, cell.budget, seed) if bare else None
    result = annealer.minimize(fun, case.start(seed))
    return Outcome(case.error(result.x), result.fun - case.minimum, result.stderr, result.jobs)


def peer_run(cell, choice, seed):
    if cell.score == "calls":
        return on_few_calls(cell, choice[0], seed)
    case, (setting, share) = problem(cell.problem.removesuffix(BARE)), choice
    kind = EqualShots if cell.optimizer in QISKIT else Shots
    kind = Function if cell.problem.endswith(BARE) else kind
    meter = kind(case.energy, (1 - share) * cell.budget, seed)
    x = run_peer(cell.optimizer, setting, meter, case.start(seed))
    value, stderr = meter.last_measurement(x, share * cell.budget)[:2] if share else (np.nan, 0)
    # Equal shots round up to one for each group, which a peer is allowed.
    assert meter.spent[0] <= 1.02 * cell.budget or kind is EqualShots, (cell, choice)
    return Outcome(case.error(x), value - case.minimum, stderr, meter.spent[1])


def best_choice(cell):
    shares = FINAL_SHARES if cell.score == "energy" else [0]
    choices = list(itertools.product(RACES[cell.score][cell.problem][0][cell.optimizer], shares))

    def score(choice):
        runs = [peer_run(cell, choice, seed) for seed in TUNING_SEEDS]
        # The mean, since one lucky seed would let a median hide the trapped runs.
        return np.mean([np.hypot(run.point, run.stderr) for run in runs])

    return min(choices, key=score) if len(choices) > 1 else choices[0]


def run_cell(cell):
    warnings.simplefilter("ignore")
    seeds = range(RACES[cell.score][cell.problem][2])
    choice = None if cell.optimizer == OURS else best_choice(cell)
    runs = [our_run(cell, s) if choice is None else peer_run(cell, choice, s) for s in seeds]
    return {
        **cell._asdict(),
        "setting": choice,
        "errors": [
            float(f"{run.energy if cell.score == 'energy' else run.point:.3g}") for run in runs
        ],
        "jobs": float(np.median([run.jobs for run in runs])),
    }


def all_cells():
    for score, races in RACES.items():
        for name, (peers, budgets, _) in races.items():
            for budget, optimizer in itertools.product(budgets, [OURS, *peers]):
                yield Cell(score, name, optimizer, budget)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--again", nargs="*", help="run these optimizers anew; with no name, all")
    parser.add_argument("--plot", help="write the figure to this file")
    options = parser.parse_args()
    rows = json.loads(RESULTS.read_text()) if RESULTS.exists() and options.again != [] else []
    rows = [row for row in rows if row["optimizer"] not in (options.again or ())]
    done = {Cell(*(row[name] for name in Cell._fields)) for row in rows}
    with ProcessPoolExecutor(2) as pool:
        for row in pool.map(run_cell, [cell for cell in all_cells() if cell not in done]):
            rows.append(row)
            RESULTS.write_text("[\n" + ",\n".join(map(json.dumps, rows)) + "\n]\n")
    report(rows)
    if options.plot:
        draw(rows, options.plot)


if __name__ == "__main__":
    main()
