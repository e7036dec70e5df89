"""IBM's service in this process, beneath the runtime's real client classes. It opens no socket."""

import itertools
import json
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from ibm_quantum_schemas.common.tensor import CompressedTensorModel
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import QiskitRuntimeService, Session
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
from qiskit_ibm_runtime.options_models.simulator import SimulatorOptions
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS
from samplomatic.quantum_program import SamplexItem

WEIGHTS = {"rz": 1, "delay": 1, "sx": 2, "x": 2, "measure": 10, "reset": 17, "barrier": 0}
SHOT_SECONDS, CANCELLED = 256e-6, -1
RENEWAL = "2030-01-01T00:00:00Z"


class Killed(BaseException):
    """Stands for the end of the process."""


@dataclass
class Job:
    id: str
    tags: list
    session: str | None
    program: object
    fingerprint: str
    code: int | None = None
    result: str = ""
    polls: int = 0
    billed: int = 0
    waits_for_time: bool = False

    @property
    def circuits(self):
        return sum(item.size() for item in self.program.items)

    @property
    def executions(self):
        return self.circuits * self.program.shots

    @property
    def instructions(self):
        """Those of the busiest qubit, with every row and randomization counted."""
        total = 0
        for item in self.program.items:
            load = dict.fromkeys(item.circuit.qubits, 50)
            for gate in item.circuit.data:
                for qubit in gate.qubits:
                    load[qubit] += WEIGHTS.get(gate.name, 5)
            total += item.size() * max(load.values())
        return total

    @property
    def qubits(self):
        circuit = self.program.items[0].circuit
        return {circuit.find_bit(qubit).index for gate in circuit.data for qubit in gate.qubits}


