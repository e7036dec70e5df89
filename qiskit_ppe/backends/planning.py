"""Learns a quieter plan from a run's own shots. A plan never sees a simulated state."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..circuit.bases import Bases
from ..circuit.grouping import Groups
from ..circuit.plans import Plan
from ..circuit.splitting import Split, best_split, no_moments, unsplit
from ..core.arrays import Array
from ..core.parts import Learner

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


class PlanLearner(Learner):
    """Holds a circuit's plan of measurement, and learns a better one from the readings."""

    _groups: Groups

    def start_plan(self, measurement: str, bases: Bases | None) -> None:
        """Measure in this way, with nothing learnt yet. With ``bases``, coefficients are split."""
        self.measurement, self.bases = measurement, bases
        self.plan = Plan.first(self._groups, by_group=measurement != "terms")
        self._learnt = LearntPlan.first(self.plan, bases)
        if bases is not None:
            self._use_plan(self._learnt)
        self.adapts = self.plan.by_group and len(self.plan.shares) > 1

    def _use_plan(self, learnt: LearntPlan) -> None:
        self._learnt, self.plan_version = learnt, learnt.version
        self.plan = learnt.plan(self._groups, self.bases)

    def _note(self, readings: Array) -> None:
        if self.adapts:
            self._learnt = self._learnt._replace(fresh=self._learnt.fresh + readings.ravel())

    def retune(self) -> None:
        """Freeze the plan that suits the readings so far."""
        if (learnt := self.learnt()) is not None and learnt.is_due(self.bases):
            self._use_plan(learnt.updated(self.plan, self.bases))

    def forget(self) -> None:
        """Drop the readings so far, and keep the plan."""
        if (learnt := self.learnt()) is not None:
            self._learnt = learnt._replace(seen=0 * learnt.seen, fresh=0 * learnt.fresh)

    def learnt(self) -> LearntPlan | None:
        """Return the plan and the readings."""
        return self._learnt if self.adapts else None

    def restore(self, learnt: LearntPlan | None) -> None:
        """Go back to a stored plan."""
        if learnt is not None and learnt.fresh.shape == self._learnt.fresh.shape:
            self._use_plan(learnt)

    def absorb(self, forks: Sequence[LearntPlan]) -> None:
        """Add the readings of forks."""
        if (learnt := self.learnt()) is not None:
            self._note(np.sum([fork.fresh - learnt.fresh for fork in forks], axis=0))
