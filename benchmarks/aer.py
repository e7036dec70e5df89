"""CPU time on Aer beside SPSA's, and on the fake devices. All settings are the defaults."""

import time
import warnings

import numpy as np
from qiskit import transpile
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import BackendEstimatorV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_algorithms import VQE
from qiskit_algorithms.optimizers import SPSA
from qiskit_ibm_runtime import fake_provider

from qiskit_ppe import PauliEnergy, PPEAnnealer, chemistry
from qiskit_ppe.chemistry.molecules import H3_ATOMS

from .problems import H2
from .tools import isolated


def cpu_time(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def readme():
    return real_amplitudes(2, reps=1), H2, AerSimulator(), 1.59e-3, None


def noisy_hydrogen():
    molecule, noise = chemistry.molecule("H 0 0 0; H 0 0 0.735"), NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(1e-3, 2), "cx")
    noise.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.01, 0.99]]))
    ansatz = transpile(molecule.ansatz, basis_gates=["rz", "sx", "x", "cx"], seed_transpiler=1)
    return ansatz, molecule.operator, AerSimulator(noise_model=noise), 5e-3, np.zeros(3)


def beside_spsa(make, seed):
    """Return the seconds and the ideal energy of SPSA, then ours, and our jobs."""
    ansatz, operator, backend, tol, x0 = make()
    energy, figures = PauliEnergy(ansatz, operator, backend), []
    for optimizer in (SPSA(maxiter=100), PPEAnnealer(energy, tol=tol, seed=seed)):
        solver = VQE(BackendEstimatorV2(backend=backend), ansatz, optimizer, initial_point=x0)
        result, seconds = cpu_time(solver.compute_minimum_eigenvalue, operator)
        figures += [seconds, energy.ideal(result.optimal_point)]
    return *figures, result.optimizer_result.jobs


def medians(make):
    runs = np.array([beside_spsa(make, seed) for seed in range(7)])
    words = "SPSA {:.1f} s, ideal energy {:.4f}; ours {:.1f} s, ideal energy {:.4f}, {:.0f} jobs"
    words = words.format(*np.median(runs, axis=0))
    return f"{make.__name__}: {words}, at most {runs[:, -1].max():.0f}"


def bare_vqe(group):
    """What it costs in time that a function gets one point at a time."""
    ansatz, operator, backend, *_ = readme()
    annealer = PPEAnnealer(maxfev=1000, seed=1)
    annealer.set_max_evals_grouped(group)
    solver = VQE(BackendEstimatorV2(backend=backend), ansatz, annealer, initial_point=np.ones(4))
    result, seconds = cpu_time(solver.compute_minimum_eigenvalue, operator)
    return f"Bare VQE in batches of {group}: {seconds:.1f} s, {result.optimizer_result.jobs} jobs"


def mitigated_h3(name):
    warnings.simplefilter("ignore")
    molecule = chemistry.molecule(H3_ATOMS, charge=1, ansatz="compact")
    backend = getattr(fake_provider, name)()

    def run():
        energy = PauliEnergy(molecule.ansatz, molecule.operator, backend, mitigation=True)
        return PPEAnnealer(energy, max_shots=1e6, seed=0).minimize(x0=[0, 0])

    result, seconds = cpu_time(run)
    error = 1e3 * (result.fun - molecule.fci_energy)
    return f"{name}: {seconds:.1f} s, {result.jobs} jobs, {error:+.1f} mHa"


def main():
    for make in (readme, noisy_hydrogen):
        print(medians(make), flush=True)
    print(bare_vqe(1), bare_vqe(1000), sep="\n")
    for name in ("FakeManilaV2", "FakeBoston"):
        print("{}, {:.0f} MB".format(*isolated(mitigated_h3, name)), flush=True)


if __name__ == "__main__":
    main()
