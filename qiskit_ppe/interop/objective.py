"""Checks that the ``fun`` an optimizer is handed is the energy that the annealer minimizes.

Noise is rough: it changes between repeated calls, or, if a seed has frozen it, between points that
lie close together. Another objective differs smoothly. So the misfit between ``fun`` and the energy
is held against the roughness of that misfit.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ..core.arrays import Array
from ..core.energy import Source, checked
from ..core.ledger import Ledger
from ..core.measure import measure

_FEW, _MANY = 6, 16
"""The points that are compared at first, and if those do not decide."""

MOST_CALLS = 3 * _MANY + 3
"""The most calls of ``fun`` in a run on another energy."""

_FALSE_ALARM = 1e-4
"""The chance of refusing the right objective, if its noise is Gaussian."""

_ROUNDING = 2e-3
"""Differences under this share of the energy range are forgiven."""

_DISTORTION = 0.2
"""How far device noise may bend a landscape, as a share of how far it shrinks it."""

_STEP, _BLIND_STEP = 0.2, 0.1
"""The phase, in radians, over which frozen noise is measured. A longer step shows more of it. But
without ideal energies to subtract, the landscape's own curvature would then pass for noise."""

_UNSEEN_NOISE = 2.5
"""Points that close share part of their frozen noise, so all of it is about this much larger."""

_FREE_SHOTS = 10**9
"""The shots for each point on a free stand-in, whose noise then hides nothing."""


class OtherObjective(ValueError):
    """``fun`` has another shape than the annealer's energy, and so another minimum."""

    def __init__(self, at_the_end: bool) -> None:
        self.at_the_end = at_the_end
        where = (
            "the minimum that was found" if at_the_end else "the first points that were measured"
        )
        super().__init__(
            f"The objective and the annealer's energy differ at {where}, and not just by a "
            "constant. The usual causes are an annealer that was made for another operator or "
            "ansatz, CVaR, and a penalty, such as VQD's. Make a new PauliEnergy, or use "
            "PPEAnnealer(maxfev=...) with no energy, which minimizes the objective itself."
        )


class Reference(NamedTuple):
    """What ``fun`` should give at some points, and the standard error of each value."""

    energies: Array
    stderr: float


class _Noise(NamedTuple):
    """The standard deviation of ``fun``, and the degrees of freedom behind it."""

    size: float = 0.0
    freedom: int = 10**6


class _Line(NamedTuple):
    """``fun`` as ``slope * energy + offset``, to within ``slack``."""

    slope: float
    offset: float
    slack: float
    ideal: bool


