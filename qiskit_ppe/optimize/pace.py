"""The two choices that the descent leaves to its caller, for each kind of terrain."""

from __future__ import annotations

import math
from typing import NamedTuple


class Pace(NamedTuple):
    """How to descend.

    Attributes:
        rounds: More of them follow the landscape better, but each is a job.
        heat: As for :func:`~qiskit_ppe.descent.momentum.descend`.
        slowness: About how many times the excess exceeds what the slopes' noise alone leaves.
    """

    rounds: int
    heat: float
    slowness: float

    def heat_of(self, rounds: int) -> float:
        """Return the heat of so many rounds. A long descent has the time to be cooler."""
        return (
            self.heat * math.sqrt(min(FAR.rounds / max(rounds, 1), 1)) if self is FAR else self.heat
        )


NEAR = Pace(12, 0.004, 1)
"""Near a minimum whose parameters are weakly coupled."""

VALLEY = Pace(48, 0.004, 2)
"""Near a molecule's minimum whose parameters are not. A hotter descent would leave the basin."""

FAR = Pace(100, 0.03, 10)
"""From a poor start, from a saddle, or along a valley of any other circuit."""

_CLEAR_SLOPE = 80
"""About the shots with which a slope stands well above its noise, where the waves have the depths
that they have near a minimum. The first look cannot tell those, since random points are flatter."""

_MOST_ROUNDS = 2000
"""This bounds the time of a descent."""


def far_rounds(shots: float, size: int, most: float) -> int:
    """Return the rounds that so many shots are worth far from a minimum, or at most ``most``.

    Momentum crosses a valley only so far in a round, so too few rounds leave shots unused. Too many
    leave each too noisy. The two errors balance at this power of the clear gradients.
    """
    rounds = (max(shots, 0) / (_CLEAR_SLOPE * max(size, 1))) ** (2 / 3)
    return int(max(min(rounds, most, FAR.rounds * size, _MOST_ROUNDS), FAR.rounds))
