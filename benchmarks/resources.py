"""Time and memory: LiH, the library's own share, worker processes, and wide problems."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from unittest.mock import patch

import numpy as np
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import PauliList, SparsePauliOp
from qiskit_aer.primitives import SamplerV2

from qiskit_ppe import PauliEnergy, PPEAnnealer
from qiskit_ppe.backends import simulator
from qiskit_ppe.backends.statevector import AerEngine

from .problems import ising_operator, problem
from .tools import clock, isolated, timed


def anneal(name, shots, **options):
    """Return the seconds in all, and the share outside simulating circuits and drawing shots."""
    case = problem(name)
    annealer = PPEAnnealer(case.energy, max_shots=shots, seed=0, progress=False, **options)
    with clock(simulator.SimulatorSource, "_simulate") as simulating:
        _, seconds = timed(annealer.minimize, x0=case.start(0))
    return seconds, 1 - sum(simulating) / seconds


def on_aer_statevectors():
    with patch.object(simulator, "make_engine", AerEngine):
        # A short run first, so that loading the transpiler is not timed.
        anneal("H3+", 3e3)
        return anneal("H3+", 3e5)


def with_workers(workers):
    options = {"chains": 8, "betas": [300, 1000], "steps": 80}
    with ProcessPoolExecutor(workers, mp_context=multiprocessing.get_context("spawn")) as pool:
        # A short run first, so that starting the workers is not timed.
        anneal("LiH", None, executor=pool, **{**options, "steps": 2})
        return anneal("LiH", None, executor=pool, **options)[0]


def fifty_qubits():
    sampler = SamplerV2(options={"backend_options": {"method": "matrix_product_state"}})
    ansatz = real_amplitudes(50, reps=1, entanglement="linear")
    energy = PauliEnergy(ansatz, ising_operator(50, 1.0), sampler, measurement="groups")
    annealer = PPEAnnealer(energy, betas=[1, 2], steps=10, max_shots=1e5, seed=0, progress=False)
    result, seconds = timed(annealer.minimize, x0=np.zeros(100))
    return result.nit, seconds


def many_terms(density):
    rng = np.random.default_rng(0)
    letters = rng.integers(1, 4, (100_000, 30)) * (rng.random((100_000, 30)) < density)
    paulis = PauliList.from_symplectic(letters & 2 > 0, letters & 1 > 0)
    operator = SparsePauliOp(paulis, rng.normal(size=100_000))

    def prepare():
        energy = PauliEnergy(real_amplitudes(30), operator, SamplerV2(), measurement="groups")
        return PPEAnnealer(energy).forecast()

    return timed(prepare)[1]


def main():
    for name, shots in [("LiH", 3e7), ("H3+", 3e5), ("H3+", 3e6), ("H3+", 3e7), ("H3+", 3e9)]:
        (seconds, own), memory = isolated(anneal, name, shots)
        print(f"{name}, {shots:.0e} shots: {seconds:.1f} s, {own:.0%} own, {memory:.0f} MB")
    (seconds, own), _ = isolated(on_aer_statevectors)
    print(f"H3+, 3e5 shots, with Aer for the statevectors: {seconds:.1f} s, {own:.0%} own")
    one, two = with_workers(1), with_workers(2)
    print(f"8 chains of LiH: {one:.1f} s with one worker, {two:.1f} s with two: {one / two:.2f}x")
    (steps, seconds), memory = isolated(fifty_qubits)
    print(f"50 qubits: {steps} steps in {seconds:.1f} s, {memory:.0f} MB")
    for density in (0.25, 1.0):
        seconds, memory = isolated(many_terms, density)
        print(f"100,000 terms of weight {30 * density:g}: {seconds:.1f} s, {memory:.0f} MB")


if __name__ == "__main__":
    main()
