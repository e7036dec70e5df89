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


def hundred_qubits():
    energy = on_ring(100)
    start, shifts = Problem(energy).start(0), np.pi / 2 * np.eye(200)
    lanes = energy._open(Ledger()).parts.each

    def slope(x):
        # Each parameter changes only its own part, which is far quicker to simulate.
        def part(i):
            groups, terms = energy._problem.groups.of_term[lanes[i].terms], lanes[i].terms
            patches = (
                energy._simulator.patch(terms[groups == g].tolist()) for g in lanes[i].groups
            )
            return sum(patch.means(x + np.outer([1, -1], shifts[i])) for patch in patches) @ [
                0.5,
                -0.5,
            ]

        return np.array([part(i) for i in range(200)])

    floor = minimize(
        energy.ideal, start, jac=slope, method="BFGS", options={"gtol": 1e-2, "maxiter": 150}
    ).fun
    result = PPEAnnealer(energy, max_shots=1e6, max_jobs=300, seed=0).minimize(x0=start)
    found = {"BFGS without noise": floor, f"ours in {result.jobs} jobs": energy.ideal(result.x)}
    for name, setting in (("SPSA", (600, 3, 1)), ("Adam", (20, 0.6, 1))):
        meter = Shots(on_ring(100, light_cones=False), 1e6, 0)
        found[name] = energy.ideal(run_peer(name, setting, meter, start))
    meter = Shots(energy, 1e6, 0)
    found["Adam with our cones"] = energy.ideal(run_peer("Adam", (60, 0.6, 1), meter, start))
    return ", ".join(f"{name} {value:.2f}" for name, value in found.items())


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
    tasks = [(function, ()) for function in (hundred_qubits, weighted_qaoa, sweeps, one_point)]
    tasks += [(effective_sample, (sites,)) for sites in (10, 100)]
    tasks += [(molecule, (WATER, {"max_shots": 3e7, "max_jobs": 20}))]
    print_results(tasks + [(molecule, (atoms, {})) for atoms in (WATER, BEH2)])


if __name__ == "__main__":
    main()