@dataclass
class Api:
    """The service's side.

    ``fault(request, job number)`` may raise, or return something. For "submit" it is asked before
    the job exists, and for "answer" after. For "run" it returns an error code, and for "result"
    whether the result is empty. The other requests are "list", "usage", "poll" and "search".
    Without ``simulate`` the answers are random bits, for jobs of which only the size matters. A job
    that is sent while the plan is used up stays queued until it has time again. ``usage`` replaces
    the reply about the plan.
    """

    fake: object = field(default_factory=FakeManilaV2)
    fault: object = lambda request, number: None
    queue: int = 1
    most_executions: float = np.inf
    plan_seconds: float | None = None
    used_by_others: float = 0.0
    usage: dict | None = None
    simulate: bool = True
    jobs: list = field(default_factory=list)
    closed: list = field(default_factory=list)
    _instance = "test"

    def __post_init__(self):
        folder = Path(self.fake.dirname)
        self.configuration = (folder / self.fake.conf_filename).read_text()
        self.properties = json.loads((folder / self.fake.props_filename).read_text())

    @property
    def bill(self):
        return sum(job.billed for job in self.jobs)

    @property
    def seconds(self):
        return sum(2 + SHOT_SECONDS * job.billed for job in self.jobs)

    @property
    def repeats(self):
        """The jobs that succeeded although the same job had succeeded before."""
        done = [job.fingerprint for job in self.jobs if job.code is None]
        return len(done) - len(set(done))

    def backend_configuration(self, backend_name, **_):
        return json.loads(self.configuration)

    def backend_properties(self, backend_name, **_):
        return json.loads(json.dumps(self.properties))

    def backend_status(self, name):
        names = {"backend_name": name, "backend_version": "1.0.0", "status_msg": "active"}
        return {**names, "operational": True, "pending_jobs": 0}

    def cloud_usage(self):
        self.fault("usage", len(self.jobs) + 1)
        if self.plan_seconds is None:
            return dict(self.usage or {})
        return {
            "usage_limit_seconds": self.plan_seconds,
            "usage_consumed_seconds": self.seconds + self.used_by_others,
            "usage_limit_reached": self._is_used_up,
            "time_available_at": RENEWAL,
        }

    @property
    def _is_used_up(self):
        return self.seconds + self.used_by_others >= (self.plan_seconds or np.inf)

    def recalibrate(self, nanoseconds):
        """Lengthen every readout, and so every shot."""
        for entry in itertools.chain(*self.properties["qubits"]):
            entry["value"] += nanoseconds * (entry["name"] == "readout_length")

    def create_session(self, backend, instance, max_time, mode):
        return {"id": mode}

    def close_session(self, name):
        self.closed.append(name)

    def program_run(self, params, job_tags, session_id, backend_name, **_):
        number = len(self.jobs) + 1
        self.fault("submit", number)
        if len(job_tags) > 8:
            unreachable(400)
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[params["schema_version"]]
        program, _ = converter.decoder(converter.model.model_validate(params))
        values = [_values(item).tobytes() for item in program.items]
        job = Job(f"job{number}", job_tags, session_id, program, str((values, program.shots)))
        job.waits_for_time = self._is_used_up
        self.jobs.append(job)
        job.code = self.fault("run", number) or self._refusal(job)
        job.billed = job.executions if job.code in (None, 1305) else 0
        if job.code is None:
            job.result = self._execute(program, number)
        self.fault("answer", number)
        return {"id": job.id, "backend": backend_name}

    def _refusal(self, job):
        if job.executions > 10_000_000 or job.instructions > 26_800_000:
            return 1520
        for item in job.program.items:
            for gate in item.circuit.data:
                if gate.name == "rzz" and (
                    gate.is_parameterized() or not 0 <= gate.params[0] <= np.pi / 2
                ):
                    return 1517
        return 1305 if job.executions > self.most_executions else None

    def run_program(self, program, seed):
        if not self.simulate:
            rng = np.random.default_rng(seed)
            return [
                {
                    r.name: rng.random((*item.shape, program.shots, r.size), np.float32) < 0.1
                    for r in item.circuit.cregs
                }
                for item in program.items
            ]
        for item in program.items:
            if isinstance(item, SamplexItem):
                item.samplex.finalize()
        return run_quantum_program(AerSimulator(), program, SimulatorOptions(seed_simulator=seed))

    def _execute(self, program, seed):
        results = self.run_program(program, int(np.random.default_rng(seed).integers(2**62)))
        items = [
            schema.QuantumProgramResultItemModel(
                results={name: CompressedTensorModel.from_numpy(item[name]) for name in item},
                metadata=schema.ItemMetadataModel(),
            )
            for item in results
        ]
        return schema.QuantumProgramResultModel(
            data=items,
            metadata=schema.MetadataModel(chunk_timing=[]),
            passthrough_data=program.passthrough_data,
            semantic_role=program._semantic_role,
        ).model_dump_json()

    def _job(self, job_id):
        if (number := int(job_id.removeprefix("job"))) > len(self.jobs):
            unreachable(404)
        return self.jobs[number - 1]

    def _describe(self, job):
        state = {"status": "Queued" if job.polls <= self.queue else "Completed"}
        if job.code and job.polls > self.queue:
            state = {"status": "Failed", "reason": "The reason.", "reason_code": job.code}
        job.waits_for_time &= self._is_used_up
        if job.waits_for_time:
            assert job.polls < 1000, "The run would wait for ever."
            state = {"status": "Queued"}
        if job.code == CANCELLED:
            state = {"status": "Cancelled", "reason": "The cost limit was reached."}
        names = {"id": job.id, "backend": self.fake.name, "program": {"id": "executor"}}
        return {**names, "tags": job.tags, "state": state}

    def job_get(self, job_id, **_):
        self.fault("poll", self.jobs.index(job := self._job(job_id)) + 1)
        job.polls += 1
        return self._describe(job)

    def jobs_get(self, job_tags, **_):
        self.fault("search", len(self.jobs))
        found = [self._describe(job) for job in self.jobs if set(job_tags) <= set(job.tags)]
        return {"jobs": found, "count": len(found)}

    def job_results(self, job_id):
        job = self._job(job_id)
        return "" if self.fault("result", int(job_id.removeprefix("job"))) else job.result


