"""How an anneal's budget is shared between its stages."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .arrays import Array
from .energy import Source
from .kernels.base import Kernel
from .kernels.difference import PoissonDifference
from .ledger import UNLIMITED, Cost
from .measure import least_shots
from .pilot import LEAST_POINTS
from .polish import least_round_shots, round_points
from .schedule import level_steps

SHOTS_PER_PARAMETER = 1_000_000
"""The default budget of an energy that is measured in shots."""

_PILOT, _COMPARE, _FINAL = 0.03, 0.015, 0.12
_POLISH = 0.55
_MOST_ROUNDS = 48
_CALIBRATION = 15
"""The most evaluations that a function's calibration takes."""

_SPARE_JOBS = 2
"""Jobs that are left over for retries."""

RIVALS = 6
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


@dataclass(frozen=True, eq=False)
class Shares:
    """What each stage gets. All of it follows from the request, before anything is spent.

    Attributes:
        shots: The whole budget; infinite if the user's schedule alone sets the cost.
        pilot: Shots for the pilot.
        compare: Shots for one comparison of candidates.
        polish: Shots for all rounds of the polish.
        rounds: The rounds of the polish, one job each.
        final: Shots for the last measurement, at least.
        steps: The most steps for each level.
        regroups: Whether to look for a better point in the middle of the anneal.
        closing: What has to be kept for the last comparison and measurement.
        round_cost: What one round of the polish takes.
        other_jobs: The jobs that are not steps.
        room: What is left for the steps.
    """

    shots: float
    pilot: float
    compare: float
    polish: float
    rounds: int
    final: float
    steps: Array
    regroups: bool
    closing: Cost
    round_cost: Cost
    other_jobs: int
    room: Cost


def share_out(
    request: Request, source: Source, kernel: Kernel, size: int, step_shots: float | None = None
) -> Shares:
    """Divide the budget.

    Args:
        request: The user's settings.
        source: The energy.
        kernel: The kernel.
        size: The number of free parameters.
        step_shots: For a function, the evaluations that a step of one chain should get, once the
            pilot has shown the noise.
    """
    limit, chains = request.limit(source, size), request.chains
    per_shot = source.jobs_per_shot
    shots = min(limit.shots, limit.jobs) if per_shot == 1 else limit.shots
    least, rivals = least_shots(source), RIVALS + 2 * chains
    if math.isinf(shots):
        pilot, compare, final = (64 if source.is_function else 1e4 * least), 0.0, 0.0
    else:
        pilot = max(_PILOT * shots, LEAST_POINTS * least)
        compare, final = max(_COMPARE * shots, rivals * least), max(_FINAL * shots, 4 * least)
    if source.is_function:
        pilot = min(pilot, 64)
        compare *= 2
        if step_shots == 1:
            compare, final = rivals, 1

    # Evaluations of a circuit are points, so a step takes a known number of them.
    points = math.inf if source.is_function else limit.evaluations - 32 - 3 * rivals - 1
    spare = 0 if source.is_function else _SPARE_JOBS
    jobs = math.inf if per_shot == 1 else limit.jobs - 3 - spare - 7 * source.is_function
    rounds = 0
    if request.automatic and isinstance(kernel, PoissonDifference):
        affordable = _POLISH * shots / least_round_shots(source)
        rounds = int(min(_MOST_ROUNDS, affordable, jobs / 3, points / 2 / round_points(source)))
        rounds *= rounds >= 4
    polish = _POLISH * shots if rounds else 0.0
    round_cost = Cost(polish / rounds, 1, round_points(source)) if rounds else Cost()
    regroups = request.automatic and jobs >= 20
    comparisons = 1 + regroups + bool(rounds)
    room = Cost(
        shots - pilot - _CALIBRATION * source.is_function - comparisons * compare - polish - final,
        jobs - rounds - (comparisons - 1),
        points - rounds * round_cost.evaluations,
    )

    usual = (1 if source.is_function else 40 * max(size, 2) * source.overhead) * source.min_batch
    total = min(
        math.inf if source.is_function else 400 + 100 * size,
        max(room.shots / chains / (step_shots or usual), min(10 + 4 * size, room.shots / chains)),
        room.jobs / (chains if request.parallel else 1),
        room.evaluations / (chains * kernel.points_per_step),
        200_000,
    )
    closing = compare * (1 + bool(rounds)) + final
    closing_jobs = closing if per_shot == 1 else 2 + bool(rounds) + spare
    return Shares(
        shots=shots,
        pilot=pilot,
        compare=compare,
        polish=polish,
        rounds=rounds,
        final=final,
        steps=level_steps(request.betas, request.steps, max(int(total), 1), size),
        regroups=regroups,
        closing=Cost(closing, closing_jobs, closing if source.is_function else 2 * rivals + 1),
        round_cost=round_cost,
        other_jobs=2 + comparisons + rounds,
        room=room,
    )
