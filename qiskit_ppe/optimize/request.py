"""What a user asks of a run."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from ..core.arrays import Array
from ..core.energy import Source
from ..core.ledger import UNLIMITED, Cost
from .convergence import Goal

_ROUNDS_BESIDES = 4
"""With ``maxiter``, the first look and the last measurement get as much as so many rounds."""


class Limits(NamedTuple):
    """The settings that may change when a run goes on from its checkpoint.

    Attributes:
        fitted: Where the user gives no shots, the budget that their plan had the QPU time for.
    """

    max_shots: int | None = None
    max_jobs: int | None = None
    maxfev: int | None = None
    maxiter: int | None = None
    tol: float | None = None
    final_share: float | None = None
    trace_share: float | None = None
    fitted: Cost | None = None
    samples: int | None = None

    @property
    def given(self) -> Cost:
        """The limits that the user has set on the spending."""
        return Cost(*(math.inf if each is None else each for each in self[:3]))

    @property
    def has_budget(self) -> bool:
        """Whether the user limits the spending."""
        return (self.max_shots, self.max_jobs, self.maxfev) != (None, None, None)


@dataclass(frozen=True, eq=False)
class Request:
    """The schedule and the limits. ``None`` leaves a value to the annealer.

    Attributes:
        parallel: Whether each chain sends its own jobs.
        free_kernel: Whether the user has left the kernel to the annealer.
        hold_beta: The beta at which the user wants the samples.
        kept: The part of the user's limits that is kept for what follows the run, or checks it.
        seed: The user's, or the one that was drawn in its place.
    """

    betas: Array | None
    steps: int | None
    chains: int
    parallel: bool
    limits: Limits
    free_kernel: bool
    hold_beta: float | None = None
    kept: Cost = Cost()  # noqa: RUF009
    seed: int | None = None

    @property
    def automatic(self) -> bool:
        """Whether the whole schedule is the annealer's to choose."""
        return self.betas is None and self.steps is None

    @property
    def fixed(self) -> bool:
        """Whether the whole schedule is the user's."""
        return self.betas is not None and self.steps is not None

    @property
    def most_rounds(self) -> float:
        """The rounds to which ``maxiter`` limits a descent, if no budget does."""
        return math.inf if self.limits.has_budget else self.limits.maxiter or math.inf

    def goal(self, source: Source) -> Goal:
        """Return what the user wants of the reported energy."""
        return Goal(self.limits.tol, self.limits.final_share, source.prices.mitigates)

    def budget(self, source: Source, size: int) -> Cost:
        """Return the most that may be spent, with a default where nothing else limits the shots."""
        if self.fixed and not self.limits.has_budget:
            return UNLIMITED
        shots, jobs, evaluations = self.limits.given.less(self.kept)
        if (
            math.isinf(source.prices.capacity(Cost(shots, math.inf, evaluations)).shots)
            and not self.fixed
        ):
            shots = self.default_shots(source, size)
        return Cost(*map(min, (shots, jobs, evaluations), self.limits.fitted or UNLIMITED))

    @property
    def samples_come_on_top(self) -> bool:
        """Whether the samples that were asked for are outside the default budget."""
        return bool(self.limits.samples) and not (self.limits.max_shots or self.limits.fitted)

    def default_shots(self, source: Source, size: int) -> int:
        """Return the budget of a user who gives none."""
        scale, size = source.prices.scale, max(size, 1)
        shots = self.goal(source).default_budget(scale.base + scale.per_parameter * size)
        if self.automatic and self.limits.maxiter and not self.limits.has_budget:
            rounds = self.limits.maxiter + _ROUNDS_BESIDES
            shots = min(shots, scale.rough + rounds * scale.per_round * (size + 1))
        return self.chains * max(shots, scale.per_step * (self.steps or 0))
