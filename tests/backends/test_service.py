"""The path that costs money, through the runtime's real client classes."""

import copy
import itertools
import socket
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import real_amplitudes
from qiskit.exceptions import QiskitError
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import PauliLindbladMap, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import Batch, EstimatorV2, SamplerV2, Session
from qiskit_ibm_runtime import exceptions as ibm
from qiskit_ibm_runtime.fake_provider import FakeFractionalBackend

from qiskit_ppe import PauliEnergy, PPEAnnealer, sample
from qiskit_ppe.backends.primitives import device, jobs

from ..harness import assert_success, by_chance, excess
from ..problems import PAIR, PAIR_MINIMUM, pair_energy, random_operator, two_qubits
from ..service import (
    Api,
    Killed,
    SessionService,
    Weather,
    connect,
    killing,
    unreachable,
    until_done,
)

SHORT = {"betas": [2], "steps": 2, "max_shots": 3000}
TWIRLED = {"twirling": {"enable_gates": True, "enable_measure": True}}


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(jobs.time, "sleep", lambda seconds: None)
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("A socket was opened."))


def anneal(api, **options):
    return PPEAnnealer(pair_energy(connect(api)), seed=0, **{**SHORT, **options}).minimize()


@cache
def undisturbed_jobs():
    return anneal(Api()).jobs


def times(count, request, number, action):
    """A fault that acts on the first few such requests."""
    seen = itertools.count()
    return lambda *asked: asked == (request, number) and next(seen) < count and action()


def assert_paid_once(result, api):
    assert not api.repeats
    assert (result.shots, result.job_ids) == (api.bill, [job.id for job in api.jobs])
    assert_success(result)


@pytest.mark.parametrize("mode", [Batch, Session])
def test_modes_and_tags(mode):
    api = Api()
    with mode(connect(api, kind=SessionService)) as opened:
        result = PPEAnnealer(pair_energy(opened), seed=0, **SHORT).minimize()
    assert_paid_once(result, api)
    assert {job.session for job in api.jobs} == set(api.closed)
    shared, own = zip(*(job.tags for job in api.jobs), strict=True)
    assert len(set(shared)) == 1 and len(set(own)) == result.jobs


def test_a_primitive_that_cannot_use_a_device_is_refused():
    with pytest.raises(TypeError, match="Pass the backend itself"):
        pair_energy(BackendSamplerV2(backend=connect(Api())))


@pytest.mark.parametrize(
    ("code", "sent"),
    [*((code, 1) for code in (1002, 1004, 1517, 4001, 7000)), (1305, 2), (1520, 2)],
)
def test_a_job_that_can_never_succeed_stops_with_the_reason(code, sent):
    api = Api(fault=lambda request, number: request == "run" and code)
    with pytest.raises(QiskitError, match=f"{code}; The reason"):
        anneal(api, max_shots=30_000)
    assert len(api.jobs) == sent


def test_a_job_over_the_time_limit_goes_on_in_smaller_ones():
    api = Api(most_executions=300)
    result = anneal(api, max_shots=20_000, steps=1)
    # The small jobs of one measurement may well be equal, so none counts as a repeat.
    assert result.shots == api.bill
    assert_success(result)
    assert sum(job.code == 1305 for job in api.jobs) <= 2 and result.shots <= 20_000


@pytest.mark.parametrize(
    ("request_name", "action"),
    [
        ("usage", unreachable),
        ("submit", unreachable),
        ("submit", lambda: unreachable(429)),
        ("answer", unreachable),
        ("poll", lambda: unreachable(502)),
        ("result", lambda: True),
    ],
    ids=["usage", "network", "429", "lost answer", "poll", "empty result"],
)
def test_a_passing_fault_costs_nothing(request_name, action):
    api = Api(fault=times(3, request_name, 2, action))
    assert_paid_once(anneal(api), api)
    assert len(api.jobs) == undisturbed_jobs()


def test_a_refused_submission_is_not_repeated():
    asked = []
    with pytest.raises(ibm.IBMRuntimeError, match="Failed to run"):
        anneal(
            Api(
                fault=lambda request, _: request == "submit" and (asked.append(1), unreachable(403))
            )
        )
    assert len(asked) == 1


def test_rare_dropped_polls_do_not_add_up():
    polls = itertools.count()
    api = Api(
        queue=300, fault=lambda name, _: name == "poll" and next(polls) % 5 == 0 and unreachable()
    )
    assert_paid_once(anneal(api), api)


