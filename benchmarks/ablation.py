"""The default run with each part taken out in turn. The score is the error of the point."""

import warnings
from contextlib import nullcontext
from unittest.mock import patch

import numpy as np

from qiskit_ppe import PPEAnnealer
from qiskit_ppe.circuit.problem import Problem
from qiskit_ppe.core.ledger import Cost
from qiskit_ppe.descent.coupling import CouplingTest
from qiskit_ppe.interop import call
from qiskit_ppe.optimize import run

from .problems import problem
from .tools import in_parallel

CASES = {"LiH": (2.5e5, 8), "Stretched H4": (2e6, 8), "QAOA": (3e5, 8), "Layered Ising": (5e5, 8)}


def measuring(way):
    return patch.object(call, "stored_measurement", lambda path: way)


def without(stage):
    return patch.object(run, stage, lambda context, findings: findings)


VARIANTS = {
    "The default": nullcontext,
    "No population": lambda: without("cool_population"),
    "No search": lambda: without("search"),
    "No test of coupling": lambda: patch.object(CouplingTest, "cost", lambda *_: Cost()),
    "No parameter held": lambda: patch.object(Problem, "held", lambda *_: np.empty(0, int)),
    'measurement="groups"': lambda: measuring("groups"),
    'measurement="terms"': lambda: measuring("terms"),
}


def median_error(variant, name):
    warnings.simplefilter("ignore")
    case, (shots, seeds) = problem(name), CASES[name]
    options = {"max_shots": shots, "final_share": 0.01}
    with VARIANTS[variant]():
        runs = (
            PPEAnnealer(case.energy, seed=s, **options).minimize(x0=case.start(s))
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
