"""The one answer to the question whether a point is lower than another."""

from __future__ import annotations

import contextlib
import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .arrays import Array
from .energy import Source
from .ledger import BudgetExhausted
from .measure import least_shots, measure

SIGMAS = 2.0
"""A difference beyond so many standard errors is taken to be real."""

CLEARLY = 3.0
"""So many are needed to overturn other evidence, or for the lowest of several rivals."""

_GROWTH = 4
"""While the answer is unknown, each request multiplies the shots so far by at most this."""


class Outcome(Enum):
    """Where a rival lies beside the incumbent. Unknown means that the shots ran out first."""

    LOWER = auto()
    HIGHER = auto()
    TIED = auto()
    UNKNOWN = auto()


class Comparison(NamedTuple):
    """The lowest rival, held against the incumbent.

    Attributes:
        rival: Its index.
        gap: Its energy less the incumbent's.
        stderr: The standard error of the gap; infinite if nothing was measured.
    """

    outcome: Outcome = Outcome.UNKNOWN
    rival: int = 0
    gap: float = 0.0
    stderr: float = math.inf

    @property
    def is_higher(self) -> bool:
        """Whether the evidence is against the rival."""
        return self.outcome is Outcome.HIGHER


def compare(
    source: Source,
    rivals: Array,
    incumbent: Array,
    shots: float,
    rng: np.random.Generator,
    *,
    most: float = 0.0,
    resolution: float = 0.0,
) -> Comparison:
    """Measure points afresh, and take more shots at the two that matter until one is clear.

    Args:
        source: The energy.
        rivals: Shape ``(k, parameters)``.
        incumbent: Shape ``(parameters,)``.
        shots: Those of the first request.
        rng: The source of randomness.
        most: The most shots in all. There is only one request if this leaves no room for another.
        resolution: A gap is known well enough at this standard error. Up to ``SIGMAS`` times that,
            it counts as a tie.
    """
    points, found, used = np.vstack([rivals, incumbent]), Comparison(), 0.0
    shots, before = max(shots, len(points) * least_shots(source)), source.ledger.shots
    with contextlib.suppress(BudgetExhausted):
        while True:
            source.learner.retune()
            mean, stderr, _ = measure(source, points, shots, rng)
            lowest, own = int(np.argmin(mean[:-1])), 2 * shots / len(points)
            noise = float(np.nan_to_num(np.hypot(stderr[lowest], stderr[-1]), nan=math.inf))
            weight, used = own / (used + own), used + own
            gap = weight * float(mean[lowest] - mean[-1]) + (1 - weight) * found.gap
            noise = math.hypot(weight * noise, (1 - weight) * found.stderr) if weight < 1 else noise
            outcome = _outcome(gap, noise, resolution)
            found = Comparison(outcome, found.rival + lowest, gap, noise)
            points = points[[lowest, -1]]

            # A little more than the resolution needs, so as not to fall just short of it.
            growth = min(_GROWTH, 1.1 * (noise / resolution) ** 2) if resolution else _GROWTH
            shots = min((growth - 1) * used, most - (source.ledger.shots - before))
            if outcome is not Outcome.UNKNOWN or shots < used / _GROWTH**2:
                break
    return found


def _outcome(gap: float, stderr: float, resolution: float) -> Outcome:
    resolved = stderr <= resolution
    if abs(gap) > SIGMAS * (resolution + stderr * (not resolved)):
        return Outcome.LOWER if gap < 0 else Outcome.HIGHER
    return Outcome.TIED if resolved else Outcome.UNKNOWN
