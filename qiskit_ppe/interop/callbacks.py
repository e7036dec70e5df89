"""Adapts the callbacks that were written for other optimizers."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from scipy.optimize import OptimizeResult

from ..mcmc.progress import Callback, takes
from ..optimize.monitor import Iterate, Listener

_ARGUMENTS = {
    2: ("x", "fun"),
    3: ("nfev", "x", "fun"),
    4: ("nfev", "x", "fun", "gradient_norm"),
    5: ("nfev", "x", "fun", "stepsize", "accepted"),
}
"""What a model, ADAM, GradientDescent and SPSA pass to their callbacks."""


class Callbacks(NamedTuple):
    """Those that see each step of the trace, and those that follow the way to the minimum."""

    steps: tuple[Callback, ...] = ()
    listeners: tuple[Listener, ...] = ()

    def plus(
        self, callback: Callable[..., Any] | None, counts: Sequence[int] = (1, 5, 4, 3, 2)
    ) -> Callbacks:
        """Add a callback, which gets the first of these numbers of arguments that it takes."""
        if callback is None:
            return self
        if not callable(callback):
            raise TypeError(f"callback must be callable, not {callback!r}.")
        count = next((count for count in counts if takes(callback, count)), None)
        if count is None:
            forms = ", ".join(f"({', '.join(names)})" for names in _ARGUMENTS.values())
            raise TypeError(
                f"callback must take (step), {forms}, not {inspect.signature(callback)}."
            )
        if count == 1:
            return self._replace(steps=(*self.steps, callback))

        def listener(seen: Iterate) -> Any:
            return callback(*(getattr(seen, name) for name in _ARGUMENTS[count]))

        return self._replace(listeners=(*self.listeners, listener))


def scipy_listener(callback: Callable[..., Any]) -> Listener:
    """Adapt a callback of :func:`scipy.optimize.minimize`, in either of its two forms."""
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        wants_result = False
    if wants_result:
        return lambda seen: callback(intermediate_result=OptimizeResult(x=seen.x, fun=seen.fun))
    return lambda seen: callback(seen.x)
