"""What a user asks of an anneal."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..core.arrays import Array
from ..core.energy import Source
from ..core.ledger import UNLIMITED, Cost
from .findings import Limits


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
    maxiter: int | None = None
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

    @property
    def limits(self) -> Limits:
        """The part of the request that an extension may raise."""
        return Limits(self.max_shots, self.max_jobs, self.maxfev, self.maxiter)

    def limit(self, source: Source, size: int) -> Cost:
        """Return the limits, with the default for shots where the schedule does not set them."""
        if self.fixed and not self.has_budget:
            return UNLIMITED
        shots, jobs, evaluations = (
            math.inf if v is None else v for v in (self.max_shots, self.max_jobs, self.maxfev)
        )
        evaluations -= self.kept_calls
        if math.isinf(source.capacity(Cost(shots, math.inf, evaluations)).shots) and not self.fixed:
            scale = source.tariff.scale
            usual = scale.base + scale.per_parameter * max(size, 1)
            shots = self.chains * max(usual, scale.per_step * (self.steps or 0))
        return Cost(shots, jobs, evaluations)
