"""No fault of a disk, and no second run, loses what a file or a run holds."""

import errno
import itertools
import os
import stat
import warnings

import numpy as np
import pytest

from qiskit_ppe import PPEAnnealer, Trace, anneal_population
from qiskit_ppe.cli import main
from qiskit_ppe.core import storage

from .harness import assert_same, assert_success
from .problems import pair_energy
from .wrappers import Counting


def anneal(path, primitive=None, **options):
    options = {"max_shots": 20_000, "max_jobs": 20, "seed": 1, "checkpoint": path, **options}
    return PPEAnnealer(pair_energy(primitive), **options).minimize(x0=[2, 2])


def cool(path, primitive=None, **options):
    energy = pair_energy(primitive)
    return anneal_population(energy, 1, walkers=64, seed=1, checkpoint=path, **options)


RUNS = pytest.mark.parametrize("run", [anneal, cool])


def no_space(*_, **__):
    raise OSError(errno.ENOSPC, "No space left on device")


def fill_disk(monkeypatch, after):
    writes, sync = itertools.count(), os.fsync
    monkeypatch.setattr(
        os, "fsync", lambda file: (sync if next(writes) < after else no_space)(file)
    )


@RUNS
def test_a_disk_that_fills_up_costs_no_result_and_is_named_at_the_end(run, tmp_path, monkeypatch):
    fill_disk(monkeypatch, after=1)
    with pytest.warns(UserWarning, match="No space left") as caught:
        found = run(tmp_path / "run")
    assert sum("tried again" in str(each.message) for each in caught) == 1
    assert "does not hold this result" in getattr(found, "message", str(caught[-1].message))
    assert_same(found.trace, run(None).trace)
    assert not len(Trace.load(tmp_path / "run").beta)


def test_a_folder_that_comes_back_gets_the_checkpoint(tmp_path):
    (folder := tmp_path / "here").mkdir()
    places = [folder, tmp_path / "away", folder]

    def move(x, fun):
        if len(places) > 1:
            places.pop(0).rename(places[0])

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The checkpoint")
        result = anneal(folder / "run", callback=move)
    assert "checkpoint" not in result.message
    assert_same(Trace.load(folder / "run"), result.trace)


@pytest.mark.filterwarnings("ignore:The checkpoint")
def test_a_paid_run_stops_before_a_job_that_it_could_not_store(tmp_path, monkeypatch):
    def run():
        # Only an account could make a real remote backend.
        (energy := pair_energy(counting))._templates[False].remote = True
        options = {"max_shots": 20_000, "max_jobs": 20, "seed": 1, "checkpoint": tmp_path / "run"}
        return PPEAnnealer(energy, **options).minimize(x0=[2, 2])

    counting, sync = Counting(), os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: (sync if counting.jobs < 4 else no_space)(file))
    result = run()
    assert (result.jobs, result.shots, result.ending) == (4, counting.shots, "stopped")
    assert counting.jobs == 4 and "could not be written" in result.message
    monkeypatch.setattr(os, "fsync", sync)
    assert_success(run())


@RUNS
def test_a_disk_that_is_full_at_the_start_costs_no_job(run, tmp_path, monkeypatch):
    fill_disk(monkeypatch, after=0)
    with pytest.raises(OSError, match="No space left"):
        run(tmp_path / "run", counting := Counting())
    assert counting.jobs == 0


@pytest.mark.filterwarnings("ignore:The checkpoint")
def test_a_full_disk_does_not_hide_the_error_that_ended_a_run(tmp_path, monkeypatch):
    fill_disk(monkeypatch, after=1)
    with pytest.raises(ValueError, match="broken wire"):
        anneal(
            tmp_path / "run", Counting(fault=lambda job, _: job == 3 and ValueError("broken wire"))
        )


@RUNS
def test_a_finished_checkpoint_is_only_read(run, tmp_path, monkeypatch):
    first = run(tmp_path / "run")
    monkeypatch.setattr(storage, "write", no_space)
    monkeypatch.setattr(storage, "FileLock", no_space)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        np.testing.assert_array_equal(run(tmp_path / "run").x, first.x)


@RUNS
def test_a_second_run_on_one_checkpoint_is_refused_under_any_name(run, tmp_path):
    path, link, refusals = tmp_path / "run", tmp_path / "link", []
    link.symlink_to(path)

    def second(step):
        for name in (path, link):
            with pytest.raises(RuntimeError, match="in use by another run") as caught:
                run(name)
            refusals.append(caught)
        return True

    run(path, callback=second)
    assert len(refusals) == 2 and run(link).shots


def test_a_link_stays_a_link_and_a_private_file_private(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    anneal(real)
    real.chmod(0o600)
    link.symlink_to(real)
    longer = anneal(link, max_shots=40_000, max_jobs=40)
    assert link.is_symlink() and stat.S_IMODE(real.stat().st_mode) == 0o600
    assert_same(Trace.load(real), longer.trace)


def test_a_trace_replaces_neither_a_checkpoint_nor_a_special_file(tmp_path):
    trace, before = anneal(path := tmp_path / "run").trace, path.read_bytes()
    with pytest.raises(FileExistsError, match="is a checkpoint"):
        trace.save(path)
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(OSError, match="no file"):
        trace.save(tmp_path / "pipe")
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("h2 --checkpoint new --save ./new", "both --checkpoint and --save"),
        ("h2 --save a.png --plot a.png", "both --save and --plot"),
        ("h2.xyz --save h2.xyz", "both the molecule and --save"),
        ("h2 --save old", "is a checkpoint"),
    ],
)
def test_the_command_writes_no_file_over_another(arguments, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    anneal("old")
    (tmp_path / "h2.xyz").write_text("H 0 0 0\nH 0 0 0.7\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(["anneal", *arguments.split()]) == 1 and words in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
