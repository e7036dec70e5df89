"""Population annealing: many walkers that give each basin its true weight, and the free energy."""

from __future__ import annotations

import math
import warnings
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..core.arrays import Array, Seed, optional_whole, own_generator, whole
from ..core.energy import NoisyEnergy, Source
from ..core.frozen import check_noise
from ..core.ledger import BudgetExhausted, Cost, Ledger
from ..core.limits import as_beta, check_limit, check_steps
from ..core.space import Space, make_space, nearest_copy
from ..core.storage import PathLike, locked
from ..core.user_energy import open_source
from .checkpoint import stored_measurement
from .driver import Driver
from .kernels.base import State, allows_differences
from .kernels.difference import PoissonDifference
from .kernels.product import PoissonProduct, ProductStepper
from .parallel import check_executor
from .prior import informed
from .progress import Callback, progress_bar, step_callbacks
from .resume import identity_of, resume
from .reweighting import Weights, poisson_weights, spread_of, systematic_resample
from .schedule import Block
from .trace import Trace

_STRIDE = 0.4
"""A step in beta is this over the standard deviation of the walkers' energies."""

_SWEEPS = 3
_PILOT_ESTIMATES, _PILOT_BATCH = 4, 4
_LEAST_FAMILIES = 10
"""With fewer effective ancestors than this, neither the weights nor the error bar hold."""


@dataclass(frozen=True, eq=False)
class Population:
    """The walkers at the coldest beta that was reached, and the free energy on the way.

    Attributes:
        x: Shape ``(walker, parameter)``. All walkers have equal weight.
        betas: Shape ``(level,)``.
        log_z: Shape ``(level,)``. The log of the mean of ``exp(-beta E)`` over the box.
        log_z_stderr: Its standard error.
        families: The effective number of first walkers from which these descend.
        shots: All shots that were taken.
        jobs: All jobs that were sent.
        trace: Every step of every walker. ``moved`` marks where one was replaced by a copy.
    """

    x: Array
    betas: Array
    log_z: Array
    log_z_stderr: Array
    families: float
    shots: int
    jobs: int
    trace: Trace


class _Level(NamedTuple):
    beta: float
    log_z: float
    stderr: float


class _Progress(NamedTuple):
    """What a checkpoint keeps.

    Attributes:
        family: Each walker's first ancestor.
        luck: For each first walker, how much its descendants' weights have added to log Z.
        spread: The variance of the walkers' energies.
        constant: What the log-weights that the product kernel carries leave out.
    """

    levels: tuple[_Level, ...]
    family: Array
    luck: Array
    spread: float
    constant: float = 0.0


class QuietProduct(PoissonProduct):
    """The Poisson product with weights that are steady enough to divide by."""

    _aim: ClassVar[float] = 0.08


def anneal_population(
    energy: NoisyEnergy,
    beta: float,
    *,
    walkers: int = 256,
    bounds: Any = None,
    seed: Seed = None,
    max_shots: int | None = None,
    max_jobs: int | None = None,
    callback: Callback | None = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
    executor: Executor | None = None,
) -> Population:
    """Cool many walkers from random points to ``beta``, and copy the low ones on the way.

    One chain at a low temperature stays in one basin. A population spreads over all of them by
    their true weights. Its steps in beta and its moves tune themselves.

    Args:
        energy: Any energy with an upper bound.
        beta: The last inverse temperature.
        walkers: Their number. They share each job.
        bounds: The box, as for :func:`sample`. Without one, each parameter spans its period.
        seed: The seed of all randomness, a simulator's shots included.
        max_shots: Stop, with a warning, before a job that would take the total past this.
        max_jobs: The same for jobs. The walkers take fewer steps so as to keep to it.
        callback: As for :func:`sample`.
        progress: Whether to show a bar. ``None``: on terminals and in notebooks.
        checkpoint: A file that is kept up to date, from which the same call resumes.
        executor: Runs each walker's steps as its own tasks.
    """
    last = as_beta(beta)
    callbacks = step_callbacks(callback)
    check_executor(executor)
    limits = (optional_whole("max_shots", max_shots), optional_whole("max_jobs", max_jobs), None)
    ledger = Ledger(Cost(*(limit or math.inf for limit in limits)))
    source = open_source(energy, ledger, stored_measurement(checkpoint))
    space, low, high = _box(source, bounds)
    rng, walkers = own_generator(seed), whole("walkers", walkers, least=2)
    check_limit("walkers", walkers)
    check_steps(_SWEEPS * len(low), walkers, len(low))
    kernel = PoissonDifference() if allows_differences(source) else QuietProduct()
    driver = Driver(
        source, kernel, space, rng.uniform(low, high, (walkers, len(low))), rng, executor
    )
    driver.resamples = True
    with locked(checkpoint):
        if checkpoint is not None:
            identity = {**identity_of(driver, seed), "population": [beta, walkers]}
            resume(driver, checkpoint, identity, _Progress)
        with driver.watched(callbacks, progress_bar(progress, source.ledger)):
            _cool(driver, last)
    return _result(driver, last, low, high)