def _values(item):
    if isinstance(item, SamplexItem):
        return np.asarray(item.samplex_arguments.get("parameter_values", id(item)))
    return np.asarray(item.circuit_arguments)


class Service:
    """The real client's methods, without the constructor that would log in."""

    is_local, channel = False, "ibm_quantum_platform"
    _run, job, jobs = QiskitRuntimeService._run, QiskitRuntimeService.job, QiskitRuntimeService.jobs
    _decode_job, usage = QiskitRuntimeService._decode_job, QiskitRuntimeService.usage
    _create_backend_obj = QiskitRuntimeService._create_backend_obj
    _check_instance_usage = QiskitRuntimeService._check_instance_usage
    active_instance = QiskitRuntimeService.active_instance

    def __init__(self, api):
        self._active_api_client, self._api_clients = api, {api._instance: api}
        self._backend_configs, self._backends_info_per_instance = {}, {}
        self._backend_instance_groups = []

    def backend(self, name, **_):
        """The first instance that has this device gives it, and becomes the active one."""
        instance, self._active_api_client = next(iter(self._api_clients.items()))
        api = self._active_api_client
        try:
            api.fault("list", len(api.jobs) + 1)
        except RequestsApiError:
            raise QiskitBackendNotFoundError("No backend matches the criteria.") from None
        return self._create_backend_obj(name, instance, False)

    def _get_api_client(self, instance=None):
        return self._api_clients.get(instance, self._active_api_client)


class SessionService(Service):
    """A session only talks to what ``isinstance`` takes for the real service."""

    __class__ = QiskitRuntimeService


def connect(api, fractional=False, kind=Service, other=None):
    """Return a real IBMBackend, as a new process would get it.

    ``other`` is a second instance of the account, at which the user has looked since.
    """
    service = kind(api)
    backend = service._create_backend_obj(api.fake.name, api._instance, fractional)
    if other is not None:
        other._instance = "other"
        service._active_api_client = service._api_clients["other"] = other
    return backend


def in_a_session(api, first):
    """Return a session on ``api``, where a look-up by the device's name gives another instance."""
    first._instance, service = "first", SessionService(first)
    service._api_clients = {"first": first, api._instance: api}
    service._active_api_client = api
    return Session(service._create_backend_obj(api.fake.name, api._instance, False))


def unreachable(status=-1):
    raise RequestsApiError("No answer.", status)


class Weather:
    """A seeded mix of all passing faults on one job in five, and kills at random requests."""

    KINDS = (("usage", -1), ("submit", 429), ("submit", 502), ("answer", -1), ("poll", -1))
    KINDS += (("search", 500), ("result", None), ("run", 1000), ("run", 9701), ("list", -1))

    def __init__(self, seed, kills, requests):
        self.rng = np.random.default_rng(seed)
        self.kills = set(self.rng.choice(requests, kills, replace=False).tolist())
        self.requests, self.plans = 0, {}

    def __call__(self, request, number):
        if request != "run":
            self.requests += 1
            if self.requests - 1 in self.kills:
                raise Killed
        if number not in self.plans:
            kind = self.KINDS[self.rng.integers(len(self.KINDS))]
            self.plans[number] = [kind] * int(self.rng.integers(1, 4)) * (self.rng.random() < 0.2)
        if (plan := self.plans[number]) and plan[0][0] == request:
            detail = plan.pop()[1]
            return (detail or True) if request in ("run", "result") else unreachable(detail)
        return None


def until_done(run, path):
    """Call ``run`` again after each kill, from the file as it was at that moment."""
    while True:
        try:
            return run()
        except Killed as killed:
            path.write_bytes(killed.file)


def killing(fault, path):
    """Let a kill carry the checkpoint as it is, since a killed process writes nothing more."""

    def wrapped(request, number):
        try:
            return fault(request, number)
        except Killed as killed:
            killed.file = path.read_bytes()
            raise

    return wrapped
