"""Which of two points is lower."""

import numpy as np
import pytest

from qiskit_ppe import PauliEnergy
from qiskit_ppe.core.compare import Outcome, compare
from qiskit_ppe.core.ledger import Cost, Ledger

from ..harness import mostly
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
    found, ledger = zip(*(compared(2.1, 2.0, 200, s, most=1e6) for s in range(20)), strict=True)
    assert mostly([each.outcome is Outcome.LOWER for each in found])
    assert np.median([each.jobs for each in ledger]) > 1
    assert mostly(
        [compared(2.1, 2.0, 200, s)[0].outcome is Outcome.UNKNOWN for s in range(20)], 0.8
    )


def test_a_gap_within_the_resolution_is_a_tie():
    found = [compared(2.002, 2.0, 1000, s, most=1e7, resolution=0.01)[0] for s in range(20)]
    assert mostly([each.outcome is Outcome.TIED for each in found])
    gap = tilted(np.array([2.002])) - tilted(np.array([2.0]))
    for tie in (each for each in found if each.outcome is Outcome.TIED):
        assert tie.stderr <= 0.01 and tie.gap == pytest.approx(gap, abs=0.04)


def test_without_shots_nothing_is_known():
    found, _ = compared(3.0, 0.0, 1000, limit=1)
    assert (found.outcome, found.stderr) == (Outcome.UNKNOWN, np.inf)
