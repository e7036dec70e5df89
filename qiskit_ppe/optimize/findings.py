"""The typed results of an anneal's stages. A checkpoint keeps them, and a resume skips those."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from ..core.arrays import Array


class Origin(NamedTuple):
    """The first chain's start, and the longest move worth proposing for each parameter."""

    x: Array
    reach: Array


class Limits(NamedTuple):
    """The user's limits, under which the stages so far were planned."""

    max_shots: int | None = None
    max_jobs: int | None = None
    maxfev: int | None = None
    maxiter: int | None = None


class Hints(NamedTuple):
    """What the pilot adds to the planning.

    Attributes:
        step_shots: What a step of one chain should get, if that differs from the usual.
        warm: Whether the start is far better than a random point.
        noise_ratio: The variance of a shot over that of the landscape; 0 for no noise.
        frozen: Whether the noise repeats from call to call.
    """

    step_shots: float | None = None
    warm: bool = False
    noise_ratio: float = 10.0
    frozen: bool = False


class Pilot(NamedTuple):
    """A first look at the start and at random points.

    Attributes:
        points: Shape ``(k, parameters)``. The first few are all the start.
        energies: Shape ``(k,)``.
        start: The start's energy.
        start_error: Its standard error.
        leads: Whether no random point is clearly lower than the start.
        mean: The mean energy of the random points.
        energy_range: Their standard deviation, without the noise.
        variance: The noise variance of one shot.
        point_error: The standard error of one of ``energies``.
    """

    points: Array
    energies: Array
    start: float
    start_error: float
    leads: bool
    mean: float
    energy_range: float
    variance: float
    hints: Hints = Hints()
    point_error: float = 0.0


class Point(NamedTuple):
    """A point that a stage chose, with its energy if the stage measured that.

    Attributes:
        fresh: Whether ``fun`` is from shots that had no say in choosing ``x``.
        raw: The energy before mitigation, where it is fresh.
        message: What the user should know about ``fun``.
    """

    x: Array
    fun: float = math.nan
    stderr: float = math.nan
    fresh: bool = False
    raw: float = math.nan
    raw_stderr: float = math.nan
    message: str = ""


@dataclass(frozen=True, eq=False)
class Findings:
    """What is known so far, with a field for each stage. It is ``None`` until the stage is done.

    Attributes:
        hot_steps: The length of the trace after that stage, and likewise ``cold_steps``.
        earlier: The result under a smaller budget, if the run was extended.
    """

    origin: Origin
    limits: Limits
    pilot: Pilot | None = None
    hot_steps: int | None = None
    restart: Point | None = None
    cold_steps: int | None = None
    choice: Point | None = None
    descent: Point | None = None
    final: Point | None = None
    earlier: Point | None = None
