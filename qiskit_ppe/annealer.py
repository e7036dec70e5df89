"""The optimizer."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit_algorithms.optimizers import Optimizer, OptimizerSupportLevel
from qiskit_algorithms.utils import algorithm_globals

from .core.arrays import Array, Seed, optional_whole, whole
from .core.energy import NoisyEnergy, Source, open_source
from .core.function import ObjectiveSource
from .core.ledger import Ledger
from .core.space import as_points, make_space
from .core.storage import PathLike
from .mcmc.driver import Driver
from .mcmc.kernels.base import Kernel
from .mcmc.progress import Callback, wants_bar
from .mcmc.sampling import pick_kernel
from .mcmc.trace import Trace
from .optimize.anneal import Anneal
from .optimize.cooling import as_betas
from .optimize.forecast import Forecast, forecast
from .optimize.objective import MOST_CALLS, Bound, Objective, scipy_callback
from .optimize.request import Request
from .optimize.result import PPEResult, make_result
from .optimize.resume import resume
from .optimize.stages import STAGES, best_so_far, run_stages

_UNBUDGETED_SECONDS = 3600


class PPEAnnealer(Optimizer):  # type: ignore[misc]
    """Minimizes a noisy energy by annealing an exact Boltzmann chain.

    It is a ``qiskit_algorithms`` optimizer, and is callable as a ``Minimizer`` and as a ``method``
    of :func:`scipy.optimize.minimize`. Setting a budget is enough: the schedule and the kernel's
    settings follow from it and from the problem.

    Args:
        energy: What to minimize, usually a :class:`PauliEnergy`. With ``None`` it is the ``fun``
            that :meth:`minimize` receives.
        kernel: ``None`` takes the cheapest exact kernel that the energy allows.
        betas: The inverse temperatures, which must not fall.
        steps: The steps at each beta, warm-up included.
        chains: The number of chains. They share the budget, and each job.
        max_shots: The most shots to take, everything included. The default is a million for each
            parameter and chain. There is no default if both ``betas`` and ``steps`` are given.
        max_jobs: The most jobs to send.
        maxfev: The most evaluations. For a function, the default is 2,000 plus 500 for each
            parameter, for each chain. For a circuit, an evaluation is a point that is measured.
        seed: The seed of all randomness, a simulator's shots included. ``None`` honours
            ``algorithm_globals.random_seed``.
        callback: Called with a :class:`~qiskit_ppe.mcmc.progress.Step` after each step. It stops
            the anneal by returning ``True`` or raising ``StopIteration``.
        progress: Whether to show a bar. ``None``: on terminals and in notebooks.
        checkpoint: A file that is kept up to date, from which the same call resumes.
        executor: Runs each chain as its own tasks, with its own seed and share of the budget.

    Attributes:
        trace: The trace of the latest run, even if an error or Ctrl-C ended it.
    """

    def __init__(
        self,
        energy: NoisyEnergy | None = None,
        *,
        kernel: Kernel | None = None,
        betas: Sequence[float] | Array | None = None,
        steps: int | None = None,
        chains: int = 1,
        max_shots: int | None = None,
        max_jobs: int | None = None,
        maxfev: int | None = None,
        seed: Seed = None,
        callback: Callback | None = None,
        progress: bool | None = None,
        checkpoint: PathLike | None = None,
        executor: Executor | None = None,
    ) -> None:
        super().__init__()
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, not {callback!r}.")
        if executor is not None and not isinstance(executor, Executor):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}. "
                "For Dask, pass client.get_executor()."
            )
        self._request = Request(
            betas=None if betas is None else as_betas(betas),
            steps=optional_whole("steps", steps),
            chains=whole("chains", chains),
            max_shots=optional_whole("max_shots", max_shots),
            max_jobs=optional_whole("max_jobs", max_jobs),
            maxfev=optional_whole("maxfev", maxfev),
            parallel=executor is not None,
        )
        self._energy, self._kernel, self._seed = energy, kernel, seed
        # Not named "callback", which qiskit-machine-learning would overwrite.
        self._callback, self._progress = callback, progress
        self._checkpoint, self._executor = checkpoint, executor
        self.trace: Trace | None = None

    def get_support_level(self) -> dict[str, OptimizerSupportLevel]:
        """Return that bounds and a start are used, and a gradient is not."""
        return {
            "gradient": OptimizerSupportLevel.ignored,
            "bounds": OptimizerSupportLevel.supported,
            "initial_point": OptimizerSupportLevel.supported,
        }

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that would make this annealer again."""
        request = {
            k: v for k, v in vars(self._request).items() if k not in ("parallel", "kept_calls")
        }
        names = ("energy", "kernel", "seed", "callback", "progress", "checkpoint", "executor")
        return {**request, **{name: getattr(self, f"_{name}") for name in names}}

    def minimize(
        self,
        fun: Callable[..., Any] | None = None,
        x0: Any = None,
        jac: Any = None,
        bounds: Any = None,
    ) -> PPEResult:
        """Anneal, choose the lowest point, and measure it afresh.

        Args:
            fun: The objective. If the annealer has an energy of its own, ``fun`` is called only at
                the start, to check that the two agree, and at the end.
            x0: The start, in shape ``(parameters,)`` or ``(chains, parameters)``. ``None`` draws
                one within the bounds, or between -pi and pi.
            jac: Ignored.
            bounds: A ``(low, high)`` pair for each parameter, with ``None`` for an open end, or a
                :class:`scipy.optimize.Bounds`.

        Returns:
            The result. If an error ends the run, the trace so far is that error's ``trace``.
        """
        return self._minimize(fun, x0, bounds, self._request, [])

    def __call__(
        self,
        fun: Callable[..., Any] | None = None,
        x0: Any = None,
        jac: Any = None,
        bounds: Any = None,
        *,
        args: tuple[Any, ...] = (),
        hess: Any = None,
        hessp: Any = None,
        constraints: Any = (),
        callback: Callable[..., Any] | None = None,
        maxfev: int | None = None,
        **options: Any,
    ) -> PPEResult:
        """Run :meth:`minimize` for a ``Minimizer`` or for SciPy, whose option ``maxfev`` holds."""
        if constraints:
            raise ValueError("PPEAnnealer takes bounds, but no constraints.")
        if options:
            warnings.warn(f"PPEAnnealer ignores the options {sorted(options)}.", stacklevel=2)
        request = self._request
        if maxfev is not None:
            request = replace(request, maxfev=whole("maxfev", maxfev))
        callbacks = [] if callback is None else [scipy_callback(callback)]
        objective = Bound(fun, args) if fun is not None and args else fun
        return self._minimize(objective, x0, bounds, request, callbacks)

    def forecast(self, x0: Any = None) -> Forecast:
        """Return the ``shots``, ``jobs`` and ``qpu_seconds`` to expect. This spends nothing.

        Args:
            x0: The start, as for :meth:`minimize`.
        """
        if self._energy is None:
            raise ValueError("A forecast needs an energy: PPEAnnealer(PauliEnergy(...)).")
        source = open_source(self._energy, Ledger())
        seed = self._seed if isinstance(self._seed, int) else 0
        return forecast(self._plan(source, x0, None, self._request, np.random.default_rng(seed)))

    def _rng(self) -> np.random.Generator:
        if self._seed is None and algorithm_globals.random_seed is not None:
            return np.random.default_rng(algorithm_globals.random.integers(2**63))
        if isinstance(self._seed, np.random.Generator):
            # A generator of our own, whose kind a checkpoint can rely on.
            return np.random.default_rng(self._seed.integers(2**63))
        return np.random.default_rng(self._seed)

    def _plan(
        self, source: Source, x0: Any, bounds: Any, request: Request, rng: np.random.Generator
    ) -> Anneal:
        size = source.num_parameters
        if x0 is not None:
            x = as_points(x0, size, request.chains)
            space = make_space(bounds, x.shape[1], x)
        elif size is not None:
            space = make_space(bounds, size, None)
            x = space.scatter(space.clip(np.zeros(size)), request.chains, rng)
        else:
            raise ValueError("x0 is needed, because this energy does not say how long a point is.")
        source.ledger.limit = request.limit(source, len(space.free))
        kernel = pick_kernel(self._kernel, source)
        return Anneal(Driver(source, kernel, space, x, rng, self._executor), request)

    def _minimize(
        self,
        fun: Callable[..., Any] | None,
        x0: Any,
        bounds: Any,
        request: Request,
        callbacks: list[Callback],
    ) -> PPEResult:
        self.trace, objective = None, None
        if fun is not None and not callable(fun):
            raise TypeError(f"fun must be callable, not {type(fun).__name__}. Pass a start as x0=.")
        if self._energy is not None:
            source = open_source(self._energy, Ledger())
            if fun is not None:
                objective = Objective(fun)
                if request.maxfev is not None:
                    request = replace(request, kept_calls=MOST_CALLS)
        elif fun is not None:
            source = ObjectiveSource(fun, Ledger(), self._max_evals_grouped)
        else:
            raise ValueError(
                "There is nothing to minimize: pass fun, or give PPEAnnealer an energy."
            )
        anneal = self._plan(source, x0, bounds, request, self._rng())
        driver = anneal.driver
        if source.remote and not request.has_budget:
            _refuse_long_run(forecast(anneal))
        if self._checkpoint is not None:
            seed = int(self._seed) if isinstance(self._seed, int | np.integer) else None
            resume(anneal, self._checkpoint, seed, has_start=x0 is not None)

        callbacks = callbacks + ([] if self._callback is None else [self._callback])
        try:
            with driver.watched(callbacks, bar=wants_bar(self._progress)):
                run_stages(anneal, STAGES[:1])
                if objective is not None and not anneal.idle and not driver.position.level:
                    pilot = anneal.pilot
                    objective.cross_check(
                        pilot.points[0], pilot.start, pilot.start_error, pilot.energy_range
                    )
                driver.expect(int(anneal.shares.steps.sum()))
                run_stages(anneal)
                final = best_so_far(anneal)
                if objective is not None:
                    # VQE's callback, QAOA's best measurement and VQD all rely on this call.
                    objective(final.x)
        finally:
            self.trace = driver.trace()
        driver.recorder.warn_of_bias()
        return make_result(anneal, final, self.trace, 0 if objective is None else objective.calls)


def _refuse_long_run(expected: Forecast) -> None:
    if expected.qpu_seconds > _UNBUDGETED_SECONDS:
        raise ValueError(
            f"The forecast for this run is {expected}. Nothing was sent. To go ahead, set a "
            "budget with max_shots or max_jobs."
        )
