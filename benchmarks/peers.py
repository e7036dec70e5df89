"""The other optimizers, each with the settings that the race tunes."""

import contextlib
import warnings
from dataclasses import replace

import cma
import numpy as np
from excitationsolve.excitation_solve_scipy import ExcitationSolveScipy
from qiskit_algorithms.optimizers import COBYLA, NFT, SPSA
from qiskit_algorithms.utils import algorithm_globals

from qiskit_ppe.core.ledger import Ledger
from qiskit_ppe.core.measure import report
from qiskit_ppe.core.space import at_natural_scale, make_space
from qiskit_ppe.core.user_energy import open_source
from qiskit_ppe.descent.gradient import ShiftProbe

FUNCTION_NOISE = 0.07


class Shots:
    """What a peer measures with: the same quiet bases and shift rules that we use."""

    def __init__(self, energy, shots, seed):
        self.source, self.shots = open_source(energy, Ledger()), shots
        self.rng = np.random.default_rng(seed)
        self.space = at_natural_scale(
            make_space(None, energy.num_parameters, None), self.source.structure.spectra
        )
        self.probe = ShiftProbe(self.source, self.space, rough=False)
        spectrum = max(self.source.structure.spectra, key=lambda spectrum: spectrum.top)
        self.frequency = spectrum.typical

    @property
    def spent(self):
        return self.source.ledger.spent[:2]

    def function(self, evaluations):
        def fun(x):
            if self.source.ledger.jobs % 16 == 4:
                self.source.learner.retune()
            points, each = np.atleast_2d(x), max(1, int(self.shots // evaluations))
            values = self.source.estimate(points, np.ones(len(points), int), each, self.rng)
            return values if np.ndim(x) == 2 else values[0]

        return fun

    def gradient(self, x, shots):
        """Return the gradient and its variance."""
        found = self.probe(x[None], self.probe.frequencies**2, shots, self.rng)
        return np.bincount(self.probe.axes, found.slope[0], len(x)), found.slope_variance.sum()

    def last_measurement(self, x, shots):
        return report(self.source, x, shots, self.rng, pilots=True)


class EqualShots(Shots):
    """What Qiskit's Estimators measure with: equal shots for each qubit-wise group."""

    def __init__(self, energy, shots, seed):
        super().__init__(energy, shots, seed)
        source = self.source
        source.start_plan("groups", None)
        count = len(source.plan.shares)
        source.plan, source.learner.adapts = (
            replace(source.plan, shares=np.full(count, 1 / count)),
            False,
        )

    def function(self, evaluations):
        def fun(x):
            points, groups = np.atleast_2d(x), len(self.source.plan.shares)
            each = max(1, int(self.shots // evaluations // groups)) * groups
            values = self.source.estimate(points, np.ones(len(points), int), each, self.rng)
            return values if np.ndim(x) == 2 else values[0]

        return fun


class Function:
    """A bare function with Gaussian noise. Its budget is in evaluations."""

    frequency = 1.0

    def __init__(self, energy, evaluations, seed):
        self.energy, self.shots, self.calls = energy, evaluations, 0
        self.rng = np.random.default_rng(seed)

    @property
    def spent(self):
        return self.calls, self.calls

    def __call__(self, x):
        self.calls += len(np.atleast_2d(x))
        return self.energy.ideal(x) + self.rng.normal(0, FUNCTION_NOISE, np.shape(x)[:-1])

    def function(self, evaluations):
        return self


class Calls(Function):
    """A bare function with real shots."""

    def __init__(self, case, evaluations, seed):
        super().__init__(None, evaluations, seed)
        self.case, self.space = case, make_space(None, case.size, None)

    def __call__(self, x):
        self.calls += len(rows := np.atleast_2d(x))
        values = np.array([self.case.value(row, self.rng) for row in rows])
        return values if np.ndim(x) == 2 else values[0]


def spsa(meter, x0, evaluations, gain):
    algorithm_globals.random_seed = int(meter.rng.integers(2**31))
    steps = ((evaluations or int(meter.shots)) - 1) // 2
    k, size = np.arange(1, steps + 1), np.sqrt(len(x0))
    optimizer = SPSA(
        maxiter=steps,
        last_avg=steps // 4,
        learning_rate=gain / size / meter.frequency**2 / (1 + k / 10) ** 0.602,
        perturbation=1 / size / meter.frequency / k**0.101,
    )
    optimizer.set_max_evals_grouped(2)
    return optimizer.minimize(meter.function(evaluations), x0).x


def nft(meter, x0, sweeps, reset):
    steps = sweeps * len(x0) or int((meter.shots - 2) / (2 + 1 / reset))
    fun = meter.function(2 * steps + -(-steps // reset) + 1)
    # NFT fits one sinusoid of period 2 pi, so the parameters are scaled to the main frequency.
    optimizer = NFT(maxiter=steps, maxfev=10**9, reset_interval=reset)
    return (
        optimizer.minimize(lambda y: fun(y / meter.frequency), x0 * meter.frequency).x
        / meter.frequency
    )


def excitation_solve(meter, x0, sweeps):
    optimizer = ExcitationSolveScipy(
        sweeps, tol=0, param_scaling=0.5 / meter.source.structure.spectra[0].base
    )
    return optimizer.minimize(meter.function(4 * sweeps * len(x0) + 1), x0).x


def cobyla(meter, x0, evaluations, radius=1):
    most = evaluations or int(meter.shots)
    optimizer = COBYLA(maxiter=most, rhobeg=radius / meter.frequency, tol=1e-6)
    return optimizer.minimize(meter.function(evaluations), x0).x


def cma_es(meter, x0, evaluations, sigma):
    fun, seed = meter.function(evaluations), int(meter.rng.integers(1, 2**31))
    strategy = cma.CMAEvolutionStrategy(x0, sigma, {"seed": seed, "verbose": -9, "popsize": 16})
    for _ in range(evaluations // strategy.popsize):
        points = strategy.ask()
        strategy.tell(points, fun(np.array(points)).tolist())
    return strategy.result.xfavorite


def adam(meter, x, steps, rate):
    """On shift-rule gradients, with a rate that falls to zero."""
    mean = square = 0
    for step in range(1, steps + 1):
        slope, _ = meter.gradient(x, meter.shots / steps)
        mean, square = 0.8 * mean + 0.2 * slope, 0.99 * square + 0.01 * slope**2
        direction = mean / (1 - 0.8**step) / np.sqrt(square / (1 - 0.99**step) + 1e-30)
        x = x - rate / meter.frequency * (1 - (step - 1) / steps) * direction
    return x


def gcans(meter, x, most_steps, rate):
    """Gu et al., arXiv:2108.10434: the shots grow as the gradient shrinks."""
    least = shots = meter.shots / most_steps
    left, mean, noise, step = meter.shots, 0, 0, 0
    while left >= least:
        slope, variance = meter.gradient(x, shots := min(shots, left))
        left, step, x = left - shots, step + 1, x - rate / meter.frequency**2 * slope
        mean, noise = 0.9 * mean + 0.1 * slope, 0.9 * noise + 0.1 * variance * shots
        shots = max(least, 0.2 * noise * (1 - 0.9**step) / (mean @ mean))
    return x


PEERS = {
    "Qiskit's SPSA": spsa,
    "Qiskit's COBYLA": cobyla,
    "SPSA": spsa,
    "NFT": nft,
    "ExcitationSolve": excitation_solve,
    "COBYLA": cobyla,
    "CMA-ES": cma_es,
    "Adam": adam,
    "gCANS": gcans,
}


def run_peer(name, setting, meter, x0):
    """Return the point found. A setting ends in its number of starts, which share the shots."""
    *options, starts = setting
    budget = meter.shots
    with warnings.catch_warnings(), contextlib.redirect_stdout(None):
        warnings.simplefilter("ignore")
        if starts == 1:
            return np.asarray(PEERS[name](meter, x0.copy(), *options))
        # Short runs from our own random starts, a comparison, and a long run from the winner.
        meter.shots = 0.55 * budget / starts
        ends = [
            PEERS[name](meter, x, *options)
            for x in [x0, *meter.space.scatter(x0, starts - 1, meter.rng)]
        ]
        meter.shots = 0.05 * budget
        best = ends[np.argmin(meter.function(starts)(np.array(ends)))]
        meter.shots = 0.4 * budget
        return np.asarray(PEERS[name](meter, np.array(best), *options))
