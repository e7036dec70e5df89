"""Mitigated energies on fake devices, through the runtime's Sampler. Energies are in mHa."""

from functools import cache

import numpy as np
import rustworkx
from qiskit.circuit.library import efficient_su2, qaoa_ansatz
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from scipy.optimize import minimize

from qiskit_ppe import Mitigation, PauliEnergy, PPEAnnealer, chemistry
from qiskit_ppe.chemistry.molecules import H3_ATOMS

from .fakes import quick
from .problems import ising_operator
from .tools import print_results

CIRCUITS = ("QAOA", "layered", "compact")
MOLECULES = {
    "H2": ("H 0 0 0; H 0 0 0.735", {}),
    "H3+": (H3_ATOMS, {"charge": 1}),
    "LiH": ("Li 0 0 0; H 0 0 1.595", {"freeze_core": True}),
}
SHOTS = 2_170_000
NOISES = {
    "plain": ({}, True),
    "rotated": ({"rotation": 0.05}, True),
    "rotated and twirled": ({"rotation": 0.05}, Mitigation(twirl=True)),
    "drifting": ({"drift": 0.2, "shots": SHOTS}, True),
}


@cache
def at_minimum(name):
    """Return an ansatz, its operator, its minimum and the exact energy."""
    molecule = chemistry.molecule(MOLECULES[name][0], ansatz="compact", **MOLECULES[name][1])
    ansatz, operator = molecule.ansatz, molecule.operator
    found = minimize(PauliEnergy(ansatz, operator).ideal, np.zeros(ansatz.num_parameters))
    return ansatz, operator, found.x, molecule.fci_energy


def whole_runs(name, fake, noise, seeds):
    """From Hartree-Fock, in 15 jobs and ten minutes of QPU time."""
    (ansatz, operator, x, fci), runs = at_minimum(name), []
    for seed in range(seeds):
        with quick(fake, **NOISES[noise][0]) as backend:
            # Aer's probabilities would bypass the noise that this context adds.
            options = {"mitigation": NOISES[noise][1], "probabilities": False}
            energy = PauliEnergy(ansatz, operator, backend, **options)
            annealer = PPEAnnealer(energy, seed=seed, progress=False, max_shots=SHOTS)
            expected, result = annealer.forecast(0 * x), annealer.minimize(x0=0 * x)
        errors = 1e3 * np.array([result.raw_fun - fci, result.fun - fci, result.stderr])
        seconds = 2 * result.jobs + result.shots * expected.shot_seconds
        runs.append([*errors, result.jobs, expected.qpu_seconds, seconds, result.success])
    raw, errors, stderr, jobs, forecast, seconds, success = np.transpose(runs)
    return (
        f"{name}, {fake}, {noise}: raw {raw.mean():.1f}, mitigated {errors.mean():.2f}, "
        f"rms {np.sqrt(np.mean(errors**2)):.2f}, median error bar {np.median(stderr):.2f}; "
        f"{success.sum():.0f} of {seeds} succeed; at most {jobs.max():.0f} jobs; "
        f"median {np.median(seconds):.0f} QPU s, forecast at most {forecast.max():.0f}"
    )


def textbook_noise(kind, rng):
    """Gate errors of 0.3% to 2% that depolarize or damp, or readout errors that outweigh them."""
    model, rate = NoiseModel(basis_gates=["rz", "sx", "x", "cz"]), rng.uniform(0.003, 0.02)
    two, one = depolarizing_error(rate / (1 + 3 * (kind == "readout")), 2), None
    if kind == "damping":
        two, one = amplitude_damping_error(rate / 2), amplitude_damping_error(rate / 20)
        two = two.tensor(two)
    model.add_all_qubit_quantum_error(two, "cz")
    model.add_all_qubit_quantum_error(one or depolarizing_error(rate / 20, 1), ["sx", "x"])
    up, down = np.array([1, 3]) * (0.02 if kind == "readout" else 0.005)
    model.add_all_qubit_readout_error([[1 - up, up], [down, 1 - down]])
    options = {"noise_model": model, "method": "density_matrix", "max_parallel_threads": 1}
    return SamplerV2(options={"backend_options": options})


def generic_point(seed, shots=150_000):
    """Return the raw and the mitigated error, the error bar, and whether the message warns."""
    rng, circuit = np.random.default_rng(seed), CIRCUITS[seed % 3]
    if circuit == "QAOA":
        edges = rustworkx.undirected_gnm_random_graph(5, 6, seed=seed).edge_list()
        operator = SparsePauliOp.from_sparse_list([("ZZ", edge, 1) for edge in edges], 5)
        ansatz = qaoa_ansatz(operator, reps=2)
    elif circuit == "layered":
        ansatz, operator = efficient_su2(4, reps=2), ising_operator(4, 1.0)
    else:
        ansatz, operator = at_minimum("H3+")[:2]
    sampler = textbook_noise(("depolarizing", "damping", "readout")[seed // 3 % 3], rng)
    energy = PauliEnergy(ansatz, operator, sampler, measurement="groups", mitigation=True)
    x = rng.uniform(-np.pi, np.pi, ansatz.num_parameters)
    found, truth = energy.measure(x, shots, seed=seed), energy.ideal(x)
    return found.raw - truth, found.value - truth, found.stderr, "left out" in found.message


def generic_points(first=0, count=100):
    """Random points, which lie far from every reference."""
    seeds = np.arange(first, first + count)
    raw, error, stderr, warned = np.transpose([generic_point(int(seed)) for seed in seeds])
    covered = np.abs(error) < 3 * stderr
    lines = [f"Within 3 error bars: {covered.sum()} of {count}; warned of {warned @ ~covered} more"]
    for index, name in enumerate(CIRCUITS):
        own = seeds % 3 == index
        rms = [1e3 * np.sqrt(np.mean(each[own] ** 2)) for each in (raw, error)]
        lines.append(
            f"{name}: rms raw {rms[0]:.1f}, mitigated {rms[1]:.1f}, median error bar "
            f"{1e3 * np.median(stderr[own]):.1f}, {covered[own].sum()} of {own.sum()} within 3"
        )
    return "\n".join(lines)


def main():
    tasks = [(whole_runs, (name, "FakeBoston", "plain", 8)) for name in reversed(MOLECULES)]
    tasks += [(generic_points, ())]
    tasks += [(whole_runs, ("H3+", "FakeBoston", noise, 4)) for noise in list(NOISES)[1:]]
    print_results(tasks)


if __name__ == "__main__":
    main()
