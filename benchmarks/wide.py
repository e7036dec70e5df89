"""Shallow circuits of 10 to 1,000 qubits."""

import numpy as np
from scipy.optimize import minimize

from qiskit_ppe import PauliEnergy, PPEAnnealer, sample
from qiskit_ppe.core.ledger import Ledger

from .peers import Shots, run_peer
from .problems import Problem, ring
from .tools import isolated, print_results, timed

SETTINGS = {
    "SPSA": [(steps, gain, 1) for steps in (600, 2400) for gain in (0.2, 0.8)],
    "Adam with our cones": [(steps, rate, 1) for steps in (60, 200) for rate in (0.3, 0.8)],
}


def on_ring(sites, **options):
    return PauliEnergy(*ring(sites), **options)


def effective_sample(sites):
    """The cost of one, by the median over the parameters of the ESS of their cosine."""
    from arviz_stats.base import array_stats

    steps, start = [], np.append(np.zeros(sites), np.full(sites, 0.5))
    trace = sample(on_ring(sites), 10, start, 200 * sites, chains=2, seed=0, callback=steps.append)
    sweeps = np.cos(trace.at(10).x[:, :: 2 * sites])
    ess = np.median(array_stats.ess(np.moveaxis(sweeps, -1, 0)))
    return f"{sites} qubits: {steps[-1].shots / ess:.3g} shots and {steps[-1].jobs / ess:.3g} jobs"


def sweep_seconds(sites):
    energy = on_ring(sites)
    sample(energy, 10, np.zeros(2 * sites), 2 * sites, seed=0, warmup=0)
    return timed(sample, energy, 10, np.zeros(2 * sites), 2 * sites, seed=1, warmup=0)[1]


def sweeps():
    return "; ".join(
        "a sweep of {} qubits: {:.2f} s, {:.0f} MB".format(n, *isolated(sweep_seconds, n))
        for n in (100, 1000)
    )


def noiseless_floor():
    """BFGS with exact gradients on 100 qubits."""
    energy, shifts = on_ring(100), np.pi / 2 * np.eye(200)
    parts, group_of = energy._open(Ledger()).parts.each, energy._problem.groups.of_term

    def slope(x, i):
        # Each parameter changes only its own part, which is far quicker to simulate.
        terms, points = parts[i].terms, x + np.outer([1, -1], shifts[i])
        patches = [terms[group_of[terms] == group].tolist() for group in parts[i].groups]
        up, down = sum(energy._simulator.patch(each).means(points) for each in patches)
        return (up - down) / 2

    found = minimize(
        energy.ideal,
        Problem(energy).start(0),
        jac=lambda x: np.array([slope(x, i) for i in range(200)]),
        method="BFGS",
        options={"gtol": 1e-2, "maxiter": 150},
    )
    return f"100 qubits, BFGS without noise: {found.fun:.2f}"


def hundred_qubits(name):
    """A million shots from the start of seed 0. A peer's setting is chosen on another start."""
    energy = on_ring(100, light_cones=name != "SPSA")
    starts = Problem(energy).start
    if name == "Ours":
        result = PPEAnnealer(
            energy, max_shots=1e6, max_jobs=300, final_share=0.01, seed=0
        ).minimize(x0=starts(0))
        return f"100 qubits, ours in {result.jobs} jobs: {energy.ideal(result.x):.2f}"

    def reached(setting, seed):
        meter = Shots(energy, 1e6, seed)
        return energy.ideal(run_peer(name.split()[0], setting, meter, starts(seed)))

    best = min(SETTINGS[name], key=lambda setting: reached(setting, 1000))
    return f"100 qubits, {name} at {best}: {reached(best, 0):.2f}"


def main():
    tasks = [(noiseless_floor, ()), (sweeps, ())]
    tasks += [(hundred_qubits, (name,)) for name in ("Ours", *SETTINGS)]
    print_results(tasks + [(effective_sample, (sites,)) for sites in (10, 100)])


if __name__ == "__main__":
    main()
