import itertools
import multiprocessing
import os
import signal
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2

from qiskit_ppe import PauliEnergy, Penalty, PoissonDifference, PoissonProduct, PPEAnnealer, Trace

from ..harness import assert_same, assert_success
from ..problems import PAIR, pair_energy, tilted, two_qubits
from ..wrappers import Counting

DATA = Path(__file__).parents[1] / "data"


def assert_same_result(first, second):
    assert_same(first.trace, second.trace)
    for name in ("x", "fun", "stderr", "shots", "nfev"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), name)


def victim(path, fatal_write=None):
    """Run, and die by SIGKILL in the middle of the given write of the checkpoint."""
    if fatal_write is not None:
        writes = itertools.count()
        os.fsync = lambda _: next(writes) == fatal_write and os.kill(os.getpid(), signal.SIGKILL)
    energy = PauliEnergy(
        two_qubits(), PAIR, SamplerV2(seed=1), measurement="groups", probabilities=False
    )
    # As on a device, the checkpoint is then written after every job.
    energy._templates[False].remote = True
    options = {"max_shots": 10_000, "betas": [1, 2], "steps": 20, "seed": 0}
    return PPEAnnealer(energy, kernel=PoissonDifference(), checkpoint=path, **options).minimize()


def test_sigkill_during_a_write_changes_nothing(tmp_path):
    context, path, progress = multiprocessing.get_context("forkserver"), tmp_path / "run", []
    context.set_forkserver_preload(["tests.streams", __name__])
    for fatal_write in (1, 20, 25, 2):
        process = context.Process(target=victim, args=(path, fatal_write))
        process.start()
        process.join()
        assert process.exitcode == -signal.SIGKILL
        progress.append(len(Trace.load(path).beta))
    assert progress == sorted(progress) and len(set(progress)) > 2
    assert_same_result(victim(path), victim(None))


def counted_run(kernel, counting, path):
    options = {"max_shots": 4000, "max_jobs": 32, "seed": 0, "checkpoint": path}
    return PPEAnnealer(pair_energy(counting), kernel=kernel, **options).minimize()


@cache
def unbroken_run(kernel):
    return counted_run(kernel, counting := Counting(), None), counting


@settings(max_examples=5)
@given(st.integers(1, 30), st.sampled_from([None, PoissonProduct(), Penalty()]))
def test_ctrl_c_in_any_stage_pays_for_nothing_twice(tmp_path_factory, job, kernel):
    path, mended = tmp_path_factory.mktemp("run") / "run", Counting()
    unbroken, whole = unbroken_run(kernel)
    broken = Counting(
        fault=lambda number, wait: number == min(job, whole.jobs) and KeyboardInterrupt()
    )
    with pytest.raises(KeyboardInterrupt):
        counted_run(kernel, broken, path)
    assert_same_result(counted_run(kernel, mended, path), unbroken)
    assert broken.shots + mended.shots == whole.shots


def test_a_finished_run_resumes_for_free(tmp_path):
    samplers = Counting(), Counting()
    options = {"betas": [1], "steps": 3, "seed": 0, "checkpoint": tmp_path / "run"}
    assert_same_result(*(PPEAnnealer(pair_energy(s), **options).minimize() for s in samplers))
    assert samplers[1].jobs == 0


def test_a_function_resumes_and_another_is_refused(tmp_path):
    def interrupt(step):
        if step.nit == 20:
            raise KeyboardInterrupt

    def run(fun, **options):
        return PPEAnnealer(seed=0, maxfev=400, **options).minimize(fun, [0.0])

    with pytest.raises(KeyboardInterrupt):
        run(tilted, checkpoint=tmp_path / "run", callback=interrupt)
    with pytest.raises(ValueError, match="differs in its energy"):
        run(lambda x: -tilted(x), checkpoint=tmp_path / "run")
    assert_same_result(run(tilted, checkpoint=tmp_path / "run"), run(tilted))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"energy": PauliEnergy(two_qubits(), 1.01 * PAIR, measurement="groups")}, "operator"),
        (
            {"energy": PauliEnergy(two_qubits().reverse_bits(), PAIR, measurement="groups")},
            "ansatz",
        ),
        ({"energy": pair_energy(SamplerV2())}, "source of shots"),
        ({"kernel": PoissonProduct()}, "kernel"),
        ({"betas": [2]}, "betas"),
        ({"seed": 1}, "seed"),
        (None, "damaged"),
    ],
)
def test_a_foreign_or_damaged_file_is_refused_and_left_alone(change, words, tmp_path):
    path = tmp_path / "run"
    options = {"energy": pair_energy(), "betas": [1], "steps": 3, "seed": 0, "checkpoint": path}
    PPEAnnealer(**options).minimize()
    if change is None:
        path.write_bytes(path.read_bytes()[:-100])
    before = path.read_bytes()
    with pytest.raises(ValueError, match=words):
        PPEAnnealer(**{**options, **(change or {})}).minimize()
    assert path.read_bytes() == before


def depolarized(rate):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(rate, 1), ["ry"])
    return SamplerV2(options={"backend_options": {"noise_model": model}})


def test_a_checkpoint_knows_its_noise_model(tmp_path):
    def run(sampler):
        options = {"betas": [1], "steps": 3, "seed": 0, "checkpoint": tmp_path / "run"}
        return PPEAnnealer(pair_energy(sampler), **options).minimize()

    first = run(depolarized(0.01))
    for other in (depolarized(0.011), SamplerV2()):
        with pytest.raises(ValueError, match="noise model"):
            run(other)
    assert_same_result(run(depolarized(0.01)), first)


def test_a_checkpoint_knows_its_noisy_function(tmp_path):
    rng = np.random.default_rng(0)

    def run(shift):
        annealer = PPEAnnealer(maxfev=400, seed=0, checkpoint=tmp_path / "run")
        return annealer.minimize(lambda x: tilted(x - shift) + rng.normal(0, 0.02), [0.0])

    first = run(0)
    with pytest.raises(ValueError, match="differs in its energy"):
        run(1)
    with pytest.warns(UserWarning, match="would hide a change"):
        assert_same_result(run(0), first)


def stored_run(path, **options):
    """The run whose first 30 steps are in tests/data. Those files must never be made again."""
    return PPEAnnealer(
        pair_energy(), max_shots=100_000, chains=2, seed=0, checkpoint=path, **options
    )


def test_version_1_files_open_whole(tmp_path):
    trace = Trace.load(DATA / "trace-v1.npz")
    assert trace.x.shape == (2, 30, 2)
    assert trace.exact and trace.kernel == "PoissonDifference"
    assert_same(trace, Trace.load(DATA / "checkpoint-v1.npz"))
    (tmp_path / "run").write_bytes((DATA / "checkpoint-v1.npz").read_bytes())
    result = stored_run(tmp_path / "run").minimize()
    np.testing.assert_array_equal(result.trace.x[:, :30], trace.x)
    assert result.nit > 30
    assert_success(result)
