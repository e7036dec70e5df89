"""Learns a quieter plan from a run's own shots. A plan never sees a simulated state."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..circuit.bases import Bases
from ..circuit.grouping import Groups
from ..circuit.plans import Plan
from ..circuit.splitting import Split, best_split, no_moments, unsplit
from ..core.arrays import Array

_MEMORY = 0.7
"""The weight that old readings keep each time that a plan is learnt."""

_NEWS = 0.4
"""A split takes time, so it is learnt anew only once the readings have grown by this share."""


class LearntPlan(NamedTuple):
    """A plan, and the readings for the next one.

    Attributes:
        split: The plan. It has no weights where each term has one basis.
        seen: The sums of the readings that earlier plans have seen, which fade.
        fresh: Those of the readings since then.
        version: How often the plan has changed.
    """

    split: Split
    seen: Array
    fresh: Array
    version: int = 0

    @classmethod
    def first(cls, plan: Plan, bases: Bases | None) -> LearntPlan:
        """Return the state before any shot."""
        if bases is not None:
            return cls(unsplit(bases), no_moments(bases), no_moments(bases))
        nothing = np.zeros(3 * len(plan.shares))
        return cls(Split(np.empty(0), plan.shares, plan.centres), nothing, nothing)

    def plan(self, groups: Groups, bases: Bases | None) -> Plan:
        """Return the plan itself."""
        return Plan(groups, True, *self.split[1:]) if bases is None else self.split.plan(bases)

    def is_due(self, bases: Bases | None) -> bool:
        """Return whether there are readings enough for a new plan."""
        if bases is None:
            return bool(self.fresh.any())
        return not self.version or _shots(bases, self.fresh) > _NEWS * _shots(bases, self.seen)

    def updated(self, plan: Plan, bases: Bases | None) -> LearntPlan:
        """Return the state with the plan that suits all readings so far."""
        sums = self.seen + self.fresh
        if bases is None:
            plan = plan.learnt(sums.reshape(3, -1))
            split = Split(np.empty(0), plan.shares, plan.centres)
        else:
            split = best_split(bases, sums)
        return LearntPlan(split, _MEMORY * sums, np.zeros_like(sums), self.version + 1)


def _shots(bases: Bases, moments: Array) -> float:
    sizes = (bases.widths + 1) ** 2
    return float(moments[sizes.cumsum() - sizes].sum())
