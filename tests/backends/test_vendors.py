"""Backends that are neither Aer nor IBM's."""

import numpy as np
import pytest
from qiskit.circuit.library import real_amplitudes
from qiskit.exceptions import QiskitError
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2, BaseSamplerV2
from qiskit.providers import JobError, JobStatus, JobTimeoutError
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import InstructionProperties, PassManager, TransformationPass
from qiskit.transpiler.preset_passmanagers.plugin import PassManagerStagePluginManager

from qiskit_ppe import PauliEnergy, PPEAnnealer

from ..problems import pair_energy
from ..vendors import Trap, answer
from ..wrappers import Counting
from .test_service import no_waiting  # noqa: F401

OPERATOR = SparsePauliOp(["IIZ", "IZI", "ZII", "XXI", "ZIZ"], [0.3, 0.7, -1.1, 0.4, 0.5])
X = np.linspace(0.3, 2.2, 6)


class Renewing(BaseSamplerV2):
    """Makes a new Sampler of Qiskit's in each call."""

    def __init__(self, backend):
        self._machine = backend

    def run(self, pubs, *, shots=None):
        return BackendSamplerV2(backend=self._machine).run(pubs, shots=shots)


WAYS = {
    "backend": lambda backend: backend,
    "Sampler": lambda backend: BackendSamplerV2(backend=backend),
    "wrapper": lambda backend: Counting(BackendSamplerV2(backend=backend)),
    "renewing": Renewing,
    "Estimator": lambda backend: BackendEstimatorV2(backend=backend),
}


def measured(primitive, shots=4000, **options):
    """Return a measurement, after checking it against the ideal energy."""
    energy = PauliEnergy(real_amplitudes(3, reps=1), OPERATOR, primitive, **options)
    found = energy.measure(X, shots, seed=0)
    assert found.value == pytest.approx(energy.ideal(X), abs=4.5 * found.stderr)
    assert found.stderr < 0.2
    return found


@pytest.mark.parametrize("form", ["binary", "hex", "counts", "rounded"])
def test_every_form_of_shots_is_read(form):
    assert measured(backend := Trap(form)).shots == backend.bill


@pytest.mark.parametrize("form", ["binary", "counts"])
@pytest.mark.parametrize("way", ["Sampler", "wrapper", "renewing", "Estimator"])
def test_also_behind_another_primitive(way, form):
    measured(WAYS[way](backend := Trap(form)))
    assert "run" not in vars(backend)


def test_its_limits_are_kept_with_mitigation_too():
    backend = Trap(most_circuits=20, shots=150)
    assert measured(backend, 10_000, mitigation=True).jobs == len(backend.jobs) > 1


def test_its_own_plugin_sees_the_bound_angles(monkeypatch):
    class Fold(TransformationPass):
        def run(self, dag):
            for node in dag.named_nodes("rz"):
                if not node.op.is_parameterized():
                    dag.substitute_node(node, node.op.base_class(node.op.params[0] % (2 * np.pi)))
            return dag

    def stage(self, name, plugin, *others, **options):
        return (
            PassManager(Fold())
            if plugin == "fold"
            else usual(self, name, plugin, *others, **options)
        )

    usual = PassManagerStagePluginManager.get_passmanager_stage
    monkeypatch.setattr(PassManagerStagePluginManager, "get_passmanager_stage", stage)
    backend = Trap()
    backend.get_scheduling_stage_plugin = lambda: "fold"
    measured(backend)
    rows = [circuit for job in backend.jobs for circuit in job.circuits]
    assert min(gate.params[0] for row in rows for gate in row.data if gate.name == "rz") >= 0


def test_it_is_priced_as_a_device():
    assert PPEAnnealer(pair_energy(Trap()), max_shots=1e5, seed=0).forecast([1, 1]).jobs < 50
    with pytest.raises(ValueError, match="set a budget"):
        PPEAnnealer(pair_energy(backend := Trap()), tol=1e-4, seed=0).minimize(x0=[1, 1])
    assert not backend.jobs


@pytest.mark.parametrize("way", ["backend", "wrapper"])
@pytest.mark.parametrize("kind", [QiskitError, JobError, JobTimeoutError, ConnectionError])
def test_a_failed_wait_is_not_paid_for(kind, way):
    def fault(job, wait):
        if wait < 3:
            raise kind("No answer.")

    assert measured(WAYS[way](backend := Trap(fault=fault))).shots == backend.bill


