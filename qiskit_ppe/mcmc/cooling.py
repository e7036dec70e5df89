"""Cools a population level by level: it weighs the walkers, resamples them and moves them."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.frozen import check_noise
from ..core.ledger import BudgetExhausted, Cost
from .driver import Driver
from .kernels.base import State
from .kernels.product import ProductStepper
from .landscape import Estimates, Level, Progress
from .prior import informed
from .progress import ProgressBar
from .reweighting import (
    STRIDE,
    Weights,
    poisson_weights,
    shots_to_weigh,
    spread_of,
    systematic_resample,
)
from .schedule import Block

SWEEPS = 3
"""The moves of each parameter at one level."""

_ESTIMATES, _PILOT_BATCH = 4, 4
"""A plain measurement takes so many estimates of each walker, and the first of so many shots."""


def cool(
    driver: Driver, last: float, steps: Callable[[], int], *, fewest_families: float = 0
) -> None:
    """Take a population to the beta ``last``, or until its families are fewer than so many.

    Args:
        driver: Its chains are the walkers.
        last: The coldest beta.
        steps: Returns those of the level that has been reached.
        fewest_families: Their effective number.

    Raises:
        BudgetExhausted: The next level cannot be paid for.
    """
    while not driver.stopped:
        found = _progress(driver)
        driver.run(lambda _: [Block(_progress(driver).level.beta, steps(), 0)], len(found.levels))
        if driver.stopped or found.level.beta == last or found.ancestry.families < fewest_families:
            break
        # Weights that no move follows would add nothing to the trace.
        driver.ledger.require(0, 2, 0)
        driver.note_population(_descend_a_level(driver, last))


def cool_and_measure(driver: Driver, last: float, box: Array, bar: ProgressBar | None) -> None:
    """Cool new walkers as far as the budget goes, and take the figures of every level."""

    def steps() -> int:
        if bar is not None:
            bar.expect(shots_needed(driver, last))
        # The coldest level is the dearest, so its figures are paid for before its moves.
        driver.ledger.reserve = _price_of_figures(driver)
        return _affordable_steps(driver, last)

    driver.reopen(repeat_level=False)
    try:
        if driver.population is None:
            driver.note_population(Progress.first(len(driver.state.x), _look(driver), box))
        cool(driver, last, steps)
    except BudgetExhausted:
        if driver.population is None or not driver.population.levels:
            advice = driver.ledger.failures or "Raise it, or take fewer walkers."
            raise ValueError(f"The budget is too small for the first level. {advice}") from None
    driver.ledger.reserve = Cost()
    _measure_last_level(driver)


def _progress(driver: Driver) -> Progress:
    assert driver.population is not None
    return driver.population


def _estimate(driver: Driver, batch_size: int) -> Estimates:
    x, counts = driver.state.x, np.full(len(driver.state.x), _ESTIMATES)
    return Estimates(driver.source.estimate(x, counts, batch_size, driver.rng), counts)


def _look(driver: Driver) -> float:
    """Measure the noise, and return the spread of the first walkers' energies."""
    source, x = driver.source, driver.state.x
    batch_size = max(source.prices.min_batch, _PILOT_BATCH)
    values, counts = _estimate(driver, batch_size)
    variance = batch_size * float(values.reshape(len(x), -1).var(axis=1, ddof=1).mean())
    if check_noise(source, x[:4], noisy=variance > 0, rng=driver.rng):
        driver.mark_inexact()
    spread = spread_of(values, counts) or 1.0
    driver.tuning = replace(
        informed(driver.tuning, source, float(values.mean()), variance), beta=spread**-0.5
    )
    return spread


def _price_of_figures(driver: Driver) -> Cost:
    prices, walkers = driver.source.prices, len(driver.state.x)
    each = shots_to_weigh(driver.tuning.variance, _progress(driver).spread)
    shots = max(each, _ESTIMATES * prices.min_batch) * walkers * prices.overhead
    return prices.bill(Cost(math.ceil(shots), prices.jobs_for(shots, walkers), 0))


def _measure_last_level(driver: Driver) -> None:
    """Take the figures of the one level that no weights have measured."""
    found = _progress(driver)
    if not found.figures or found.figures[-1].beta == found.level.beta:
        return
    prices = driver.source.prices
    shots = min(_price_of_figures(driver).shots, prices.capacity(driver.ledger.left).shots)
    batch_size = int(shots / prices.overhead / _ESTIMATES / len(driver.state.x))
    with suppress(BudgetExhausted):
        driver.note_population(
            found.with_figures(_estimate(driver, max(batch_size, prices.min_batch)))
        )


