"""One mitigated measurement, from its first looks to its error bar."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.energy import Measurement
from ..primitives.sampler import SamplerSource
from .cells import LEAST_PAIRS, Batch, Cell, calibration, folded, run_cells
from .correction import Means, extrapolated, rescaled
from .references import References, candidates_near, choose_references
from .settings import Mitigation

_LOOK = 0.025
"""The share of the shots for each first look, which only plans the rest."""

_LEAST_SURVIVAL = 0.1
"""A term of which less survives is not rescaled by its own factor."""

_SIGMAS = 5
_UNSERVED_ERROR = 0.25
"""The share of the gates' damage that the common factor is taken to miss, for an unserved term."""

_READOUT_DEVIATION = 0.3
"""The standard deviation of a calibration's shot, for about 2% of misread terms."""


class _Level(NamedTuple):
    """The cells at one noise factor, with their readings."""

    factor: int
    batch: Batch
    readings: list[Array]


class Experiment:
    """First looks choose the steps of mitigation, and share the shots out.

    The value comes from fresh shots alone, so those choices cannot bias it.

    Args:
        source: What takes the shots.
        settings: The steps that the user allows.
        given: The user's reference points, in shape ``(point, parameter)``, if any.
        x: The point to measure.
        shots: The most to take.
        rng: The source of randomness.
    """

    def __init__(
        self,
        source: SamplerSource,
        settings: Mitigation,
        given: Array | None,
        x: Array,
        shots: float,
        rng: np.random.Generator,
    ) -> None:
        self._source, self._settings, self._given = source, settings, given
        self._x, self._rng = x, rng
        self._end, self._look = source.ledger.shots + shots, _LOOK * shots
        self._coefficients = source.problem.terms.coefficients
        size = len(self._coefficients)
        self._references = References(np.empty((0, len(x))), np.full(size, -1), np.ones(size))
        self._weight, self._readout = np.ones(size), np.ones(size)
        self._left_out: list[str] = []

    def run(self) -> Measurement:
        """Take all shots, and return the energy with and without mitigation."""
        look = self._glance(1)
        seen = self._means(look).point
        self._weight = np.abs(self._coefficients * seen)
        if self._settings.reference is not False and self._settings.reference is not None:
            look = self._find_references(seen)
        looks = self._plan_extrapolation(look)
        levels, readings = self._measure(looks)

        offset = self._source.problem.terms.offset
        signal, variance = self._mitigated(levels, readings)
        raw, raw_variance = self._raw(levels[0])
        # Shots that all agree do not show that the next one would, so allow for one that does not.
        least = 2 * np.abs(self._coefficients).sum() * _LOOK / self._look
        return Measurement(
            value=offset + signal,
            stderr=max(math.sqrt(variance), least),
            raw=offset + raw,
            raw_stderr=max(math.sqrt(raw_variance), least),
            message=self._message(levels),
        )

    def _raw(self, level: _Level) -> tuple[float, float]:
        """Return the energy without its constant, as it was measured, and its variance."""
        zeros = np.zeros(len(self._coefficients))
        variance = _variances(level, Means(self._coefficients, zeros, zeros)).sum()
        return float(self._coefficients @ self._means(level).point), float(variance)

    def _mitigated(self, levels: list[_Level], readout: Array | None) -> tuple[float, float]:
        """Return the same after mitigation. The variance includes that of every calibration."""
        signal, slopes = self._combine(levels)
        variance = sum(
            _variances(level, self._scaled(s)).sum()
            for level, s in zip(levels, slopes, strict=True)
        )
        if readout is not None:
            spread = readout @ sum(slope.readout for slope in slopes)
            variance += spread.var(ddof=1) / len(spread)
        return signal, float(variance)

    def _batch(self, factor: int) -> Batch:
        source, references = self._source, self._references
        groups = source.problem.groups
        cells = [
            Cell("point", self._x, *each)
            for each in zip(source.angles, groups.members, strict=True)
        ]
        for i, point in enumerate(references.points):
            for angles, members in zip(source.angles, groups.members, strict=True):
                if len(terms := members[references.of_term[members] == i]):
                    cells.append(Cell("reference", point, angles, terms))
        return Batch(folded(source.circuit, factor), source.bind, cells)

    def _run(self, batch: Batch, shots: Array) -> list[Array]:
        twirl = self._source.remote if self._settings.twirl is None else self._settings.twirl
        twirl = twirl and batch.cells[0].kind != "readout"
        return run_cells(
            self._source, batch, shots, self._rng, flip=self._settings.readout, twirl=twirl
        )

    def _glance(self, factor: int) -> _Level:
        batch = self._batch(factor)
        sizes = np.sqrt([np.abs(self._coefficients[cell.terms]).sum() for cell in batch.cells])
        return _Level(factor, batch, self._run(batch, self._look * sizes / sizes.sum()))

    def _means(self, level: _Level) -> Means:
        means = Means(np.zeros(len(self._weight)), self._references.ideal.copy(), self._readout)
        for cell, readings in zip(level.batch.cells, level.readings, strict=True):
            getattr(means, cell.kind)[cell.terms] = readings.mean(axis=0)
        return means._replace(reference=means.reference / self._references.ideal)

    def _scaled(self, slopes: Means) -> Means:
        """Return the slopes in the readings themselves."""
        return slopes._replace(reference=slopes.reference / self._references.ideal)

    def _find_references(self, seen: Array) -> _Level:
        """Choose references, look at them, and keep those at which enough signal is left."""
        source, candidates = self._source, self._given
        if candidates is None:
            candidates = candidates_near(source.simulator, self._x, self._rng)
        self._references = choose_references(source.simulator, self._x, candidates, seen)
        look = self._glance(1)
        self._drop_faint(look)
        if (self._references.of_term < 0).all():
            self._left_out.append("the reference, since none near the point has enough signal")
        return look

    def _faint(self, look: _Level) -> Array:
        """Return which served terms are too faint to divide by."""
        faint = np.zeros(len(self._weight), dtype=bool)
        for cell, readings in zip(look.batch.cells, look.readings, strict=True):
            if cell.kind == "reference":
                shares = readings / self._references.ideal[cell.terms]
                error = shares.std(axis=0, ddof=1) / math.sqrt(len(shares))
                faint[cell.terms] = shares.mean(axis=0) < np.maximum(
                    _LEAST_SURVIVAL, _SIGMAS * error
                )
        return faint & (self._references.of_term >= 0)

    def _drop_faint(self, look: _Level) -> None:
        of_term = np.where(self._faint(look), -1, self._references.of_term)
        self._references = self._references._replace(of_term=of_term)

    def _combine(self, levels: list[_Level]) -> tuple[float, list[Means]]:
        served = self._references.of_term >= 0
        parts = [
            rescaled(self._coefficients, self._means(level), served, self._weight)
            for level in levels
        ]
        signal, scales = extrapolated(
            np.array([p.signal for p in parts]), [level.factor for level in levels]
        )
        return signal, [
            Means(*(scale * s for s in p.slopes)) for scale, p in zip(scales, parts, strict=True)
        ]

    def _plan_extrapolation(self, look: _Level) -> list[_Level]:
        """Return a look at each noise factor that is wanted and can be trusted."""
        factors = self._settings.noise_factors or (
            (1, 3) if self._much_bias_is_left(look) else (1,)
        )
        if len(factors) == 1:
            return [look]
        if len(folded(self._source.circuit, 3)) == len(self._source.circuit):
            self._left_out.append("the extrapolation, since there is no two-qubit gate to repeat")
            return [look]
        looks = [look, *(self._glance(factor) for factor in factors[1:])]
        served = self._references.of_term >= 0
        raw, noise = np.transpose([self._raw(each) for each in looks])
        lost = self._weight @ self._faint(looks[-1]) > 0.05 * (self._weight @ served)
        if lost or (raw * np.sign(raw[0]) < _SIGMAS * np.sqrt(noise)).any():
            self._left_out.append("the extrapolation, since too little signal is left")
            return [look]
        self._drop_faint(looks[-1])
        return looks

    def _much_bias_is_left(self, look: _Level) -> bool:
        served = self._references.of_term >= 0
        if not served.any():
            return True
        found = rescaled(self._coefficients, self._means(look), served, self._weight)
        unserved = abs((self._coefficients * self._means(look).point)[~served].sum())
        bias = _UNSERVED_ERROR * (1 - found.survival) * unserved
        return bool(
            bias > 2 * math.sqrt(_LOOK * _variances(look, self._scaled(found.slopes)).sum())
        )

    def _measure(self, looks: list[_Level]) -> tuple[list[_Level], Array | None]:
        """Spend the rest where it lowers the error bar most. Also return the calibration."""
        source, slopes = self._source, self._combine(looks)[1]
        batches = [self._batch(look.factor) for look in looks]
        needs = [self._deviations(*each) for each in zip(looks, batches, slopes, strict=True)]
        readout = _READOUT_DEVIATION * np.abs(sum(slope.readout for slope in slopes)).sum()
        readout *= self._settings.readout
        total = (readout + sum(need.sum() for need in needs)) or 1.0
        # The least rows of each cell come first, whatever its share.
        least = 2 * LEAST_PAIRS
        spare = self._end - source.ledger.shots - least * (1 + sum(map(len, needs)))
        readings = None
        if readout:
            batch = calibration(source.circuit, source.compiler, len(self._weight))
            (readings,) = self._run(batch, np.array([least + spare * readout / total]))
            self._readout = np.maximum(readings.mean(axis=0), _LEAST_SURVIVAL)
        levels = [
            _Level(look.factor, batch, self._run(batch, least + spare * need / total))
            for look, batch, need in zip(looks, batches, needs, strict=True)
        ]
        return levels, readings

    def _deviations(self, look: _Level, batch: Batch, slopes: Means) -> Array:
        """Return the standard deviation that one shot of each cell adds to the energy."""
        slopes, means = self._scaled(slopes), self._means(look)
        means = means._replace(reference=means.reference * self._references.ideal)
        # A guess that takes the terms as independent is steadier than the look's few rows.
        guess = [
            np.linalg.norm(
                getattr(slopes, c.kind)[c.terms]
                * np.sqrt(1.02 - np.minimum(getattr(means, c.kind)[c.terms] ** 2, 1))
            )
            for c in batch.cells
        ]
        return np.array(guess)

    def _message(self, levels: list[_Level]) -> str:
        count = len(set(self._references.of_term.tolist()) - {-1})
        steps = [
            *["readout"] * self._settings.readout,
            *[f"{count} reference point{'s' * (count > 1)}"] * bool(count),
            *[f"noise factors {[level.factor for level in levels]}"] * (len(levels) > 1),
        ]
        left_out = "".join(f" It left out {reason}." for reason in self._left_out)
        return f"Mitigation used {', '.join(steps) or 'no step'}.{left_out}"


def _variances(level: _Level, slopes: Means) -> Array:
    """Return the variance that each cell adds to an energy with these slopes."""
    pairs = zip(level.batch.cells, level.readings, strict=True)
    values = [readings @ getattr(slopes, cell.kind)[cell.terms] for cell, readings in pairs]
    return np.array([each.var(ddof=1) / len(each) for each in values])
