"""A whole result in a file."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest

from qiskit_ppe import (
    Penalty,
    PoissonIndependence,
    PoissonProduct,
    PPEAnnealer,
    PPEResult,
    Trace,
    __version__,
    plots,
)
from qiskit_ppe.cli import main
from qiskit_ppe.core import storage

from ..harness import assert_same
from ..problems import pair_energy


def assert_same_result(first, second):
    assert type(second) is PPEResult and list(second) and set(first) == set(second)
    for name, value in first.items():
        if name in ("trace", "history"):
            assert_same(value, second[name])
        else:
            np.testing.assert_equal(getattr(second, name), value)


@pytest.mark.parametrize("share", [None, 0])
def test_a_result_comes_back_whole(share, tmp_path):
    annealer = PPEAnnealer(pair_energy(), max_shots=30_000, max_jobs=30, trace_share=share, seed=0)
    (result := annealer.minimize()).save(tmp_path / "result")
    for twin in (PPEResult.load(tmp_path / "result"), pickle.loads(pickle.dumps(result))):
        assert_same_result(result, twin)
    assert_same_result(result, copy.deepcopy(result))
    assert_same(Trace.load(tmp_path / "result"), result.trace)
    assert plots.convergence(PPEResult.load(tmp_path / "result")).lines


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"max_jobs": 20, "tol": 0.05},
        {"seed": np.random.default_rng(0), "max_jobs": 20},
        {"kernel": Penalty(variance=0.5, width=[0.5, 1]), "betas": [1, 2], "steps": 9},
        {"kernel": PoissonProduct(batch_size=3, width=lambda beta: beta**-0.5), "maxiter": 40},
        {"kernel": PoissonIndependence(anchor=(3, 3)), "betas": np.array([9.0]), "steps": 9},
    ],
)
def test_a_loaded_result_repeats_its_run(options, tmp_path):
    PPEAnnealer(pair_energy(), max_shots=30_000, **options).minimize().save(tmp_path / "result")
    loaded = PPEResult.load(tmp_path / "result")
    again = PPEAnnealer(pair_energy(), **loaded.settings).minimize()
    assert_same(again.history, loaded.history)
    assert (again.fun, again.version) == (loaded.fun, loaded.version) == (again.fun, __version__)


def test_a_resumed_run_keeps_the_seed_that_it_drew(tmp_path):
    annealer = PPEAnnealer(pair_energy(), max_shots=3000, checkpoint=tmp_path / "run")
    assert annealer.minimize().settings == annealer.minimize().settings


def test_the_stored_result_of_version_1_opens():
    result = PPEResult.load(Path(__file__).parents[1] / "data/result-v1.npz")
    assert result.history.shots[-1] == result.shots and result.trace.x.shape[1] == result.nit > 0
    assert (result.settings, result.version) == ({}, "")


def test_other_files_are_refused_and_left_as_they_are(tmp_path):
    path = tmp_path / "run"
    result = PPEAnnealer(pair_energy(), max_shots=3000, checkpoint=path, seed=0).minimize()
    with pytest.raises(FileExistsError, match="is a checkpoint"):
        result.save(path)
    with pytest.raises(ValueError, match="is a checkpoint, not a result"):
        PPEResult.load(path)
    for version, words in ((2, "damaged"), (3, "Upgrade")):
        storage.write(tmp_path / "odd", "result", version, {"fun": 1.0})
        with pytest.raises(ValueError, match=words):
            PPEResult.load(tmp_path / "odd")


def test_the_command_line_writes_one(tmp_path, capsys):
    command = ["anneal", "h2", "--max-shots", "5000", "--save-result", str(tmp_path / "h2.npz")]
    assert main([*command, "--save", command[-1]]) == 1
    assert main(command) == 0
    assert f"{PPEResult.load(command[-1]).fun:.6f}" in capsys.readouterr().out