def ended(state, error):
    def fault(job, wait):
        if job.number == 0:
            job.state = state
            if error is None:
                return answer([])
            raise error
        return None

    return fault


@pytest.mark.parametrize("way", ["backend", "wrapper"])
@pytest.mark.parametrize(
    ("state", "error"),
    [(None, JobError("Canceled.")), (JobStatus.CANCELLED, QiskitError("Gone.")), (None, None)],
)
def test_a_cancelled_job_is_not_sent_again(state, error, way):
    with pytest.raises(RuntimeError, match="cancelled"):
        measured(WAYS[way](backend := Trap(fault=ended(state, error))))
    assert len(backend.jobs) == 1


@pytest.mark.parametrize("error", [JobError("The laser failed."), None])
def test_a_failed_job_is(error):
    assert measured(Trap(fault=ended(JobStatus.ERROR, error))).jobs == 2


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({}, "neither shots nor counts"),
        ({"counts": {"0x0": 2}}, "2 shots"),
        ({"memory": ["21"] * 2000}, "no string of bits"),
    ],
)
def test_an_answer_without_the_shots_is_refused_at_once(data, words):
    backend = Trap(fault=lambda job, wait: answer([data] * len(job.circuits)))
    with pytest.raises(ValueError, match=words):
        measured(backend)
    assert len(backend.jobs) == 1


def test_a_resume_takes_up_its_job_after_a_new_calibration(tmp_path):
    def interrupt(job, wait):
        if (job.number, wait) == (2, 1):
            raise KeyboardInterrupt

    backend = Trap(fault=interrupt)
    options = {"max_shots": 5000, "max_jobs": 9, "seed": 0, "checkpoint": tmp_path / "run"}
    with pytest.raises(KeyboardInterrupt):
        PPEAnnealer(pair_energy(backend), **options).minimize(x0=[3, 3])
    backend.target.update_instruction_properties("rxx", None, InstructionProperties(error=0.01))
    result = PPEAnnealer(pair_energy(backend), **options).minimize(x0=[3, 3])
    assert (result.shots, result.job_ids) == (backend.bill, [job.job_id() for job in backend.jobs])


class Losing(Trap):
    """Its third submission raises the error, after a job was made unless it was refused."""

    def __init__(self, error):
        super().__init__()
        self.errors = [None, None, error]

    def run(self, circuits, **options):
        error = self.errors.pop(0) if self.errors else None
        job = (
            None if isinstance(error, ConnectionRefusedError) else super().run(circuits, **options)
        )
        if error:
            raise error
        return job


@pytest.mark.parametrize("way", ["backend", "wrapper"])
def test_a_lost_reply_stops_the_run_and_is_on_the_bill(way, tmp_path):
    backend = Losing(TimeoutError("No reply."))
    options = {"max_shots": 5000, "max_jobs": 10, "seed": 0, "checkpoint": tmp_path / "run"}
    annealer = PPEAnnealer(pair_energy(WAYS[way](backend)), **options)
    with pytest.raises(RuntimeError, match="vendor's console"):
        annealer.minimize(x0=[3, 3])
    assert (annealer.result.shots, annealer.result.jobs) == (backend.bill, 3) and len(
        backend.jobs
    ) == 3
    assert annealer.minimize(x0=[3, 3]).shots == backend.bill <= 5000


def test_a_refused_connection_is_tried_again():
    backend = Losing(ConnectionRefusedError())
    result = PPEAnnealer(pair_energy(backend), max_shots=5000, max_jobs=9, seed=0).minimize(
        x0=[3, 3]
    )
    assert result.shots == backend.bill and "device noise" in result.message


@pytest.mark.parametrize(
    ("way", "mitigation"), [("backend", False), ("backend", True), ("Estimator", False)]
)
def test_the_least_shots_are_kept(way, mitigation):
    backend = Trap()
    backend.options.shots = 100
    backend.options.set_validator("shots", (100, 2000))
    measured(WAYS[way](backend), 200_000 if mitigation else 4000, mitigation=mitigation)
    if way == "backend" and not mitigation:
        backend.jobs.clear()
        result = PPEAnnealer(pair_energy(backend), max_shots=40_000, max_jobs=9, seed=0).minimize(
            x0=[3, 3]
        )
        assert result.shots == backend.bill and result.ending != "stopped"
    assert min(job.shots for job in backend.jobs) >= 100
