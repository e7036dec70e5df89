"""One call of the annealer, from its settings to its result."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..core.energy import Measurement, Source
from ..core.ledger import Cost, Ledger
from ..core.space import as_points, at_natural_scale, make_space, periods_of, start_within
from ..core.storage import Data, locked
from ..core.user_energy import open_source
from ..core.version import __version__
from ..mcmc.checkpoint import NotStored, stored_measurement
from ..mcmc.driver import Driver
from ..mcmc.kernels.stored import recording
from ..mcmc.progress import ProgressBar, progress_bar
from ..mcmc.sampling import pick_kernel
from ..optimize.context import Context
from ..optimize.findings import Findings
from ..optimize.monitor import Monitor
from ..optimize.report.result import PPEResult, make_result
from ..optimize.resume.checkpoint import resume, stored_choices
from ..optimize.run import run
from ..optimize.sequel import Sequel, observe, with_room_for
from ..optimize.start import begin
from ..optimize.usage import check_new_run, check_resumed_run, fitted
from .caches import ObjectiveSource
from .callbacks import Callbacks
from .objective import MOST_CALLS, Objective, OtherObjective, Reference
from .settings import Settings


def open_energy(settings: Settings) -> Source:
    """Connect a run to the settings' energy."""
    return open_source(settings.energy, Ledger(), stored_measurement(settings.checkpoint))


def prepare(
    settings: Settings, source: Source, x0: Any, bounds: Any, kept: Cost | None = None
) -> Context:
    """Return a run that has spent nothing, and leaves ``kept`` of the user's limits over."""
    seed, kernel = stored_choices(settings.checkpoint)
    seed = seed if settings.seed is None and seed is not None else settings.whole_seed()
    size, rng = source.structure.num_parameters, np.random.default_rng(seed)
    if x0 is None and size is None:
        raise ValueError("x0 is needed, because this energy does not say how long a point is.")
    x = None if x0 is None else as_points(x0, size, settings.chains)
    size = size or 0 if x is None else x.shape[1]
    space = make_space(bounds, size, x).without_walls(periods_of(source.structure.spectra, size))
    space = at_natural_scale(space, source.structure.ideal_spectra)
    if x is None:
        x = space.scatter(space.clip(np.zeros(size)), settings.chains, rng)
    x = start_within(space, x, source.structure.spectra)
    kernel = pick_kernel(settings.kernel or kernel, source)
    driver = Driver(source, kernel, space, x, rng, settings.executor)
    context = Context(
        driver, replace(settings.request, kept=kept or Cost(), seed=seed), Monitor(driver)
    )
    driver.findings = begin(context)
    return context


class Part(NamedTuple):
    """What ties a run to the others of one task.

    Attributes:
        facts: What the checkpoint keeps of them.
        bar: Returns the task's progress bar, once that follows this ledger.
        share: This run's part of the QPU time that is left.
    """

    facts: Data
    bar: Callable[[Ledger], ProgressBar | None]
    share: float


