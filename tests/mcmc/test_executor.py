import multiprocessing
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from dask.distributed import Client, LocalCluster
from qiskit_aer.primitives import SamplerV2

from qiskit_ppe import FunctionEnergy, PPEAnnealer, sample

from ..harness import assert_same, misfit, raw_metropolis
from ..problems import PAIR_MINIMUM, PERIOD, pair_energy, tilted


def anneal(executor, **options):
    return PPEAnnealer(
        pair_energy(),
        chains=4,
        max_shots=800_000,
        max_jobs=200,
        trace_share=0.4,
        seed=0,
        executor=executor,
        **options,
    ).minimize()


def on_aer(executor):
    return sample(pair_energy(SamplerV2(seed=1)), 2, [0, 0], 6, chains=2, seed=0, executor=executor)


@pytest.fixture(scope="module")
def one_worker():
    with ThreadPoolExecutor(1) as executor:
        return anneal(executor), on_aer(executor)


def assert_matches(executor, one_worker):
    result = anneal(executor)
    assert_same(result.trace, one_worker[0].trace)
    assert (result.fun, result.shots) == (one_worker[0].fun, one_worker[0].shots)
    assert_same(on_aer(executor), one_worker[1])


def test_the_chains_differ_and_share_the_budget(one_worker):
    result = one_worker[0]
    assert len(np.unique(result.trace.x[:, -1], axis=0)) == 4
    assert result.shots <= 800_000 and result.jobs <= 200
    assert pair_energy().ideal(result.x) < PAIR_MINIMUM + 5e-3


def test_threads(one_worker):
    with ThreadPoolExecutor(3) as executor:
        assert_matches(executor, one_worker)


def test_processes(one_worker):
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as executor:
        assert_matches(executor, one_worker)


def test_dask(one_worker):
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
        assert_matches(client, one_worker)


def test_the_harness():
    energy, options = pair_energy(), {"chains": 20, "seed": 1}
    with ThreadPoolExecutor(1) as executor:
        trace = sample(energy, 2.5, [0, 0], 130, executor=executor, **options)
    control = raw_metropolis(energy, 2.5, [0, 0], 130, **options)
    assert (
        misfit(trace, energy.ideal, [PERIOD] * 2) < 1 < misfit(control, energy.ideal, [PERIOD] * 2)
    )


def test_a_checkpoint_resumes(one_worker, tmp_path):
    def interrupt(step):
        if step.nit == 4:
            raise KeyboardInterrupt

    with ThreadPoolExecutor(2) as executor:
        with pytest.raises(KeyboardInterrupt):
            anneal(executor, checkpoint=tmp_path / "run", callback=interrupt)
        assert_same(anneal(executor, checkpoint=tmp_path / "run").trace, one_worker[0].trace)


def test_a_workers_error_keeps_the_steps_so_far():
    calls = iter(range(10**6))
    with ThreadPoolExecutor(1) as executor, pytest.raises(ValueError, match="nan") as caught:
        annealer = PPEAnnealer(chains=2, seed=0, executor=executor)
        annealer.minimize(lambda x: tilted(x) * (np.nan if next(calls) > 300 else 1), [0.0])
    assert len(caught.value.trace.beta) > 50


GLOBAL_RNG = np.random.default_rng(0)


def with_a_global_generator(x):
    return np.cos(x[0]) + GLOBAL_RNG.uniform(-1, 1)


class Counter:
    """Noise from a state that no copy can reseed."""

    calls = 0

    def __call__(self, x):
        self.calls += 1
        return np.cos(x[0]) + np.sin(self.calls**2)


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("fork")) as executor:
        yield executor


def in_pool(fun, pool):
    return sample(FunctionEnergy(fun, upper_bound=2), 1, [0], 30, chains=3, seed=0, executor=pool)


def test_each_process_draws_its_own_noise(pool):
    rng = np.random.default_rng(0)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert in_pool(lambda x: np.cos(x[0]) + rng.uniform(-1, 1), pool).exact
        assert in_pool(with_a_global_generator, pool).exact


def test_noise_that_repeats_between_processes_is_not_called_exact(pool):
    with pytest.warns(UserWarning, match="same noise"):
        assert not in_pool(Counter(), pool).exact


def test_what_cannot_be_pickled_is_refused_with_the_reason(pool):
    lock = threading.Lock()
    with pytest.raises(TypeError, match=r"cannot be pickled.*lock"):
        in_pool(lambda x: float(lock.locked()), pool)
