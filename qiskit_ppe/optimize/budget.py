"""How an anneal's budget is shared between its stages.

Amounts here are work: shots, requests and points. The source says what work is billed as.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.energy import Source
from ..core.ledger import Cost
from ..core.measure import least_shots
from ..core.space import Space
from ..core.tariff import JOB_SECONDS
from ..descent.descent import FEW_PARAMETERS, Restarts
from ..descent.gradient import Probe, ShiftProbe
from ..mcmc.kernels.base import Kernel
from ..mcmc.kernels.difference import PoissonDifference, allows_differences, spectra_of
from ..mcmc.kernels.difference_step import lanes_of
from .cooling import level_steps
from .findings import Hints
from .pilot import LEAST_POINTS, MOST_POINTS
from .request import Request

# The shares and the counts in this file were set on the race in the benchmarks.
_PILOT, _COMPARE, _FINAL = 0.015, 0.01, 0.08
_STEPS, _RESTARTS = 0.05, 0.45
"""Where a descent follows, the shares of the steps and of the restarts. It gets all the rest."""

_WALK_STEPS = 0.3
"""The share of a random walk on a few parameters, which has to find the basin without restarts."""

_WARM_ROUNDS, _COLD_ROUNDS = 80, 600
_MOST_RESTARTS, _RESTART_HEATS = 81, 3
_RESTART_ROUNDS = (14, 40)
_ROUND_SHOTS = 16
"""The fewest shots for each point with which a round of the descent is worth a job."""

_JOB_SHARE = 0.3
"""On a device, the jobs' own QPU time as a share of the shots'."""

_MOST_FREE_STEPS = 200_000
"""Where jobs cost nothing, only memory limits the steps."""

_RIVALS = 6
"""The points that a comparison holds, besides two for each chain."""

NOISELESS_REPEATS = 4
"""The evaluations of the last point of a function that has shown no noise."""


@dataclass(frozen=True, eq=False)
class Shares:
    """What each stage gets.

    Attributes:
        shots: The whole budget; infinite if the user's schedule alone sets the cost.
        pilot: Shots for the pilot.
        comparison: The comparison of candidates.
        restarts: How to look for a better basin.
        restart: What that look takes; no job if there is none.
        descent: What the descent takes. Each job is a round.
        final: The last measurement, at least.
        closing: The comparison, the last measurement and spare jobs.
        room: What is left for the steps.
        steps: The most steps for each level.
    """

    shots: float
    pilot: float
    comparison: Cost
    restarts: Restarts
    restart: Cost
    descent: Cost
    final: Cost
    closing: Cost
    room: Cost
    steps: Array

    @property
    def other_jobs(self) -> int:
        """The jobs that are not steps."""
        stages = (self.restart, self.comparison, self.descent, self.final)
        return int(1 + sum(stage.jobs for stage in stages))


def share_out(
    request: Request, source: Source, kernel: Kernel, space: Space, hints: Hints
) -> Shares:
    """Divide the budget."""
    size = len(space.free)
    budget = source.capacity(request.limit(source, size))
    shots, rivals = budget.shots, _RIVALS + 2 * request.chains
    pilot, comparison, final = _measurements(source, shots, rivals, size, hints)
    if request.max_jobs is None and source.tariff.priced and request.automatic:
        budget = budget._replace(jobs=_jobs_worth_paying(source, shots, size, hints) + final.jobs)
    if request.automatic and isinstance(kernel, PoissonDifference):
        # The slopes and the restarts already say where to descend from.
        comparison = Cost()
    closing = comparison.plus(final).plus(Cost(jobs=source.tariff.spare_jobs))
    room = budget.less(Cost(pilot, 1, MOST_POINTS)).less(source.tariff.calibration).less(closing)

    # The shares below are of what a plain last measurement would leave.
    searching = (shots - final.shots) / (1 - _FINAL) if source.tariff.mitigates else shots
    restarts, restart, descent = Restarts(), Cost(), Cost()
    if request.automatic and size and not hints.frozen:
        steps_share = (
            _STEPS if hints.warm else max(_STEPS, _WALK_STEPS * min(1, FEW_PARAMETERS / size))
        )
        if isinstance(kernel, PoissonDifference):
            steps_share, probe = _STEPS, ShiftProbe(source, space, rough=True)
            restarts, restart = _restarts(probe, hints, searching, room)
        rest = room.less(restart)
        descent = _descent(source, space, rest, rest.shots - steps_share * searching, hints)
    room = room.less(restart).less(descent)
    total = _step_count(request, source, kernel, space, room, hints)
    steps = level_steps(request.betas, request.steps, total, size)
    if request.maxiter is not None:
        steps = np.diff(np.unique(steps.cumsum().clip(max=request.maxiter)), prepend=0)
    return Shares(shots, pilot, comparison, restarts, restart, descent, final, closing, room, steps)


def _jobs_worth_paying(source: Source, shots: float, size: int, hints: Hints) -> float:
    """Return the jobs that suit a device's prices, and at least what a descent needs."""
    least = 14 if hints.warm else 24 + 2 * min(size, 40)
    return max(least, math.floor(_JOB_SHARE * shots * source.tariff.shot_seconds / JOB_SECONDS))


