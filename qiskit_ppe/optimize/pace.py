"""The two choices that the descent leaves to its caller, for each kind of terrain."""

from __future__ import annotations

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


NEAR = Pace(12, 0.004, 1)
"""Near a minimum whose parameters are weakly coupled."""

VALLEY = Pace(48, 0.004, 2)
"""Near a molecule's minimum whose parameters are not. A hotter descent would leave the basin."""

FAR = Pace(100, 0.03, 10)
"""From a poor start, from a saddle, or along a valley of any other circuit."""
