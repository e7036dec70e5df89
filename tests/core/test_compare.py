"""Which of two points is lower."""

import numpy as np
import pytest

from qiskit_ppe import PauliEnergy
from qiskit_ppe.core.compare import Outcome, compare
from qiskit_ppe.core.ledger import Cost, Ledger

from ..harness import usually
from ..problems import TILTED, one_qubit, tilted


def compared(rivals, incumbent, shots, seed=0, limit=np.inf, **options):
    source = PauliEnergy(one_qubit(), TILTED)._open(Ledger(Cost(limit, np.inf, np.inf)), None)
    points, rng = np.reshape(rivals, (-1, 1)), np.random.default_rng(seed)
    return compare(source, points, np.array([incumbent]), shots, rng, **options), source.ledger


def test_a_clear_gap_takes_one_request():
    found, ledger = compared([0.0, 3.0, 1.0], 2.0, 4000, most=1e6)
    assert (found.outcome, found.rival, ledger.jobs) == (Outcome.LOWER, 1, 1)
    assert compared(0.0, 2.0, 4000)[0].outcome is Outcome.HIGHER


def test_a_doubt_gets_more_shots():
    def trial(seed):
        (first, _), (found, ledger) = (compared(2.1, 2.0, 200, seed, most=n) for n in (0, 1e6))
        assert (ledger.jobs > 1) == (first.outcome is Outcome.UNKNOWN)
        return found.outcome is Outcome.LOWER

    assert usually(trial)


def test_a_gap_within_the_resolution_is_a_tie():
    gap = tilted(np.array([2.002])) - tilted(np.array([2.0]))

    def trial(seed):
        found, _ = compared(2.002, 2.0, 1000, seed, most=1e7, resolution=0.01)
        if is_tied := found.outcome is Outcome.TIED:
            assert found.stderr <= 0.01 and found.gap == pytest.approx(gap, abs=0.04)
        return is_tied

    assert usually(trial)


def test_without_shots_nothing_is_known():
    found, _ = compared(3.0, 0.0, 1000, limit=1)
    assert (found.outcome, found.stderr) == (Outcome.UNKNOWN, np.inf)
