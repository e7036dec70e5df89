"""Sampling at one temperature."""

from __future__ import annotations

import math
import warnings
from concurrent.futures import Executor
from contextlib import suppress
from typing import Any

import numpy as np

from ..core.arrays import Array, Seed, as_generator, optional_whole, whole
from ..core.energy import NoisyEnergy, Source
from ..core.frozen import check_noise
from ..core.ledger import UNLIMITED, Cost, Ledger
from ..core.limits import as_beta, check_limit, check_steps
from ..core.measure import measure, rough_shots
from ..core.space import Space, as_points, make_space, periods_of, start_within, whole_periods
from ..core.storage import PathLike, locked
from ..core.user_energy import open_source
from .checkpoint import NotStored, stored_measurement
from .diagnostics import is_stuck, warn_stuck
from .driver import Driver
from .kernels.base import Kernel, allows_differences, check_size
from .kernels.difference import PoissonDifference
from .kernels.product import PoissonProduct
from .parallel import check_executor
from .prior import informed
from .progress import Callback, progress_bar, step_callbacks
from .resume import identity_of, resume
from .schedule import WARMUP_SHARE
from .trace import Trace
from .walkers import Layout, lay_out, mixing_of, steps_for, walk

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
    steps: int | None = None,
    *,
    samples: int | None = None,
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
    checkpoint: PathLike | None = None,
) -> Trace:
    """Sample ``exp(-beta E(x))`` from noisy estimates of ``E``.

    Args:
        energy: A :class:`PauliEnergy`, a :class:`FunctionEnergy` or another :class:`NoisyEnergy`.
        beta: The inverse temperature, in the inverse of the energy's unit.
        x0: The start, in shape ``(parameters,)`` or ``(chains, parameters)``.
        steps: The steps of each chain, warm-up included.
        samples: In the place of ``steps``, the effective samples to return. Walkers then share
            each job, and go on until there are so many. A warning says if they fall short.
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
        checkpoint: A file that is kept up to date, from which the same call resumes. With a larger
            ``samples`` or a larger cap, it goes on.

    Returns:
        The trace. If an error ends the run, the trace so far is that error's ``trace`` attribute.
    """
    beta, callbacks = as_beta(beta), step_callbacks(callback)
    check_executor(executor)
    if (steps is None) == (samples is None):
        raise TypeError("sample needs either steps or samples, and not both.")
    steps, samples = optional_whole("steps", steps), optional_whole("samples", samples)
    check_limit("chains", chains := whole("chains", chains))
    shots, jobs = optional_whole("max_shots", max_shots), optional_whole("max_jobs", max_jobs)
    limit = Cost(shots or math.inf, jobs or math.inf, math.inf) if shots or jobs else UNLIMITED
    source = open_source(energy, Ledger(limit), stored_measurement(checkpoint))
    kernel = pick_kernel(kernel, source)
    space, x = _place(source, kernel, x0, chains, bounds)
    driver = Driver(source, kernel, space, x, as_generator(seed), executor)
    layout = Layout(1, steps) if steps else _lay_out(driver, samples or 1)
    check_steps(1 if shots or jobs else layout.total, *x.shape)
    burn_in = _warmup(driver, layout.steps, warmup)
    _refuse_small_budget(driver, beta, layout.walkers)

    with locked(checkpoint):
        if checkpoint is not None:
            identity = {
                **identity_of(driver, seed),
                "beta, steps or chains": [beta, steps, warmup, chains],
            }
            resume(driver, checkpoint, identity)
        bar = progress_bar(progress, source.ledger, steps, of_shots=steps is None)
        with suppress(NotStored), driver.watched(callbacks, bar):
            if not (driver.findings or driver.recorder.length or len(driver.state.x) > chains):
                _begin(driver, layout)
            walk(
                driver,
                kernel,
                kernel.blocks(beta, layout.steps, burn_in, x.shape[1]),
                0,
                samples or 0,
            )
            _check_silence(driver)
            # No snapshot follows this, so the checkpoint's walkers can go on.
            driver.join_walkers()
    return _with_warnings(driver, beta, samples)


