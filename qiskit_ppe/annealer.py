"""The optimizer."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, cast

from qiskit_algorithms.optimizers import Optimizer, OptimizerSupportLevel

from .core.arrays import Array, Seed
from .core.energy import NoisyEnergy
from .core.storage import PathLike
from .interop.call import Call, open_energy, prepare
from .interop.callbacks import Callbacks, scipy_listener
from .interop.objective import Bound
from .interop.settings import Settings
from .mcmc.kernels.base import Kernel
from .mcmc.trace import Trace
from .optimize.report.forecast import Forecast, forecast
from .optimize.report.result import PPEResult
from .optimize.usage import fitted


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
        maxiter: The most steps of each chain, over all betas. Without a budget, it also limits the
            rounds of the descent, and the default budget shrinks to suit them.
        seed: The seed of all randomness, a simulator's shots included. ``None`` draws one, which
            ``result.settings`` holds, and honours ``algorithm_globals.random_seed``.
        callback: With one argument, it gets a :class:`~qiskit_ppe.mcmc.progress.Step` for each step
            of the trace. With two to five, it is called as a machine learning model, ADAM,
            GradientDescent or SPSA calls it, all the way to the result. It stops the search by
            returning ``True`` or raising ``StopIteration``.
        progress: Whether to show a bar. ``None``: on terminals and in notebooks.
        checkpoint: A file that is kept up to date, from which the same call resumes.
        executor: Runs each chain as its own tasks, with its own seed and share of the budget.
        tol: Stop once ``fun`` is this close to the floor of the basin that was found, in nine runs
            of ten. Where that cannot be shown, as on layered circuits and noisy functions, stop
            once the descent gains no more, with the ending ``"settled"``. The budgets are only
            caps, and the default one is 30 times larger. This promises neither the ground state
            nor the absence of device noise.
        final_share: The last measurement's share of the shots. ``None`` gives ``fun`` its least
            error, and a small share favours the point.
        trace_share: The chain's share of the shots; on a circuit by default 6% for each of up to
            four parameters, and 6% in all for more, or up to a third of the run's cost if 100
            samples need that. 0 turns the chain off.
        samples: The effective thermal samples to return, on a circuit. Their shots come on top of
            the default budget, but any budget that you set stays a cap. ``betas`` may then give
            their one beta.

    Attributes:
        result: The result of the latest run, even if an error or Ctrl-C ended it.
        trace: That result's trace.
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
        maxiter: int | None = None,
        seed: Seed = None,
        callback: Callable[..., Any] | None = None,
        progress: bool | None = None,
        checkpoint: PathLike | None = None,
        executor: Executor | None = None,
        tol: float | None = None,
        final_share: float | None = None,
        trace_share: float | None = None,
        samples: int | None = None,
    ) -> None:
        super().__init__()
        self._settings = Settings(
            energy=energy,
            kernel=kernel,
            betas=cast("Array | None", betas),
            steps=steps,
            chains=chains,
            max_shots=max_shots,
            max_jobs=max_jobs,
            maxfev=maxfev,
            maxiter=maxiter,
            seed=seed,
            callback=callback,
            progress=progress,
            checkpoint=checkpoint,
            executor=executor,
            tol=tol,
            final_share=final_share,
            trace_share=trace_share,
            samples=samples,
        )
        self._assigned_callback: Callable[..., Any] | None = None
        self.result: PPEResult | None = None
        self.trace: Trace | None = None

    @property
    def callback(self) -> Callable[..., Any] | None:
        """The callback. A machine learning model assigns its own, which is then called as well."""
        return self._assigned_callback or self._settings.callback

    @callback.setter
    def callback(self, callback: Callable[..., Any] | None) -> None:
        self._assigned_callback = None if callback is self._settings.callback else callback

    def set_options(self, **options: Any) -> None:
        """Change any of the constructor's arguments, for the runs from now on."""
        known = {name: options.pop(name) for name in list(options) if name in self.settings}
        self._settings = replace(self._settings, **known)
        _warn_of_unknown(list(options))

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
        return dict(vars(self._settings))

    def minimize(
        self,
        fun: Callable[..., Any] | None = None,
        x0: Any = None,
        jac: Any = None,
        bounds: Any = None,
    ) -> PPEResult:
        """Anneal, choose the lowest point, and measure it afresh.

        Args:
            fun: The objective. It gets one point at a time, unless ``set_max_evals_grouped`` allows
                more. If the annealer has an energy of its own, ``fun`` is called only at
                a few points and at the result, to check that the two agree. If they do not, ``fun``
                itself is minimized, or the run is refused where that could break a limit. A
                run that has already finished is then returned, with a warning.
            x0: The start, in shape ``(parameters,)`` or ``(chains, parameters)``. ``None`` draws
                one within the bounds, or between -pi and pi.
            jac: Ignored.
            bounds: A ``(low, high)`` pair for each parameter, with ``None`` for an open end, or a
                :class:`scipy.optimize.Bounds`.

        Returns:
            The result. If an error ends the run, that error has ``result`` and ``trace``.
        """
        return self._minimize(self._settings, Callbacks(), fun, x0, bounds)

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
        **options: Any,
    ) -> PPEResult:
        """Run :meth:`minimize` for a ``Minimizer`` or for SciPy."""
        if constraints:
            raise ValueError("PPEAnnealer takes bounds, but no constraints.")
        limits = {name: options.pop(name, None) for name in ("maxfev", "maxiter", "tol")}
        _warn_of_unknown(list(options))
        settings = replace(self._settings, **{k: v for k, v in limits.items() if v is not None})
        callbacks = Callbacks(listeners=() if callback is None else (scipy_listener(callback),))
        objective = Bound(fun, args) if fun is not None and args else fun
        return self._minimize(settings, callbacks, objective, x0, bounds)

    def forecast(self, x0: Any = None) -> Forecast:
        """Return the ``shots``, ``jobs``, ``qpu_seconds`` and ``stderr`` to expect, for free.

        Args:
            x0: The start, as for :meth:`minimize`.
        """
        settings = self._settings
        if settings.energy is None:
            raise ValueError("A forecast needs an energy: PPEAnnealer(PauliEnergy(...)).")
        settings = replace(settings, seed=settings.seed if isinstance(settings.seed, int) else 0)
        source = open_energy(settings)
        return forecast(
            fitted(prepare(settings, source, x0, None), source.provenance.seconds_left())
        )

    def _minimize(
        self,
        settings: Settings,
        callbacks: Callbacks,
        fun: Callable[..., Any] | None,
        x0: Any,
        bounds: Any,
    ) -> PPEResult:
        callbacks = callbacks.plus(settings.callback).plus(self._assigned_callback, (2, 1, 5, 4, 3))
        run = Call(settings, callbacks, self._max_evals_grouped or 1)
        try:
            return run.minimize(fun, x0, bounds)
        finally:
            self.result = run.result
            self.trace = None if run.result is None else run.result.trace


def _warn_of_unknown(names: list[str]) -> None:
    if names:
        warnings.warn(f"PPEAnnealer ignores the options {sorted(names)}.", stacklevel=3)
