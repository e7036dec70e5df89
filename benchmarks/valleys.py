"""The error of the point against the shots, on circuits whose minima lie along long valleys.

The figures are geometric means. With a file name, it also runs Adam and draws both.
"""

import sys
import warnings

import numpy as np
from scipy.stats import gmean

from qiskit_ppe import PPEAnnealer

from .peers import Shots, run_peer
from .problems import problem
from .tools import in_parallel

PROBLEMS = ("Heisenberg", "Critical ring", "XXZ ring", "XY layers")
SEEDS = {3e5: 8, 3e6: 8, 3e7: 8, 3e8: 3}
"""The seeds for each budget."""

RATES = (0.03, 0.1, 0.3)


def ours(name, shots, seed):
    """Return the error of the point, and the rounds of the descent."""
    warnings.simplefilter("ignore")
    case = problem(name)
    annealer = PPEAnnealer(case.energy, max_shots=shots, final_share=0.01, seed=seed)
    result = annealer.minimize(x0=case.start(seed))
    return case.error(result.x), np.sum(result.history.stage == "descent")


def adam(name, shots, seed, rounds, rate):
    case = problem(name)
    meter = Shots(case.energy, shots, seed)
    return case.error(run_peer("Adam", (rounds, rate, 1), meter, case.start(seed)))


def tuned_adam(name, shots, rounds):
    """Choose the rate on two other seeds."""
    trials = in_parallel(adam, [(name, shots, s, rounds, r) for r in RATES for s in (1000, 1001)])
    rate = RATES[np.argmin(gmean(np.reshape(trials, (-1, 2)), axis=1))]
    return gmean(in_parallel(adam, [(name, shots, s, rounds, rate) for s in range(SEEDS[shots])]))


def draw(table, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3), layout="constrained")
    for ax, (name, rows) in zip(figure.subplots(1, len(table)), table.items(), strict=True):
        shots, *errors = np.transpose(rows)
        for label, each in zip(("PPEAnnealer", "Tuned Adam"), errors, strict=True):
            ax.loglog(shots, each, "o-", label=label)
        ax.set(title=name, xlabel="shots")
    figure.axes[0].set(ylabel="error of the point")
    figure.axes[0].legend(loc="lower left", fontsize="small")
    figure.savefig(path, dpi=110)


def main(plot=None, budgets=SEEDS, names=PROBLEMS):
    table = {name: [] for name in names}
    for name, shots in ((name, shots) for name in names for shots in budgets):
        tasks = [(name, shots, seed) for seed in range(SEEDS[shots])]
        errors, rounds = np.transpose(in_parallel(ours, tasks))
        peer = tuned_adam(name, shots, int(np.median(rounds))) if plot else np.nan
        table[name].append((shots, gmean(errors), peer))
        print(
            f"{name}, {shots:.0e} shots: {gmean(errors):.3g} in {np.median(rounds):.0f} rounds; "
            f"Adam {peer:.3g}",
            flush=True,
        )
    if plot:
        draw(table, plot)


if __name__ == "__main__":
    main(*sys.argv[1:])
