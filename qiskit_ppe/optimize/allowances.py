"""A run's plan, as a checkpoint keeps it: its stages, and what each may spend."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..core.ledger import Cost
from ..descent.search import Search

SEARCHES = ("search", "Fourier search", "ranking")
DESCENTS = ("descent", "blind descent", "quasi-Newton")
"""A plan has at most one stage of each of these two kinds."""

FAR_COST = 10.0
"""From a poor start, n parameters end this many times n^2 variance / (range shots) too high."""


class Allowance(NamedTuple):
    """The most that a stage may spend. The last measurement also gets what the others leave."""

    stage: str
    cost: Cost


class Plan(NamedTuple):
    """The stages after the first look.

    Attributes:
        search: The size of a search by successive halving.
        steps: The most steps of each chain in the anneal.
        far: Whether the descent is known to begin far from a minimum.
        cost: A guess of the descent's excess times its shots.
        jobs: The jobs of the whole run, where a device's queue limits them and the user does not.
    """

    allowances: tuple[Allowance, ...]
    search: Search = Search()
    steps: int = 0
    far: bool = False
    cost: float = math.nan
    jobs: float = math.inf

    def as_far(self) -> Plan:
        """Return the plan for a start that has turned out to be far from a minimum."""
        return self if self.far else self._replace(far=True, cost=self.cost * FAR_COST**2)

    def after(self, stage: str) -> Cost:
        """Return what the stages after this one must be left."""
        names = [each.stage for each in self.allowances]
        later = self.allowances[names.index(stage) + 1 :] if stage in names else self.allowances
        return Cost(*map(sum, zip(Cost(), *(each.cost for each in later), strict=True)))
