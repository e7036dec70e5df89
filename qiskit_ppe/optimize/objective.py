"""Checks on the ``fun`` that an optimizer is handed."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..core.arrays import Array
from ..core.energy import checked
from ..mcmc.progress import Callback, Step

_REPEATS = 4
MOST_CALLS = _REPEATS + 2
"""The calls of ``fun`` in a run on another energy: at the start, and once at the end."""


class Objective:
    """Calls ``fun`` outside the chains, and counts the calls."""

    def __init__(self, fun: Callable[..., Any]) -> None:
        self._fun = fun
        self.calls = 0

    def __call__(self, x: Array) -> float:
        """Return ``fun(x)``, checked."""
        self.calls += 1
        return float(checked(self._fun(x.copy()), x[None], "The objective function")[0])

    def cross_check(self, x: Array, energy: float, stderr: float, scale: float) -> None:
        """Warn if ``fun`` clearly differs from the annealer's own energy at the start.

        Args:
            x: The start.
            energy: The annealer's estimate there.
            stderr: Its standard error.
            scale: The size of the landscape, of which a small share is forgiven.
        """
        values = [self(x)]
        if abs(values[0] - energy) <= 5 * stderr + 0.05 * scale:
            return
        # The noise of fun is unknown, and only worth measuring now.
        values += [self(x) for _ in range(_REPEATS)]
        noise = math.hypot(stderr, float(np.std(values, ddof=1)) / math.sqrt(len(values)))
        if abs(gap := float(np.mean(values)) - energy) > 5 * noise + 0.05 * scale:
            warnings.warn(
                f"The objective and the annealer's energy disagree at x0: {energy + gap:.6g} "
                f"against {energy:.6g} +/- {stderr:.2g}. The annealer minimizes and reports its "
                "own. The usual cause is a constant, such as the nuclear repulsion, that only one "
                "of the two operators includes; another is device noise in only one of them.",
                stacklevel=2,
            )


@dataclass(frozen=True)
class Bound:
    """``fun`` with SciPy's extra arguments, in a form that an executor can pickle."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]

    def __call__(self, x: Array) -> Any:
        """Return ``fun(x, *args)``."""
        return self.fun(x, *self.args)


def scipy_callback(callback: Callable[..., Any]) -> Callback:
    """Adapt a callback of :func:`scipy.optimize.minimize`, in either of its two forms."""
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        wants_result = False

    def report(step: Step) -> Any:
        best = int(np.argmin(step.energy))
        if wants_result:
            return callback(
                intermediate_result=OptimizeResult(x=step.x[best], fun=step.energy[best])
            )
        return callback(step.x[best])

    return report
