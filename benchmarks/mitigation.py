"""Mitigated energies on fake devices, through the runtime's Sampler. Energies are in mHa."""

from functools import cache
from unittest.mock import patch

import numpy as np
from qiskit import transpile
from qiskit.circuit.library import efficient_su2
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import EstimatorV2
from scipy.optimize import minimize

from qiskit_ppe import Mitigation, PauliEnergy, PPEAnnealer, chemistry
from qiskit_ppe.backends.mitigation import experiment
from qiskit_ppe.chemistry.molecules import H3_ATOMS

from .fakes import device, noise_model, quick
from .problems import ising_operator
from .tools import print_results

MOLECULES = {
    "H2": ("H 0 0 0; H 0 0 0.735", {}),
    "H3+": (H3_ATOMS, {"charge": 1}),
    "LiH": ("Li 0 0 0; H 0 0 1.595", {"freeze_core": True}),
}
SHOTS = 1_900_000
NOISES = {
    "plain": ({}, True),
    "rotated": ({"rotation": 0.05}, True),
    "rotated and twirled": ({"rotation": 0.05}, Mitigation(twirl=True)),
    "drifting": ({"drift": 0.2, "shots": SHOTS}, True),
}


@cache
def at_minimum(name):
    """Return an ansatz, its operator, its minimum and the exact energy."""
    if name == "spins":
        ansatz, operator = efficient_su2(5, reps=3, entanglement="linear"), ising_operator(5, 1.0)
        start, exact = np.random.default_rng(0).uniform(-3, 3, 40), None
    else:
        molecule = chemistry.molecule(MOLECULES[name][0], ansatz="compact", **MOLECULES[name][1])
        ansatz, operator, exact = molecule.ansatz, molecule.operator, molecule.fci_energy
        start = np.zeros(ansatz.num_parameters)
    found = minimize(PauliEnergy(ansatz, operator).ideal, start, options={"maxiter": 200})
    return ansatz, operator, found.x, found.fun if exact is None else exact


def whole_runs(name, fake, noise, seeds):
    """From Hartree-Fock, in ten minutes of QPU time."""
    (ansatz, operator, x, fci), runs = at_minimum(name), []
    for seed in range(seeds):
        with quick(fake, **NOISES[noise][0]) as backend:
            energy = PauliEnergy(
                ansatz, operator, backend, measurement="groups", mitigation=NOISES[noise][1]
            )
            annealer = PPEAnnealer(energy, max_shots=SHOTS, max_jobs=20, seed=seed, progress=False)
            seconds, result = annealer.forecast(0 * x).qpu_seconds, annealer.minimize(x0=0 * x)
        runs.append(1e3 * np.array([result.raw_fun - fci, result.fun - fci, result.stderr]))
    raw, errors, stderr = np.transpose(runs)
    return (
        f"{name}, {fake}, {noise}: raw {raw.mean():.1f}, mitigated {errors.mean():.2f}, "
        f"stderr at most "
        f"{stderr.max():.2f}; {sum(np.abs(errors) < 2 * stderr)} of {seeds} "
        f"within 2 stderr; {seconds:.0f} QPU s"
    )