class Call:
    """Minimizes once.

    Args:
        settings: The annealer's.
        callbacks: The user's.
        max_group: The most points for one call of a plain function.
        sequel: What a solver measures at the result.
        part: What ties it to other runs, if anything.

    Attributes:
        result: Set once any stage has begun, even if an error ends the run.
        observed: The sequel's values, once it has them.
        ledger: The run's, once it has begun.
    """

    def __init__(
        self,
        settings: Settings,
        callbacks: Callbacks,
        max_group: int = 1,
        sequel: Sequel | None = None,
        part: Part | None = None,
    ) -> None:
        self._settings = replace(settings, kernel=recording(settings.kernel))
        self._callbacks, self._max_group = callbacks, max_group
        self._sequel, self._part, self._earlier = sequel, part, Cost()
        self.observed: tuple[Measurement, ...] | None = None
        self.ledger = Ledger()
        self.result: PPEResult | None = None

    def minimize(self, fun: Callable[..., Any] | None, x0: Any, bounds: Any) -> PPEResult:
        """Anneal the settings' energy, or ``fun`` where there is none or it is another function."""
        if fun is not None and not callable(fun):
            raise TypeError(f"fun must be callable, not {type(fun).__name__}. Pass a start as x0=.")
        with locked(self._settings.checkpoint):
            return self._minimize(fun, x0, bounds)

    def _minimize(self, fun: Callable[..., Any] | None, x0: Any, bounds: Any) -> PPEResult:
        settings = self._settings
        if settings.energy is None:
            if fun is None:
                raise ValueError(
                    "There is nothing to minimize: pass fun, or give PPEAnnealer an energy."
                )
            source: Source = ObjectiveSource(fun, Ledger(), self._max_group)
            return self._run(prepare(settings, source, x0, bounds), None, x0 is not None)
        source = open_energy(settings)
        objective = None if fun is None else Objective(fun, source)
        if (sequel := self._sequel) is None:
            kept = Cost(evaluations=0 if fun is None else MOST_CALLS)
            context = prepare(settings, source, x0, bounds, kept)
        else:
            context = with_room_for(sequel, prepare(settings, source, x0, bounds, sequel.least))
        try:
            return self._run(context, objective, x0 is not None)
        except OtherObjective as error:
            if not self._may_turn_to_objective(source):
                return self._paid_result(context, objective, error)
            self._turn_to_objective(error)
        return self._minimize(fun, context.driver.findings.origin.x, bounds)

    def _paid_result(
        self, context: Context, objective: Objective | None, error: OtherObjective
    ) -> PPEResult:
        """Return a finished run with a warning, or refuse one that differs from the start."""
        if objective is None or not error.at_the_end:
            raise error
        warnings.warn(f"{error} The result is the minimum of the annealer's energy.", stacklevel=5)
        self.result = self._result(context, objective)
        self.result.message += " The objective differs from the annealer's energy at x."
        self.result.success, self.result.status = False, 1
        return self.result

    def _may_turn_to_objective(self, source: Source) -> bool:
        """Return whether the user has asked for nothing that only the energy can give."""
        settings, spent = self._settings, self.result
        assert spent is not None
        # The shots and the jobs behind fun cannot be seen, so they could not be limited.
        limited = settings.max_shots or settings.max_jobs or source.provenance.remote
        used_up = spent.nit and (settings.maxfev or settings.maxiter)
        return not (
            limited or used_up or settings.checkpoint or settings.kernel or settings.samples
        )

    def _turn_to_objective(self, error: OtherObjective) -> None:
        settings, spent = self._settings, self.result
        assert spent is not None
        warnings.warn(f"{error} This run does so now.", stacklevel=4)
        self._earlier = Cost(spent.shots, spent.jobs, spent.nfev)
        maxfev = settings.maxfev and settings.maxfev - spent.nfev
        self._settings = replace(settings, energy=None, maxfev=maxfev)

    def _fit_and_resume(self, context: Context, has_start: bool) -> Context:
        """Go on from the checkpoint if there is one, within the QPU time that is left."""
        path, seconds = self._settings.checkpoint, context.source.provenance.seconds_left()
        facts, _, share = self._part or (None, None, 1)
        seconds *= share
        attach = partial(resume, seed=self._settings.seed, has_start=has_start, study=facts)
        if path is not None and self._settings.resumes:
            attach(context, path)
            check_resumed_run(context := fitted(context, seconds), seconds)
            return context
        if context.source.provenance.remote:
            context = fitted(context, seconds)
            check_new_run(context, seconds, resumable=path is not None)
        if path is not None:
            attach(context, path)
        return context

    def _run(self, context: Context, objective: Objective | None, has_start: bool) -> PPEResult:
        settings, driver, source = self._settings, context.driver, context.source
        context, self.ledger = self._fit_and_resume(context, has_start), source.ledger
        shots = source.prices.capacity(source.ledger.limit).shots
        total = shots if math.isfinite(shots) and context.goal.spends_all else None
        if self._part is None:
            bar = progress_bar(settings.progress, source.ledger, total, of_shots=True)
        else:
            bar = self._part.bar(source.ledger)
        context.monitor.connect(self._callbacks.listeners, bar)
        steps = [*self._callbacks.steps, *[context.monitor.step] * bool(self._callbacks.listeners)]

        try:
            with driver.watched(steps, bar, closes=self._part is None):
                _run_and_compare(context, objective)
                if self._sequel is not None:
                    self.observed = observe(self._sequel, context).values
        except NotStored as error:
            # An error could end the program, and the result is now only in its memory.
            self.result = self._result(context, objective, error)
        except BaseException as error:
            self.result = error.result = self._result(context, objective, error)  # type: ignore[attr-defined]
            raise
        else:
            self.result = self._result(context, objective)
        driver.recorder.warn_of_bias()
        return self.result

    def _result(
        self, context: Context, objective: Objective | None, error: BaseException | None = None
    ) -> PPEResult:
        extra = self._earlier.plus(Cost(evaluations=objective.calls if objective else 0))
        result = make_result(context, extra, error)
        result.settings = self._settings.repeatable | {"seed": context.request.seed}
        result.version = __version__
        return result


def _run_and_compare(context: Context, objective: Objective | None) -> None:
    """Run all stages, and hold ``fun`` against the energy after the first and after the last."""

    def check() -> None:
        look = context.driver.findings.look
        if objective is not None:
            points, energies, point_error, *_ = glance = look.glance
            measured = Reference(energies[glance.distinct], point_error or math.sqrt(look.variance))
            objective.check(points[glance.distinct], measured, look.energy_range)

    run(context, check)
    findings: Findings = context.driver.findings
    if objective is not None and (final := findings.final) is not None:
        objective.check_result(final.x, Reference(np.array([final.raw]), final.raw_stderr))
