"""Which of the points that an anneal has seen are worth going on from."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Array
from ..descent import choice
from ..descent.slopes import minimum_from_slopes
from ..mcmc.kernels.difference import spectra_of
from ..mcmc.kernels.difference_step import DifferenceInfo
from .anneal import Anneal


def restart_points(anneal: Anneal) -> Array:
    """Return the starts of the restarts: the lowest points seen so far, and then random ones."""
    driver, count = anneal.driver, anneal.shares.restarts.starts
    lowest = anneal.pilot.points[np.argsort(anneal.pilot.energies)]
    best_chain = driver.state.x[choice.ranking(driver.recorder)[:1]]
    fresh = driver.space.scatter(anneal.findings.origin.x, count, driver.rng)
    return choice.distinct(np.concatenate([lowest[:1], best_chain, lowest, fresh]))[:count]


def still_hot(anneal: Anneal) -> bool:
    """Return whether the chains have only scrambled a start from which a descent will run.

    A hot sample lies lower than a poor start, but it has lost that start's symmetries.
    """
    history, shares = anneal.driver.recorder, anneal.shares
    if (
        not shares.descent.jobs
        or shares.restarts.starts
        or not history.length
        or anneal.driver.stopped == "callback"
    ):
        return False
    return bool(anneal.size / history.marks().beta[-1] > anneal.pilot.start - _recent(anneal))


def is_trapped(anneal: Anneal) -> bool:
    """Return whether the chains have cooled in a basin above a point that the pilot measured."""
    seen = anneal.pilot
    if seen.hints.warm or anneal.shares.restarts.starts or not anneal.driver.recorder.length:
        return False
    return bool(seen.energies.min() + seen.point_error < _recent(anneal))


def _recent(anneal: Anneal) -> float:
    """Return the mean energy of the lowest chain over the last quarter of its steps."""
    history = anneal.driver.recorder
    return float(history.steps(3 * history.length // 4).energy.mean(axis=0).min())


def candidates(anneal: Anneal) -> Array:
    """Return the points worth comparing, the most promising first."""
    driver, found = anneal.driver, anneal.findings
    history, start = driver.recorder, found.origin.x
    if not history.length:
        return start[None]
    order = choice.ranking(history)
    averages = choice.basin_averages(history, anneal.source, driver.space)[order]
    fitted = choice.fitted_minimum(history, int(order[0]), driver.space)
    beta = history.marks().beta
    if isinstance(steps := history.steps(choice.first_cold_step(beta)), DifferenceInfo):
        fitted = minimum_from_slopes(
            steps,
            averages[0],
            spectra_of(anneal.source),
            driver.space,
            beta=float(beta[-1]),
            variance=driver.tuning.variance,
            anchor=start if anneal.pilot.hints.warm else None,
        )
    # The winner of the restarts, or a good start without slopes, is the safest to descend from.
    trusted = [start] if anneal.pilot.leads and not isinstance(steps, DifferenceInfo) else []
    if anneal.shares.restarts.starts and found.restart is not None:
        trusted = [found.restart.x]
    return np.array(
        [
            *(trusted if anneal.shares.descent.jobs else []),
            *([] if fitted is None else [fitted]),
            *averages,
            *driver.state.x[order],
            *choice.best_samples(history, 2),
            *([] if found.restart is None else [found.restart.x]),
            start,
        ]
    )
