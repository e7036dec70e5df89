"""Faults of the service, raised around real jobs."""

import numpy as np
import pytest
from qiskit_ibm_runtime import exceptions as ibm

from qiskit_ppe import PPEAnnealer, anneal_population, sample
from qiskit_ppe.backends.primitives import jobs

from ..harness import assert_same, assert_success
from ..problems import pair_energy
from ..wrappers import Counting, one_in_five


def anneal(counting, **options):
    return PPEAnnealer(pair_energy(counting), betas=[2, 6], steps=5, seed=0, **options).minimize()


@pytest.fixture(scope="module")
def unbroken():
    return anneal(Counting())


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(jobs.time, "sleep", taken.append)
    return taken


@pytest.mark.parametrize("kind", [ibm.RuntimeJobFailureError, RuntimeError])
def test_a_failed_job_is_sent_again_after_growing_pauses(kind, unbroken, pauses):
    counting = Counting(fault=lambda job, wait: job in (4, 5, 6) and kind("failed"))
    result = anneal(counting)
    assert_same(result.trace, unbroken.trace)
    assert result.jobs == counting.jobs == unbroken.jobs + 3
    assert result.shots == counting.shots
    assert len(pauses) == 3 and (np.diff(pauses) > 0).all()


@pytest.mark.parametrize("kind", [ibm.RuntimeJobTimeoutError, ConnectionError])
def test_a_job_that_lives_on_is_not_paid_for_twice(kind, unbroken):
    counting = Counting(fault=lambda job, wait: job == 4 and wait < 4 and kind("wait"))
    assert_same(anneal(counting).trace, unbroken.trace)
    assert counting.jobs == unbroken.jobs


@pytest.mark.parametrize(
    ("kind", "tries"),
    [
        (ibm.RuntimeInvalidStateError, 1),
        (ibm.IBMRuntimeError, 1),
        (KeyboardInterrupt, 1),
        (ibm.RuntimeJobFailureError, jobs.ATTEMPTS),
    ],
)
def test_a_lasting_fault_leaves_the_trace_and_a_checkpoint(kind, tries, unbroken, tmp_path):
    broken, mended = Counting(fault=lambda job, wait: job > 6 and kind("over")), Counting()
    with pytest.raises(kind) as caught:
        anneal(broken, checkpoint=tmp_path / "run")
    assert broken.jobs == 6 + tries
    np.testing.assert_array_equal(caught.value.trace.x, unbroken.trace.x[:, :5])
    result = anneal(mended, checkpoint=tmp_path / "run")
    assert_same(result.trace, unbroken.trace)
    assert broken.shots + mended.shots == result.shots == unbroken.shots


def test_failed_jobs_count_against_the_budget():
    counting = Counting(fault=one_in_five)
    result = PPEAnnealer(pair_energy(counting), max_shots=20_000, max_jobs=40, seed=0).minimize()
    assert result.jobs == counting.jobs <= 40
    assert_success(result)


@pytest.mark.parametrize("first", [1, 2, 4])
@pytest.mark.parametrize(
    "run",
    [
        lambda energy: PPEAnnealer(energy, max_shots=1e4, max_jobs=8, seed=0).minimize().message,
        lambda energy: sample(energy, 1, [0, 0], 10, max_jobs=6, seed=0),
        lambda energy: anneal_population(energy, 30, walkers=8, max_jobs=6, seed=0),
    ],
    ids=["annealer", "sample", "population"],
)
def test_a_budget_that_failed_jobs_used_up_names_their_error(run, first, recwarn):
    counting = Counting(fault=lambda job, wait: job >= first and RuntimeError("Amplifier is down."))
    try:
        said = [run(pair_energy(counting)), *(each.message for each in recwarn)]
    except (RuntimeError, ValueError) as error:
        said = [error]
    assert any("Amplifier is down" in str(each) for each in said)
