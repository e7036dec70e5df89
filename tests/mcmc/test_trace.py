import json

import numpy as np
import pytest

from qiskit_ppe import PPEAnnealer, Trace, sample
from qiskit_ppe.core import storage

from ..harness import assert_same
from ..problems import pair_energy


@pytest.fixture(scope="module")
def trace():
    annealer = PPEAnnealer(pair_energy(), betas=[1, 5, 20], steps=300, chains=4, seed=0)
    return annealer.minimize().trace


def test_shapes(trace):
    assert trace.x.shape == (4, 900, 2)
    assert trace.energy.shape == trace.accepted.shape == (4, 900)
    assert trace.beta.shape == trace.warmup.shape == (900,)
    np.testing.assert_array_equal(np.diff(trace.x, axis=1).any(axis=2), trace.accepted[:, 1:])


def test_at_takes_the_nearest_level_without_warmup(trace):
    level = trace.at(6)
    assert set(level.beta) == {5}
    assert level.x.shape == (4, 240, 2)
    assert not level.warmup.any()


def test_summary(trace):
    summary = trace.summary()
    assert summary["beta"].tolist() == [1, 5, 20]
    assert summary["energy"][-1] == trace.at(20).energy.mean()
    assert summary["shots"].sum() == trace.shots.sum()
    assert 0 < summary["stderr"][0] < trace.at(1).energy.std() / 10
    assert str(summary).split()[:8] == list(summary)


def test_summary_will_not_judge_a_short_chain():
    with pytest.warns(UserWarning, match="too short"):
        summary = sample(pair_energy(), 1.0, [0, 0], 20, seed=0).summary()
    assert np.isnan([summary[name] for name in ("ess", "rhat", "stderr")]).all()


def test_arviz_reads_the_dataset():
    # ArviZ writes a file on its first import of a day, and fails if two workers do so at once.
    import arviz

    trace = sample(pair_energy(), 5.0, [0, 0], 500, chains=4, seed=0, bounds=[(0, 6), (0, 6)])
    assert float(arviz.ess(trace.at(5).folded().to_xarray())["x"].min()) == pytest.approx(
        trace.summary()["ess"][0]
    )


def test_round_trip(trace, tmp_path):
    trace.save(tmp_path / "run")
    assert_same(trace, Trace.load(tmp_path / "run"))
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_a_failed_write_leaves_the_old_file(trace, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("No space left on device")

    trace.save(tmp_path / "run")
    monkeypatch.setattr(storage.os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        trace.at(1).save(tmp_path / "run")
    assert_same(trace, Trace.load(tmp_path / "run"))
    assert len(list(tmp_path.iterdir())) == 1


def test_damaged_newer_and_pickled_files_are_refused(trace, tmp_path):
    path = tmp_path / "run.npz"
    trace.save(path)
    whole = path.read_bytes()
    flipped = whole[:5000] + bytes([whole[5000] ^ 1]) + whole[5001:]
    for content in (b"", b"text", whole[: len(whole) // 2], flipped):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            Trace.load(path)
    np.savez(path, header=np.array({"format": "qiskit-ppe trace"}))
    with pytest.raises(ValueError, match="damaged"):
        Trace.load(path)
    np.savez(path, header=json.dumps({"format": "qiskit-ppe trace", "version": 99, "data": {}}))
    with pytest.raises(ValueError, match="version 99"):
        Trace.load(path)
