"""What a run knows between two stages. A checkpoint keeps it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from ..core.arrays import Array
from ..core.energy import Measurement
from ..descent.estimate import Estimate
from .budget import Allowance
from .convergence import Ending
from .first_look import FirstLook
from .report.history import Rounds
from .request import Limits
from .route import Route


class Origin(NamedTuple):
    """The first chain's start, and the longest move worth proposing for each parameter.

    Attributes:
        given: Whether the user chose that start.
    """

    x: Array
    reach: Array
    given: bool = False


class Final(NamedTuple):
    """The energy of a point, from shots that took no part in choosing it.

    Attributes:
        raw: The energy before mitigation.
        message: What the user should know about ``fun``.
        variance: ``stderr`` squared, times the shots.
    """

    x: Array
    fun: float = math.nan
    stderr: float = math.nan
    raw: float = math.nan
    raw_stderr: float = math.nan
    message: str = ""
    variance: float = math.nan

    def as_measurement(self) -> Measurement | None:
        """Return it with its shots, if they are known and there was noise."""
        if not (self.variance > 0 and self.stderr > 0):
            return None
        shots = round(self.variance / self.stderr**2)
        return Measurement(self.fun, self.stderr, self.raw, self.raw_stderr, shots)


class Hold(NamedTuple):
    """The level at which the chain samples the result's basin.

    Attributes:
        level: Its index among the chain's levels.
        steps: The steps of each walker.
        warmup: Those that are no samples.
        needed: The shots that the wanted samples at this beta are expected to take.
        one_job: Whether the kernel's relative for few jobs takes the steps.
        needed_jobs: The requests that those samples take.
        walkers: Those of each chain.
        begun: The shots that the run had spent before it.
    """

    level: int
    beta: float
    steps: int
    warmup: int
    needed: float
    one_job: bool = False
    needed_jobs: float = 1.0
    walkers: int = 1
    begun: int = 0


@dataclass(frozen=True, eq=False)
class Findings:
    """The results of the stages so far.

    Attributes:
        limits: Those under which the plan was made.
        best: The best point so far.
        route: It is chosen after the first look, and anew by an extension.
        allowance: That of the stage that has begun.
        most_steps: Those of the anneal, once it has begun.
        done: The names of the stages that are done.
        rounds: The part of the history that is not in the trace.
        anneal_steps: The length of the trace before the first hold.
        held_shots: Those of the holds that have ended.
        unresolved: Whether the shots could not tell a better point from the start.
        extended: Whether ``best`` comes from the descent of an earlier budget or release.
        ending: That which another release gave the finished run.
        final: The latest last measurement, which after an extension is of the earlier point.
    """

    origin: Origin
    limits: Limits
    best: Estimate
    look: FirstLook | None = None
    route: Route | None = None
    allowance: Allowance | None = None
    most_steps: int | None = None
    done: tuple[str, ...] = ()
    rounds: Rounds | None = None
    hold: Hold | None = None
    anneal_steps: int | None = None
    held_shots: int = 0
    unresolved: bool = False
    extended: bool = False
    ending: Ending | None = None
    final: Final | None = None

    @property
    def seen(self) -> FirstLook:
        """The first look, for the stages after it."""
        assert self.look is not None
        return self.look

    @property
    def way(self) -> Route:
        """The route, for the stages that it lists."""
        assert self.route is not None
        return self.route
