"""Sharing the budget out, and what a run asks of its kernel."""

import math
from dataclasses import dataclass

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.circuit.library import real_amplitudes
from qiskit_aer.primitives import SamplerV2

from qiskit_ppe import PauliEnergy, PoissonDifference, PPEAnnealer
from qiskit_ppe.core.ledger import Cost
from qiskit_ppe.mcmc.kernels.base import Kernel
from qiskit_ppe.optimize.budget import REST, Need, share_out

from ..problems import PAIR, pair_energy
from ..wrappers import Counting

amounts = st.floats(0, 1e6)
finite = st.builds(Cost, amounts, amounts, amounts)
any_cost = st.builds(Cost, *[amounts | st.just(math.inf)] * 3)


@settings(max_examples=300)
@given(st.lists(st.builds(Need, finite, any_cost), min_size=1, max_size=6), any_cost)
def test_the_shares_keep_to_the_budget_and_the_last_stage_is_paid_first(needs, budget):
    shares = np.array(share_out(needs, budget))
    assert (shares >= 0).all() and (shares.sum(axis=0) <= np.multiply(budget, 1 + 1e-12)).all()
    assert (shares[-1] >= np.minimum(needs[-1].least, budget)).all()
    for share, need in zip(shares[:-1], needs, strict=False):
        assert (share >= need.least).all() or not share.any()
        assert (share <= np.maximum(need.least, need.wanted) * (1 + 1e-12)).all()


def test_the_rest_goes_to_the_first_stage_that_wants_it():
    needs = [Need(wanted=Cost(30, 2, 0)), Need(wanted=REST), Need(Cost(10, 1, 0), REST)]
    assert share_out(needs, Cost(100, 9, 0)) == [Cost(30, 2, 0), Cost(60, 6, 0), Cost(10, 1, 0)]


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
    assert result.trace.summary()["ess"][-1] > 10


def test_the_search_of_few_angles_sends_few_rows_to_aer():
    energy = PauliEnergy(real_amplitudes(2, reps=1), PAIR, Counting(SamplerV2()))
    history = PPEAnnealer(energy, max_shots=2e5, max_jobs=60, seed=0).minimize().history
    assert history.jobs[history.stage == "descent"][0] < 15
