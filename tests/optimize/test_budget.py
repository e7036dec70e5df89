"""The limits hold whatever the options, and what a run asks of its kernel."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_ppe import PoissonDifference, PPEAnnealer
from qiskit_ppe.mcmc.kernels.base import Kernel

from ..harness import by_chance
from ..problems import pair_energy, seeds

OPTIONS = st.fixed_dictionaries(
    {"seed": seeds, "max_shots": st.integers(100, 100_000)},
    optional={
        "max_jobs": st.integers(3, 60),
        "maxfev": st.integers(30, 3000),
        "maxiter": st.integers(1, 2000),
        "tol": st.sampled_from([0.003, 0.3]),
        "chains": st.integers(2, 5),
        "final_share": st.sampled_from([0.01, 0.5]),
        "trace_share": st.sampled_from([0.01, 0.4]),
        "samples": st.just(20),
    },
)


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=40)
@given(OPTIONS, st.sampled_from([None, [3, 3]]))
def test_no_set_of_options_exceeds_a_limit_or_misses_the_last_measurement(options, start):
    try:
        result = PPEAnnealer(pair_energy(), **options).minimize(x0=start)
    except ValueError as error:
        assert "least that would do" in str(error)
        return
    spent = {"max_shots": "shots", "max_jobs": "jobs", "maxfev": "nfev", "maxiter": "nit"}
    assert all(result[name] <= options.get(limit, math.inf) for limit, name in spent.items())
    assert np.isfinite([result.fun, result.stderr]).all()


@dataclass(frozen=True)
class Borrowed(Kernel):
    """A kernel that the run has never heard of."""

    info = PoissonDifference.info

    def tunes(self, source):
        return True

    def prepare(self, source, space, tuning, beta):
        return PoissonDifference().prepare(source, space, tuning, beta)


def test_a_new_kernel_gets_a_hold():
    result = PPEAnnealer(pair_energy(), kernel=Borrowed(), max_shots=1e6, seed=0).minimize()
    assert result.kernel == "Borrowed" and "hold" in result.history.stage
    with by_chance():
        assert result.trace.summary()["ess"][-1] > 10