def _place(
    source: Source, kernel: Kernel, x0: Any, chains: int, bounds: Any
) -> tuple[Space, Array]:
    """Return the space and the starts."""
    x, (low, high) = as_points(x0, source.structure.num_parameters, chains), source.bounds()
    if not x.shape[1] or (low == high and kernel.tunes(source)):
        raise ValueError("There is nothing to sample: the energy does not depend on any parameter.")
    space, spectra = make_space(bounds, x.shape[1], x), source.structure.spectra
    # Bounds that hold part of a period twice give it twice the weight, so they stay walls.
    space = space.without_walls(whole_periods(space, periods_of(spectra, x.shape[1])))
    return space, start_within(space, x, spectra)


def _lay_out(driver: Driver, samples: int) -> Layout:
    """Return walkers for so many samples. Where a job serves one point, they would gain nothing."""
    source, space, kernel, chains = driver.source, driver.space, driver.kernel, len(driver.state.x)
    if not len(space.free):
        raise ValueError("There is nothing to sample: the bounds leave no parameter free.")
    total = steps_for(samples, kernel.steps_per_sample(source, space), chains)
    shares_jobs = kernel.holds and source.prices.call_size != 1
    per_request = kernel.steps_per_request(source, space) if shares_jobs else math.inf
    return lay_out(total, len(space.free), chains, per_request, math.inf)


def _warmup(driver: Driver, steps: int, given: int | None) -> int:
    kernel, source = driver.kernel, driver.source
    if given is None:
        tunes = kernel.tunes(source) or source.learner.adapts
        return int(min(WARMUP_SHARE * steps, kernel.most_warmup)) * tunes
    if whole("warmup", given, least=0) >= steps:
        raise ValueError(f"warmup, {given}, must be less than steps, {steps}, which include it.")
    return int(given)


def _refuse_small_budget(driver: Driver, beta: float, walkers: int) -> None:
    first, chains, source = driver.prepare(beta), len(driver.state.x), driver.source
    check_size(first, beta, chains * walkers)
    pilot = rough_shots(source) * driver.kernel.tunes(source)
    least = math.ceil(pilot + 2 * first.estimates * first.batch_size * chains * walkers)
    if (shots := source.ledger.limit.shots) < least:
        raise ValueError(f"max_shots={shots} is too small for one step; it needs about {least}.")


def _begin(driver: Driver, layout: Layout) -> None:
    """Measure the noise at the starts, and split the chains into their walkers."""
    source, starts = driver.source, np.unique(driver.state.x, axis=0)[:8]
    if driver.kernel.tunes(source):
        found = measure(source, starts, rough_shots(source), driver.rng)
        level, variance = float(found.mean.mean()), float(found.variance.mean())
        driver.tuning = informed(driver.tuning, source, level, variance)
        if variance and check_noise(source, starts, noisy=True, rng=driver.rng):
            driver.mark_inexact()
    driver.jump(driver.state.x.repeat(layout.walkers, axis=0))
    # A snapshot, which also tells a resumed run that the pilot has been paid for.
    driver.note(True)


def _with_warnings(driver: Driver, beta: float, samples: int | None) -> Trace:
    """Return the trace, and warn of whatever is wrong with it."""
    trace, failures = driver.trace(), driver.ledger.failures
    if driver.unstored:
        warnings.warn(driver.unstored, stacklevel=3)
    if driver.stopped == "budget" and failures:
        warnings.warn(f"The budget ended the run early. {failures}", stacklevel=3)
    if (
        samples
        and driver.stopped != "callback"
        and not (mixing := mixing_of(driver)).samples >= samples
    ):
        cause = (
            "The budget ended the run" if driver.stopped else "The walkers did not mix, and ended"
        )
        held = f"about {mixing.samples:.0f}" if mixing.samples > 0 else "no reliable"
        words = f"{cause} with {held} effective samples of the {samples} that were asked for."
        warnings.warn(f"{words} {mixing.shortfall}".strip(), stacklevel=3)
    driver.recorder.warn_of_bias()
    if len(driver.space.free) and is_stuck(trace.accepted[:, ~trace.warmup]):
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
