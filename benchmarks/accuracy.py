"""What a run gives for a tolerance, and what that costs. Energies are in mHa."""

import numpy as np

from qiskit_ppe import PPEAnnealer, chemistry

from .problems import WATER, from_molecule, problem
from .tools import print_results

TOL = 1.59e-3
ATOMS = {"LiH": "Li 0 0 0; H 0 0 1.595", "Water": WATER}
MOLECULES = ("Water", "BeH2", "HF", "LiH", "H4", "H2", "H3+")
STRETCHED = ("Stretched HCl", "Stretched NaH", "Stretched H4")
OTHERS = {"Layered": 0.03, "Heisenberg": 0.1, "XXZ ring": 0.05, "Layered Ising": 0.05, "QAOA": 0.01}
"""The tolerance on each problem that is no molecule."""


def seeds_of(name):
    return range(8 if name == "Water" else 20)


def runs(name, seeds, **options):
    case = problem(name)
    starts = [case.start(seed) * (case.fci is None) for seed in seeds]
    return [
        PPEAnnealer(case.energy, seed=seed, **options).minimize(x0=start)
        for seed, start in zip(seeds, starts, strict=True)
    ]


def frozen_core(name, seeds):
    """What an active core gains, and what it costs."""
    found = []
    for freeze in (True, False):
        case = from_molecule(chemistry.molecule(ATOMS[name], freeze_core=freeze))
        annealers = (PPEAnnealer(case.energy, tol=TOL, trace_share=0, seed=s) for s in range(seeds))
        found.append((case.fci, np.median([a.minimize(x0=case.start(0)).shots for a in annealers])))
    (frozen, few), (active, many) = found
    gain = 1e3 * (frozen - active)
    return f"{name}: an active core gains {gain:.2f}, for {many / few:.1f} times the shots"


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
    print_results([(frozen_core, ("Water", 1)), (frozen_core, ("LiH", 5)), *tasks])


if __name__ == "__main__":
    main()
