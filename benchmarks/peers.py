"""The other optimizers, each with the settings that the race searches."""

import contextlib
import warnings
from itertools import product

import cma
import numpy as np
from excitationsolve.excitation_solve_scipy import ExcitationSolveScipy
from qiskit_algorithms.optimizers import COBYLA, NFT, SPSA
from qiskit_algorithms.utils import algorithm_globals

from qiskit_ppe.core.ledger import Ledger
from qiskit_ppe.core.user_energy import open_source


class Objective:
    """Equal shots for each evaluation, with the same variance-aware groups that we use."""

    def __init__(self, energy, shots, evaluations, seed):
        self.source = open_source(energy, Ledger())
        self.each = max(1, int(shots // evaluations))
        self.rng = np.random.default_rng(seed)
        self.spectrum = max(self.source.spectra, key=lambda spectrum: spectrum.top)

    def __call__(self, x):
        if self.source.ledger.jobs % 16 == 4:
            self.source.retune()
        points = np.atleast_2d(x)
        values = self.source.estimate(points, np.ones(len(points), int), self.each, self.rng)
        return values if np.ndim(x) == 2 else values[0]


def spsa(objective, x0, seed, evaluations, gain):
    algorithm_globals.random_seed = seed
    # 50 evaluations calibrate the gain where none is given, and one measures the result.
    steps = (evaluations - 1 - 50 * (gain is None)) // 2
    fun = objective(evaluations)
    options = {}
    if gain is not None:
        k = np.arange(1, steps + 1)
        options = {
            "learning_rate": gain / np.sqrt(len(x0)) / (1 + k / 10) ** 0.602,
            "perturbation": 0.5 / np.sqrt(len(x0)) / k**0.101,
        }
    optimizer = SPSA(maxiter=steps, last_avg=steps // 4, **options)
    optimizer.set_max_evals_grouped(50)
    return optimizer.minimize(fun, x0).x, fun


def nft(objective, x0, seed, sweeps, reset):
    steps = sweeps * len(x0)
    fun = objective(2 * steps + -(-steps // reset) + 1)
    # NFT fits one sinusoid of period 2 pi, so the parameters are scaled to the main frequency.
    scale = fun.spectrum.top if fun.spectrum.order <= 2 else fun.spectrum.base
    optimizer = NFT(maxiter=steps, maxfev=10**9, reset_interval=reset)
    return optimizer.minimize(lambda y: fun(y / scale), x0 * scale).x / scale, fun


def excitation_solve(objective, x0, seed, sweeps):
    fun = objective(4 * sweeps * len(x0) + 1)
    optimizer = ExcitationSolveScipy(sweeps, tol=0, param_scaling=0.5 / fun.spectrum.base)
    return optimizer.minimize(fun, x0).x, fun


def cobyla(objective, x0, seed, per_parameter, radius):
    evaluations = per_parameter * (len(x0) + 2)
    fun = objective(evaluations)
    return COBYLA(maxiter=evaluations, rhobeg=radius, tol=1e-6).minimize(fun, x0).x, fun


def cma_es(objective, x0, seed, evaluations, sigma):
    fun = objective(evaluations)
    strategy = cma.CMAEvolutionStrategy(x0, sigma, {"seed": seed + 1, "verbose": -9})
    for _ in range(evaluations // strategy.popsize):
        points = strategy.ask()
        strategy.tell(points, fun(np.array(points)).tolist())
    return strategy.result.xfavorite, fun


PEERS = {
    "SPSA": (spsa, [(400, None), (400, 0.3), (400, 1.0), (1600, 0.3)]),
    "NFT": (nft, [*product((2, 4), (1, 32)), (12, 4)]),
    "ExcitationSolve": (excitation_solve, [(1,), (2,), (4,)]),
    "COBYLA": (cobyla, list(product((4, 10), (0.2, 1.0)))),
    "CMA-ES": (cma_es, list(product((300, 1200), (0.05, 1.0)))),
}


def run_peer(name, setting, energy, x0, shots, seed):
    """Return the point found and the jobs sent."""
    with warnings.catch_warnings(), contextlib.redirect_stdout(None):
        warnings.simplefilter("ignore")
        x, fun = PEERS[name][0](
            lambda evaluations: Objective(energy, shots, evaluations, seed),
            x0.copy(),
            seed,
            *setting,
        )
    assert fun.source.ledger.shots <= shots, (name, setting)
    return np.asarray(x), fun.source.ledger.jobs
