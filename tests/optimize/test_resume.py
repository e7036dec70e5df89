"""A run goes on from its checkpoint: exactly in the same release, and from its facts in another."""

import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from qiskit.circuit.library import real_amplitudes

from qiskit_ppe import PauliEnergy, PPEAnnealer, Trace, anneal_population, sample
from qiskit_ppe.backends.primitives import jobs
from qiskit_ppe.core import storage

from ..harness import assert_same, by_chance
from ..problems import PAIR_MINIMUM, pair_energy
from ..service import Api, Killed, connect
from ..stored_runs import SPINS


def as_another_release(path):
    kind, version, data = storage.read(path, {"checkpoint": 5})
    data["scratch"] = {"version": "9.9", "rng": "nonsense", "findings": [1, {"journal": None}]}
    storage.write(path, kind, version, data)
    return data["facts"]


@contextmanager
def interrupted(condition):
    def callback(*seen):
        if condition(*seen):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        yield callback


def test_a_run_that_is_killed_at_each_job_in_turn_pays_for_nothing_twice(tmp_path, monkeypatch):
    monkeypatch.setattr(jobs.time, "sleep", lambda seconds: None)
    killed, path = set(), tmp_path / "run"

    def kill_once(request, number):
        if request == "result" and number not in killed:
            killed.add(number)
            # A process that dies writes nothing on its way out.
            shutil.copy(path, tmp_path / "kept")
            raise Killed

    def run(api, path):
        options = {"max_shots": 20_000, "max_jobs": 16, "seed": 0, "checkpoint": path}
        return PPEAnnealer(pair_energy(connect(api)), **options).minimize(x0=[1, 1])

    api, result = Api(fault=kill_once), None
    while result is None:
        try:
            result = run(api, path)
        except Killed:
            shutil.copy(tmp_path / "kept", path)
    assert_same(result.history, run(Api(), None).history)
    assert (result.shots, result.job_ids) == (api.bill, [job.id for job in api.jobs])
    assert len(killed) == result.jobs and not api.repeats


def test_another_release_counts_the_job_that_was_in_flight(tmp_path, monkeypatch):
    monkeypatch.setattr(jobs.time, "sleep", lambda seconds: None)

    def fault(request, number):
        if (request, number) == ("result", 4):
            raise Killed

    api, options = Api(fault=fault), {"max_shots": 20_000, "max_jobs": 16, "trace_share": 0}
    annealer = PPEAnnealer(pair_energy(connect(api)), checkpoint=tmp_path / "run", **options)
    with pytest.raises(Killed):
        annealer.minimize(x0=[1, 1])
    assert as_another_release(tmp_path / "run")["account"]["job_ids"] == [j.id for j in api.jobs]
    result = annealer.minimize(x0=[1, 1])
    assert result.shots == api.bill <= 20_000 and result.jobs == len(api.jobs) <= 16


def test_another_release_keeps_the_point_from_within_a_long_descent(tmp_path):
    energy, start = PauliEnergy(real_amplitudes(3, reps=1), SPINS), [2, -1, 0.5, 3, 1.5, -2]
    options, rounds = {"max_shots": 3e5, "trace_share": 0, "seed": 0}, []
    whole = PPEAnnealer(energy, **options).minimize(x0=start)
    options["checkpoint"] = tmp_path / "run"
    with interrupted(lambda x, fun: rounds.append(x) or len(rounds) == 60) as callback:
        PPEAnnealer(energy, callback=lambda x, fun: callback(x, fun), **options).minimize(x0=start)
    facts = as_another_release(tmp_path / "run")
    result = PPEAnnealer(energy, **options).minimize(x0=start)
    later = result.history.shots > facts["account"]["spent"]["shots"]
    np.testing.assert_array_equal(result.history.x[later][0], facts["search"]["best"])
    np.testing.assert_array_equal(result.history.x[1:61], rounds)
    assert result.shots <= 3e5
    with by_chance():
        assert result.success and energy.ideal(result.x) < energy.ideal(whole.x) + 0.03


@pytest.mark.parametrize("nit", [1, 30, 300])
def test_another_release_keeps_the_trace_and_ends_as_low(nit, tmp_path):
    options = {"max_shots": 3e5, "max_jobs": 60, "seed": 0, "checkpoint": tmp_path / "run"}
    with interrupted(lambda step: step.nit == nit) as callback:
        PPEAnnealer(pair_energy(), callback=callback, **options).minimize()
    before = Trace.load(tmp_path / "run")
    as_another_release(tmp_path / "run")
    result = PPEAnnealer(pair_energy(), **options).minimize()
    assert {*map(tuple, before.x[0])} <= {*map(tuple, result.trace.x[0])}
    assert result.shots <= 3e5 and result.jobs <= 60
    with by_chance():
        assert pair_energy().ideal(result.x) < PAIR_MINIMUM + 3e-3


@pytest.mark.parametrize("options", [{"tol": 0.01}, {"tol": 1e-4}, {"betas": [1], "steps": 9}])
def test_another_release_returns_a_finished_result_as_it_was(options, tmp_path):
    limits = {"max_shots": 1e5, "max_jobs": 30, "checkpoint": tmp_path / "run"}
    first = (annealer := PPEAnnealer(pair_energy(), **limits, **options)).minimize()
    as_another_release(tmp_path / "run")
    second = annealer.minimize()
    assert_same(first.history, second.history)
    for name in ("x", "fun", "excess", "nfev", "ending", "success", "settings"):
        np.testing.assert_equal(second[name], first[name])


@pytest.mark.parametrize(
    "run",
    [
        lambda **options: sample(pair_energy(), 3, [3, 3], 40, **options),
        lambda **options: sample(pair_energy(), 3, [3, 3], samples=10, **options),
        lambda **options: anneal_population(pair_energy(), 3, walkers=60, **options).trace,
    ],
    ids=["a chain", "walkers", "a population"],
)
@pytest.mark.filterwarnings("ignore:The walkers did not mix")
def test_another_release_goes_on_with_the_chains(run, tmp_path):
    with interrupted(lambda step: step.nit == 12) as callback:
        run(seed=0, checkpoint=tmp_path / "run", callback=callback)
    before = Trace.load(tmp_path / "run")
    as_another_release(tmp_path / "run")
    trace = run(seed=0, checkpoint=tmp_path / "run")
    np.testing.assert_array_equal(trace.x[:, :12], before.x[:, :12])
    assert trace.exact and trace.beta[-1] == 3 and len(trace.beta) > len(before.beta)
