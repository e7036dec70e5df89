"""Another vendor's backend, with the habits that the providers' sources show. Aer runs its jobs."""

from collections import Counter

import numpy as np
from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import RXGate, RXXGate, RZGate
from qiskit.providers import BackendV2, JobStatus, Options
from qiskit.result import Result
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator


class Trap(BackendV2):
    """All of its qubits are coupled.

    Args:
        form: How a shot is written: "binary", "hex", "counts" alone, or counts that are "rounded".
        fault: Gets the job and the number of the wait. It may raise, or return another result.
    """

    def __init__(self, form="binary", fault=lambda job, wait: None, most_circuits=None, shots=2000):
        super().__init__(name="trap")
        self.form, self.fault, self.jobs, self._most = form, fault, [], most_circuits
        self.options.set_validator("shots", (1, shots))
        self._target = Target(num_qubits=5)
        for gate in (RXGate, RZGate, RXXGate):
            self._target.add_instruction(gate(Parameter("a")))
        self._target.add_instruction(Measure())

    @property
    def target(self):
        return self._target

    @property
    def max_circuits(self):
        return self._most

    @property
    def bill(self):
        return sum(job.shots * len(job.circuits) for job in self.jobs)

    @classmethod
    def _default_options(cls):
        return Options(shots=1, sampler_seed=7)

    def run(self, circuits, *, shots, sampler_seed=7):
        assert shots <= self.options.validator["shots"][1] and sampler_seed is None
        assert len(circuits) <= (self._most or np.inf)
        assert all({*each.count_ops()} <= {*self.target, "barrier"} for each in circuits)
        self.jobs.append(TrapJob(self, circuits, shots))
        return self.jobs[-1]

    def retrieve_job(self, job_id):
        return self.jobs[int(job_id)]


class TrapJob:
    def __init__(self, backend, circuits, shots):
        self.backend, self.circuits, self.shots = backend, circuits, shots
        self.number, self.waits, self.state = len(backend.jobs), 0, JobStatus.RUNNING

    def job_id(self):
        return str(self.number)

    def status(self):
        return self.state

    def result(self):
        self.waits += 1
        if (other := self.backend.fault(self, self.waits)) is not None:
            return other
        seed = int(np.random.default_rng(self.number).integers(2**62))
        ran = AerSimulator().run(self.circuits, shots=self.shots, memory=True, seed_simulator=seed)
        return answer([self._data(ran.result().get_memory(i)) for i in range(len(self.circuits))])

    def _data(self, words):
        form = self.backend.form
        kept = words[: len(words) - (form == "rounded" and len(words) > 20)]
        data = {"counts": Counter(hex(int(word, 2)) for word in kept)}
        if form in ("binary", "hex"):
            data["memory"] = words if form == "binary" else [hex(int(word, 2)) for word in words]
        return data


def answer(datas):
    results = [{"shots": 1, "success": True, "data": data} for data in datas]
    return Result.from_dict({"results": results, "success": bool(results)})
