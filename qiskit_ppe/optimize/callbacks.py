"""Calls the callbacks that were written for other optimizers."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..core.arrays import Array
from ..mcmc.progress import Callback, Step, takes


def as_callback(callback: Callable[..., Any], counts: Sequence[int] = (1, 5, 4, 3, 2)) -> Callback:
    """Adapt a callback by the first of these numbers of arguments that it takes."""
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}.")
    for count in counts:
        if takes(callback, count):
            return callback if count == 1 else _Foreign(callback, count)
    raise TypeError(
        "callback must take (step), (x, fun), (nfev, x, fun), (nfev, x, fun, gradient_norm) or "
        f"(nfev, x, fun, stepsize, accepted), not {inspect.signature(callback)}."
    )


class _Foreign:
    """Reports the lowest chain as a model, ADAM, GradientDescent or SPSA would."""

    def __init__(self, callback: Callable[..., Any], count: int) -> None:
        self._callback, self._count = callback, count
        self._last: Step | None = None

    def __call__(self, step: Step) -> None:
        best, last = _lowest(step, self._last), self._last or step
        x, fun = step.x[best], float(step.energy[best])
        length = float(np.linalg.norm(x - last.x[best]))
        self._last = step
        # A step measures no whole gradient, so there is no norm to report.
        extras = {3: (), 4: (math.nan,), 5: (length, bool(step.accepted[best]))}
        if self._count == 2:
            self._callback(x, fun)
        else:
            self._callback(step.nfev, x, fun, *extras[self._count])


def _lowest(step: Step, last: Step | None) -> int:
    """Choose a chain by the step before, since the lowest of this step's estimates is biased."""
    energy: Array = np.zeros(len(step.x)) if last is None else last.energy
    return int(np.argmin(energy))


def scipy_callback(callback: Callable[..., Any]) -> Callback:
    """Adapt a callback of :func:`scipy.optimize.minimize`, in either of its two forms."""
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        wants_result = False
    last: Step | None = None

    def report(step: Step) -> Any:
        nonlocal last
        best, last = _lowest(step, last), step
        if wants_result:
            result = OptimizeResult(x=step.x[best], fun=step.energy[best])
            return callback(intermediate_result=result)
        return callback(step.x[best])

    return report
