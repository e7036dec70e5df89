"""Plans: which term or group each shot reads, and how readings become an unbiased estimate."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from .grouping import Groups

_PRIOR_SHOTS = 8
_FLOOR = 0.04
"""A group's share follows its standard deviation plus this much of its range's half. That keeps
every share above zero, and the bound within a small multiple of the 1-norm."""


class Orders(NamedTuple):
    """Shots to take: ``shots[i]`` readings of ``unit[i]`` for ``estimate[i]``."""

    estimate: Array
    unit: Array
    shots: Array


def systematic(shares: Array, estimates: int, batch_size: int, rng: np.random.Generator) -> Array:
    """Return shots of shape ``(estimates, units)`` that round each share of a batch up or down."""
    passed = np.ceil(shares.cumsum() * batch_size - rng.random((estimates, 1))).astype(np.int64)
    passed[:, -1] = batch_size
    counts: Array = np.minimum(passed, batch_size)
    counts[:, 1:] -= counts[:, :-1].copy()
    return counts


@dataclass(frozen=True, eq=False)
class Plan:
    """A frozen way to spend shots on units, which are single terms or whole groups.

    A shot that reads the value ``v`` of unit ``u`` scores ``(v - centres[u]) / shares[u]``. An
    estimate is the offset, plus the sum of the centres, plus the mean score of its shots.

    Attributes:
        groups: The operator, in groups.
        by_group: Whether a unit is a group.
        shares: Shape ``(units,)``. The mean share of the shots that each unit gets.
        centres: Shape ``(units,)``. Any constants keep the estimate unbiased; the units' means
            make it quietest.
    """

    groups: Groups
    by_group: bool
    shares: Array
    centres: Array
    _bounds: dict[int, tuple[float, float]] = field(default_factory=dict, repr=False)

    @classmethod
    def first(cls, groups: Groups, *, by_group: bool) -> Plan:
        """Return the plan that gives each unit shots in proportion to its 1-norm."""
        norms = np.abs(groups.terms.coefficients)
        if by_group:
            norms = np.bincount(groups.of_term, norms, len(groups))
        return cls(groups, by_group, norms / (norms.sum() or 1.0), np.zeros(len(norms)))

    @cached_property
    def base(self) -> float:
        """The part of every estimate that costs no shot."""
        return self.groups.terms.offset + float(self.centres.sum())

    @cached_property
    def _edges(self) -> Array:
        edges = np.cumsum(self.shares)
        edges[-1] = 1.0
        return edges

    @cached_property
    def random_variances(self) -> Array:
        """The variance of each unit's value in a random state."""
        squares: Array = self.groups.terms.coefficients**2
        return np.bincount(self.groups.of_term, squares) if self.by_group else squares

    def bounds(self, batch_size: int) -> tuple[float, float]:
        """Return the least and the greatest estimate that ``batch_size`` shots can give."""
        if not self.by_group or not len(self.shares):
            gamma = self.groups.terms.gamma
            return self.base - gamma, self.base + gamma
        if batch_size not in self._bounds:
            low, high = ((end - self.centres) / self.shares for end in self.groups.ranges)
            self._bounds[batch_size] = (
                self.base - self._greatest(-low, batch_size),
                self.base + self._greatest(high, batch_size),
            )
        return self._bounds[batch_size]

    def _greatest(self, scores: Array, batch_size: int) -> float:
        """Return the greatest mean score, when each unit's shots round down or up."""
        sure = np.floor(self.shares * batch_size)
        extra = batch_size - int(sure.sum())
        return float(sure @ scores + np.sort(scores)[::-1][:extra].sum()) / batch_size

    def units(self, estimates: int, batch_size: int, rng: np.random.Generator) -> Array:
        """Return the unit of every shot, in shape ``(estimates, batch_size)``."""
        if self.by_group:
            places = (rng.random((estimates, 1)) + np.arange(batch_size)) / batch_size
        else:
            places = rng.random((estimates, batch_size))
        return np.searchsorted(self._edges[:-1], places, side="right")

    def counts(self, estimates: int, batch_size: int, rng: np.random.Generator) -> Array:
        """Return the shots of each unit, in shape ``(estimates, units)``.

        Terms are drawn shot by shot. Groups are drawn systematically, with one random offset for
        each estimate: that is unbiased for a single shot, and nears fixed counts for many.
        """
        if not self.by_group:
            return rng.multinomial(batch_size, self.shares, estimates)
        return systematic(self.shares, estimates, batch_size, rng)

    def orders(self, estimates: int, batch_size: int, rng: np.random.Generator) -> Orders:
        """Return the shots to take, in whichever form is smaller."""
        if batch_size < len(self.shares):
            unit = self.units(estimates, batch_size, rng).ravel()
            return Orders(np.arange(estimates).repeat(batch_size), unit, np.ones_like(unit))
        counts = self.counts(estimates, batch_size, rng)
        estimate, unit = np.nonzero(counts)
        return Orders(estimate, unit, counts[estimate, unit])

    def scores(self, unit: Array, values: Array) -> Array:
        """Return the scores of shots that read these values of these units."""
        scores: Array = (values - self.centres[unit]) / self.shares[unit]
        return scores

    def tally(self, unit: Array, values: Array) -> Array:
        """Return each unit's number of readings, their sum and their sum of squares."""
        size = len(self.shares)
        return np.array([np.bincount(unit, part, size) for part in (None, values, values**2)])

    def learnt(self, tally: Array) -> Plan:
        """Return the plan that would have been quietest for the readings in ``tally``."""
        shots, total, squares = tally
        centres = total / (shots + _PRIOR_SHOTS)
        scatter = squares - 2 * centres * total + shots * centres**2
        variances = (scatter + _PRIOR_SHOTS * self.random_variances) / (shots + _PRIOR_SHOTS)
        low, high = self.groups.ranges
        weights = np.sqrt(np.maximum(variances, 0)) + _FLOOR * (high - low) / 2
        return Plan(self.groups, self.by_group, weights / math.fsum(weights), centres)
