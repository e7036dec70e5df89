"""Checkpoints that earlier releases wrote, in every stage of an anneal."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from qiskit_ppe import Trace
from qiskit_ppe.core import storage
from qiskit_ppe.optimize.resume.migration import upgrade

from ..harness import assert_same
from ..stored_runs import KINDS, population, run

DATA = Path(__file__).parents[1] / "data"
pytestmark = pytest.mark.filterwarnings("ignore:Resuming")


def stored_results(version):
    return json.loads((DATA / f"v{version}/results.json").read_text())


@pytest.mark.parametrize("file", sorted(DATA.glob("v1/*.npz")), ids=lambda file: file.stem)
def test_version_1_keeps_its_steps_and_its_spending(file, tmp_path):
    kind, stage = file.stem.split("-")
    old = storage.read(file, {"checkpoint": 1}).data
    before, path = Trace.load(file), shutil.copy(file, tmp_path)
    result = run(kind, path)

    steps = len(before.beta)
    for name in ("x", "accepted"):
        np.testing.assert_array_equal(getattr(result.trace, name)[:, :steps], old["trace"][name])
    for name in ("beta", "warmup", "shots"):
        np.testing.assert_array_equal(getattr(result.trace, name)[:steps], old["trace"][name])
    shots, jobs, _ = old["driver"]["spent"]
    budget = KINDS[kind]
    assert shots <= result.shots <= budget.get("max_shots", budget.get("maxfev", np.inf))
    paid_jobs = jobs + len(old["driver"]["journal_ends"])
    assert paid_jobs <= result.jobs <= budget.get("max_jobs", np.inf)
    assert result.success and np.isfinite([result.fun, result.stderr]).all()

    expected = stored_results(1)[kind]
    del expected["message"]
    if stage == "finished":
        assert {name: np.asarray(getattr(result, name)).tolist() for name in expected} == expected
    elif kind == "weighted":
        # Which of its many basins so few shots find is luck, so a new run is the yardstick.
        assert result.fun < run(kind, None).fun + 3 * np.sqrt(2) * result.stderr
    elif kind != "schedule":
        assert result.fun < expected["fun"] + 0.15
    assert run(kind, path).fun == result.fun


def test_each_migrated_run_has_a_tag_of_its_own():
    old = storage.read(DATA / "v1/circuit-finished.npz", {"checkpoint": 1}).data
    first, second = (upgrade(old, 1)["snapshot"]["account"]["tag"] for _ in range(2))
    assert first != second and first.startswith("qiskit-ppe-")


@pytest.mark.parametrize("file", sorted(DATA.glob("v2/*-*.npz")), ids=lambda file: file.stem)
def test_version_2_keeps_its_steps_and_its_spending(file, tmp_path):
    kind, stage = file.stem.split("-")
    old = storage.read(file, {"checkpoint": 2}).data
    before, path = Trace.load(file), shutil.copy(file, tmp_path)
    result = run(kind, path)

    np.testing.assert_array_equal(result.trace.x[:, : len(before.beta)], before.x)
    receipts, budget = old["journal"]["receipts"], KINDS[kind]
    paid = old["snapshot"]["account"]["spent"]["shots"] + sum(each["shots"] for each in receipts)
    assert paid <= result.shots <= budget.get("max_shots", budget.get("maxfev", np.inf))
    assert result.jobs <= budget.get("max_jobs", np.inf)
    assert result.success and np.isfinite([result.fun, result.stderr]).all()
    assert (np.diff(result.history.shots) >= 0).all()

    expected = stored_results(2)[kind]
    if stage == "finished":
        assert {name: np.asarray(getattr(result, name)).tolist() for name in expected} == expected
    elif kind != "schedule":
        assert result.fun < expected["fun"] + 0.15
    assert run(kind, path).fun == result.fun
    if "max_shots" in budget:
        more = run(kind, path, max_shots=4 * budget["max_shots"], max_jobs=120, trace_share=0.01)
        assert more.stderr < result.stderr


@pytest.mark.parametrize("kind", ["circuit", "function"])
def test_version_2_opens_and_goes_on(kind, tmp_path):
    file = DATA / f"v2/{kind}.npz"
    before, result = Trace.load(file), run(kind, shutil.copy(file, tmp_path))
    np.testing.assert_array_equal(result.trace.x[:, : len(before.beta)], before.x)
    assert result.success and len(before.beta) == 3


def test_a_trace_of_version_2_opens_whole():
    trace = Trace.load(DATA / "v2/trace.npz")
    assert_same(trace, Trace.load(DATA / "v2/circuit.npz"))
    assert trace.moved.shape == (1, 3) and np.isfinite(trace.periods).all()


@pytest.mark.parametrize(
    "file",
    [file for file in sorted(DATA.glob("v3/*.npz")) if file.stem.split("-")[0] in KINDS],
    ids=lambda file: file.stem,
)
def test_version_3_keeps_its_steps_and_its_spending(file, tmp_path):
    kind, stage = file.stem.split("-")
    old = storage.read(file, {"checkpoint": 3}).data
    before, path = Trace.load(file), shutil.copy(file, tmp_path)
    result = run(kind, path)

    np.testing.assert_array_equal(result.trace.x[:, : len(before.beta)], before.x)
    receipts, budget = old["journal"]["receipts"], KINDS[kind]
    paid = old["snapshot"]["account"]["spent"]["shots"] + sum(each["shots"] for each in receipts)
    assert paid <= result.shots <= budget.get("max_shots", budget.get("maxfev", np.inf))
    assert result.jobs <= budget.get("max_jobs", np.inf)
    # The device's old descent has taken the jobs that a new one would need.
    assert result.success or file.stem == "device-descent"
    assert np.isfinite([result.fun, result.stderr]).all()
    assert (np.diff(result.history.shots) >= 0).all()

    expected = stored_results(3)[kind]
    if stage == "finished":
        assert {name: np.asarray(getattr(result, name)).tolist() for name in expected} == expected
    elif kind != "schedule":
        assert result.fun < expected["fun"] + 0.15
    assert run(kind, path).fun == result.fun


@pytest.mark.parametrize("stage", ["cooling", "finished"])
def test_a_population_of_version_3_goes_on(stage, tmp_path):
    file, expected = DATA / f"v3/population-{stage}.npz", stored_results(3)["population"]
    before, found = Trace.load(file), population(shutil.copy(file, tmp_path))
    np.testing.assert_array_equal(found.trace.x[:, : len(before.beta)], before.x)
    assert found.betas[-1] == 0.6 and found.log_z[0] == expected["log_z"][0]
    assert found.log_z[-1] == pytest.approx(expected["log_z"][-1], abs=6 * found.log_z_stderr[-1])
    # That version kept no figures of the levels that it had passed.
    assert np.isnan(found.summary()["energy"][[0, -1]]).tolist() == [True, stage == "finished"]
    if stage == "finished":
        for name, value in expected.items():
            np.testing.assert_allclose(getattr(found, name), value, rtol=0, atol=1e-14)


@pytest.mark.probabilities
@pytest.mark.parametrize(
    "file", sorted(DATA.glob("v3/circuit-[dh]*.npz")), ids=lambda file: file.stem
)
def test_a_run_on_aers_own_shots_goes_on_from_its_probabilities(file, tmp_path):
    test_version_3_keeps_its_steps_and_its_spending(file, tmp_path)
