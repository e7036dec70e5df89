"""The rules by which the tests forgive bad luck."""

import numpy as np
import pytest
from scipy import stats

from .harness import FALSE_ALARM, Miss, by_chance, usually
from .streams import another_stream


def test_usually_needs_three_hits_before_seven_misses():
    assert usually(lambda seed: seed >= 6) and not usually(lambda seed: seed >= 7)
    assert not usually(lambda seed: seed < 2)
    assert stats.binom.cdf(2, 9, 0.9) < FALSE_ALARM


def test_only_a_failed_check_is_a_miss():
    with pytest.raises(Miss), by_chance():
        pytest.fail("Bad luck.")
    with pytest.raises(ZeroDivisionError), by_chance():
        assert 1 / 0


def test_each_stream_has_its_own_numbers():
    firsts = {np.random.default_rng(0).random()}
    for number in (0, 0, 1):
        with another_stream(number):
            firsts.add(np.random.default_rng(0).random())
    assert len(firsts) == 3


def test_a_miss_is_repeated_without_the_tests_own_patches(monkeypatch, tmp_path_factory):
    assert stats.binom is not None
    monkeypatch.setattr(stats, "binom", None)
    mark = tmp_path_factory.getbasetemp() / "missed"
    has_missed = mark.exists()
    mark.touch()
    with by_chance():
        assert has_missed