def _box(source: Source, bounds: Any) -> tuple[Space, Array, Array]:
    """Return the space of the moves, and the box over which Z is a mean."""
    least, most = source.bounds()
    if math.isinf(most):
        raise ValueError("A population needs an upper bound: FunctionEnergy(fun, upper_bound=...).")
    size = source.structure.num_parameters
    if size is None and bounds is not None:
        size = np.size(bounds.lb) if hasattr(bounds, "lb") else len(bounds)
    if size == 0 or least == most:
        raise ValueError("There is nothing to sample: the energy does not depend on any parameter.")
    space = make_space(bounds, size or 1)
    periods = np.array([s.period for s in source.structure.spectra or ()] or [np.inf])
    free = np.isinf(space.low) & np.isinf(space.high)
    low, high = np.where(free, -periods / 2, space.low), np.where(free, periods / 2, space.high)
    if len(open_ended := np.flatnonzero(np.isinf(high - low))):
        raise ValueError(
            f"Parameter {open_ended[0]} has no period, so Z needs both of its bounds. Pass bounds."
        )
    return space, low, high


def _cool(driver: Driver, last: float) -> None:
    try:
        if driver.findings is None:
            driver.note(_look(driver))
        while not driver.stopped:
            levels = driver.findings.levels
            driver.run(lambda _: [_moves(driver, last)], len(levels))
            if driver.stopped or (levels and levels[-1].beta == last):
                return
            driver.note(_descend_a_level(driver, last))
    except BudgetExhausted:
        if driver.findings is None or not driver.findings.levels:
            advice = driver.ledger.failures or "Raise it, or take fewer walkers."
            raise ValueError(f"The budget is too small for the first level. {advice}") from None


def _look(driver: Driver) -> _Progress:
    """Measure the noise and the spread of the first walkers' energies."""
    source, x = driver.source, driver.state.x
    batch_size, counts = (
        max(source.prices.min_batch, _PILOT_BATCH),
        np.full(len(x), _PILOT_ESTIMATES),
    )
    values = source.estimate(x, counts, batch_size, driver.rng)
    variance = batch_size * float(values.reshape(len(x), -1).var(axis=1, ddof=1).mean())
    if check_noise(source, x[:4], noisy=variance > 0, rng=driver.rng):
        driver.mark_inexact()
    spread = spread_of(values, counts) or 1.0
    driver.tuning = replace(
        informed(driver.tuning, source, float(values.mean()), variance), beta=spread**-0.5
    )
    return _Progress((), np.arange(len(x)), np.zeros(len(x)), spread)


