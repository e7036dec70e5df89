"""The one statistical test: do these chains sample exp(-beta E)?

Chains are independent once tuning is frozen, so the scatter of their time averages is the Monte
Carlo error, whatever their autocorrelation. Each average is compared with quadrature.
"""

import tempfile
import warnings
from contextlib import contextmanager
from inspect import signature
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from scipy import stats

from qiskit_ppe import Penalty, sample

from .streams import another_stream

FALSE_ALARM = 1e-5
EXAMPLES = settings.default.max_examples


def excess(samples, expected, examples=1):
    """The worst t statistic of independent rows, over its critical value. Above 1 is a failure.

    The examples of a property test share one chance of a false alarm.
    """
    samples = np.reshape(samples, (len(samples), -1))
    critical = stats.t.isf(FALSE_ALARM / (2 * samples.shape[1] * examples), len(samples) - 1)
    errors = stats.sem(samples) + 1e-12
    return _finite(np.max(np.abs(samples.mean(axis=0) - expected) / errors) / critical)


def scatter_excess(scores, variance=1):
    """The same for the variance of normal scores, by the chi-squared law, which is sharper."""
    total, law = np.sum(np.square(scores)) / variance, stats.chi2(len(scores))
    sigmas = stats.norm.isf(max(min(law.cdf(total), law.sf(total)), 1e-300))
    return _finite(sigmas / stats.norm.isf(FALSE_ALARM / 2))


def usually(trial):
    """Whether a run that can miss by chance hits on three seeds before it misses on seven.

    With a rate of 90% or more, the chance of a false alarm is under FALSE_ALARM. The rates
    are measured by benchmarks/rates.py. What must hold in every run, the trial asserts.
    """
    seen = []
    while seen.count(True) < 3 and seen.count(False) < 7:
        seen.append(bool(trial(len(seen))))
    return seen[-1]


class Miss(AssertionError):
    """A check has failed that right code also fails now and then."""


@contextmanager
def by_chance():
    """Mark the checks of a single run that can miss by chance. All others have to hold always.

    After a miss, conftest.py judges the whole test with `usually`, on other streams.
    """
    try:
        yield
    except (AssertionError, pytest.fail.Exception) as error:
        raise Miss(str(error)) from error


def assert_success(result):
    """A run with few shots may fail to resolve its gain, but nothing may cut it short."""
    assert result.ending != "stopped"
    with by_chance():
        assert result.success


def hits(item, stream):
    """Whether a collected test gets by without a miss on another stream."""
    arguments = {name: item.funcargs[name] for name in signature(item.obj).parameters}
    if "tmp_path" in arguments:
        arguments["tmp_path"] = Path(tempfile.mkdtemp(dir=arguments["tmp_path"]))
    try:
        with another_stream(stream), pytest.MonkeyPatch.context() as patches:
            if "monkeypatch" in arguments:
                arguments["monkeypatch"] = patches
            item.obj(**arguments)
    except Miss:
        return False
    return True


def mostly(outcomes, chance=0.9):
    """Whether so many outcomes are true that each may well have the chance that theory gives."""
    outcomes = np.asarray(outcomes, dtype=bool)
    assert stats.binom.cdf(0, len(outcomes), chance) < FALSE_ALARM, "Too few to fail."
    return stats.binom.cdf(outcomes.sum(), len(outcomes), chance) > FALSE_ALARM


def _finite(statistic):
    # NaN compares as false, so it would pass for a control that is rejected.
    assert np.isfinite(statistic)
    return statistic


def _grid(box):
    low, high = np.transpose(box)
    side = 2000 if len(box) == 1 else 120
    axes = low + np.outer((np.arange(side) + 0.5) / side, high - low)
    return np.stack(np.meshgrid(*axes.T), axis=-1).reshape(-1, len(box))


def thermal_starts(exact, beta, box, chains):
    """Starts in equilibrium. A short chain can then differ from it only through its kernel."""
    heights = exact(grid := _grid(box))
    weights = np.exp(-beta * (heights - heights.min()))
    # Evenly spaced quantiles, so that a few chains cannot all miss a small basin.
    return grid[
        np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(chains) + 0.5) / chains)
    ]


def misfit(trace, exact, box):
    """The excess of a trace's last level. Each side of the box is a period, or the bounds."""
    level = trace.at(np.inf)
    (low, high), grid = np.transpose(box), _grid(box)

    def features(x):
        phase = 2 * np.pi * (x - low) / (high - low)
        waves = [wave(k * phase) for wave in (np.cos, np.sin) for k in (1, 2)]
        return np.concatenate([*waves, exact(x)[..., None]], axis=-1)

    reference = features(grid)
    weights = np.exp(-level.beta[0] * (reference[:, -1] - reference[:, -1].min()))
    expected = np.average(reference, axis=0, weights=weights)
    # The recorded energy has to be unbiased too.
    seen = np.column_stack([features(level.x).mean(axis=1), level.energy.mean(axis=1)])
    return excess(seen, np.append(expected, expected[-1]))


def raw_metropolis(energy, beta, x0, steps, **options):
    """The negative control: Metropolis on single noisy energies, with no correction."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        kernel = Penalty(variance=0, estimates=1, width=1.0)
        return sample(energy, beta, x0, steps, kernel=kernel, warmup=steps // 4, **options)


def assert_same(first, second):
    for name, value in vars(first).items():
        np.testing.assert_array_equal(value, getattr(second, name), name, strict=True)
