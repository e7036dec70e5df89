"""Excited states: how often each level is within ``tol``, and the gap beside Qiskit's VQD."""

import warnings
from functools import cache

import numpy as np
from qiskit.circuit.library import real_amplitudes
from scipy.optimize import minimize

from qiskit_ppe import PauliEnergy, PPEDeflation, chemistry

from .peers import Shots, cobyla, spsa
from .problems import WATER, ising_operator
from .tools import print_results

# Nothing was tuned on the last two.
MOLECULES = {
    "H2": ("H 0 0 0; H 0 0 0.735", None),
    "LiH": ("Li 0 0 0; H 0 0 1.595", (2, 5)),
    "HeH+": ("He 0 0 0; H 0 0 0.8", None),
    "Water": (WATER, (4, 4)),
}
SETTINGS = {
    spsa: [(calls, gain) for calls in (300, 1200) for gain in (0.3, 1, 3)],
    cobyla: [(calls, radius) for calls in (100, 400) for radius in (0.3, 1)],
}


@cache
def spectrum(name, k):
    """Return the ansatzes, the operator and the exact levels."""
    warnings.simplefilter("ignore")
    if name == "Ising":
        operator = ising_operator(4, 1.0)
        return (
            [real_amplitudes(4, reps=4)] * k,
            operator,
            np.linalg.eigvalsh(operator.to_matrix())[:k],
        )
    atoms, space = MOLECULES[name]
    molecule = chemistry.molecule(atoms, charge=name.count("+"), active_space=space, states=k)
    return molecule.ansatzes, molecule.operator, molecule.fci_energies


def floors(ansatzes, operator):
    """Return the levels that the ansatzes reach without noise."""
    lower = []
    for ansatz in ansatzes:
        plain = PauliEnergy(ansatz, operator)
        energy = plain.deflated(lower, plain.gamma) if lower else plain
        x = minimize(energy.ideal, np.full(ansatz.num_parameters, 0.01), tol=1e-4).x
        lower.append(ansatz.assign_parameters(x))
        yield plain.ideal(x)


def within_tol(name, tol, seeds):
    ansatzes, operator, exact = spectrum(name, 3)
    solvers = (PPEDeflation(None, ansatzes, tol=tol, seed=seed) for seed in range(seeds))
    runs = [solver.compute_eigenvalues(operator) for solver in solvers]
    hits = np.sum([np.abs(run.eigenvalues - exact) <= tol for run in runs], axis=0)
    shots, jobs = np.median([(run.shots, run.jobs) for run in runs], axis=0)
    limit = np.round(1e3 * (list(floors(ansatzes, operator)) - exact), 1)
    cost = f"{shots:.2g} shots in {jobs:.0f} jobs"
    return f"{name}: {hits} of {seeds} within {tol}, for {cost}; floors {limit}"


def vqd_gap(name, shots, peer, setting, seed):
    """Deflate as VQD does, with our measuring, a weight from the exact gap, and fresh values.

    VQD itself reports its luckiest call, which would only add to the peer's error.
    """
    ansatzes, operator, exact = spectrum(name, 2)
    rng, lower, levels = np.random.default_rng(seed), [], []
    for ansatz in ansatzes:
        plain = PauliEnergy(ansatz, operator)
        energy = plain.deflated(lower, 2 * np.ptp(exact) + 0.1) if lower else plain
        start = rng.uniform(-np.pi, np.pi, ansatz.num_parameters) * (name == "Ising")
        x = peer(Shots(energy, 0.4 * shots, rng), start, *setting)
        lower.append(ansatz.assign_parameters(x))
        levels.append(plain.measure(x, int(0.1 * shots), seed=rng).value)
    return np.ptp(levels) - np.ptp(exact)


def gaps(name, shots, seeds=range(8), tuning=range(100, 102)):
    def rms(errors):
        return 1e3 * np.sqrt(np.mean(np.square(errors)))

    ansatzes, operator, exact = spectrum(name, 2)
    solvers = (PPEDeflation(None, ansatzes, max_shots=shots, seed=seed) for seed in seeds)
    ours = rms(
        [np.ptp(each.compute_eigenvalues(operator).eigenvalues) - np.ptp(exact) for each in solvers]
    )
    text = f"{name}, {shots:.0e} shots: the gap is {ours:.2g} thousandths off"
    for peer, settings in SETTINGS.items():
        best = min(settings, key=lambda s: rms([vqd_gap(name, shots, peer, s, i) for i in tuning]))
        text += f"; {peer.__name__} {rms([vqd_gap(name, shots, peer, best, i) for i in seeds]):.2g}"
    return text


if __name__ == "__main__":
    tasks = [(within_tol, ("Ising", 0.03, 10))]
    tasks += [(within_tol, (name, 1.59e-3, 5 if name == "Water" else 10)) for name in MOLECULES]
    print_results(tasks + [(gaps, (name, 2e6)) for name in ("H2", "LiH", "Ising")])
