"""IonQ's and Braket's real classes on stand-ins. `make vendors` runs these, and opens no socket."""

import json
import socket
from types import SimpleNamespace

import numpy as np
import pytest

from qiskit_ppe import PauliEnergy, PPEAnnealer

from ..problems import PAIR, two_qubits

ionq, braket = map(pytest.importorskip, ("qiskit_ionq", "qiskit_braket_provider"))
X = np.array([0.9, -0.4])


class Interrupted(BaseException):
    """Stands for the end of the process."""


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("A socket was opened."))
    monkeypatch.setattr("time.sleep", lambda _: None)


def test_ionq_is_sent_no_fixed_seed(monkeypatch):
    def post(url, data, **_):
        raise Interrupted(json.loads(data)["noise"].get("seed"))

    monkeypatch.setattr("qiskit_ionq.ionq_backend.get_n_qubits", lambda *_: 3)
    monkeypatch.setattr("qiskit_ionq.ionq_client.requests.post", post)
    backend = ionq.IonQProvider("none", url="http://stand-in.invalid").get_backend("simulator")
    backend.set_options(noise_model="aria-1", sampler_seed=3)
    with pytest.raises(Interrupted) as sent:
        PauliEnergy(two_qubits(), PAIR, backend).measure(X, 300, seed=0)
    assert sent.value.args == (None,) and backend.options.sampler_seed == 3


def test_a_braket_run_keeps_its_limits_and_takes_up_a_program_set(monkeypatch, tmp_path):
    from braket.devices import LocalSimulator

    local, tasks, sent = braket.BraketLocalBackend(), {}, []

    def run(programs, **_):
        sent.append((len(programs), programs.total_shots))
        task = LocalSimulator().run(programs, shots=programs.total_shots)
        tasks[task.id] = SimpleNamespace(result=task.result, state=lambda **_: "COMPLETED")
        if len(sent) == 2:
            task.result = lambda: (_ for _ in ()).throw(Interrupted)
        return task

    properties = local._device.properties.copy(deep=True)
    properties.service.shotsRange = (10, 500)
    backend = object.__new__(braket.BraketAwsBackend)
    device = SimpleNamespace(properties=properties, type="QPU", run=run)
    braket.providers.braket_backend.BraketBackend.__init__(backend, device, "stand-in")
    backend._target, backend._gateset = local.target, {"rx", "ry", "rz", "cx", "h"}
    monkeypatch.setattr(
        f"{braket.BraketAwsBackend.__module__}.AwsQuantumTask", lambda arn: tasks[arn]
    )

    energy = PauliEnergy(two_qubits(), PAIR, backend)
    annealer = PPEAnnealer(energy, max_shots=8000, max_jobs=9, seed=0, checkpoint=tmp_path / "run")
    with pytest.raises(Interrupted):
        annealer.minimize(x0=X)
    result = annealer.minimize(x0=X)
    circuits, shots = np.transpose(sent)
    assert (result.shots, result.jobs) == (shots.sum(), len(sent))
    assert circuits.max() <= backend._max_program_set_executables and (shots >= 10 * circuits).all()
    assert result.fun == pytest.approx(energy.ideal(result.x), abs=5 * result.stderr)


@pytest.mark.parametrize(("state", "words"), [("FAILED", "failed"), ("CANCELLED", "cancelled")])
def test_a_braket_task_without_a_result_is_named(state, words):
    backend, task = (
        braket.BraketLocalBackend(),
        SimpleNamespace(result=lambda: None, state=lambda **_: state),
    )
    backend.run = lambda rows, **_: braket.BraketQuantumTask("task", backend, [task for _ in rows])
    with pytest.raises(Exception, match=words):
        PauliEnergy(two_qubits(), PAIR, backend).measure(X, 300, seed=0)
