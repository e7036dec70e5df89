"""One call of the annealer, from its settings to its result."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.energy import Source
from ..core.function import ObjectiveSource
from ..core.ledger import Cost, Ledger
from ..core.space import as_points, at_natural_scale, make_space, periods_of, start_within
from ..core.user_energy import open_source
from ..mcmc.driver import Driver
from ..mcmc.progress import Callback, wants_bar
from ..mcmc.sampling import pick_kernel
from .anneal import Anneal
from .forecast import forecast
from .objective import MOST_CALLS, Objective, OtherObjective, Reference
from .result import PPEResult, make_result
from .resume.checkpoint import resume
from .resume.migration import stored_kernel
from .settings import Settings
from .stages import STAGES, best_so_far, best_unmeasured, run_stages

_UNBUDGETED_SECONDS = 3600


def plan(settings: Settings, source: Source, x0: Any, bounds: Any, kept_calls: int = 0) -> Anneal:
    """Return an anneal that has spent nothing, or refuse one that cannot run."""
    size, rng = source.num_parameters, settings.rng()
    request = replace(settings.request, kept_calls=kept_calls)
    if x0 is None and size is None:
        raise ValueError("x0 is needed, because this energy does not say how long a point is.")
    x = None if x0 is None else as_points(x0, size, request.chains)
    size = size or 0 if x is None else x.shape[1]
    space = make_space(bounds, size, x).without_walls(periods_of(source.spectra, size))
    space = at_natural_scale(space, source.spectra)
    if x is None:
        x = space.scatter(space.clip(np.zeros(size)), request.chains, rng)
    x = start_within(space, x, source.spectra)
    source.ledger.limit = request.limit(source, len(space.free))
    kernel = pick_kernel(settings.kernel or stored_kernel(settings.checkpoint), source)
    return Anneal(Driver(source, kernel, space, x, rng, settings.executor), request)


class Run:
    """Minimizes once.

    Args:
        settings: The annealer's.
        callbacks: All that see each step.
        max_group: The most points for one call of a plain function.

    Attributes:
        result: Set once any stage has begun, even if an error ends the run.
    """

    def __init__(
        self, settings: Settings, callbacks: Sequence[Callback], max_group: int | None
    ) -> None:
        self._settings, self._callbacks, self._max_group = settings, callbacks, max_group
        self._earlier = Cost()
        self.result: PPEResult | None = None

    def minimize(self, fun: Callable[..., Any] | None, x0: Any, bounds: Any) -> PPEResult:
        """Anneal the settings' energy, or ``fun`` where there is none or it is another function."""
        settings = self._settings
        if fun is not None and not callable(fun):
            raise TypeError(f"fun must be callable, not {type(fun).__name__}. Pass a start as x0=.")
        if settings.energy is None:
            if fun is None:
                raise ValueError(
                    "There is nothing to minimize: pass fun, or give PPEAnnealer an energy."
                )
            source: Source = ObjectiveSource(fun, Ledger(), self._max_group)
            return self._anneal(plan(settings, source, x0, bounds), None, x0 is not None)
        source = open_source(settings.energy, Ledger())
        objective = None if fun is None else Objective(fun, source)
        anneal = plan(settings, source, x0, bounds, 0 if fun is None else MOST_CALLS)
        try:
            return self._anneal(anneal, objective, x0 is not None)
        except OtherObjective as error:
            self._turn_to_objective(error, source)
        return self.minimize(fun, anneal.findings.origin.x, bounds)

    def _turn_to_objective(self, error: OtherObjective, source: Source) -> None:
        """Drop the energy, unless the user has asked for something that only it can give."""
        settings, spent = self._settings, self.result
        assert spent is not None
        # The shots and the jobs behind fun cannot be seen, so they could not be limited.
        limited = settings.max_shots or settings.max_jobs or source.remote
        used_up = spent.nit and (settings.maxfev or settings.maxiter)
        if limited or used_up or settings.checkpoint or settings.kernel:
            raise error
        warnings.warn(f"{error} This run does so now.", stacklevel=4)
        self._earlier = Cost(spent.shots, spent.jobs, spent.nfev)
        maxfev = settings.maxfev and settings.maxfev - spent.nfev
        self._settings = replace(settings, energy=None, maxfev=maxfev)

    def _anneal(self, anneal: Anneal, objective: Objective | None, has_start: bool) -> PPEResult:
        settings, driver = self._settings, anneal.driver
        if anneal.source.remote and not anneal.request.has_budget:
            _refuse_long_run(anneal)
        if settings.checkpoint is not None:
            resume(anneal, settings.checkpoint, settings.seed, has_start=has_start)

        def extra() -> Cost:
            return self._earlier.plus(Cost(evaluations=objective.calls if objective else 0))

        try:
            with driver.watched(self._callbacks, bar=wants_bar(settings.progress)):
                run_stages(anneal, STAGES[:1])
                if objective is not None and not anneal.idle:
                    seen, which = anneal.pilot, slice(len(anneal.pilot.points) // 4 - 1, None)
                    noise = seen.point_error or math.sqrt(seen.variance)
                    measured = Reference(seen.energies[which], noise)
                    objective.check(seen.points[which], measured, seen.energy_range)
                driver.expect(int(anneal.shares.steps.sum()))
                run_stages(anneal)
                if objective is not None:
                    best = best_so_far(anneal)
                    raw = np.array([best.fun if math.isnan(best.raw) else best.raw])
                    objective.check_result(driver.space.fold(best.x), Reference(raw, best.stderr))
        except BaseException as error:
            self.result = make_result(
                anneal, best_unmeasured(anneal), driver.trace(), extra(), error
            )
            error.result = self.result  # type: ignore[attr-defined]
            raise
        self.result = make_result(anneal, best_so_far(anneal), driver.trace(), extra())
        driver.recorder.warn_of_bias()
        return self.result


def _refuse_long_run(anneal: Anneal) -> None:
    if (expected := forecast(anneal)).qpu_seconds > _UNBUDGETED_SECONDS:
        raise ValueError(
            f"The forecast for this run is {expected}. Nothing was sent. To go ahead, set a "
            "budget with max_shots or max_jobs."
        )
