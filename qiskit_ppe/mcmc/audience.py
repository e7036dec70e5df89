"""Shows the chains' steps to callbacks and to a progress bar."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..core.arrays import Array
from ..core.ledger import Cost
from ..core.space import Space
from .progress import Callback, ProgressBar, Step, asks_to_stop


class Shown(NamedTuple):
    """One step of the trace, as in :class:`Step`."""

    beta: float
    x: Array
    energy: Array
    accepted: Array


class Audience(NamedTuple):
    """Those who watch a run."""

    callbacks: Sequence[Callback] = ()
    bar: ProgressBar | None = None

    def tell(self, text: str) -> None:
        """Show a few words beside the bar."""
        if self.bar is not None:
            self.bar.announce(text)

    def stops_at(self, steps: Iterable[Shown], done: int, space: Space, spent: Cost) -> bool:
        """Show the steps that follow so many, and return whether a callback has said stop."""
        bars: list[Callback] = [] if self.bar is None else [self.bar]
        if not (watchers := [*bars, *self.callbacks]):
            return False
        for nit, (beta, x, energy, accepted) in enumerate(steps, done + 1):
            copies = space.fold(x.copy()), energy.copy(), accepted.copy()
            step = Step(nit, beta, *copies, *map(int, spent))
            if any([asks_to_stop(watcher, step) for watcher in watchers]):  # noqa: C419
                return True
        return False
