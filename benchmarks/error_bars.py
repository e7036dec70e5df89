"""How often the energy that is reported of a bare function lies over three error bars off."""

import warnings

import numpy as np
from scipy.optimize import minimize

from qiskit_ppe import PPEAnnealer

from .tools import in_parallel


def steady(x, rng):
    return rng.normal(0, 0.03)


def waves(x):
    return np.sum(1 - np.cos(x))


FUNCTIONS = {
    "A wave": (lambda x: np.cos(x[0]), [1.0], steady),
    "A bowl with skewed noise": (
        lambda x: x @ x,
        [0.5] * 3,
        lambda x, rng: (rng.gamma(4) - 4) / 50,
    ),
    "A lopsided well": (lambda x: np.sum((1 - np.exp(-2 * x)) ** 2), [0.3, 0.3], steady),
    "Six waves": (waves, np.linspace(-2, 2, 6), lambda x, rng: rng.uniform(-0.1, 0.1)),
    "Noise that grows at the minimum": (
        waves,
        [1.0, 1.0],
        lambda x, rng: rng.normal(0, 0.01 + 0.2 * np.exp(-4 * x @ x)),
    ),
}
"""Each function's mean, its start and its noise."""


def run(name, seed, **options):
    warnings.simplefilter("ignore")
    (mean, x0, noise), rng = FUNCTIONS[name], np.random.default_rng([seed, 1])
    method, bounds = PPEAnnealer(seed=seed, **options), [(-0.7, 2)] * 2 if "well" in name else None
    return minimize(lambda x: mean(x) + noise(x, rng), x0, method=method, bounds=bounds)


def is_far_off(name, seed, tol):
    result = run(name, seed, tol=tol, maxfev=None if tol else 150 * (1 + seed % 4))
    return not abs(result.fun - FUNCTIONS[name][0](result.x)) <= 3 * result.stderr


def main(seeds=40):
    for tol in (None, 0.02):
        tasks = [(name, seed, tol) for name in FUNCTIONS for seed in range(seeds)]
        misses = np.reshape(in_parallel(is_far_off, tasks), (len(FUNCTIONS), -1)).sum(axis=1)
        print(f"tol={tol}: {misses.sum()} of {len(tasks)} runs, by function {misses.tolist()}")


if __name__ == "__main__":
    main()
