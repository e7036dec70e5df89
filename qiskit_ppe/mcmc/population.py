"""Population annealing: many walkers that give each basin its true weight, and the free energy."""

from __future__ import annotations

import math
import warnings
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..core.arrays import Array, Seed, optional_whole, own_generator, whole
from ..core.energy import NoisyEnergy, Source
from ..core.ledger import Cost, Ledger
from ..core.limits import as_beta, check_limit, check_steps
from ..core.space import Space, make_space, nearest_copy
from ..core.storage import PathLike, locked
from ..core.user_energy import open_source
from .checkpoint import NotStored, stored_measurement
from .cooling import SWEEPS, cool_and_measure, shots_needed
from .diagnostics import Summary
from .driver import Driver
from .kernels.base import allows_differences
from .kernels.difference import PoissonDifference
from .kernels.product import PoissonProduct
from .landscape import LEAST_FAMILIES, Figures
from .parallel import check_executor
from .progress import Callback, progress_bar, step_callbacks
from .resume import identity_of, resume
from .trace import Trace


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
    _figures: tuple[Figures, ...] = field(default=(), repr=False)

    def summary(self) -> Summary:
        """Return a table of the landscape, with a row for beta 0 and for each level.

        Returns:
            A mapping from column names to arrays, which prints as a table. Besides ``beta`` it has
            four figures, each with its standard error in ``NAME_stderr``. ``energy`` is the thermal
            mean. ``log_volume`` is the log of the share of all parameter values that lie at about
            that energy. ``dimension`` counts the directions that the energy holds in place.
            ``energy_variance`` is the variance between the walkers. The scatter of the shots is
            taken out, so the last two can be negative within their error.
        """
        known = {row.beta: row for row in self._figures}
        rows = [known.get(beta, Figures(beta)) for beta in (0.0, *self.betas)]
        return Summary([row._asdict() for row in rows], Figures._fields)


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
        max_shots: Stop before a job that would take the total past this. A warning then says about
            how many shots ``beta`` needs.
        max_jobs: The same for jobs. The walkers take fewer steps so as to keep to it.
        callback: As for :func:`sample`.
        progress: Whether to show a bar, whose total is that number of shots. ``None``: on
            terminals and in notebooks.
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
    check_steps(SWEEPS * len(low), walkers, len(low))
    kernel = PoissonDifference() if allows_differences(source) else QuietProduct()
    driver = Driver(
        source, kernel, space, rng.uniform(low, high, (walkers, len(low))), rng, executor
    )
    with locked(checkpoint):
        if checkpoint is not None:
            identity = {**identity_of(driver, seed), "population": [beta, walkers]}
            resume(driver, checkpoint, identity)
        bar = progress_bar(progress, source.ledger, of_shots=True)
        try:
            with driver.watched(callbacks, bar), driver.as_population(space):
                cool_and_measure(driver, last, np.array([low, high]), bar)
        except NotStored:
            if driver.population is None or not driver.population.levels:
                raise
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


def _result(driver: Driver, beta: float, low: Array, high: Array) -> Population:
    found, spent = driver.population, driver.ledger.spent
    assert found is not None
    betas, log_z, stderr = np.array(found.levels).T
    if driver.unstored:
        warnings.warn(f"The walkers are at beta = {betas[-1]:.4g}. {driver.unstored}", stacklevel=3)
    elif betas[-1] < beta and driver.stopped != "callback":
        ending = (
            f"The budget ended at beta = {betas[-1]:.4g}, short of {beta:g}, which needs about "
            f"{shots_needed(driver, beta):.1e} shots in all."
        )
        warnings.warn(f"{ending} {driver.ledger.failures}".strip(), stacklevel=3)
    elif driver.ledger.failures:
        warnings.warn(driver.ledger.failures, stacklevel=3)
    if (families := found.ancestry.families) < LEAST_FAMILIES:
        warnings.warn(
            f"The population has collapsed onto about {families:.0f} ancestors, so the weights of "
            "the basins and the error bar are not to be trusted. Take more walkers.",
            stacklevel=3,
        )
    driver.recorder.warn_of_bias()
    x = nearest_copy(driver.state.x, (low + high) / 2, np.where(high > low, high - low, np.inf))
    shots, jobs = int(spent.shots), int(spent.jobs)
    return Population(x, betas, log_z, stderr, families, shots, jobs, driver.trace(), found.figures)
