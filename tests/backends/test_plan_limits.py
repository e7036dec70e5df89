"""A run fits the limits of a real plan and of its jobs, and outlives what a service does to it."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.exceptions import RuntimeInvalidStateError

from qiskit_ppe import Mitigation, PauliEnergy, PPEAnnealer, chemistry
from qiskit_ppe.backends.primitives import device
from qiskit_ppe.core.ledger import BudgetExhausted, Cost, InFlight, Ledger, Receipt

from ..harness import assert_success, by_chance
from ..problems import PAIR, two_qubits
from ..service import CANCELLED, SHOT_SECONDS, Api, Killed, connect, killing
from .test_service import assert_paid_once, kill, no_waiting, times  # noqa: F401

GOOD_START = [3.0, 3.0]


def annealer(api, options=None, circuit=None, mitigation=False, **settings):
    sampler = SamplerV2(connect(api), options=options)
    energy = PauliEnergy(circuit or two_qubits(), PAIR, sampler, mitigation=mitigation)
    return PPEAnnealer(energy, seed=0, progress=False, **settings)


def killed_at(job, path, **settings):
    """Return a service whose only user was killed while this job was in flight."""
    api = Api(fault=killing(times(1, "poll", job, kill), path))
    with pytest.raises(Killed) as killed:
        annealer(api, checkpoint=path, **settings).minimize(x0=GOOD_START)
    path.write_bytes(killed.value.file)
    return api


@pytest.mark.parametrize("start", [GOOD_START, [0.3, 0.3]])
def test_a_run_with_no_budget_fits_the_time_left(start):
    api = Api(plan_seconds=45)
    expected, result = annealer(api).forecast(start), annealer(api).minimize(x0=start)
    assert 22 < api.seconds <= 45 and expected.qpu_seconds <= 45
    assert_success(result)


def test_too_large_a_budget_is_named_before_it_is_sent(tmp_path):
    api = Api(plan_seconds=600, fault=lambda request, _: request == "submit" and kill())
    with pytest.raises(ValueError, match="600 s of QPU time left"):
        annealer(api, max_shots=3e6).minimize(x0=GOOD_START)
    with pytest.warns(UserWarning, match="can be resumed later"), pytest.raises(Killed):
        annealer(api, max_shots=3e6, checkpoint=tmp_path / "run").minimize(x0=GOOD_START)
    with pytest.raises(ValueError, match="too little for any run"):
        annealer(Api(plan_seconds=9)).minimize(x0=GOOD_START)


def test_a_fitted_budget_is_kept_by_the_checkpoint(tmp_path):
    path = tmp_path / "run"
    api = Api(plan_seconds=40, fault=killing(times(1, "poll", 4, kill), path))
    with pytest.raises(Killed):
        annealer(api, checkpoint=path).minimize(x0=GOOD_START)
    result = annealer(api, checkpoint=path).minimize(x0=GOOD_START)
    assert_paid_once(result, api)
    assert result.fun == annealer(Api(plan_seconds=40)).minimize(x0=GOOD_START).fun


@pytest.mark.parametrize("mitigation", [False, True])
def test_a_good_start_takes_at_most_15_jobs(mitigation):
    result = annealer(Api(), mitigation=mitigation, max_shots=30_000).minimize(x0=GOOD_START)
    with by_chance():
        assert result.jobs <= 15 and result.shots > 27_500
    assert_success(result)


@pytest.mark.parametrize("max_jobs", [None, 14])
def test_jobs_keep_within_the_time_limit_and_the_last_measurement_is_paid_for(max_jobs):
    api = Api(most_executions=(5 - 2) / SHOT_SECONDS)
    settings = {"mitigation": Mitigation(twirl=False), "max_shots": 60_000, "max_jobs": max_jobs}
    result = annealer(api, {"max_execution_time": 5}, **settings).minimize(x0=GOOD_START)
    assert not any(job.code for job in api.jobs) and result.shots > 45_000
    assert_success(result)


def test_no_job_lasts_three_hours():
    assert 0.8 * 3 * 3600 < device.largest_job(4e-3, None) * 4e-3 < 3 * 3600
    with pytest.raises(ValueError, match="max_execution_time=1 leaves no time"):
        annealer(Api(), {"max_execution_time": 1})


def test_rounds_that_are_split_are_planned_for_or_refused(monkeypatch):
    monkeypatch.setattr(device, "MAX_INSTRUCTIONS", 2000)
    with pytest.raises(ValueError, match="The least that would do is max_jobs="):
        annealer(Api(), max_shots=30_000, max_jobs=12).minimize(x0=GOOD_START)
    api = Api()
    result = annealer(api, max_shots=30_000, max_jobs=40).minimize(x0=GOOD_START)
    with by_chance():
        assert (result.history.stage == "descent").sum() >= 3
    assert_success(result)
    assert max(job.instructions for job in api.jobs) <= 2000


@pytest.mark.parametrize("twirled", [False, True])
def test_decoupling_pulses_count_as_instructions(twirled, monkeypatch):
    monkeypatch.setattr(device, "MAX_INSTRUCTIONS", 30_000)
    options = {
        "dynamical_decoupling": {"enable": True, "sequence_type": "XY4"},
        "twirling": {"enable_gates": twirled},
    }
    api, ansatz = Api(simulate=False), real_amplitudes(4, reps=3)
    energy = PauliEnergy(ansatz, SparsePauliOp("ZZZZ"), SamplerV2(connect(api), options=options))
    points = np.random.default_rng(0).random((40 if twirled else 250, 16))
    energy.estimate(points, np.ones(len(points), int), 1, np.random.default_rng(0))
    assert len(api.jobs) > 1 and max(job.instructions for job in api.jobs) <= 30_000


def test_a_recalibration_changes_no_job_of_a_resumed_run(tmp_path):
    settings = {"options": {"max_execution_time": 3}, "max_shots": 20_000}
    api = killed_at(8, tmp_path / "run", **settings)
    api.recalibrate(-4000)
    result = annealer(api, checkpoint=tmp_path / "run", **settings).minimize(x0=GOOD_START)
    whole = annealer(Api(), **settings).minimize(x0=GOOD_START)
    assert (result.fun, len(api.jobs), api.bill) == (whole.fun, whole.jobs, whole.shots)


def test_a_job_that_answers_another_request_is_booked_and_not_used(tmp_path):
    api = killed_at(1, tmp_path / "run", max_shots=200_000)
    api.fault = killing(times(1, "poll", 4, kill), tmp_path / "run")
    api.recalibrate(300_000)
    smaller = annealer(api, {"max_execution_time": 3}, max_shots=2e5, checkpoint=tmp_path / "run")
    with pytest.raises(Killed):
        smaller.minimize(x0=GOOD_START)
    assert api.jobs[1].billed < api.jobs[0].billed
    assert smaller.result.shots == sum(job.billed for job in api.jobs[:3])


def test_the_budget_counts_a_job_that_is_left_behind():
    ledger = Ledger(Cost(100, 9, 9))
    ledger.journal.in_flight = InFlight(key=1, tag="", job_id="first", shots=70)
    with pytest.raises(BudgetExhausted):
        ledger.job(lambda: Receipt(40, np.zeros(1)), key=2, shots=40)
    assert (ledger.shots, ledger.job_ids) == (70, ("first",))


def test_a_private_result_that_is_gone_is_paid_for_again_once():
    options = {"environment": {"private": True}}
    api = Api(fault=lambda request, number: request == "result" and number == 3)
    result = annealer(api, options, max_shots=20_000).minimize(x0=GOOD_START)
    assert result.shots == api.bill <= 20_000 and api.repeats == 1
    assert_success(result)
    api = Api(fault=lambda request, number: request == "result")
    with pytest.raises(RuntimeError, match="several jobs in a row are gone"):
        annealer(api, options, max_shots=20_000).minimize(x0=GOOD_START)
    assert len(api.jobs) == 2


@pytest.mark.parametrize("fate", ["cancelled", "gone"])
def test_a_resume_goes_on_whatever_became_of_the_job_in_flight(fate, tmp_path):
    api = killed_at(3, tmp_path / "run", max_shots=20_000)
    api.jobs[2].result = ""
    if fate == "cancelled":
        api.jobs[2].code, api.jobs[2].billed = CANCELLED, 0
    result = annealer(api, max_shots=20_000, checkpoint=tmp_path / "run").minimize(x0=GOOD_START)
    assert result.shots == api.bill <= 20_000
    assert_success(result)


def test_a_cancelled_job_stops_the_run_with_its_reason():
    api = Api(fault=lambda request, number: request == "run" and CANCELLED)
    with pytest.raises(RuntimeInvalidStateError, match="cost limit"):
        annealer(api, max_shots=20_000).minimize(x0=GOOD_START)
    assert len(api.jobs) == 1


def test_a_dead_coupler_is_named(tmp_path):
    api = killed_at(2, tmp_path / "run", max_shots=20_000)
    for gate in api.properties["gates"]:
        if set(gate["qubits"]) == api.jobs[0].qubits:
            gate["parameters"][0]["value"] = 1
    with pytest.raises(ValueError, match=r"'cx' on the qubits \(.*dead"):
        annealer(api, max_shots=20_000, checkpoint=tmp_path / "run").minimize(x0=GOOD_START)
    for gate in api.properties["gates"]:
        gate["parameters"][0]["value"] = 1
    with pytest.raises(ValueError, match=r"dead. Choose other qubits"):
        annealer(api, max_shots=20_000).minimize(x0=GOOD_START)
    assert len(api.jobs) == 2


@pytest.mark.parametrize("kind", ["if_test", "reset"])
def test_mitigation_runs_a_circuit_that_is_not_unitary(kind):
    circuit = QuantumCircuit(2, 1).compose(two_qubits())
    circuit.measure(0, 0)
    if kind == "reset":
        circuit.reset(0)
    else:
        with circuit.if_test((0, 1)):
            circuit.x(1)
        with pytest.raises(ValueError, match="cannot twirl"):
            annealer(Api(), circuit=circuit, mitigation=Mitigation(twirl=True))
    energy = PauliEnergy(circuit, PAIR, connect(Api()), mitigation=True)
    found = energy.measure([1.0, 2.0], 6000, seed=0)
    with by_chance():
        assert found.value == pytest.approx(energy.ideal([1.0, 2.0]), abs=4.5 * found.stderr)


def test_hartree_fock_is_a_good_start_for_one_parameter():
    h2 = chemistry.molecule("H 0 0 0; H 0 0 0.735", ansatz="compact")
    energy = PauliEnergy(h2.ansatz, h2.operator, connect(Api()), mitigation=True)
    jobs = [PPEAnnealer(energy, seed=seed).forecast([0.0]).jobs for seed in range(8)]
    assert np.median(jobs) <= 15