def _steps_of_a_level(driver: Driver) -> int:
    return max(8, SWEEPS * len(driver.space.free))


def _affordable_steps(driver: Driver, last: float) -> int:
    """Return the steps of the latest level: a few sweeps, or as many as the jobs allow."""
    found, size = _progress(driver), len(driver.space.free)
    beta, each_job = found.level.beta, driver.kernel.steps_per_request(driver.source, driver.space)
    per_log_beta = max(beta * found.spread**0.5, (size / 2) ** 0.5) / STRIDE
    ahead = 1.3 * math.log(last / beta) * per_log_beta + 2
    affordable = max(1, each_job * (driver.ledger.left.jobs / ahead - 1))
    return int(min(_steps_of_a_level(driver), affordable))


def shots_needed(driver: Driver, last: float) -> float:
    """Return about how many shots the whole run takes to reach ``last``, those spent included.

    The walkers' energies are taken to keep their spread until every parameter is held in place.
    From then on their standard deviation falls as one over beta.
    """
    found = _progress(driver)
    source, first = driver.source, min(found.level.beta or STRIDE / found.spread**0.5, last)
    betas = np.geomspace(first, last, 16)
    capacity = max(first**2 * found.spread, len(driver.space.free) / 2)
    spreads, prices = np.minimum(found.spread, capacity / betas**2), []
    for beta, spread in zip(betas, spreads, strict=True):
        tuning = replace(driver.tuning, spread=spread)
        stepper = driver.kernel.prepare(source, driver.space, tuning, beta)
        moves = _steps_of_a_level(driver) * stepper.estimates * stepper.batch_size
        prices.append(moves + shots_to_weigh(tuning.variance, spread))
    each = np.trapezoid(prices * np.sqrt(spreads) / STRIDE, betas) + (prices[0] + prices[-1]) / 2
    return float(driver.ledger.shots + each * len(driver.state.x) * source.prices.overhead)


def _descend_a_level(driver: Driver, last: float) -> Progress:
    """Weigh the walkers for the next beta, add that to log Z, and resample them."""
    found = _progress(driver)
    before, ancestry = found.level, found.ancestry
    stride = min(STRIDE / found.spread**0.5, before.beta or math.inf)
    beta = last if before.beta + 1.2 * stride >= last else before.beta + stride
    state, weights, constant = _weigh(driver, before.beta, beta)
    if weights.clipped or not driver.source.structure.bounds_hold:
        driver.mark_inexact()
    top = weights.log.max()
    relative = np.exp(weights.log - top)
    luck = ancestry.luck + ancestry.by_family(relative / relative.sum() - 1 / len(relative))
    level = Level(beta, before.log_z + top + math.log(relative.mean()), ancestry.stderr(luck))
    chosen = systematic_resample(relative, driver.rng)
    driver.resample(State(state.x[chosen], state.carry[chosen], state.setting))
    return found.with_figures(weights.estimates)._replace(
        levels=(*found.levels, level),
        family=found.family[chosen],
        luck=luck,
        spread=spread_of(*weights.estimates) or found.spread,
        constant=constant,
    )


def _weigh(driver: Driver, before: float, beta: float) -> tuple[State, Weights, float]:
    found, state, history = _progress(driver), driver.state, driver.recorder
    driver.source.learner.retune()
    if history.length:
        mean = float(history.steps(history.length - 1).energy.mean())
        driver.tuning = replace(driver.tuning, energy=mean - (beta - before) * found.spread)
    driver.tuning = replace(driver.tuning, spread=found.spread)
    stepper = driver.prepare(beta)
    if not isinstance(stepper, ProductStepper):
        weights = poisson_weights(driver.source, state.x, beta - before, driver.tuning, driver.rng)
        return state, weights, 0.0
    # This kernel's chain is exact only with the weight that it carries. So the new weight takes
    # the old one's place, and their ratio weighs the walker.
    fresh, clipped, *estimates = stepper.weigh(state.x, driver.rng)
    old = state.carry[:, 0] + found.constant if state.setting else 0.0
    log = fresh.carry[:, 0] + stepper.constant - old
    return fresh, Weights(log, clipped, Estimates(*estimates)), stepper.constant
