"""The calls whose checkpoints are kept in tests/data. Neither may ever change."""

from functools import cache

import numpy as np
from qiskit.circuit.library import qaoa_ansatz, real_amplitudes
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_ppe import (
    PauliEnergy,
    PoissonProduct,
    PPEAnnealer,
    PPEDeflation,
    anneal_population,
    sample,
)

COST = SparsePauliOp(["ZZII", "IZZI", "IIZZ", "ZIZI", "XIII"], [1.0, 1.0, 1.0, 1.0, 0.5])
KINDS = {
    "circuit": {"max_shots": 60_000, "max_jobs": 80},
    "simulator": {"max_shots": 20_000, "max_jobs": 50, "chains": 2},
    "weighted": {"max_shots": 40_000, "max_jobs": 60},
    "schedule": {"betas": [1, 2], "steps": 15, "kernel": PoissonProduct()},
    "function": {"maxfev": 500},
    "noiseless": {"maxfev": 200},
    "chain": {"max_shots": 200_000, "maxiter": 60},
    "valley": {"tol": 0.02, "trace_share": 0.002},
    "layered": {"max_shots": 200_000, "max_jobs": 60},
    "device": {"max_shots": 20_000, "max_jobs": 10},
}
VALLEY = SparsePauliOp(["ZZ", "XX"], [-1.05, 0.95])
SPINS = SparsePauliOp(["IZZ", "ZZI", "IIX", "IXI", "XII"], [-1, -1, -0.7, -0.7, -0.7])


def landscape(x):
    return np.cos(x[0]) + 0.5 * np.sin(x[1])


@cache
def energy_and_start(kind):
    if kind == "valley":
        return PauliEnergy(real_amplitudes(2, reps=0), VALLEY), [0.4, -0.4]
    if kind == "layered":
        return PauliEnergy(real_amplitudes(3, reps=1), SPINS), [2, -1, 0.5, 3, 1.5, -2]
    if kind == "device":
        ansatz, operator = real_amplitudes(1, reps=0), SparsePauliOp(["Z", "X"], [-1, 0.5])
        return PauliEnergy(ansatz, operator, FakeManilaV2(), mitigation=True), [0]
    sampler = SamplerV2() if kind == "circuit" else None
    ansatz = qaoa_ansatz(
        SparsePauliOp(COST.paulis[:4], [1, 1, 1, 2**0.5 if kind == "weighted" else 1])
    )
    return PauliEnergy(ansatz, COST, sampler, measurement="groups"), None


def run(kind, path, **changes):
    options = {"seed": 0, "checkpoint": path, **KINDS[kind], **changes}
    if kind in ("function", "noiseless"):
        rng, noise = np.random.default_rng(1), 0.1 * (kind == "function")
        return PPEAnnealer(**options).minimize(
            lambda x: landscape(x) + rng.normal(0, noise), [1, 1]
        )
    energy, start = energy_and_start(kind)
    return PPEAnnealer(energy, **options).minimize(x0=start)


def population(path):
    energy = energy_and_start("simulator")[0]
    return anneal_population(energy, 0.6, walkers=40, seed=0, checkpoint=path)


def walk(path):
    return sample(energy_and_start("simulator")[0], 2, [0.3, 0.3], 60, seed=0, checkpoint=path)


def study(path, **changes):
    ansatz, options = real_amplitudes(2, reps=1), {"max_shots": 60_000, "max_jobs": 40, "seed": 0}
    solver = PPEDeflation(None, ansatz, checkpoint=path, **options, **changes)
    return solver.compute_eigenvalues(VALLEY, [SparsePauliOp("ZZ")])
