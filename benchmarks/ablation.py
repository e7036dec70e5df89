"""The default run with each stage taken out in turn. A stage's shots go to the descent."""

import warnings
from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from qiskit_ppe import PPEAnnealer, anneal_population
from qiskit_ppe.core.measure import measure
from qiskit_ppe.mcmc.kernels import difference_step
from qiskit_ppe.optimize import budget, stages

from .problems import problem
from .tools import in_parallel

CASES = {"H3+": (1e4, 100), "H4": (1e6, 20), "QAOA": (3e5, 40), "Layered": (5e5, 20)}


def population_in_place_of_restarts(case):
    def lowest_walker(probe, starts, plan, shots, rng):
        found = anneal_population(
            case.energy, 1e3, walkers=64, max_shots=int(0.9 * shots), seed=rng
        )
        probe.source.ledger.charge(found.shots, found.jobs, 0)
        return found.x[np.argmin(measure(probe.source, found.x, 0.1 * shots, rng).mean)]

    return patch.object(stages, "best_restart", lowest_walker)


def one_term_a_shot(case):
    groups = case.energy._problem
    return patch.object(case.energy, "_problem", replace(groups, by_group=False))


VARIANTS = {
    "The default": lambda case: nullcontext(),
    "A chain that rejects every move": lambda case: patch.object(
        difference_step, "metropolis", lambda ratio, rng: np.zeros(len(ratio), dtype=bool)
    ),
    "No restarts": lambda case: patch.object(budget, "_RESTART_HEATS", 0),
    "A population in place of restarts": population_in_place_of_restarts,
    "No descent": lambda case: patch.object(budget, "_descent", lambda *_: budget.Cost()),
    'measurement="terms"': one_term_a_shot,
}


def median_error(variant, name):
    warnings.simplefilter("ignore")
    case, (shots, seeds) = problem(name), CASES[name]
    if "restarts" in variant and name != "QAOA":
        return np.nan
    with VARIANTS[variant](case):
        runs = (
            PPEAnnealer(case.energy, max_shots=shots, seed=s).minimize(x0=case.start(s))
            for s in range(seeds)
        )
        return 1e3 * np.median([case.error(run.x) for run in runs])


def main():
    errors = in_parallel(median_error, [(variant, name) for variant in VARIANTS for name in CASES])
    print("Median error x 1000 on", CASES)
    for variant, row in zip(VARIANTS, np.reshape(errors, (len(VARIANTS), -1)), strict=True):
        print(f"| {variant} | " + " | ".join(f"{error:.3g}" for error in row) + " |")


if __name__ == "__main__":
    main()
