"""What a run knows between two stages. A checkpoint keeps it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from ..core.arrays import Array
from ..core.energy import Measurement
from ..core.ledger import Cost
from ..descent.estimate import Estimate
from . import budget
from .convergence import Ending
from .first_look import FirstLook
from .report.history import Rounds
from .request import Limits


class Origin(NamedTuple):
    """The first chain's start, and the longest move worth proposing for each parameter."""

    x: Array
    reach: Array


class Route(NamedTuple):
    """What the first look has decided.

    Attributes:
        scheduled: Whether the chain is the optimizer, as it is with the user's own schedule.
        searches: Whether there are several basins to choose from.
        descends: Whether slopes lead to the floor.
        holds: Whether walkers can sample a basin.
        far: Whether the descent begins far from a minimum.
        cost: A guess of its excess times its shots.
        spent: What the run had spent when this was decided.
        work: The shots that the rest is expected to take, and the requests and points that it may.
        most_shots: The shots that it may take. With ``tol``, these are far more.
        most_jobs: Those of the whole run, where a device's queue limits them and the user does not.
        measurement: The least work that the stages before it must leave it, and likewise
            ``comparison``, ``descent`` and ``fit``.
    """

    scheduled: bool
    searches: bool
    descends: bool
    holds: bool
    far: bool
    cost: float
    spent: Cost
    work: Cost
    most_shots: float
    most_jobs: float
    measurement: Cost = Cost()
    comparison: Cost = Cost()
    descent: Cost = Cost()
    fit: Cost = Cost()

    @property
    def spare(self) -> Cost:
        """The work that is not reserved."""
        reserved = budget.total([self.measurement, self.comparison, self.descent, self.fit])
        return self.work._replace(shots=self.most_shots).less(reserved)

    def part(self, share: float) -> Cost:
        """Return a share of the work."""
        return Cost(*(share * amount if share else 0 for amount in self.work))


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

    @classmethod
    def of(cls, x: Array, found: Measurement) -> Final:
        """Return a measurement with its point."""
        variance = found.stderr**2 * found.shots
        return cls(
            x, found.value, found.stderr, found.raw, found.raw_stderr, found.message, variance
        )

    def as_measurement(self) -> Measurement | None:
        """Return it with its shots, if they are known and there was noise."""
        if not (self.variance > 0 and self.stderr > 0):
            return None
        shots = round(self.variance / self.stderr**2)
        return Measurement(self.fun, self.stderr, self.raw, self.raw_stderr, shots)


class Observed(NamedTuple):
    """What a solver has measured at the point ``x``, and a digest of what it had asked for."""

    key: str
    x: Array
    values: tuple[Measurement, ...]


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
        most_shots: Those that it may take.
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
    most_shots: float = math.inf


@dataclass(frozen=True, eq=False)
class Findings:
    """The results of the stages so far.

    Attributes:
        limits: Those under which the plan was made.
        best: The best point so far.
        route: It is chosen after the first look, and anew by an extension.
        chosen: The point that the latest comparison chose. An extension must not end above it.
        most_steps: Those of the anneal, once it has begun.
        done: The names of the stages that are done.
        rounds: The part of the history that is not in the trace.
        anneal_steps: The length of the trace before the first hold.
        held_shots: Those of the holds that have ended.
        unresolved: Whether the shots could not tell a better point from the start.
        lacking: The arguments whose limits have kept the run from its goal.
        ending: That which another release gave the finished run.
        final: The latest last measurement, which after an extension is of the earlier point.
        observed: What a solver has measured after that.
    """

    origin: Origin
    limits: Limits
    best: Estimate
    look: FirstLook | None = None
    route: Route | None = None
    chosen: Estimate | None = None
    most_steps: int | None = None
    done: tuple[str, ...] = ()
    rounds: Rounds | None = None
    hold: Hold | None = None
    anneal_steps: int | None = None
    held_shots: int = 0
    unresolved: bool = False
    lacking: tuple[str, ...] = ()
    ending: Ending | None = None
    final: Final | None = None
    observed: Observed | None = None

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