def kill():
    raise Killed


@pytest.mark.parametrize("moment", ["submit", "answer", "poll"])
def test_a_resume_takes_up_the_job_in_flight(moment, tmp_path):
    api = Api(fault=killing(times(1, moment, 3, kill), tmp_path / "run"))
    result = until_done(lambda: anneal(api, checkpoint=tmp_path / "run"), tmp_path / "run")
    assert_paid_once(result, api)
    assert len(api.jobs) == undisturbed_jobs()


def test_all_passing_faults_and_three_kills(tmp_path):
    path, weather = tmp_path / "run", Weather(seed=0, kills=3, requests=100)
    api = Api(fault=killing(weather, path))
    options = {"betas": None, "steps": None, "max_shots": 20_000, "max_jobs": 30}
    result = until_done(lambda: anneal(api, checkpoint=path, **options), path)
    assert_paid_once(result, api)
    assert result.shots <= 20_000 and result.jobs <= 30 and weather.requests > 100


def test_a_larger_budget_goes_on_after_a_late_outage(tmp_path):
    api = Api(fault=lambda request, number: request == "run" and 4 <= number <= 8 and 1000)
    first = anneal(api, max_jobs=8, checkpoint=tmp_path / "run")
    assert np.isnan(first.fun) and "larger budget" in first.message
    second = anneal(api, max_jobs=12, checkpoint=tmp_path / "run")
    assert_paid_once(second, api)
    assert second.fun == pytest.approx(pair_energy().ideal(second.x), abs=4.5 * second.stderr)
    with pytest.raises(ValueError, match="max_jobs, which may only grow"):
        anneal(api, max_jobs=11, checkpoint=tmp_path / "run")


@pytest.mark.parametrize("schedule", [{}, {"betas": [30]}, {"betas": [10, 100], "steps": 100}])
def test_a_finished_run_is_extended(schedule, tmp_path):
    first, second = (
        PPEAnnealer(
            pair_energy(), max_shots=shots, seed=0, checkpoint=tmp_path / "run", **schedule
        ).minimize(x0=[2.6, 2.6])
        for shots in (10_000, 300_000)
    )
    np.testing.assert_array_equal(second.trace.x[:, : first.nit], first.trace.x)
    assert 250_000 < second.shots <= 300_000 and (second.nit > first.nit or not schedule)
    with by_chance():
        assert second.success and second.stderr < first.stderr / 3
        assert pair_energy().ideal(second.x) < PAIR_MINIMUM + 3e-3
        assert (second.x != first.x).all()


def test_a_level_that_the_budget_has_cut_is_planned_anew_for_more_shots(tmp_path):
    def run(seed, shots):
        options = {"betas": [30], "seed": seed, "checkpoint": tmp_path / str(seed)}
        return PPEAnnealer(pair_energy(), max_shots=shots, **options).minimize()

    # The budget cuts about every other level, since its price is known only roughly.
    with by_chance():
        for seed in range(4):
            assert 3 * run(seed, 10_000).nit < run(seed, 100_000).nit


def test_a_resume_stays_on_its_qubits_after_a_recalibration(tmp_path):
    api = Api(fault=killing(times(1, "poll", 2, kill), tmp_path / "run"))
    with pytest.raises(Killed):
        anneal(api, checkpoint=tmp_path / "run")
    used = api.jobs[0].qubits
    for gate in api.properties["gates"]:
        if set(gate["qubits"]) & used and gate["gate"] == "cx":
            gate["parameters"][0]["value"] = 0.5
    assert_paid_once(anneal(api, checkpoint=tmp_path / "run"), api)
    assert api.jobs[-1].qubits == used
    anneal(api)
    assert api.jobs[-1].qubits != used


@pytest.mark.parametrize("transpiled", [False, True])
def test_fractional_gates(transpiled):
    api, circuit = Api(FakeFractionalBackend()), QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.rzz(Parameter("t"), 0, 1)
    backend = connect(api, fractional=True)
    assert "rzz" in backend.target
    ansatz = transpile(circuit, backend, seed_transpiler=0) if transpiled else circuit
    energy = PauliEnergy(ansatz, PAIR + 0.5 * type(PAIR)("YZ"), backend, measurement="groups")
    values = energy.draw([-2.0], 50, batch_size=400, seed=0)
    assert excess(values, energy.ideal([-2.0])) < 1 < excess(values, energy.ideal([-2.45]))


