"""What the kernels know of a problem, and the rules by which they learn more.

Tuning changes only between blocks of steps, and a block that it may still follow at the same
beta is marked as warm-up. So every recorded step comes from a frozen, exact kernel.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array


class Parabola(NamedTuple):
    """A point near a minimum, the second derivatives there, and the beta for which they will do."""

    anchor: Array
    hessian: Array
    beta: float


@dataclass(frozen=True, eq=False)
class Tuning:
    """Running estimates of a problem's scales.

    Attributes:
        variance: The variance of one shot.
        energy: The typical energy of the chains.
        spread: The variance of the energy between the chains.
        node_variance: The variance of the mean energy difference between the nodes of a shift rule.
        widths: Shape ``(parameters,)``. Good proposal widths at ``beta``.
        beta: Where ``widths`` apply.
        correlation: The shape of a random walk's proposals, once one has been learnt. It has a row
            and a column for each free parameter.
        repeats: How many estimates have repeated an earlier one at the same point.
        parabola: The basin to sample, once one has been chosen.
    """

    variance: float
    energy: float
    spread: float
    node_variance: float
    widths: Array
    beta: float
    correlation: Array | None = None
    repeats: int = 0
    parabola: Parabola | None = None

    def widths_at(self, beta: float, reach: Array) -> Array:
        """Return the widths for another beta: in a quadratic basin they go as ``beta ** -0.5``."""
        widths: Array = np.minimum(self.widths * math.sqrt(self.beta / beta), reach)
        return widths


def learn_noise(tuning: Tuning, scatter: Array, freedom: Array) -> Tuning:
    """Update the variance of a shot from sums of squares and their degrees of freedom."""
    repeats = int(freedom.sum())
    # The old value counts for a few observations, so a quiet block cannot zero the variance.
    memory = 8
    variance = (float(scatter.sum()) + memory * tuning.variance) / (repeats + memory)
    return replace(tuning, variance=variance, repeats=tuning.repeats + repeats)


def learn_node_noise(
    tuning: Tuning, between: Array, freedom: Array, copies: Array, pair: float
) -> Tuning:
    """Update the variance between nodes: what ``pair``, that of one gap, leaves unexplained."""
    if copies.sum() <= 100:
        return tuning
    excess = (between.sum() - freedom.sum() * pair) / copies.sum()
    return replace(tuning, node_variance=max(0.0, float(excess)))


def width_factor(chances: Array, target: float) -> float:
    """Return the factor by which to scale a width, given its moves' chances of acceptance."""
    confidence = chances.size / (chances.size + 6)
    if not confidence:
        return 1.0
    # The rate is about inversely proportional to the width once that is too large.
    rate = float(chances.mean())
    factor = min(max((rate + 0.1 * target) / (1.1 * target), 0.2), 2.5)
    return float(factor**confidence)


def noise_ceiling(log_variance: float) -> float:
    """Return the acceptance rate of tiny moves whose log-ratio has this variance."""
    return math.erfc(math.sqrt(log_variance / 8))
