"""The plan, the instances and the options of an account on IBM's service."""

import numpy as np
import pytest
from qiskit_ibm_runtime import EstimatorV2, SamplerV2

from qiskit_ppe import PPEAnnealer

from ..problems import pair_energy
from ..service import RENEWAL, Api, connect, in_a_session, killing, unreachable, until_done
from .test_service import SHORT, assert_paid_once, kill, no_waiting, times  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore:.*(usage limit|resumed later|no more time)")


def anneal(primitive, **options):
    return PPEAnnealer(pair_energy(primitive), seed=0, **{**SHORT, **options}).minimize()


def test_an_allocation_is_no_limit():
    api = Api(usage={"usage_allocation_seconds": 10, "usage_consumed_seconds": 50})
    assert_paid_once(anneal(connect(api)), api)


def test_the_plan_and_the_jobs_are_those_of_the_backends_own_instance(tmp_path):
    path = tmp_path / "run"
    api = Api(plan_seconds=500, fault=killing(times(1, "answer", 2, kill), path))
    result = until_done(
        lambda: anneal(connect(api, other=Api(plan_seconds=1)), checkpoint=path), path
    )
    assert_paid_once(result, api)
    with pytest.raises(ValueError, match="1 s of QPU time left"):
        anneal(connect(Api(plan_seconds=1), other=api))


def test_a_plan_in_resource_units_is_named_and_kept_to():
    api = Api(usage={"usage_limit_ru": 10, "usage_consumed_ru": 4})
    with pytest.warns(UserWarning, match="6 resource units left"):
        assert_paid_once(anneal(connect(api)), api)
    with pytest.raises(ValueError, match="0 s of QPU time left"):
        anneal(connect(Api(usage={"usage_limit_ru": 10, "usage_consumed_ru": 10})))


@pytest.mark.parametrize(("moment", "sent"), [("poll", 2), ("submit", 3), ("409", 2)])
def test_a_plan_that_runs_out_stops_the_run_which_goes_on_later(moment, sent, tmp_path):
    def use_up():
        if moment == "409":
            unreachable(409)
        api.used_by_others = 600

    where = ("poll", 2) if moment == "poll" else ("submit", 3)
    api = Api(plan_seconds=600, fault=times(1, *where, use_up))
    with pytest.raises(RuntimeError, match=f"used up.*goes on after {RENEWAL}") as caught:
        anneal(connect(api), checkpoint=tmp_path / "run")
    assert caught.value.result.ending == "stopped" and len(api.jobs) == sent
    assert ("job3 stays queued" in str(caught.value)) == (moment == "submit")
    api.used_by_others = 0
    assert_paid_once(anneal(connect(api), checkpoint=tmp_path / "run"), api)


def test_a_job_gets_no_more_tags_than_it_may_have():
    sampler = SamplerV2(connect(api := Api()))
    sampler.options.environment.job_tags = list("abcdefg")
    assert_paid_once(anneal(sampler), api)
    assert len({job.tags[-1] for job in api.jobs}) == len(api.jobs)
    sampler.options.environment.job_tags = list("abcdefgh")
    with pytest.raises(ValueError, match="at most 8 job_tags"):
        pair_energy(sampler)


@pytest.mark.parametrize("kind", ["kerneled", "avg_kerneled"])
def test_unclassified_shots_are_refused_before_any_job(kind):
    energy = pair_energy(sampler := SamplerV2(connect(api := Api())))
    sampler.options.execution.meas_type = kind
    with pytest.raises(ValueError, match="meas_type"):
        energy.measure(np.ones(2), 100)
    assert not api.jobs


@pytest.mark.parametrize(
    "change",
    [{"extrapolator": "linear"}, {"noise_factors": (1, 2, 3)}, {"amplifier": "gate_folding_back"}],
)
def test_a_checkpoint_notices_another_extrapolation(change, tmp_path):
    def run(zne):
        api = Api(fault=lambda request, _: request == "submit" and unreachable(403))
        options = {"resilience_level": 2, "resilience": {"zne": zne}}
        anneal(
            EstimatorV2(connect(api), options=options), max_shots=1e6, checkpoint=tmp_path / "run"
        )

    with pytest.raises(Exception, match="Failed to run"):
        run({})
    with pytest.raises(ValueError, match="differs in its extrapolation"):
        run(change)


def test_a_session_has_its_own_instances_plan_and_jobs():
    lost = iter([True])
    api = Api(fault=lambda request, _: request == "answer" and next(lost, False) and unreachable())
    session = in_a_session(api, Api(plan_seconds=1, used_by_others=1))
    found = pair_energy(session).measure([1, 1], 500, seed=0)
    assert (found.shots, found.jobs) == (api.bill, len(api.jobs)) and not api.repeats


def test_an_outage_at_the_look_up_of_the_device_is_waited_out():
    look_ups = iter(range(99))
    api = Api(
        fault=lambda request, _: request == "list" and next(look_ups) in (1, 2) and unreachable()
    )
    assert pair_energy(connect(api)).measure([1, 1], 500, seed=0).shots == api.bill
