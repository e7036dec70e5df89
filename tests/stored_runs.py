"""The calls whose checkpoints are kept in tests/data. Neither may ever change."""

import numpy as np
from qiskit.circuit.library import qaoa_ansatz
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import SamplerV2

from qiskit_ppe import PauliEnergy, PoissonProduct, PPEAnnealer

COST = SparsePauliOp(["ZZII", "IZZI", "IIZZ", "ZIZI", "XIII"], [1.0, 1.0, 1.0, 1.0, 0.5])
KINDS = {
    "circuit": {"max_shots": 60_000, "max_jobs": 80},
    "simulator": {"max_shots": 20_000, "max_jobs": 50, "chains": 2},
    "weighted": {"max_shots": 40_000, "max_jobs": 60},
    "schedule": {"betas": [1, 2], "steps": 15, "kernel": PoissonProduct()},
    "function": {"maxfev": 500},
    "noiseless": {"maxfev": 200},
}


def landscape(x):
    return np.cos(x[0]) + 0.5 * np.sin(x[1])


def run(kind, path, **changes):
    options = {"seed": 0, "checkpoint": path, **KINDS[kind], **changes}
    if kind in ("function", "noiseless"):
        rng, noise = np.random.default_rng(1), 0.1 * (kind == "function")
        return PPEAnnealer(**options).minimize(
            lambda x: landscape(x) + rng.normal(0, noise), [1, 1]
        )
    sampler = SamplerV2() if kind == "circuit" else None
    ansatz = qaoa_ansatz(
        SparsePauliOp(COST.paulis[:4], [1, 1, 1, 2**0.5 if kind == "weighted" else 1])
    )
    return PPEAnnealer(
        PauliEnergy(ansatz, COST, sampler, measurement="groups"), **options
    ).minimize()
