"""H3+ from random starts through Aer's sampler, in ten minutes of QPU time."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from unittest.mock import patch

import numpy as np
from qiskit_aer.primitives import SamplerV2

from qiskit_ppe import PauliEnergy, PPEAnnealer, chemistry
from qiskit_ppe.circuit.plans import Plan
from qiskit_ppe.plots import CHEMICAL_ACCURACY
from tests.wrappers import Counting

from .tools import clock, timed


def one_run(seed):
    molecule, counting = chemistry.h3_plus(), Counting()
    energy = PauliEnergy(molecule.ansatz, molecule.operator, counting, measurement="groups")
    annealer = PPEAnnealer(energy, max_jobs=150, max_shots=850_000, seed=seed, progress=False)
    expected = annealer.forecast()
    with (
        clock(SamplerV2, "_run") as sampling,
        patch.object(Plan, "orders", autospec=True, side_effect=Plan.orders) as orders,
    ):
        result, seconds = timed(annealer.minimize)
    assert (result.shots, result.jobs) == (counting.shots, counting.jobs)
    used = sum(call.args[1] * call.args[2] for call in orders.call_args_list)
    return {
        "error, mHa": 1e3 * (energy.ideal(result.x) - molecule.fci_energy),
        "shots": result.shots,
        "jobs": result.jobs,
        "padding": 1 - used / result.shots,
        "forecast / shots": expected.shots / result.shots,
        "forecast / jobs": expected.jobs / result.jobs,
        "seconds": seconds,
        "the sampler's share of them": sum(sampling) / seconds,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    with ProcessPoolExecutor(parser.parse_args().workers) as pool:
        runs = list(pool.map(one_run, range(20)))
    print(f"Within 1.59 mHa: {sum(r['error, mHa'] < 1e3 * CHEMICAL_ACCURACY for r in runs)} of 20")
    for name in runs[0]:
        low, median, high = np.quantile([run[name] for run in runs], [0, 0.5, 1])
        print(f"{name}: median {median:.4g}, from {low:.4g} to {high:.4g}")


if __name__ == "__main__":
    main()
