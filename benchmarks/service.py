"""Runs through the real client classes: under faults and kills, and what the jobs look like."""

import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeFez

from qiskit_ppe import PauliEnergy, PPEAnnealer, chemistry
from tests.problems import pair_energy
from tests.service import Api, Weather, connect, killing, until_done


def stormy_run(seed):
    """The device is recalibrated before each new process."""
    with tempfile.TemporaryDirectory() as folder:
        path, weather = Path(folder) / "run", Weather(seed, kills=3, requests=60)
        api = Api(fault=killing(weather, path))
        options = {"max_shots": 20_000, "max_jobs": 36, "seed": seed, "checkpoint": path}

        def call():
            api.recalibrate(weather.rng.uniform(-500, 500))
            return PPEAnnealer(pair_energy(connect(api)), progress=False, **options).minimize()

        result = until_done(call, path)
    assert weather.requests > 60
    return result.success and not api.repeats and result.shots == api.bill <= 20_000


def job_sizes(twirl):
    api, molecule = Api(FakeFez(), simulate=False), chemistry.h3_plus()
    sampler = SamplerV2(connect(api), options={"twirling": {"enable_gates": twirl}})
    energy = PauliEnergy(molecule.ansatz, molecule.operator, sampler)
    annealer = PPEAnnealer(energy, max_shots=300_000, max_jobs=40, seed=0, progress=False)
    annealer.minimize(x0=np.zeros(2))
    circuits, shots, instructions = np.transpose(
        [(j.circuits, j.program.shots, j.instructions) for j in api.jobs]
    )
    return (
        f"twirling {twirl}: {circuits.sum()} circuits in {len(shots)} jobs, "
        f"at most {circuits.max()} in one; "
        f"median {np.median(shots):.0f} shots a circuit; instructions a job: median "
        f"{np.median(instructions):.2g}, most {instructions.max():.2g}"
    )


def main():
    with patch("time.sleep"):
        for twirl in (False, True):
            print(job_sizes(twirl), flush=True)
        print(f"Whole, paid once and within the budget: {sum(map(stormy_run, range(20)))} of 20")


if __name__ == "__main__":
    main()