class Objective:
    """Calls ``fun`` outside the chains, counts the calls, and compares it with a source."""

    def __init__(self, fun: Callable[..., Any], source: Source) -> None:
        self._fun, self._source = fun, source
        self._twin = source.stand_in(Ledger())
        self.calls = 0
        self._line: _Line | None = None
        self._noise, self._elsewhere = _Noise(), np.empty(0)

    def __call__(self, points: Array) -> Array:
        """Return ``fun`` at each point, checked."""
        values = []
        for x in points:
            self.calls += 1
            values.append(checked(self._fun(x.copy()), x[None], "The objective function")[0])
        return np.array(values)

    def check(self, points: Array, measured: Reference, span: float) -> None:
        """Compare the two at random points, whose energies have the standard deviation ``span``.

        A constant or a factor between them leaves the minimum in place, and gives a warning.

        Raises:
            OtherObjective: They differ in any other way.
        """
        points, measured = points[:_MANY], measured._replace(energies=measured.energies[:_MANY])
        self._elsewhere = points[-1]
        # The ideal energies are far sharper than measured ones, and all there is without noise.
        references = {} if self._twin is None else {True: self._ideal(points)}
        if self._twin is None or self._source.provenance.noisy_gates:
            references[False] = measured
        values = self(points[:_FEW])
        self._line = self._simplest_line(values, references, span, unknowns=0, chance=0.01)
        if self._line is not None:
            return
        # At its lowest value CVaR has no noise, so the point to repeat is a high one. A cache
        # may hold the last, and the start may be a state without noise, so that is the last resort.
        again = 1 + int(np.argmax(values[1:-1])) if np.ptp(values[1:-1]) else 0
        frozen = bool(np.isclose(self(points[again][None])[0], values[again], rtol=1e-9, atol=0))
        triples = np.empty((0, 3))
        # The first look accepts only a plain agreement. A doubtful one gets more points.
        for count, unknowns, chance in ((_FEW, 1, 0.2), (len(points), 2, _FALSE_ALARM)):
            values = np.append(values, self(points[len(values) : count]))
            triples = np.vstack([triples, self._triples(points, values, len(triples), frozen)])
            self._noise = _roughness(triples, frozen)
            means = values if frozen else triples.mean(axis=1)
            if line := self._simplest_line(means, references, span, unknowns, chance):
                self._line = line
                return _warn_of(line, self._noise.size)
        raise OtherObjective(at_the_end=False)

    def _triples(self, points: Array, values: Array, first: int, frozen: bool) -> Array:
        """Return three values with independent noise for each point from ``first`` on."""
        if frozen:
            lines = [self._on_a_line(points, i, values[i]) for i in range(first, len(values))]
            return np.reshape(lines, (-1, 3))
        # One point after another, since a cache would answer a second call at the same one.
        new = points[first : len(values)]
        return np.column_stack([values[first:], self(new), self(new)])

    def _on_a_line(self, points: Array, index: int, value: float) -> Array:
        """Return three values that lie close together, and so differ mainly by frozen noise."""
        here, there = points[index], points[index - 1]
        frequencies = [
            spectrum.typical for spectrum in self._source.structure.ideal_spectra or ()
        ] or 1.0
        step = _BLIND_STEP if self._twin is None else _STEP
        share = min(0.5, step / float(np.linalg.norm((there - here) * frequencies) or 1.0))
        line = here + np.outer([0, share, 2 * share], there - here)
        values = np.append(value, self(line[1:]))
        return values if self._twin is None else values - self._ideal(line).energies

    def _simplest_line(
        self,
        values: Array,
        references: dict[bool, Reference],
        span: float,
        unknowns: int,
        chance: float,
    ) -> _Line | None:
        """Try equality, then a constant, and then a factor too, up to so many ``unknowns``."""
        for fitted in range(unknowns + 1):
            for ideal, (energies, stderr) in references.items():
                energies = energies[: len(values)]
                slope = float(np.polyfit(energies, values, 1)[0]) if fitted == 2 else 1.0
                offset = float(np.mean(values - slope * energies)) if fitted else 0.0
                # Device noise shrinks a landscape toward its mean. CVaR also lowers it.
                shrinks = fitted == 2 and abs(np.mean(values - energies)) < span / 2
                bend = _DISTORTION * max(1 - slope, 0) * shrinks
                slack = span * slope * (_ROUNDING + bend)
                odds = chance if shrinks or fitted < 2 else math.sqrt(chance)
                line, freedom = _Line(slope, offset, slack, ideal), len(values) - fitted
                if slope > 0 and self._fits(values, line, energies, stderr, freedom, odds):
                    return line
        return None

    def _fits(
        self,
        values: Array,
        line: _Line,
        energies: Array,
        stderr: float,
        freedom: int,
        chance: float,
    ) -> bool:
        """Return whether noise alone leaves such a misfit with more than this chance."""
        misfit = np.linalg.norm(values - line.slope * energies - line.offset) / math.sqrt(freedom)
        known = stats.chi2.isf(chance, freedom) / freedom * (line.slope * stderr) ** 2
        seen = stats.f.isf(chance, freedom, self._noise.freedom) * self._noise.size**2
        return bool(misfit <= math.sqrt(known + seen) + line.slack)

    def check_result(self, x: Array, measured: Reference) -> None:
        """Compare the two at the result, where a narrow penalty may first show.

        This call also serves VQE's callback, QAOA's best measurement and VQD.
        """
        value, line = self(x[None]), self._line
        if line is None or not math.isfinite(measured.stderr):
            return
        energies, stderr = self._ideal(x[None]) if line.ideal else measured
        # A line through random points says little about the far lower minimum.
        bend = abs(1 - line.slope) * abs(float(value[0] - line.offset))
        line = line._replace(slack=4 * line.slack + _DISTORTION * bend if bend else line.slack)
        self._noise = self._noise._replace(size=3 * self._noise.size)
        if self._fits(value, line, energies, stderr, 1, _FALSE_ALARM):
            return
        # Where the two have different device noise, fun lies no further from the ideal energy.
        if self._twin is not None and self._source.provenance.noisy_gates:
            ideal, offset = self._ideal(x[None]).energies[0], line.offset * (line.slope == 1)
            harm = abs(measured.energies[0] - ideal) + 4 * measured.stderr
            if abs(value[0] - offset - ideal) <= harm + line.slack:
                return
        if not self._noise.size:
            again = self(np.array([self._elsewhere, x]))[1]
            self._noise = _Noise(abs(float(again - value[0])), 3)
        if not self._fits(value, line, energies, stderr, 1, _FALSE_ALARM):
            raise OtherObjective(at_the_end=True)

    def _ideal(self, points: Array) -> Reference:
        assert self._twin is not None
        found = measure(self._twin, points, _FREE_SHOTS * len(points), np.random.default_rng(0))
        return Reference(found.mean, float(found.stderr.max()))


def _roughness(triples: Array, frozen: bool) -> _Noise:
    """Return the noise of the value that each row of ``triples`` stands for."""
    if not frozen:
        return _Noise(math.sqrt(triples.var(axis=1, ddof=1).mean() / 3), 2 * len(triples))
    bends = triples @ [1, -2, 1]
    return _Noise(_UNSEEN_NOISE * math.sqrt(np.mean(bends**2) / 6), len(triples))


def _warn_of(line: _Line, noise: float) -> None:
    # Frozen noise can be the same at every point, and then it looks like a small constant.
    if line.slope == 1 and abs(line.offset) <= 3 * noise:
        return
    factor = "" if line.slope == 1 else f"{line.slope:.3g} times "
    warnings.warn(
        "The objective and the annealer's energy disagree at x0 and at other points: the "
        f"objective is {factor}the energy plus {line.offset:.6g}. The annealer minimizes and "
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