def _measurements(
    source: Source, shots: float, rivals: int, size: int, hints: Hints
) -> tuple[float, Cost, Cost]:
    """Return the shots of the pilot, and the work of a comparison and of the last measurement."""
    least = least_shots(source)
    if math.isinf(shots):
        return source.tariff.scale.per_step * least, Cost(0, 1, rivals), source.tariff.report_cost
    final = max(
        _final_share(source, shots, size, hints) * shots, 4 * least, source.tariff.report_cost.shots
    )
    compare = max(_COMPARE * (shots - final), rivals * least)
    if not hints.noise_ratio:
        compare, final = rivals, NOISELESS_REPEATS
    return (
        max(_PILOT * shots / (4 if source.tariff.mitigates else 1), LEAST_POINTS * least),
        Cost(compare, 1, rivals),
        source.tariff.report_cost._replace(shots=final),
    )


def _final_share(source: Source, shots: float, size: int, hints: Hints) -> float:
    """Return the last measurement's share of the shots.

    A mitigated energy is the answer itself, so the share gives the least total error. With n
    parameters and N shots, the point's error is about ``3 n^2 variance / (range N)``, and the
    energy's is ``sqrt(2 variance / N)``.
    """
    if not source.tariff.mitigates:
        return _FINAL
    for_point = 1.5 * (9 * size**4 * hints.noise_ratio / shots) ** (1 / 3)
    return float(np.clip(1 - for_point, _FINAL, 0.88))


def _step_count(
    request: Request, source: Source, kernel: Kernel, space: Space, room: Cost, hints: Hints
) -> int:
    """Return the steps of each chain that ``room`` pays for."""
    chains, size = request.chains, len(space.free)
    sweep = len(lanes_of(source, space)) if isinstance(kernel, PoissonDifference) else size
    each_job = max(1, size / max(sweep, 1))
    usual = 40 * max(sweep, 2) * source.tariff.overhead * source.tariff.min_batch / each_job
    affordable = room.shots / chains / (hints.step_shots or usual)
    # A level's last request may not fill its lane.
    jobs = room.jobs / (chains if request.parallel else 1) - 4 * (each_job > 1)
    total = min(
        _MOST_FREE_STEPS if source.tariff.free_jobs else 400 + 100 * size,
        max(affordable, min(10 + 2 * size, room.shots / chains)),
        request.maxiter or math.inf,
        jobs * each_job,
        room.evaluations / (chains * kernel.points_per_step) * each_job,
    )
    return max(int(total), 1)


def _restarts(probe: Probe, hints: Hints, shots: float, room: Cost) -> tuple[Restarts, Cost]:
    """Return the largest search for a basin that the budget allows, and what it costs."""
    source, size = probe.source, len(probe.axes)
    least, most = _RESTART_ROUNDS
    heats = int(min(_RESTART_HEATS, room.jobs / (3 * (least + 1))))
    # Where no gates share a parameter, one long descent does better than several short ones.
    if hints.warm or not size or not heats or not any(s.shared for s in spectra_of(source)):
        return Restarts(), Cost()
    # With this many shots a round, noise lifts a descent by a fraction of the energy range.
    each = (
        max(size**2 * hints.noise_ratio, 4 * probe.points * source.tariff.min_batch)
        * source.tariff.overhead
    )
    descents = min(_RESTARTS * shots / each / _RESTART_HEATS, room.evaluations / 8 / probe.points)
    # A landscape with few frequencies has few basins, and the pilot has seen them all.
    waves = [max(2 * s.top / (s.fastest or s.base), 1) for s in spectra_of(source)]
    cells = math.exp(min(50, sum(map(math.log, waves))))
    # Once there are enough starts, longer descents rank them better.
    rounds = min(math.sqrt(max(least**2, descents / 2)), most, room.jobs / (3 * heats) - 1)
    starts = int(min(_MOST_RESTARTS, cells / 8, descents / (rounds + 1)))
    if starts < 3:
        return Restarts(), Cost()
    heats = min(heats, math.ceil(math.log(starts - 0.5, 3)))
    jobs = int(rounds) + 1
    cost = Cost(_RESTARTS * shots, heats * jobs, 2 * jobs * starts * probe.points)
    return Restarts(starts, heats, int(rounds)), cost


def _descent(source: Source, space: Space, room: Cost, shots: float, hints: Hints) -> Cost:
    """Return the cost of the descent, or nothing if it would have too few rounds."""
    axes, points = len(space.free), 2 * len(space.free) + 1
    if allows_differences(source):
        probe = ShiftProbe(source, space, rough=False)
        axes, points = len(probe.axes), probe.points
    each = (
        points
        * source.tariff.overhead
        * max(_ROUND_SHOTS * (3 if hints.warm else 1), 6 * source.tariff.min_batch)
    )
    affordable = (
        shots / points if source.tariff.free_jobs else max(shots / each, min(8, 8 * shots / each))
    )
    most = min(_WARM_ROUNDS if hints.warm else _COLD_ROUNDS, 20 + 15 * axes)
    rounds = int(
        min(most, affordable, 0.8 * room.jobs, room.jobs - 1, 0.7 * room.evaluations / points)
    )
    return Cost(shots, rounds, rounds * points) if rounds >= 2 and axes else Cost()
