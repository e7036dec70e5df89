"""How an anneal's budget is shared between its stages."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from ..core.arrays import Array
from ..core.energy import Source
from ..core.ledger import UNLIMITED, Cost
from ..core.measure import least_shots
from ..core.space import Space
from ..mcmc.kernels.base import Kernel
from ..mcmc.kernels.difference import PoissonDifference, allows_differences, spectra_of
from .cooling import level_steps
from .gradient import Probe, ShiftProbe
from .pilot import LEAST_POINTS, MOST_POINTS
from .polish import Scouting

SHOTS_PER_PARAMETER = 1_000_000
"""The default budget of an energy that is measured in shots."""

_PILOT, _COMPARE, _FINAL = 0.02, 0.01, 0.12
_COLD_STEPS, _WARM_STEPS, _SCOUT = 0.15, 0.1, 0.4
"""Where a polish follows, the shares of the steps and of the scouts. It gets all the rest."""

_WALK_STEPS = 0.35
"""The same for a random walk, which has no scouts to find the basin for it."""

_MOST_ROUNDS = 120
_MOST_SCOUTS, _SCOUT_STAGES = 81, 3
_SCOUT_ROUNDS = (14, 40)
_ROUND_SHOTS = 40
"""The fewest shots for each point with which a round of the polish is worth a job."""

_CALIBRATION, _CALIBRATION_JOBS = 15, 7
"""The most evaluations and calls that a function's calibration takes."""

_SPARE_JOBS = 2
"""Jobs that are left over for retries."""

_RIVALS = 6
"""The points that a comparison holds, besides two for each chain."""


@dataclass(frozen=True, eq=False)
class Request:
    """What the user asked of an anneal. ``None`` leaves a value to the annealer.

    Attributes:
        parallel: Whether each chain sends its own jobs.
        kept_calls: The part of ``maxfev`` that is kept for calls outside the anneal.
    """

    betas: Array | None = None
    steps: int | None = None
    chains: int = 1
    max_shots: int | None = None
    max_jobs: int | None = None
    maxfev: int | None = None
    parallel: bool = False
    kept_calls: int = 0

    @property
    def automatic(self) -> bool:
        """Whether the whole schedule is the annealer's to choose."""
        return self.betas is None and self.steps is None

    @property
    def fixed(self) -> bool:
        """Whether the whole schedule is the user's."""
        return self.betas is not None and self.steps is not None

    @property
    def has_budget(self) -> bool:
        """Whether the user set any limit."""
        return (self.max_shots, self.max_jobs, self.maxfev) != (None, None, None)

    def limit(self, source: Source, size: int) -> Cost:
        """Return the limits, with the default for shots where the schedule does not set them."""
        if self.fixed and not self.has_budget:
            return UNLIMITED
        shots, jobs, evaluations = (
            math.inf if v is None else v for v in (self.max_shots, self.max_jobs, self.maxfev)
        )
        evaluations -= self.kept_calls
        if source.is_function:
            shots = evaluations = min(shots, evaluations)
        if math.isinf(shots) and not self.fixed:
            if source.is_function:
                shots = self.chains * max(2000 + 500 * size, 200 * (self.steps or 0))
            else:
                shots = self.chains * max(SHOTS_PER_PARAMETER * size, 10_000 * (self.steps or 0))
                shots = max(shots, SHOTS_PER_PARAMETER)
        return Cost(shots, jobs, evaluations)


class Hints(NamedTuple):
    """What the pilot adds to the planning.

    Attributes:
        step_shots: What a step of one chain should get, if that differs from the usual.
        warm: Whether the start is far better than a random point.
        blur: The variance of a shot, over that of the landscape; 0 for no noise.
    """

    step_shots: float | None = None
    warm: bool = False
    blur: float = 10.0


@dataclass(frozen=True, eq=False)
class Shares:
    """What each stage gets.

    Attributes:
        shots: The whole budget; infinite if the user's schedule alone sets the cost.
        pilot: Shots for the pilot.
        compare: Shots for one comparison of candidates.
        scouts: How to look for a better basin; with no starts, by a plain comparison.
        regroup: What that look takes; no job if there is none.
        polish: What the polish takes. Each job is a round.
        closing: What the last comparisons and the last measurement take.
        final: Shots for the last measurement, at least.
        room: What is left for the steps.
        steps: The most steps for each level.
        other_jobs: The jobs that are not steps.
    """

    shots: float
    pilot: float
    compare: float
    scouts: Scouting
    regroup: Cost
    polish: Cost
    closing: Cost
    final: float
    room: Cost
    steps: Array
    other_jobs: int


