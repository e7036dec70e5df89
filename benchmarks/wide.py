"""Shallow circuits of 10 to 1,000 qubits, and the simulator's speed on molecules."""

import numpy as np
from qiskit_aer.primitives import SamplerV2
from scipy.optimize import minimize

from qiskit_ppe import PauliEnergy, PPEAnnealer, chemistry, sample
from qiskit_ppe.core.ledger import Ledger

from .peers import Shots, run_peer
from .problems import Problem, problem, ring
from .tools import isolated, print_results, timed

WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
BEH2 = "Be 0 0 0; H 0 0 1.3264; H 0 0 -1.3264"
SETTINGS = {
    "SPSA": [(steps, gain, 1) for steps in (600, 2400) for gain in (0.2, 0.8)],
    "Adam": [(steps, rate, 1) for steps in (20, 40) for rate in (0.4, 0.8)],
    "Adam with our cones": [(steps, rate, 1) for steps in (60, 200) for rate in (0.3, 0.8)],
}


def on_ring(sites, **options):
    return PauliEnergy(*ring(sites), measurement="groups", **options)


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
    energy = on_ring(100, light_cones=name not in ("SPSA", "Adam"))
    starts = Problem(energy).start
    if name == "Ours":
        result = PPEAnnealer(energy, max_shots=1e6, max_jobs=300, seed=0).minimize(x0=starts(0))
        return f"100 qubits, ours in {result.jobs} jobs: {energy.ideal(result.x):.2f}"

    def reached(setting, seed):
        meter = Shots(energy, 1e6, seed)
        return energy.ideal(run_peer(name.split()[0], setting, meter, starts(seed)))

    best = min(SETTINGS[name], key=lambda setting: reached(setting, 1000))
    return f"100 qubits, {name} at {best}: {reached(best, 0):.2f}"


def weighted_qaoa():
    case = problem("Weighted QAOA")
    runs = [PPEAnnealer(case.energy, max_shots=1e6, seed=seed).minimize() for seed in range(20)]
    return f"Weighted QAOA on {runs[0].kernel}: {sum(case.in_best_basin(r.x) for r in runs)} of 20"


def solve(atoms, options):
    molecule = chemistry.molecule(atoms, freeze_core=True)
    energy = PauliEnergy(molecule.ansatz, molecule.operator, measurement="groups")
    annealer = PPEAnnealer(energy, seed=0, **options)
    result, seconds = timed(annealer.minimize, x0=np.zeros(energy.num_parameters))
    return f"{1e3 * (energy.ideal(result.x) - molecule.fci_energy):.2f} mHa in {seconds:.1f} s"


def molecule(atoms, options):
    return "{} {}: {}, {:.0f} MB".format(atoms[:2], options, *isolated(solve, atoms, options))


def one_point():
    water, rng = chemistry.molecule(WATER, freeze_core=True), np.random.default_rng(0)
    points, found = 0.1 * rng.normal(size=(370, 92)), {}
    ours = PauliEnergy(water.ansatz, water.operator, measurement="groups")
    source = ours._open(Ledger())
    source.average(points, np.full(370, 5000), rng)
    found["built-in"] = timed(source.average, points, np.full(370, 5000), rng)[1] / 370
    found["its statevector"] = timed(ours._simulator.engine.amplitudes, points)[1] / 370
    aer = PauliEnergy(water.ansatz, water.operator, SamplerV2(), measurement="groups")
    # Aer simulates the circuit anew for each of the bases, so two of them stand for all.
    found["Aer, at one row a basis"] = (
        timed(aer.draw, points[0], 1, batch_size=2)[1] / 2 * len(source.plan.shares)
    )
    return "Water, 5,000 shots a point: " + ", ".join(
        f"{k} {1e3 * v:.2g} ms" for k, v in found.items()
    )


def main():
    tasks = [(function, ()) for function in (noiseless_floor, weighted_qaoa, sweeps, one_point)]
    tasks += [(hundred_qubits, (name,)) for name in ("Ours", *SETTINGS)]
    tasks += [(effective_sample, (sites,)) for sites in (10, 100)]
    tasks += [(molecule, (WATER, {"max_shots": 3e7, "max_jobs": 20}))]
    print_results(tasks + [(molecule, (atoms, {})) for atoms in (WATER, BEH2)])


if __name__ == "__main__":
    main()
