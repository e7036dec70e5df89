"""Runs through the real client classes: under faults and kills, their jobs, and drift."""

import tempfile
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeManilaV2

from qiskit_ppe import PauliEnergy, PPEAnnealer, chemistry
from qiskit_ppe.backends.primitives.faults import PlanUsedUp
from tests.problems import pair_energy
from tests.service import Api, Weather, connect, in_a_session, killing, until_done

from .aer import noisy_hydrogen
from .verdicts import KINDS


def stormy_run(seed):
    """The account has a second instance, and others use the plan up once during the run.

    The device is recalibrated before each new process. Half of the runs are in sessions.
    """
    with tempfile.TemporaryDirectory() as folder:
        path, weather, stops = Path(folder) / "run", Weather(seed, kills=3, requests=60), []
        options = {"max_shots": 20_000, "max_jobs": 36, "seed": seed, "checkpoint": path}
        dry = (("submit", "poll")[seed % 2], 2 + seed % 5)

        def fault(*request):
            if request == dry and not stops:
                api.used_by_others = api.plan_seconds
            return weather(*request)

        def call():
            api.recalibrate(weather.rng.uniform(-500, 500))
            other = Api(plan_seconds=1)
            energy = pair_energy(
                in_a_session(api, other) if seed % 4 < 2 else connect(api, other=other)
            )
            try:
                return PPEAnnealer(energy, progress=False, **options).minimize()
            except PlanUsedUp as error:
                stops.append(error)
                api.used_by_others = 0
                return call()

        api = Api(fault=killing(fault, path), plan_seconds=600)
        result = until_done(call, path)
    assert weather.requests > 60 and stops
    return result.success and not api.repeats and result.shots == api.bill <= 20_000


def warns_of_drift(seed):
    """A steady device: molecules and random circuits, under Aer's gate and readout noise.

    Half of the molecule's runs are mitigated, on a fake device whose readout error is uneven.
    """
    ansatz, operator, backend, _, x0 = noisy_hydrogen()
    rng = np.random.default_rng(seed)
    if kind := [None, *KINDS.values()][seed % 5]:
        # Wider circuits only take longer under noise.
        ansatz, operator, x0 = next(p for p in iter(lambda: kind(rng), None) if p[0].num_qubits < 5)
    if mitigation := seed % 10 == 0:
        backend = FakeManilaV2()
    energy = PauliEnergy(ansatz, operator, backend, mitigation=mitigation)
    limits = {
        "max_shots": 10 ** int(rng.integers(4 + mitigation, 7)),
        "max_jobs": int(rng.choice([12, 30])),
    }
    annealer = PPEAnnealer(energy, trace_share=0, seed=seed, **limits)
    return "drifted" in annealer.minimize(x0=x0).message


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
    warnings.simplefilter("ignore")
    with patch("time.sleep"):
        for twirl in (False, True):
            print(job_sizes(twirl), flush=True)
        print(f"Whole, paid once and within the budget: {sum(map(stormy_run, range(20)))} of 20")
    print(f"Steady devices that were said to drift: {sum(map(warns_of_drift, range(200)))} of 200")


if __name__ == "__main__":
    main()
