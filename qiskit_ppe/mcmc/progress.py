"""What a run tells the outside after each step."""

from __future__ import annotations

import inspect
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.ledger import Cost, Ledger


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


def asks_to_stop(callback: Callable[..., Any], *arguments: Any, **named: Any) -> bool:
    """Call a callback, and return whether it returned ``True`` or raised ``StopIteration``."""
    try:
        answer = callback(*arguments, **named)
    except StopIteration:
        return True
    return isinstance(answer, bool | np.bool_) and bool(answer)


def progress_bar(
    progress: bool | None, ledger: Ledger, total: float | None = None, *, of_shots: bool = False
) -> ProgressBar | None:
    """Return a bar if one is wanted. With ``progress=None``: on terminals and in notebooks."""
    if progress is None:
        shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
        progress = hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())
    return ProgressBar(ledger, total, of_shots) if progress else None


class ProgressBar:
    """A callback that counts steps or shots, and shows what the run is doing."""

    def __init__(self, ledger: Ledger, total: float | None, of_shots: bool) -> None:
        with warnings.catch_warnings():
            # In a notebook without widgets, tqdm warns and then falls back to text.
            warnings.simplefilter("ignore")
            from tqdm.auto import tqdm

        # Short enough for 80 columns, where the usual form would lose the shots.
        form = "{desc}{n_fmt}/{total_fmt}|{bar}|{elapsed}{postfix}"
        self._bar = tqdm(total=total, bar_format=form, mininterval=0.5, unit_scale=of_shots)
        self._ledger, self._of_shots = ledger, of_shots
        self._seen, self._earlier, self._part = 0, Cost(), ""
        self._energy = self._acceptance = 0.0

    def __call__(self, step: Step) -> None:
        """Show a step, with running means of the noisy figures."""
        self._seen += 1
        weight = max(0.05, 1 / self._seen)
        self._energy += weight * (float(step.energy.mean()) - self._energy)
        self._acceptance += weight * (float(step.accepted.mean()) - self._acceptance)
        text = f"beta={step.beta:.3g}, energy={self._energy:.5g}, acceptance={self._acceptance:.2f}"
        if self._of_shots:
            self.show(text)
        else:
            self._bar.set_postfix_str(f"{text}, shots={step.shots:.3g}", refresh=False)
            self._bar.update(step.nit - self._bar.n)
        if self._seen == 1:
            self._bar.refresh()

    def show(self, text: str) -> None:
        """Move a bar of shots to what has been spent."""
        self._bar.set_postfix_str(text, refresh=False)
        self._bar.update(self._spent.shots - self._bar.n)

    def expect(self, shots: float) -> None:
        """Set the total of a bar of shots to the latest guess."""
        self._bar.total = float(f"{shots:.2g}")
        self._bar.set_description_str(f"needs about {self._bar.total:.1e} shots ")

    def announce(self, stage: str) -> None:
        """Name the stage that begins."""
        self.show(self._cost())
        self._bar.set_description_str(f"{self._part}{stage} ")
        self._seen = 0

    def close(self) -> None:
        """Leave the bar at its last step, or at the whole cost."""
        if self._of_shots:
            # The last noisy energy is left out, or it would be read as the result.
            self._bar.set_description_str(refresh=False)
            self.show(self._cost())
        self._bar.close()

    def _cost(self) -> str:
        return f"shots={self._spent.shots:,.0f}, jobs={self._spent.jobs:,.0f}"

    @property
    def _spent(self) -> Cost:
        return self._earlier.plus(self._ledger.spent)

    def follow(self, ledger: Ledger, earlier: Cost, part: str) -> None:
        """Show a further run, which is this part of a task that has spent so much before it."""
        self._ledger, self._earlier, self._part = ledger, earlier, f"{part}: "