def exact_bias(name, fake):
    """Without shot noise: every cell is read from a density matrix. Also the error bar's price."""
    ansatz, operator, x, fci = at_minimum(name)

    def exact_cells(own, batch, shots, rng, **_):
        circuit = batch.circuit.remove_final_measurements(inplace=False)
        reads = {
            batch.circuit.find_bit(i.clbits[0]).index: batch.circuit.find_bit(i.qubits[0]).index
            for i in batch.circuit.data
            if i.name == "measure"
        }
        qubits = [reads[bit] for bit in sorted(reads)]
        active = frozenset(circuit.find_bit(q).index for i in circuit.data for q in i.qubits) | set(
            qubits
        )
        circuit.save_probabilities(qubits)
        simulator = AerSimulator(
            method="density_matrix", noise_model=noise_model(fake, active, 0, 0)
        )
        bindings = batch.bind(
            np.array([c.x for c in batch.cells]), np.array([c.angles for c in batch.cells])
        )
        binds = dict(
            zip(circuit.parameters, bindings.as_array(circuit.parameters).T.tolist(), strict=True)
        )
        result = simulator.run(circuit, parameter_binds=[binds], shots=1).result()
        kept = np.array([1 - 2 * device(fake).target["measure"][(q,)].error for q in qubits])
        signs = (
            1 - 2 * (np.arange(2 ** len(qubits))[:, None] >> np.arange(len(qubits)) & 1)
        ) * kept
        acts = own.problem.groups.terms.x | own.problem.groups.terms.z
        values = np.where(acts[:, None], signs, 1).prod(axis=2)
        return [
            np.tile(values[c.terms] @ result.data(i)["probabilities"], (4, 1))
            for i, c in enumerate(batch.cells)
        ]

    energy = PauliEnergy(ansatz, operator, device(fake), mitigation=Mitigation(noise_factors=(1,)))
    with patch.object(experiment, "run_cells", exact_cells):
        found = energy.measure(x, SHOTS, seed=0)
    ideal, gates = energy.ideal(x), energy._templates[False].circuit.count_ops()["cz"]
    return (
        f"{name}, {fake}: {gates} CZ, noiseless error {1e3 * (ideal - fci):.2f}, raw bias "
        f"{1e3 * (found.raw - ideal):.1f}, mitigated bias {1e3 * (found.value - ideal):.2f}"
    )


def price_of_accuracy(name, fake):
    ansatz, operator, x, _ = at_minimum(name)
    with quick(fake) as backend:
        energy = PauliEnergy(ansatz, operator, backend, mitigation=Mitigation(noise_factors=(1,)))
        found = energy.measure(x, SHOTS, seed=0)
    seconds = (
        SHOTS * (found.stderr / 1.59e-3) ** 2 * energy._templates[False].tariff.shot_seconds
        + 2 * found.jobs
    )
    return f"{name}, {fake}: an error bar of 1.59 takes {seconds:.0f} QPU s"


def against_the_estimator(level, seeds=8, executions=400_000):
    """H3+ at its minimum on a small fake. Level 0 stands for us."""
    ansatz, operator, x, _ = at_minimum("H3+")
    ideal, runs = PauliEnergy(ansatz, operator).ideal(x), []
    with quick("FakeManilaV2") as backend:
        isa = transpile(ansatz, backend, optimization_level=2, seed_transpiler=0)
        ours = PauliEnergy(isa, operator, backend, mitigation=True)
        estimator = EstimatorV2(backend, options={"resilience_level": level})
        prices = PauliEnergy(isa, operator, estimator)._templates[False]
        shots = executions / (prices._row_runs + prices._job_runs)
        for seed in range(seeds):
            if not level:
                runs.append(ours.measure(x, executions, seed=seed)[:2])
                continue
            estimator.options.simulator.seed_simulator = seed << 30
            data = (
                estimator.run([(isa, operator.apply_layout(isa.layout), x)], precision=shots**-0.5)
                .result()[0]
                .data
            )
            runs.append((data.evs, data.stds))
    errors, claimed = 1e3 * (np.array(runs) - [ideal, 0]).T
    return (
        f"{f'Estimator, level {level}' if level else 'Ours'}: bias {errors.mean():.1f}, "
        "spread "
        f"{errors.std(ddof=1):.1f}, claimed {claimed.mean():.1f}, "
        f"total {np.sqrt(np.mean(errors**2)):.1f}"
    )


def main():
    fakes = ("FakeBoston", "FakeFez")
    tasks = [(exact_bias, (name, fake)) for fake in fakes for name in ("LiH", "spins")]
    tasks += [(against_the_estimator, (level,)) for level in range(3)]
    tasks += [(whole_runs, (name, fake, "plain", 10)) for fake in fakes for name in ("H2", "H3+")]
    tasks += [(whole_runs, ("H3+", fakes[0], noise, 4)) for noise in list(NOISES)[1:]]
    tasks += [(price_of_accuracy, ("LiH", fakes[0]))]
    print_results(tasks)


if __name__ == "__main__":
    main()