@pytest.mark.parametrize("level", [0, 1, 2])
def test_the_estimator_is_billed_as_counted(level):
    api = Api()
    energy = pair_energy(EstimatorV2(connect(api), options={"resilience_level": level}))
    result = PPEAnnealer(energy, max_shots=30_000, betas=[0.05], steps=1, seed=0).minimize()
    assert result.shots == api.bill <= 30_000


def test_twirled_rows_are_long_serve_one_estimate_and_keep_to_the_limit(monkeypatch):
    monkeypatch.setattr(device, "MAX_INSTRUCTIONS", 20_000)
    api = Api()
    energy = pair_energy(SamplerV2(connect(api), options=TWIRLED))
    values = energy.draw([1.0, 2.0], 40, batch_size=1800, seed=0)
    assert excess(values, energy.ideal([1.0, 2.0])) < 1 < excess(values, energy.ideal([1.1, 2.0]))
    assert len(api.jobs) > 1 and max(job.instructions for job in api.jobs) <= 20_000
    assert min(job.program.shots for job in api.jobs) > 20
    assert sum(job.circuits for job in api.jobs) >= 40 * 3


def test_threads_leave_a_shared_sampler_as_it_was():
    sampler = SamplerV2(connect(Api()), options=TWIRLED)
    before = copy.deepcopy(sampler.options)
    with ThreadPoolExecutor(3) as pool:
        sample(pair_energy(sampler), 0.5, [0, 0], 2, chains=3, seed=0, executor=pool)
    assert sampler.options == before


def test_the_forecast_counts_the_circuits_duration():
    def seconds(gates):
        circuit = two_qubits()
        for _ in range(gates):
            circuit.barrier()
            circuit.cx(0, 1)
        energy = PauliEnergy(circuit, PAIR, connect(Api()))
        return PPEAnnealer(energy, max_shots=1e6, max_jobs=20).forecast().qpu_seconds

    # A million shots of a thousand gates of about 0.3 microseconds.
    assert 200 < seconds(1000) - seconds(0) < 600


def test_resilience_that_is_set_later_is_billed_and_labelled():
    api = Api()
    estimator = EstimatorV2(connect(api), options={"resilience_level": 0})
    annealer = PPEAnnealer(pair_energy(estimator), max_shots=40_000, betas=[0.05], steps=1, seed=0)
    estimator.options.resilience_level = 1
    result = annealer.minimize()
    assert result.shots == api.bill <= 40_000
    assert not result.trace.exact


def test_twirling_that_is_set_later_stops_moves_from_sharing_shots():
    sampler = SamplerV2(connect(Api()))
    ansatz = real_amplitudes(3, reps=0)
    energy = PauliEnergy(ansatz, SparsePauliOp(["IIZ", "IZI", "ZII"]), sampler)

    def jobs_of_a_sweep():
        steps = []
        sample(energy, 0.5, [1, 1, 1], 3, warmup=0, seed=0, callback=steps.append)
        return len({step.jobs for step in steps})

    assert jobs_of_a_sweep() == 1
    sampler.options.twirling.enable_gates = True
    assert jobs_of_a_sweep() == 3


@pytest.mark.parametrize(
    "resilience",
    [
        {"zne_mitigation": True, "zne": {"noise_factors": (1, 2), "extrapolator": "linear"}},
        {"measure_mitigation": True, "measure_noise_learning": {"num_randomizations": 3}},
    ],
)
def test_an_estimators_own_options_set_its_price(resilience):
    api, operator = Api(), random_operator(2, np.random.default_rng(0), terms=12)
    estimator = EstimatorV2(connect(api), options={"resilience": resilience})
    assert (
        PauliEnergy(two_qubits(), operator, estimator).measure([1, 1], 9000, seed=0).shots
        == api.bill
    )


def test_layer_noise_is_noise():
    sampler, circuit = (
        SamplerV2(AerSimulator(), options={"twirling": {"enable_gates": True}}),
        QuantumCircuit(2),
    )
    circuit.cx(0, 1)
    circuit.measure_all()
    errors = PauliLindbladMap.from_list([("XX", 0.1)])
    sampler.options.simulator.layer_noise_model = [
        (each, errors) for each in sampler.find_unique_layers([circuit])
    ]
    assert "device noise" in pair_energy(sampler).measure([1, 1], 500, seed=0).message
