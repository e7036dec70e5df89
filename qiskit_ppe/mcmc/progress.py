"""What a run tells the outside after each step."""

from __future__ import annotations

import inspect
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..core.arrays import Array
from ..core.ledger import Ledger


@dataclass(frozen=True, eq=False)
class Step:
    """What a callback receives.

    Attributes:
        nit: The steps taken so far.
        beta: The inverse temperature.
        x: Shape ``(chain, parameter)``. The points after the step.
        energy: Shape ``(chain,)``. Noisy, unbiased estimates there. With :class:`Penalty` they are
            estimates at the points before the step.
        accepted: Shape ``(chain,)``.
        shots: The shots spent so far.
        jobs: The jobs sent so far.
        nfev: The evaluations so far.
    """

    nit: int
    beta: float
    x: Array
    energy: Array
    accepted: Array
    shots: int
    jobs: int
    nfev: int


Callback = Callable[[Step], Any]


def takes(callback: Callable[..., Any], count: int) -> bool:
    """Return whether a callback can be called with so many arguments."""
    try:
        inspect.signature(callback).bind(*range(count))
    except TypeError:
        return False
    except ValueError:
        # A built-in, such as list.append, may have no signature.
        return True
    return True


def step_callbacks(callback: Callback | None) -> list[Callback]:
    """Return a user's callback in a list, or refuse it before the first step is paid for."""
    if callback is not None and not (callable(callback) and takes(callback, 1)):
        raise TypeError(f"callback must be a function of one argument, the step, not {callback!r}.")
    return [] if callback is None else [callback]


def wants_bar(progress: bool | None) -> bool:
    """Resolve ``progress=None``: a bar shows on terminals and in notebooks."""
    if progress is not None:
        return progress
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())


class ProgressBar:
    """A callback that shows beta, the energy, the acceptance rate and the shots."""

    def __init__(self, total: int | None, ledger: Ledger) -> None:
        with warnings.catch_warnings():
            # In a notebook without widgets, tqdm warns and then falls back to text.
            warnings.simplefilter("ignore")
            from tqdm.auto import tqdm

        # Short enough for 80 columns, where the usual form would lose the shots.
        form = "{desc}{n_fmt}/{total_fmt}|{bar}|{elapsed}{postfix}"
        self._bar = tqdm(total=total, bar_format=form, mininterval=0.5)
        self._ledger = ledger
        self._seen = 0
        self._energy = self._acceptance = 0.0

    def __call__(self, step: Step) -> None:
        """Show a step, with running means of the noisy figures."""
        self._seen += 1
        weight = max(0.05, 1 / self._seen)
        self._energy += weight * (float(step.energy.mean()) - self._energy)
        self._acceptance += weight * (float(step.accepted.mean()) - self._acceptance)
        self._bar.set_postfix_str(
            f"beta={step.beta:.3g}, energy={self._energy:.5g}, "
            f"acceptance={self._acceptance:.2f}, shots={step.shots:.3g}",
            refresh=False,
        )
        self._bar.set_description_str(refresh=False)
        self._bar.update(step.nit - self._bar.n)

    def expect(self, steps: int) -> None:
        """Set the length of the bar."""
        self._bar.total = steps

    def announce(self, stage: str) -> None:
        """Name a stage that takes no steps, so that the bar does not look stalled."""
        self._bar.set_description_str(stage and f"{stage} ")
        if stage:
            self._show_cost()

    def close(self) -> None:
        """Leave the bar at its last step, or at the whole cost if a stage came after that."""
        if self._bar.desc:
            self._bar.set_description_str(refresh=False)
            self._show_cost()
        self._bar.close()

    def _show_cost(self) -> None:
        # The chain's last energy is left out, or it would be read as the result.
        spent = self._ledger.spent
        self._bar.set_postfix_str(f"shots={spent.shots:,.0f}, jobs={spent.jobs:,.0f}")
