"""Decides how close is close enough, and how a run has ended. No other file reads ``tol``.

The reported energy errs by the point's excess, ``cost / shots``, and by its own noise,
``sqrt(variance / shots)``. How the shots are divided follows from those two laws.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..core.arrays import Array
from ..core.compare import Comparison, Outcome
from ..core.measure import MARGIN
from ..descent.estimate import Estimate

Ending = Literal["converged", "settled", "unsettled", "unresolved", "annealed", "stopped"]

_CAP = 30
"""With ``tol`` the default budget is only a cap, so it is this many times larger."""

_OPENING = 0.01
"""With ``tol``, a descent from afar begins with this share of what a hard problem takes."""

_ONE_SIDE, _BOTH_SIDES = 1.28, 1.645
"""The error bars that hold nine runs of ten: beyond a large excess, and without any."""

_CAUTION = 1.35
"""The true excess scatters widely around its estimate, so so many times that is allowed for."""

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

    def __str__(self) -> str:
        return f"tol={self.tol:g}" if self.tol else "the least error that the shots allow"

    @property
    def spends_all(self) -> bool:
        """Whether the budget is there to be spent, and is not just a cap."""
        return self.tol is None

    def ending(
        self, *, stopped: bool, unresolved: bool, annealed: bool, best: Estimate, stderr: float
    ) -> Ending:
        """Return how a run has ended.

        Args:
            stopped: Whether a callback, an error or the budget cut it short.
            unresolved: Whether its shots could tell nothing.
            annealed: Whether it ran a schedule of the user's own.
            best: Its point.
            stderr: That of its last measurement.
        """
        if stopped:
            return "stopped"
        if unresolved:
            return "unresolved"
        if best.excess >= 0 and (self.tol is None or stderr <= self._stderr(np.array(best.excess))):
            return "settled" if best.guessed else "converged"
        return "annealed" if annealed and self.tol is None else "unsettled"

    def is_success(self, ending: Ending) -> bool:
        """Return whether a run that ended so did what was asked."""
        if ending == "unsettled":
            return self.tol is None
        return ending in ("converged", "settled", "annealed")

    def default_budget(self, usual: int) -> int:
        """Return the shots of a run whose user gives none."""
        return usual if self.tol is None else _CAP * usual

    def opening_shots(self, guess: float) -> float:
        """Return the shots for the first of several descents. An easy problem is then cheap."""
        return guess if self.tol is None else _OPENING * guess

    def wants_lower(self, excess: float) -> bool:
        """Return whether a descent that has ended with this excess, or with NaN, should go on."""
        return self.tol is not None and not self.is_within_reach(excess)

    def most_for_descent(self, pool: float, best: Estimate) -> float:
        """Return the part of the shots that a descent may take, and still leave an energy."""
        if self.tol is None or not best.variance > 0:
            return pool
        return max(pool - self.final_shots(math.nan, best.variance), pool / 2)

    @property
    def resolution(self) -> float:
        """The error bar to which the gap between two points is worth measuring."""
        return (self.tol or 0.0) / 4

    def excess_after(self, gain: Comparison, noise_excess: float) -> float:
        """Return a guess of the excess after a much longer descent that gained under ``tol / 2``.

        A descent that its own noise keeps higher than that shows nothing, and nor does one whose
        gain the shots could not measure. Then the excess is NaN.
        """
        if gain.outcome is not Outcome.TIED or noise_excess > 2 * self.resolution:
            return math.nan
        return float(np.fmax(max(-gain.gap, self.resolution), noise_excess))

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
        return self.reported_variance(variance) * (MARGIN / self.final_stderr(excess)) ** 2

    def final_stderr(self, excess: float) -> float:
        """Return the error bar that the last measurement should reach; 0 for the least it can."""
        if self.tol is None:
            return 0.0
        excess = excess if self.is_within_reach(excess) else self.tol / 2 / _CAUTION
        return float(self._stderr(np.array(excess)))

    def is_within_reach(self, excess: float) -> bool:
        """Return whether this excess leaves a fair part of ``tol`` to the error bar."""
        return self.tol is not None and _CAUTION * excess < 0.8 * self.tol

    def _stderr(self, excess: Array) -> Array:
        """Return the error bar with which nine runs of ten at this excess lie within ``tol``."""
        assert self.tol is not None
        stderr: Array = np.minimum(
            (self.tol - _CAUTION * excess) / _ONE_SIDE, self.tol / _BOTH_SIDES
        )
        return stderr

    def _final_shots(self, excess: Array, variance: float) -> Array:
        return self.reported_variance(variance) * (MARGIN / self._stderr(excess)) ** 2

    def _cheapest(self, cost: float, variance: float) -> tuple[float, float]:
        if self.tol is None:
            return math.inf, math.inf
        excess = _SHARES * self.tol / 2 / _CAUTION
        shots = np.array([cost / excess, self._final_shots(excess, variance)])
        descent, final = shots[:, np.argmin(shots.sum(axis=0))]
        return max(float(descent), _LEAST_DESCENT * float(final)), float(final)
