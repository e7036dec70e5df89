"""Checkpoints that earlier releases wrote, in every stage of an anneal."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from qiskit_ppe import PPEResult, Trace
from qiskit_ppe.core import storage
from qiskit_ppe.optimize.resume.migration import upgrade

from .. import stored_runs
from ..harness import assert_same, assert_success, by_chance
from ..stored_runs import KINDS, population, run, walk

DATA = Path(__file__).parents[1] / "data"
pytestmark = [pytest.mark.filterwarnings("ignore:Resuming"), pytest.mark.probabilities]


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
    assert np.isfinite([result.fun, result.stderr]).all()
    assert_success(result)

    expected = stored_results(1)[kind]
    del expected["message"]
    if stage == "finished":
        assert {name: np.asarray(getattr(result, name)).tolist() for name in expected} == expected
    elif kind == "weighted":
        # Which of its many basins so few shots find is luck, so a new run is the yardstick.
        with by_chance():
            assert result.fun < run(kind, None).fun + 3 * np.sqrt(2) * result.stderr
    elif kind != "schedule":
        with by_chance():
            assert result.fun < expected["fun"] + 0.15
    assert run(kind, path).fun == result.fun


def test_each_migrated_run_has_a_tag_of_its_own():
    old = storage.read(DATA / "v1/circuit-finished.npz", {"checkpoint": 1}).data
    first, second = (upgrade(old, 1)["facts"]["account"]["tag"] for _ in range(2))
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
    assert np.isfinite([result.fun, result.stderr]).all()
    assert_success(result)
    assert (np.diff(result.history.shots) >= 0).all()

    expected = stored_results(2)[kind]
    if stage == "finished":
        assert {name: np.asarray(getattr(result, name)).tolist() for name in expected} == expected
    elif kind != "schedule":
        with by_chance():
            assert result.fun < expected["fun"] + 0.15
    assert run(kind, path).fun == result.fun
    if "max_shots" in budget:
        more = run(kind, path, max_shots=4 * budget["max_shots"], max_jobs=120, trace_share=0.01)
        with by_chance():
            assert more.stderr < result.stderr


@pytest.mark.parametrize("kind", ["circuit", "function"])
def test_version_2_opens_and_goes_on(kind, tmp_path):
    file = DATA / f"v2/{kind}.npz"
    before, result = Trace.load(file), run(kind, shutil.copy(file, tmp_path))
    np.testing.assert_array_equal(result.trace.x[:, : len(before.beta)], before.x)
    assert len(before.beta) == 3
    assert_success(result)


def test_a_trace_of_version_2_opens_whole():
    trace = Trace.load(DATA / "v2/trace.npz")
    assert_same(trace, Trace.load(DATA / "v2/circuit.npz"))
    assert trace.moved.shape == (1, 3) and np.isfinite(trace.periods).all()


@pytest.mark.parametrize(
    "file",
    [file for file in sorted(DATA.glob("v[34]*/*.npz")) if file.stem.split("-")[0] in KINDS],
    ids=lambda file: f"{file.parent.name}-{file.stem}",
)
def test_versions_3_and_4_keep_their_steps_and_their_spending(file, tmp_path):
    (kind, stage), version = file.stem.split("-"), int(file.parent.name[1])
    old = storage.read(file, {"checkpoint": version}).data
    before, path = Trace.load(file), shutil.copy(file, tmp_path)
    result = run(kind, path)

    # Walkers lie end to end, so a later step of the first comes before those of the others.
    steps = len(before.beta) if old.get("earlier") is None else len(old["earlier"]["beta"]) + 1
    np.testing.assert_array_equal(result.trace.x[:, :steps], before.x[:, :steps])
    assert {*map(tuple, before.x[0])} <= {*map(tuple, result.trace.x[0])}
    receipts, budget = old["journal"]["receipts"], KINDS[kind]
    paid = old["snapshot"]["account"]["spent"]["shots"] + sum(each["shots"] for each in receipts)
    assert paid <= result.shots <= budget.get("max_shots", budget.get("maxfev", np.inf))
    assert result.jobs <= budget.get("max_jobs", np.inf)
    # The device's old descent has taken the jobs that a new one would need.
    if (version, file.stem) != (3, "device-descent"):
        assert_success(result)
    assert np.isfinite([result.fun, result.stderr]).all()
    assert (np.diff(result.history.shots) >= 0).all()

    expected = stored_results(file.parent.name[1:])[kind]
    if stage == "finished":
        assert {name: np.asarray(getattr(result, name)).tolist() for name in expected} == expected
    elif kind != "schedule":
        # What an unfinished last measurement had spent is not there to be spent again.
        with by_chance():
            assert result.fun < expected["fun"] + 0.15 + 3 * result.stderr
    assert run(kind, path).fun == result.fun


@pytest.mark.parametrize("version", [3, 4])
@pytest.mark.parametrize("stage", ["cooling", "finished"])
def test_a_population_goes_on(stage, version, tmp_path):
    file = DATA / f"v{version}/population-{stage}.npz"
    expected = stored_results(version)["population"]
    before, found = Trace.load(file), population(shutil.copy(file, tmp_path))
    np.testing.assert_array_equal(found.trace.x[:, : len(before.beta)], before.x)
    assert found.betas[-1] == 0.6 and found.log_z[0] == expected["log_z"][0]
    with by_chance():
        assert found.log_z[-1] == pytest.approx(
            expected["log_z"][-1], abs=6 * found.log_z_stderr[-1]
        )
    # Version 3 kept no figures of the levels that it had passed.
    missing = np.isnan(found.summary()["energy"][[0, -1]]).tolist()
    assert missing == [version == 3, (version, stage) == (3, "finished")]
    if stage == "finished":
        for name, value in expected.items():
            np.testing.assert_allclose(getattr(found, name), value, rtol=0, atol=1e-14)


@pytest.mark.parametrize("file", sorted(DATA.glob("v3/circuit-[dh]*")), ids=lambda file: file.stem)
def test_a_run_also_goes_on_with_aers_own_shots(file, tmp_path, monkeypatch):
    monkeypatch.setattr("qiskit_ppe.backends.pauli_energy.sender_for", lambda *_: None)
    # A cached energy would keep the sender that it has.
    monkeypatch.setattr(stored_runs, "energy_and_start", stored_runs.energy_and_start.__wrapped__)
    test_versions_3_and_4_keep_their_steps_and_their_spending(file, tmp_path)


def test_a_chain_at_one_beta_goes_on(tmp_path):
    file = DATA / "v4-released/sample-walking.npz"
    before, trace = Trace.load(file), walk(shutil.copy(file, tmp_path))
    np.testing.assert_array_equal(trace.x[:, :25], before.x)
    assert len(trace.beta) == 60 and trace.exact


@pytest.fixture(params=["this release", "a later one"])
def release(request, monkeypatch):
    if request.param == "a later one":
        monkeypatch.setattr("qiskit_ppe.mcmc.checkpoint.__version__", "9")


@pytest.mark.parametrize("stage", ["descent", "finished"])
def test_version_5_opens_and_goes_on(stage, release, tmp_path):
    file, saved = DATA / f"v5/chain-{stage}.npz", PPEResult.load(DATA / "v5/result.npz")
    before, result = Trace.load(file), run("chain", shutil.copy(file, tmp_path))
    np.testing.assert_array_equal(result.trace.x[:, : len(before.beta)], before.x)
    assert result.shots <= KINDS["chain"]["max_shots"]
    assert_success(result)
    if stage == "finished":
        assert (result.fun, result.shots, saved.version) == (saved.fun, saved.shots, "0.5.0")
        assert_same(saved.trace, before)


def test_a_trace_of_version_3_has_its_families_and_its_box():
    trace = Trace.load(DATA / "v5/trace.npz")
    assert len(np.unique(trace.family)) > 20 and trace.box.shape == (2, 2)
    assert np.isfinite(trace.summary()["stderr"]).all()


def test_a_study_of_version_5_opens_whole(release, tmp_path):
    found = stored_runs.study(shutil.copy(DATA / "v5/study-finished.npz", tmp_path))
    values = [each[0][0] for each in found.aux_operators_evaluated]
    assert [*found.eigenvalues, *values, found.shots] == stored_results(5)["study"]
