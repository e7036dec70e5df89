"""Random small problems under tight limits: is a limit broken, or does a run end above its start?

A point lies clearly above the start if the gap is over three times the error of a comparison that
gives each of the two a tenth of the run's shots.
"""

import warnings
from collections import Counter

import numpy as np

from qiskit_ppe import PauliEnergy, PPEAnnealer

from .problems import Problem
from .tools import in_parallel
from .verdicts import KINDS

CHOICES = {
    "max_jobs": [None, 4, 5, 6, 8, 12, 20, 40],
    "maxfev": [None, None, None, 150, 1000],
    "maxiter": [None, None, None, 5, 500],
    "tol": [None, None, 0.02, 0.2],
    "chains": [1, 1, 1, 3],
    "final_share": [None, None, None, 0.01, 0.5],
    "trace_share": [None, None, None, 0, 0.3],
    "samples": [None] * 7 + [30],
    "steps": [None] * 7 + [10],
}
SPENT = {"max_shots": "shots", "max_jobs": "jobs", "maxfev": "nfev", "maxiter": "nit"}


def outcome(seed):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([seed, 7])
    circuit, operator, x0 = list(KINDS.values())[seed % len(KINDS)](rng)
    energy = PauliEnergy(circuit, operator)
    x0 = Problem(energy).bottom(x0) if rng.random() < 0.25 else x0
    options = {name: values[rng.integers(len(values))] for name, values in CHOICES.items()}
    options["max_shots"] = int(10 ** rng.uniform(3, 5.5))
    try:
        result = PPEAnnealer(energy, seed=seed, **options).minimize(x0=x0)
    except ValueError as error:
        if not any(words in str(error) for words in ("least that", "cannot be set", "the place")):
            raise
        return "refused"
    if any(result[name] > (options[limit] or np.inf) for limit, name in SPENT.items()):
        return "over a limit"
    if np.isnan(result.fun):
        return "not measured"
    each = (energy.measure(x, 10**6, seed=0).stderr * 1e3 for x in (x0, result.x))
    error = np.hypot(*each) / np.sqrt(result.shots / 10)
    above = energy.ideal(result.x) - energy.ideal(x0) > 3 * error
    return ("success" if result.success else "failure") + ", clearly above its start" * bool(above)


def main(runs=600):
    print(dict(Counter(in_parallel(outcome, [(seed,) for seed in range(runs)]))))


if __name__ == "__main__":
    main()