def _moves(driver: Driver, last: float) -> Block:
    """Return the steps of the latest level: a few sweeps, or as many as the jobs allow."""
    found, size = driver.findings, len(driver.space.free)
    beta = found.levels[-1].beta
    steps = max(8, _SWEEPS * size)
    each_job = driver.kernel.steps_per_request(driver.source, driver.space)
    ahead = (
        1.3 * math.log(last / beta) * max(beta * found.spread**0.5, (size / 2) ** 0.5) / _STRIDE + 2
    )
    return Block(beta, int(min(steps, max(1, each_job * (driver.ledger.left.jobs / ahead - 1)))), 0)


def _descend_a_level(driver: Driver, last: float) -> _Progress:
    """Weigh the walkers for the next beta, add that to log Z, and resample them."""
    found: _Progress = driver.findings
    before = found.levels[-1] if found.levels else _Level(0.0, 0.0, 0.0)
    stride = min(_STRIDE / found.spread**0.5, before.beta or math.inf)
    beta = last if before.beta + 1.2 * stride >= last else before.beta + stride
    state, weights, constant = _weigh(driver, before.beta, beta)
    if weights.clipped or not driver.source.structure.bounds_hold:
        driver.mark_inexact()
    top, count = weights.log.max(), len(weights.log)
    relative = np.exp(weights.log - top)
    luck = found.luck + np.bincount(found.family, relative / relative.sum() - 1 / count, count)
    # Families evolve almost independently, so the scatter of their luck is the error of log Z.
    stderr = math.sqrt(luck @ luck / max(1 - 1 / _families(found.family), 1 / count))
    level = _Level(beta, before.log_z + top + math.log(relative.mean()), stderr)
    chosen = systematic_resample(relative, driver.rng)
    driver.resample(State(state.x[chosen], state.carry[chosen], state.setting))
    return _Progress((*found.levels, level), found.family[chosen], luck, weights.spread, constant)


def _weigh(driver: Driver, before: float, beta: float) -> tuple[State, Weights, float]:
    found, state, history = driver.findings, driver.state, driver.recorder
    driver.source.learner.retune()
    if history.length:
        mean = float(history.steps(history.length - 1).energy.mean())
        driver.tuning = replace(driver.tuning, energy=mean - (beta - before) * found.spread)
    driver.tuning = replace(driver.tuning, spread=found.spread)
    stepper = driver.prepare(beta)
    if not isinstance(stepper, ProductStepper):
        return (
            state,
            poisson_weights(driver.source, state.x, beta - before, driver.tuning, driver.rng),
            0.0,
        )
    # This kernel's chain is exact only with the weight that it carries. So the new weight takes
    # the old one's place, and their ratio weighs the walker.
    fresh, log, clipped = stepper.weigh(state.x, driver.rng)
    old = state.carry[:, 0] + found.constant if state.setting else 0.0
    spread = max(
        float(fresh.carry[:, 2].var())
        - driver.tuning.variance / stepper.estimates / stepper.batch_size,
        found.spread / 4,
    )
    return fresh, Weights(log - old, clipped, spread), stepper.constant


def _families(family: Array) -> float:
    return float(1 / np.sum((np.bincount(family) / len(family)) ** 2))


def _result(driver: Driver, beta: float, low: Array, high: Array) -> Population:
    found, spent = driver.findings, driver.ledger.spent
    betas, log_z, stderr = np.array(found.levels).T
    if betas[-1] < beta and driver.stopped != "callback":
        ending = f"The budget ended at beta = {betas[-1]:.4g}, short of {beta:g}."
        warnings.warn(f"{ending} {driver.ledger.failures}".strip(), stacklevel=3)
    if (families := _families(found.family)) < _LEAST_FAMILIES:
        warnings.warn(
            f"The population has collapsed onto about {families:.0f} ancestors, so the weights of "
            "the basins and the error bar are not to be trusted. Take more walkers.",
            stacklevel=3,
        )
    driver.recorder.warn_of_bias()
    x = nearest_copy(driver.state.x, (low + high) / 2, np.where(high > low, high - low, np.inf))
    return Population(
        x, betas, log_z, stderr, families, int(spent.shots), int(spent.jobs), driver.trace()
    )
