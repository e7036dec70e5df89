"""From the readings of one request to an energy, its error bar, and where more shots would help."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from .cells import Cell
from .correction import Corrected, Means, extrapolated, likely_bias, rescaled
from .references import References

_FAILED_SIGMAS = 3
"""A rescaled energy that moves with the noise by so many error bars shows a failed assumption."""

_MISSED = 0.1
"""The share of the damage that extrapolation alone misses, as that of the one-qubit gates."""


class Level(NamedTuple):
    """The cells at one noise factor, with their readings. The calibration has the factor 0."""

    factor: int
    cells: Sequence[Cell]
    readings: Sequence[Array]


class Blend(NamedTuple):
    """An energy without its constant, and its slopes in the readings of each noise factor."""

    signal: float
    slopes: list[Means]


@dataclass(frozen=True, eq=False)
class Analysis:
    """One request's readings, and how they are to be corrected.

    Attributes:
        calibration: The readout's, if there is one.
        levels: One for each noise factor.
        weight: The weight that each served term has in the factor of the others.
        lost: Which terms are left out, since the noise has erased them.
        linear: Whether to extrapolate along a line even without references.
        pair_shots: The shots behind one reading.
    """

    coefficients: Array
    references: References
    weight: Array
    lost: Array
    calibration: Level | None
    levels: Sequence[Level]
    linear: bool = False
    pair_shots: int = 1

    @cached_property
    def served(self) -> Array:
        """Which terms have a reference."""
        return np.asarray((self.references.of_term >= 0) & ~self.lost)

    @cached_property
    def means(self) -> list[Means]:
        """What was measured at each noise factor."""
        found = []
        for level in self.levels:
            size = len(self.coefficients)
            means = Means(np.zeros(size), self.references.ideal.copy(), np.ones(size))
            for each in [level, *filter(None, [self.calibration])]:
                for cell, readings in zip(each.cells, each.readings, strict=True):
                    mean = getattr(means, cell.kind)
                    earlier = mean[cell.terms] * (cell.kind == "point")
                    mean[cell.terms] = earlier + cell.fractions * readings.mean(axis=0)
            found.append(means._replace(reference=means.reference / self.references.ideal))
        return found

    @cached_property
    def _usable(self) -> list[Means]:
        return [m._replace(readout=np.where(self.lost, 1, m.readout)) for m in self.means]

    @cached_property
    def _corrected(self) -> list[Corrected]:
        kept = self.coefficients * ~self.lost
        return [rescaled(kept, means, self.served, self.weight) for means in self._usable]

    def blend(self, strength: float) -> Blend:
        """Return the energy with this share of the extrapolation to no noise."""
        signals = np.array([each.signal for each in self._corrected])
        factors, linear = [level.factor for level in self.levels], self.linear or self.served.any()
        signal, scales = extrapolated(signals, factors, linear=bool(linear))
        scales = strength * scales + (1 - strength) * (np.arange(len(scales)) == 0)
        slopes = [
            Means(scale * s.point, scale * s.reference / self.references.ideal, scale * s.readout)
            for scale, (_, s, *_) in zip(scales, self._corrected, strict=True)
        ]
        return Blend(strength * signal + (1 - strength) * float(signals[0]), slopes)

    def raw(self, index: int = 0) -> Blend:
        """Return the energy at one noise factor, as it was measured."""
        zeros = np.zeros(len(self.coefficients))
        slopes = [
            Means(self.coefficients * (i == index), zeros, zeros) for i in range(len(self.levels))
        ]
        return Blend(float(self.coefficients @ self.means[index].point), slopes)

    def _cell_slopes(self, slopes: list[Means]) -> list[tuple[Array, Array]]:
        """Return the readings of each cell, the calibration first, and the slopes in them."""
        pairs = list(zip(self.levels, slopes, strict=True))
        if self.calibration is not None:
            pairs.insert(0, (self.calibration, Means(*np.sum(slopes, axis=0))))
        return [
            (readings, cell.fractions * getattr(own, cell.kind)[cell.terms])
            for level, own in pairs
            for cell, readings in zip(level.cells, level.readings, strict=True)
        ]

    def stderr(self, blend: Blend) -> float:
        """Return the error bar that the shots give an energy, with that of every calibration."""
        values = [readings @ slopes for readings, slopes in self._cell_slopes(blend.slopes)]
        return math.sqrt(sum(each.var(ddof=1) / len(each) for each in values))

    def deviations(self, blend: Blend) -> Array:
        """Return the standard deviation that one shot of each cell adds to an energy."""
        # A guess that takes the terms as independent is steadier than a pilot's few rows.
        parts = [
            slopes * np.sqrt(1.02 - np.minimum(readings.mean(axis=0) ** 2, 1))
            for readings, slopes in self._cell_slopes(blend.slopes)
        ]
        sizes = np.array([np.linalg.norm(part) for part in parts])
        if self.calibration is not None:
            # Its terms share their qubits, so their errors add up.
            sizes[0] = np.abs(parts[0]).sum()
        return sizes

    @cached_property
    def _shift(self) -> tuple[float, float]:
        """How far the whole extrapolation moves the energy, and the error bar of that."""
        whole, none = self.blend(1), self.blend(0)
        slopes = [Means(*each) for each in np.subtract(whole.slopes, none.slopes)]
        return whole.signal - none.signal, self.stderr(Blend(0, slopes))

    @property
    def _expected_bias(self) -> float:
        kept = self.coefficients * ~self.lost
        return likely_bias(kept, self._usable[0], self._corrected[0], self.served)

    @property
    def assumption_fails(self) -> bool:
        """Whether more noise moves the rescaled energy by more than it is expected to."""
        shift, error = self._shift
        allowed = math.hypot(_FAILED_SIGMAS * error, self._expected_bias)
        return bool(self.served.any() and abs(shift) > allowed)

    def bias(self, strength: float) -> float:
        """Return the size of the bias that is likely to be left by this share of extrapolation."""
        if not self.served.any():
            return _MISSED * abs(self._shift[0])
        bias = self._expected_bias
        if self.assumption_fails:
            bias = max(bias, abs(self._shift[0]))
        return bias * (1 - strength * self._removable)

    @property
    def _removable(self) -> float:
        """The share of the bias that extrapolation removes: the repeated gates', to first order."""
        if len(self.levels) == 1:
            return 0.0
        once, often = (np.clip(self._corrected[i].survival, 1e-9, 1 - 1e-9) for i in (0, -1))
        repeated = (math.log(often) / math.log(once) - 1) / (self.levels[-1].factor - 1)
        return float(np.clip(repeated, 0.5, 1) * once)

    @property
    def hidden(self) -> float:
        """The error bar of the terms that are left out, each of which lies between -1 and 1."""
        return float(np.abs(self.coefficients[self.lost]).sum() / 2)

    def undercorrected(self, terms: Array, share: float) -> float:
        """Return how far off the energy is if only this share of these terms survives."""
        point, used = self.means[0].point, self._corrected[0].shares
        gaps = (point / np.minimum(share, used)).clip(-1, 1) - (point / used).clip(-1, 1)
        return abs(float((self.coefficients * (terms & ~self.lost)) @ gaps))

    def terms_are_clear(self, sigmas: float) -> bool:
        """Return whether the terms, each with its own sign, stand out at the highest factor."""
        zeros = np.zeros(len(self.coefficients))
        sizes = np.abs(self.coefficients) * np.sign(self.means[0].point)
        slopes = [Means(zeros, zeros, zeros)] * (len(self.levels) - 1) + [
            Means(sizes, zeros, zeros)
        ]
        return bool(sizes @ self.means[-1].point > sigmas * self.stderr(Blend(0, slopes)))

    def shares_at_references(self, index: int) -> tuple[Array, Array]:
        """Return the share of each term that survives at its reference, and its error bar."""
        level, errors = self.levels[index], np.zeros(len(self.coefficients))
        for cell, readings in zip(level.cells, level.readings, strict=True):
            if cell.kind == "reference":
                # A few pairs can agree by chance, so the noise of their shots sets a floor.
                least = (1 - readings.mean(axis=0) ** 2) / self.pair_shots
                variance = np.maximum(readings.var(axis=0, ddof=1), least)
                errors[cell.terms] = np.sqrt(variance / len(readings))
        return self.means[index].reference, errors / np.abs(self.references.ideal)