def share_out(
    request: Request, source: Source, kernel: Kernel, space: Space, hints: Hints
) -> Shares:
    """Divide the budget."""
    size, chains = len(space.free), request.chains
    limit = request.limit(source, size)
    # A function's evaluations are its shots, and so are its jobs unless it takes batches.
    serial = source.jobs_per_shot == 1
    shots = min(limit.shots, limit.jobs) if serial else limit.shots
    least, rivals = least_shots(source), _RIVALS + 2 * chains
    if math.isinf(shots):
        pilot, compare, final = 1e4 * least, 0.0, 0.0
    else:
        pilot = max(_PILOT * shots, LEAST_POINTS * least)
        compare, final = max(_COMPARE * shots, rivals * least), max(_FINAL * shots, 4 * least)
    opening = Cost(pilot, 1, MOST_POINTS)
    if source.is_function:
        pilot = min(pilot, MOST_POINTS * least)
        compare, final = (rivals, 1) if hints.step_shots == 1 else (3 * compare, final)
        opening = Cost(pilot + _CALIBRATION, 1 + _CALIBRATION_JOBS)
    free = Cost(shots, math.inf if serial else limit.jobs, limit.evaluations)
    if source.is_function:
        free = free._replace(evaluations=math.inf)
    comparison = Cost(compare, 1, rivals)
    closing = comparison.plus(Cost(final, 1 + _SPARE_JOBS * (not source.is_function), 1))
    room = free.less(opening).less(closing)

    scouts, regroup, polish = Scouting(), Cost(), Cost()
    if request.automatic and room.jobs >= 20 and room.evaluations >= 10 * rivals:
        regroup = comparison
    if request.automatic and hints.blur:
        steps_share, axes, points = _WALK_STEPS, size, 2 * size + 1
        if allows_differences(source):
            probe = ShiftProbe(source, space, exact=True)
            axes, points = len(probe.axes), probe.points
        if isinstance(kernel, PoissonDifference):
            steps_share = _WARM_STEPS if hints.warm else _COLD_STEPS
            scouts, scouting = _scouting(ShiftProbe(source, space, exact=False), hints, shots, room)
            regroup = scouting if scouts.starts else regroup
        rest = room.less(regroup).less(comparison)
        polish = _polishing(source, axes, points, rest, rest.shots - steps_share * shots)
        if polish.jobs:
            closing, room = closing.plus(comparison), room.less(comparison)
    room = room.less(regroup).less(polish)

    usual = 40 * max(size, 2) * source.overhead * source.min_batch
    affordable = room.shots / chains / (hints.step_shots or (1 if source.is_function else usual))
    total = min(
        200_000 if source.is_function else 400 + 100 * size,
        max(affordable, min(10 + 2 * size, room.shots / chains)),
        room.jobs / (chains if request.parallel else 1),
        room.evaluations / (chains * kernel.points_per_step),
    )
    steps = level_steps(request.betas, request.steps, max(int(total), 1), size)
    others = int(3 + regroup.jobs + polish.jobs + bool(polish.jobs))
    if source.is_function:
        closing, regroup = (
            Cost(c.shots, c.shots if serial else c.jobs, c.shots) for c in (closing, regroup)
        )
    return Shares(
        shots, pilot, compare, scouts, regroup, polish, closing, final, room, steps, others
    )


def _scouting(probe: Probe, hints: Hints, shots: float, room: Cost) -> tuple[Scouting, Cost]:
    """Return the largest search for a basin that the budget allows, and what it costs."""
    source, size = probe.source, len(probe.axes)
    least, most = _SCOUT_ROUNDS
    stages = int(min(_SCOUT_STAGES, room.jobs / (3 * (least + 1))))
    if hints.warm or not size or not stages:
        return Scouting(), Cost()
    # With this many shots a round, noise lifts a scout by a fraction of the landscape's relief.
    each = max(size**2 * hints.blur, 4 * probe.points * source.min_batch) * source.overhead
    descents = min(_SCOUT * shots / each / _SCOUT_STAGES, room.evaluations / 8 / probe.points)
    # A landscape with few frequencies has few basins, and the pilot has seen them all.
    cells = math.prod(2.0 * max(spectrum.order, 0.5) for spectrum in spectra_of(source))
    # Once there are enough starts, longer descents rank them better.
    rounds = min(math.sqrt(max(least**2, descents / 2)), most, room.jobs / (3 * stages) - 1)
    starts = int(min(_MOST_SCOUTS, cells / 8, descents / (rounds + 1)))
    if starts < 3:
        return Scouting(), Cost()
    stages = min(stages, math.ceil(math.log(starts - 0.5, 3)))
    jobs = int(rounds) + 1
    cost = Cost(_SCOUT * shots, stages * jobs, 2 * jobs * starts * probe.points)
    return Scouting(starts, stages, int(rounds)), cost


def _polishing(source: Source, axes: int, points: int, room: Cost, shots: float) -> Cost:
    """Return the cost of the polish, or nothing if it would have too few rounds."""
    each = points * source.overhead * max(_ROUND_SHOTS, 6 * source.min_batch)
    affordable = max(shots / each, min(8, 8 * shots / each))
    if source.is_function:
        affordable = shots / points
    most = min(_MOST_ROUNDS, 20 + 10 * axes, room.jobs / 2, room.evaluations / 2 / points)
    rounds = int(min(most, affordable))
    return Cost(shots, rounds, rounds * points) if rounds >= 4 and axes else Cost()
