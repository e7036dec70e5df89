"""Sampling at one temperature."""

from __future__ import annotations

import math
import warnings
from concurrent.futures import Executor
from typing import Any

import numpy as np

from ..core.arrays import Seed, as_generator, optional_whole, whole
from ..core.energy import NoisyEnergy, Source
from ..core.frozen import check_noise
from ..core.ledger import UNLIMITED, Cost, Ledger
from ..core.limits import as_beta, check_limit, check_steps
from ..core.measure import measure, rough_shots
from ..core.space import as_points, make_space, periods_of, start_within, whole_periods
from ..core.user_energy import open_source
from .diagnostics import is_stuck, warn_stuck
from .driver import Driver
from .kernels.base import Kernel, allows_differences, check_size
from .kernels.difference import PoissonDifference
from .kernels.product import PoissonProduct
from .parallel import check_executor
from .prior import informed
from .progress import Callback, progress_bar, step_callbacks
from .schedule import WARMUP_SHARE
from .trace import Trace

_SILENT_REPEATS = 30
"""Without a pilot, this many repeats that all agree raise the suspicion of frozen noise."""


def pick_kernel(kernel: Kernel | None, source: Source) -> Kernel:
    """Return the user's kernel, or else the cheapest exact one that the source allows."""
    if kernel is None:
        return PoissonDifference() if allows_differences(source) else PoissonProduct()
    if not isinstance(kernel, Kernel):
        raise TypeError(
            "kernel must be PoissonProduct(), PoissonDifference(), PoissonIndependence(), "
            f"Penalty() or None, not {kernel!r}."
        )
    return kernel


def sample(
    energy: NoisyEnergy,
    beta: float,
    x0: Any,
    steps: int,
    *,
    kernel: Kernel | None = None,
    chains: int = 1,
    bounds: Any = None,
    seed: Seed = None,
    warmup: int | None = None,
    max_shots: int | None = None,
    max_jobs: int | None = None,
    callback: Callback | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> Trace:
    """Sample ``exp(-beta E(x))`` from noisy estimates of ``E``.

    Args:
        energy: A :class:`PauliEnergy`, a :class:`FunctionEnergy` or another :class:`NoisyEnergy`.
        beta: The inverse temperature, in the inverse of the energy's unit.
        x0: The start, in shape ``(parameters,)`` or ``(chains, parameters)``.
        steps: The steps of each chain, warm-up included.
        kernel: ``None`` takes the cheapest exact kernel that the energy allows.
        chains: The number of chains. One step of all of them is one job.
        bounds: A ``(low, high)`` pair for each parameter, with ``None`` for an open end, or a
            :class:`scipy.optimize.Bounds`.
        seed: The seed of all randomness, a simulator's shots included.
        warmup: The first steps, which tune the kernel and which :meth:`Trace.at` removes. ``None``:
            a fifth of the steps if there is anything to tune, and otherwise none.
            :class:`PoissonIndependence` takes at most 90.
        max_shots: Stop before a step that would take the total past this.
        max_jobs: The same, for jobs.
        callback: Called with a :class:`~qiskit_ppe.mcmc.progress.Step` after each step. It stops
            the run by returning ``True`` or raising ``StopIteration``.
        progress: Whether to show a bar. ``None``: on terminals and in notebooks.
        executor: Runs each chain as its own tasks.

    Returns:
        The trace. If an error ends the run, the trace so far is that error's ``trace`` attribute.
    """
    beta = as_beta(beta)
    callbacks = step_callbacks(callback)
    check_executor(executor)
    steps, chains = whole("steps", steps), whole("chains", chains)
    check_limit("chains", chains)
    shots, jobs = optional_whole("max_shots", max_shots), optional_whole("max_jobs", max_jobs)
    limit = Cost(shots or math.inf, jobs or math.inf, math.inf) if shots or jobs else UNLIMITED
    source = open_source(energy, Ledger(limit), None if kernel is None else "terms")
    kernel = pick_kernel(kernel, source)
    x = as_points(x0, source.structure.num_parameters, chains)
    low, high = source.bounds()
    if not x.shape[1] or (low == high and kernel.tunes(source)):
        raise ValueError("There is nothing to sample: the energy does not depend on any parameter.")
    space = make_space(bounds, x.shape[1], x)
    # Bounds that hold part of a period twice give it twice the weight, so they stay walls.
    space = space.without_walls(
        whole_periods(space, periods_of(source.structure.spectra, x.shape[1]))
    )
    x = start_within(space, x, source.structure.spectra)
    check_steps(1 if shots or jobs else steps, chains, x.shape[1])
    tunes = kernel.tunes(source)
    if warmup is None:
        warmup = (
            int(min(WARMUP_SHARE * steps, kernel.most_warmup))
            if tunes or source.learner.adapts
            else 0
        )
    if whole("warmup", warmup, least=0) >= steps:
        raise ValueError(f"warmup, {warmup}, must be less than steps, {steps}, which include it.")

    driver = Driver(source, kernel, space, x, as_generator(seed), executor)
    first = driver.prepare(beta)
    check_size(first, beta, chains)
    starts = np.unique(x, axis=0)[:8]
    pilot_shots = rough_shots(source) * tunes
    least = math.ceil(pilot_shots + 2 * first.estimates * first.batch_size * chains)
    if limit.shots < least:
        raise ValueError(f"max_shots={shots} is too small for one step; it needs about {least}.")

    with driver.watched(callbacks, progress_bar(progress, source.ledger, steps)):
        if tunes:
            found = measure(source, starts, pilot_shots, driver.rng)
            level, variance = float(found.mean.mean()), float(found.variance.mean())
            driver.tuning = informed(driver.tuning, source, level, variance)
            if variance and check_noise(source, starts, noisy=True, rng=driver.rng):
                driver.mark_inexact()
        blocks = kernel.blocks(beta, steps, int(warmup), x.shape[1])
        driver.run(lambda _: blocks, 1)
        _check_silence(driver)
    trace = driver.trace()
    if driver.stopped == "budget" and (failures := source.ledger.failures):
        warnings.warn(f"The budget ended the run early. {failures}", stacklevel=2)
    driver.recorder.warn_of_bias()
    if len(space.free) and is_stuck(trace.accepted[:, ~trace.warmup]):
        warn_stuck([beta])
    return trace


def _check_silence(driver: Driver) -> None:
    """If the steps met no noise at all, make sure that it is absent and not frozen."""
    steps = driver.recorder.steps()
    silent = not driver.tuning.variance and driver.kernel.tunes(driver.source)
    if steps.scatter.any() or not (silent or steps.freedom.sum() >= _SILENT_REPEATS):
        return
    ends = driver.space.scatter(driver.state.x[0], 4, driver.rng)
    if check_noise(driver.source, ends, noisy=False, rng=driver.rng):
        driver.mark_inexact()
