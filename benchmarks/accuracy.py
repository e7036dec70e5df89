"""What a shot is worth, and what a run gives for a budget or a tolerance. Energies are in mHa."""

import numpy as np
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import SparsePauliOp

from qiskit_ppe import PauliEnergy, PPEAnnealer

from .problems import Problem, heisenberg, problem
from .tools import print_results

TOL = 1.59e-3
SEARCH_SHOTS = {"LiH": 2.5e5, "H4": 6e5, "Water": 4e6}
MOLECULES = ("Water", "BeH2", "HF", "LiH", "H4", "H2", "H3+")
STRETCHED = ("Stretched HCl", "Stretched NaH", "Stretched H4")
OTHERS = {"Layered": 0.03, "Heisenberg": 0.1, "XXZ ring": 0.05, "Layered Ising": 0.05, "QAOA": 0.01}
"""The tolerance on each problem that is no molecule."""


def seeds_of(name):
    return range(8 if name == "Water" else 20)


def hubbard(sites=3, repulsion=4):
    """An open chain in the Jordan-Wigner mapping, with one spin's sites first."""
    hops = [i + spin * sites for spin in (0, 1) for i in range(sites - 1)]
    terms = [(pair, [i, i + 1], -0.5) for i in hops for pair in ("XX", "YY")]
    terms += [("ZZ", [i, i + sites], repulsion / 4) for i in range(sites)]
    operator = SparsePauliOp.from_sparse_list(terms, 2 * sites)
    return Problem(PauliEnergy(real_amplitudes(2 * sites, reps=3), operator))


def shot_variance(name, seeds=20, shots=10**6):
    """Of `measure` at the minimum, with every shot counted; and its errors over its error bars."""
    models = {"Hubbard": hubbard, "Heisenberg": heisenberg}
    case, parts = models[name]() if name in models else problem(name), []
    x, inner = case.bottom(case.start(0)), case.energy._problem
    operator = inner.terms.gamma * inner.terms.normalized()
    for measurement in (None, "groups"):
        energy = PauliEnergy(inner.circuit, operator, measurement=measurement)
        found = [energy.measure(x, shots, seed=seed) for seed in range(seeds)]
        scores = [(each.value - energy.ideal(x)) / each.stderr for each in found]
        variance = np.mean([each.stderr**2 * shots for each in found])
        parts.append(f"{measurement} {variance:.3g}, rms score {np.std(scores, mean=0):.2f}")
    return f"{name}, variance of a shot: " + "; ".join(parts)


def runs(name, seeds, **options):
    case = problem(name)
    starts = [case.start(seed) * (case.fci is None) for seed in seeds]
    return [
        PPEAnnealer(case.energy, seed=seed, **options).minimize(x0=start)
        for seed, start in zip(seeds, starts, strict=True)
    ]


def point_error(name):
    found = runs(name, seeds_of(name), max_shots=SEARCH_SHOTS[name], final_share=0.001)
    error = np.median([problem(name).error(run.x) for run in found])
    return f"{name}, {SEARCH_SHOTS[name]:.2g} shots of search: median point {1e3 * error:.2f}"


def to_tolerance(name):
    """The control is a fixed budget of half the shots that the median run took."""
    case, found = problem(name), runs(name, seeds_of(name), tol=TOL)
    floor, shots = case.floor(case.start(0) * 0), np.median([run.shots for run in found])
    half = runs(name, seeds_of(name), max_shots=int(shots / 2))
    hits = [sum(abs(run.fun - floor) <= TOL for run in each) for each in (found, half)]
    true = np.median([case.energy.ideal(run.x) - floor for run in found])
    return (
        f"{name}, tol: {hits[0]} of {len(found)} within, {sum(run.success for run in found)} "
        f"succeed, median {shots:.2g} shots; excess over the true one "
        f"{np.nanmedian([run.excess for run in found]) / true:.2f}; half the shots {hits[1]}"
    )


def false_success(name):
    case, tol = problem(name), OTHERS[name]
    found = runs(name, range(10), tol=tol)
    heights = [case.energy.ideal(run.x) - case.floor(run.x) for run in found if run.success]
    return (
        f"{name}, tol {tol}: {len(heights)} of {len(found)} succeed, of which "
        f"{sum(height > 2 * tol for height in heights)} lie over 2 tol above their floor; median "
        f"{np.median([run.shots for run in found]):.2g} shots"
    )


def main():
    tasks = [(to_tolerance, (name,)) for name in MOLECULES + STRETCHED]
    tasks += [(false_success, (name,)) for name in OTHERS]
    tasks += [(point_error, (name,)) for name in SEARCH_SHOTS]
    print_results(tasks + [(shot_variance, (n,)) for n in (*SEARCH_SHOTS, "Hubbard", "Heisenberg")])


if __name__ == "__main__":
    main()
