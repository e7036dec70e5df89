"""Tells the history, the progress bar and other optimizers' callbacks what a run does."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..descent.estimate import Estimate, Round
from ..mcmc.driver import Driver
from ..mcmc.progress import ProgressBar, Step, asks_to_stop
from .report.history import Rounds


class Iterate(NamedTuple):
    """All that the callback of any other optimizer is told."""

    nfev: int
    x: Array
    fun: float
    gradient_norm: float
    stepsize: float
    accepted: bool


Listener = Callable[[Iterate], Any]


class Stopped(Exception):
    """A callback has asked to end the search."""


class Monitor:
    """Collects the rows of the present stage, and passes them on.

    Attributes:
        stage: Its name in the history.
        rows: Those since the stage began.
        latest: The stage's best guess, for a run that ends within it.
    """

    def __init__(self, driver: Driver) -> None:
        self._driver, self._chain, self._jobs = driver, 0, 0
        self.stage = ""
        self.rows: list[Rounds] = []
        self.latest: Estimate | None = None
        self.connect((), None)

    def connect(self, listeners: Sequence[Listener], bar: ProgressBar | None) -> None:
        """Pass the run on to these, from where it stands now."""
        self._listeners, self._bar = listeners, bar
        self._x = self._driver.space.fold(self._driver.state.x[0])

    def begin(self, stage: str) -> None:
        """Start the rows of a stage."""
        self.stage, self.rows, self.latest = stage, [], None
        if self._bar is not None:
            self._bar.announce(stage)

    def record(self, x: Array, energy: float, stderr: float) -> None:
        """Add a row to the history."""
        driver = self._driver
        spent, x = (driver.ledger.shots, driver.ledger.jobs), driver.space.fold(x)
        self.rows.append(Rounds(self.stage, *spent, x, energy, stderr, driver.recorder.length))
        if self._bar is not None:
            self._bar.show(f"energy={energy:.5g}")

    def watch(self, seen: Round) -> None:
        """Take a round of a descent, and raise :class:`Stopped` if a callback says so."""
        self.latest = seen.best
        self.record(seen.x, seen.energy, seen.stderr)
        self._driver.offer()
        if self.tell(seen.x, seen.energy, seen.slope):
            raise Stopped

    def step(self, step: Step) -> bool:
        """Take a step of the chain. The hold only samples, so it is no part of a convergence."""
        # A population's walkers take turns in the trace, and one of each job is enough to follow.
        is_again, self._jobs = self._driver.resamples and step.jobs == self._jobs, step.jobs
        chain = self._chain
        # The lowest of this step's own estimates would be biased.
        self._chain = int(np.argmin(step.energy))
        if self.stage == "hold" or is_again:
            return False
        return self.tell(
            step.x[chain], float(step.energy[chain]), accepted=bool(step.accepted[chain])
        )

    def tell(self, x: Array, energy: float, slope: float = math.nan, accepted: bool = True) -> bool:
        """Call the listeners, and return whether any asks to stop."""
        if not self._listeners:
            return False
        x, last, nfev = self._driver.space.fold(x), self._x, self._driver.ledger.evaluations
        self._x = x
        seen = Iterate(nfev, x.copy(), energy, slope, float(np.linalg.norm(x - last)), accepted)
        return any([asks_to_stop(listener, seen) for listener in self._listeners])  # noqa: C419
