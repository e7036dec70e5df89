"""Checks that the ``fun`` an optimizer is handed is the energy that the annealer minimizes."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.energy import Source, checked
from ..core.ledger import Ledger
from ..core.measure import measure
from .findings import Pilot, Point

_POINTS = 6
MOST_CALLS = 2 * _POINTS + 2
"""The calls of ``fun`` in a run on another energy: twice at each point, and at the result."""

_SIGMAS = 4.5
_ROUNDING = 2e-3
"""Differences under this share of the energy range are forgiven."""

_DISTORTION = 0.25
"""How far device noise may bend a landscape, beyond shrinking it, as a share of its range."""

_FREE_SHOTS = 10**7
"""The shots for each point on a free stand-in, whose noise then hides nothing."""


class OtherObjective(ValueError):
    """``fun`` has another shape than the annealer's energy, and so another minimum."""

    def __init__(self, where: str) -> None:
        super().__init__(
            f"The objective and the annealer's energy differ {where}, and not just by a constant. "
            "The usual causes are an annealer that was made for another operator or ansatz, and a "
            "penalty, such as VQD's. Make a new PauliEnergy, or use PPEAnnealer(maxfev=...) with "
            "no energy, which minimizes the objective itself."
        )


class _Reference(NamedTuple):
    """What ``fun`` should give at the points, with the standard error of each value."""

    energies: Array
    stderr: float


class Objective:
    """Calls ``fun`` outside the chains, counts the calls, and compares it with a source."""

    def __init__(self, fun: Callable[..., Any], source: Source) -> None:
        self._fun, self._source = fun, source
        self._twin = source.stand_in(Ledger())
        self.calls = 0
        self._offset = self._slack = self._noise = 0.0
        self._slope, self._checked, self._follows_twin = 1.0, False, False

    def __call__(self, x: Array) -> float:
        """Return ``fun(x)``, checked."""
        self.calls += 1
        return float(checked(self._fun(x.copy()), x[None], "The objective function")[0])

    def check_pilot(self, pilot: Pilot) -> None:
        """Compare the two at the start and at random points of the pilot.

        A constant or a factor between them leaves the minimum in place, and gives a warning.

        Raises:
            OtherObjective: They differ in any other way.
        """
        which = np.arange(1 - _POINTS, 1)
        points, self._checked = pilot.points[which], True
        stderr = pilot.point_error or math.sqrt(pilot.variance)
        references = [_Reference(pilot.energies[which], stderr)]
        if self._twin is not None:
            # The ideal energies are far sharper than the pilot's, and all there is without noise.
            references = [self._ideal(points), *(references if self._source.noisy_gates else [])]
        self._slack = _ROUNDING * pilot.energy_range
        self._follows_twin = self._twin is not None
        values = np.array([self(x) for x in points])
        if self._fits(values - references[0].energies, references[0].stderr):
            return
        # The noise of fun is unknown, and only worth measuring now.
        again = np.array([self(x) for x in points])
        self._noise = math.sqrt(np.mean((values - again) ** 2) / 2)
        self._explain((values + again) / 2, references, pilot.energy_range)

    def _explain(self, values: Array, references: list[_Reference], span: float) -> None:
        """Find the simplest relation between ``fun`` and one of the references."""
        for shifted in (False, True):
            for index, (energies, stderr) in enumerate(references):
                self._offset = float(np.mean(values - energies)) if shifted else 0.0
                if self._fits(values - energies - self._offset, stderr):
                    self._follows_twin &= index == 0
                    return self._warn() if shifted else None
        energies, stderr = references[0]
        self._slope, self._offset = np.polyfit(energies, values, 1)
        if self._noise > self._slack or (self._source.noisy_gates and self._twin is None):
            self._slack = _DISTORTION * span * max(self._slope, 1)
        if self._slope > 0 and self._fits(values - self._slope * energies - self._offset, stderr):
            return self._warn()
        raise OtherObjective("at the first points that were measured")

    def check_result(self, final: Point) -> None:
        """Compare the two at the result, where a narrow penalty may first show.

        This call also serves VQE's callback, QAOA's best measurement and VQD.
        """
        value = self(final.x)
        if not self._checked or not math.isfinite(final.stderr):
            return
        energies, stderr = (
            np.array([final.fun if math.isnan(final.raw) else final.raw]),
            final.stderr,
        )
        if self._follows_twin:
            energies, stderr = self._ideal(final.x[None])
        expected = self._slope * energies + self._offset
        if self._slope != 1:
            # A line through random points says little about the far lower minimum.
            self._slack *= 4
        if not self._fits(value - expected, stderr):
            again = self(final.x)
            self._noise = max(self._noise, abs(value - again))
            if not self._fits((value + again) / 2 - expected, stderr):
                raise OtherObjective("at the minimum that was found")

    def _ideal(self, points: Array) -> _Reference:
        assert self._twin is not None
        found = measure(self._twin, points, _FREE_SHOTS * len(points), np.random.default_rng(0))
        return _Reference(found.mean, float(found.stderr.max()))

    def _fits(self, residuals: Array, stderr: float) -> bool:
        """Return whether the root mean square of the residuals is within the noise."""
        sigmas = 1 + (_SIGMAS - 1) / math.sqrt(len(residuals))
        # A noise that is known from a few repeats may be well above that estimate.
        allowed = sigmas * math.hypot(stderr * self._slope, 1.5 * self._noise) + self._slack
        return math.sqrt(np.mean(residuals**2)) <= allowed

    def _warn(self) -> None:
        factor = "" if self._slope == 1 else f"{self._slope:.3g} times "
        warnings.warn(
            "The objective and the annealer's energy disagree at x0 and at other points: the "
            f"objective is {factor}the energy plus {self._offset:.6g}. The annealer minimizes and "
            "reports its own. The usual cause is a constant, such as the nuclear repulsion, that "
            "only one of the two operators includes; another is device noise in only one of them.",
            stacklevel=2,
        )


@dataclass(frozen=True)
class Bound:
    """``fun`` with SciPy's extra arguments, in a form that an executor can pickle."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]

    def __call__(self, x: Array) -> Any:
        """Return ``fun(x, *args)``."""
        return self.fun(x, *self.args)
