"""How the shots are divided between finding the point and measuring its energy.

The reported energy errs by the point's excess, ``cost / shots``, and by its own noise,
``sqrt(variance / shots)``. Everything here follows from those two laws.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array

_ONE_SIDE, _BOTH_SIDES = 1.28, 1.645
"""The error bars that hold nine runs of ten: beyond a large excess, and without any."""

_CAUTION = 1.35
"""The true excess scatters widely around its estimate, so so many times that is allowed for."""

_MARGIN = 1.1
"""A measurement is sized for an error bar this much smaller, since its variance is an estimate."""

_MITIGATION = 3.0
"""About how many times mitigation multiplies the variance of a shot."""

_SCATTER = 3.0
"""The mean square of the excess over its squared mean, if one direction holds most of it."""

_LEAST_DESCENT = 0.1
"""The descent's least share. It costs a twentieth of the error bar, and guards a poor forecast."""

_SHARES = np.linspace(0.01, 0.99, 99)


@dataclass(frozen=True)
class Goal:
    """What the user wants of the reported energy.

    Attributes:
        tol: How close it should be to the basin's floor; ``None`` for as close as the shots allow.
        final_share: The last measurement's share of the shots, if the user has set one.
        mitigated: Whether that measurement is mitigated.
    """

    tol: float | None
    final_share: float | None
    mitigated: bool

    def reported_variance(self, variance: float) -> float:
        """Return the variance of a shot in the last measurement, from that of a raw one."""
        return variance * (_MITIGATION if self.mitigated else 1)

    def descent_shots(self, cost: float, variance: float, pool: float) -> float:
        """Return the descent's part of the shots that it shares with the last measurement."""
        if self.tol is not None and sum(cheapest := self._cheapest(cost, variance)) <= pool:
            return cheapest[0]
        if self.final_share is not None:
            return pool
        shares = _SHARES[_SHARES >= _LEAST_DESCENT]
        errors = _SCATTER * (cost / (shares * pool)) ** 2
        errors += self.reported_variance(variance) / ((1 - shares) * pool)
        return float(shares[np.argmin(errors)] * pool)

    def shots_needed(self, cost: float, variance: float) -> float:
        """Return the shots with which the descent and the last measurement reach ``tol``."""
        return sum(self._cheapest(cost, variance))

    def final_shots(self, excess: float, variance: float) -> float:
        """Return the shots of a last measurement that reaches ``tol`` from this excess."""
        assert self.tol is not None
        excess = excess if self.is_within_reach(excess) else self.tol / 2 / _CAUTION
        return float(self._final_shots(np.array(excess), variance))

    def is_within_reach(self, excess: float) -> bool:
        """Return whether this excess leaves a fair part of ``tol`` to the error bar."""
        return self.tol is not None and _CAUTION * excess < 0.8 * self.tol

    def reached(self, excess: float, stderr: float) -> bool:
        """Return whether nine runs of ten with these errors lie within ``tol``."""
        return bool(stderr <= self._stderr(np.array(excess)))

    def _stderr(self, excess: Array) -> Array:
        assert self.tol is not None
        stderr: Array = np.minimum(
            (self.tol - _CAUTION * excess) / _ONE_SIDE, self.tol / _BOTH_SIDES
        )
        return stderr

    def _final_shots(self, excess: Array, variance: float) -> Array:
        return self.reported_variance(variance) * (_MARGIN / self._stderr(excess)) ** 2

    def _cheapest(self, cost: float, variance: float) -> tuple[float, float]:
        if self.tol is None:
            return math.inf, math.inf
        excess = _SHARES * self.tol / 2 / _CAUTION
        shots = np.array([cost / excess, self._final_shots(excess, variance)])
        descent, final = shots[:, np.argmin(shots.sum(axis=0))]
        return max(float(descent), _LEAST_DESCENT * float(final)), float(final)
