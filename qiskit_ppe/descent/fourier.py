"""Finds the best basin of a few parameters from the landscape's Fourier series.

The energy holds only the frequencies that its gates allow, so one grid fixes all of it. Each shot
then says something about every basin, which a descent's shot does not. Later shots go to the lowest
minima of the series, and correct it there by Bayes' rule.
"""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from ..core.arrays import Array
from ..core.compare import SIGMAS
from ..core.energy import Source
from ..core.ledger import BudgetExhausted
from ..core.measure import measure
from ..core.shift_rule import Spectrum
from ..core.space import Space, nearest_copy

RIVALS = (12, 6, 3, 2)
"""The most minima that each request after the grid measures. More requests waste fewer shots."""

_GRID_SHARE = 0.4
"""The grid's share of the shots. It finds the rivals, and the other requests rank them."""

_STENCIL = 0.6
"""How far from a minimum, in radians, it is first measured. A longer way says more of where it
lies and less of its depth, so later requests come closer."""

_FINER = 6
"""Minima are sought on a grid that is so many times finer along each parameter."""


class _Series(NamedTuple):
    """A Gaussian belief about the sum of ``amplitudes * exp(1j * frequencies @ x)``.

    Its covariance is ``variance`` times the identity, less ``learnt^H learnt``.
    """

    frequencies: Array
    amplitudes: Array
    variance: float
    learnt: Array

    def waves(self, points: Array) -> Array:
        return np.exp(1j * points @ self.frequencies.T)

    def value_and_slope(self, x: Array) -> tuple[float, Array]:
        terms = self.waves(x) * self.amplitudes
        return float(terms.sum().real), -terms.imag @ self.frequencies

    def minima(self, starts: Array) -> Array:
        """Return the distinct minima below ``starts``, the lowest first."""
        # The minimizer's tolerances are absolute, so it gets waves of size 1 around a mean of 0.
        waves = self.amplitudes * self.frequencies.any(axis=1)
        scaled = self._replace(amplitudes=waves / (np.linalg.norm(waves) or 1.0))
        ends = [
            optimize.minimize(scaled.value_and_slope, x, jac=True, method="TNC") for x in starts
        ]
        first = np.unique(np.round([end.fun for end in ends], 6), return_index=True)[1]
        return np.array([ends[index].x for index in first])

    def spread(self, waves: Array) -> Array:
        """Return ``waves`` times the covariance."""
        return np.asarray(waves * self.variance - waves @ self.learnt.conj().T @ self.learnt)

    def updated(self, points: Array, energies: Array, stderr: Array) -> _Series:
        waves = self.waves(points)
        spread = self.spread(waves)
        root = np.linalg.cholesky((spread @ waves.conj().T).real + np.diag(stderr**2))
        learnt = np.linalg.solve(root, spread)
        misfit = np.linalg.solve(root, energies - (waves @ self.amplitudes).real)
        amplitudes = self.amplitudes + misfit @ learnt.conj()
        return self._replace(amplitudes=amplitudes, learnt=np.vstack([self.learnt, learnt]))

    def may_be_lowest(self, minima: Array) -> Array:
        """Return whether each of these lies within the noise of the first."""
        gaps = self.waves(minima)
        gaps -= gaps[0]
        noise = np.sqrt(np.abs((self.spread(gaps) * gaps.conj()).sum(axis=1)))
        return np.asarray((gaps @ self.amplitudes).real <= 2 * SIGMAS * noise)


def _free_spectra(source: Source, space: Space) -> list[Spectrum]:
    spectra = source.structure.ideal_spectra
    assert spectra is not None
    return [spectra[axis] for axis in space.free]


def grid_size(source: Source, space: Space) -> float:
    """Return the points that fix the series; infinite if a parameter has walls or no period."""
    spectra = _free_spectra(source, space)
    walled = np.isfinite([space.low[space.free], space.high[space.free]]).any()
    if walled or not all(each.whole for each in spectra):
        return math.inf
    return math.prod(2 * each.order + 1 for each in spectra)


def lowest_minimum(
    source: Source,
    space: Space,
    x: Array,
    shots: float,
    rng: np.random.Generator,
    *,
    favourite: bool = False,
) -> Array:
    """Return the lowest minimum; or ``x``, if it is the favourite and its basin may be as low."""
    spectra = _free_spectra(source, space)
    shape = np.array([2 * each.order + 1 for each in spectra])
    bases = np.array([each.base for each in spectra])
    stencil = np.diag([_STENCIL * bool(each.order) / each.typical for each in spectra])

    def placed(moves: Array) -> Array:
        points = np.tile(x, (len(moves), 1))
        points[:, space.free] += nearest_copy(moves, 0, 2 * np.pi / bases)
        return points

    def measured(moves: Array, share: float) -> tuple[Array, Array]:
        source.learner.retune()
        found = measure(source, placed(moves), share * shots, rng)
        noise = np.sqrt(np.mean(np.nan_to_num(found.stderr, nan=found.mean.std()) ** 2))
        return found.mean, np.full(len(moves), max(noise, 1e-6 * found.mean.std()) or 1.0)

    grid = np.argwhere(np.ones(shape))
    energies, stderr = measured(2 * np.pi * grid / shape / bases, _GRID_SHARE)
    waves = np.fft.fftshift(np.fft.fftn(energies.reshape(shape), norm="forward"))
    # Most waves are absent from a real circuit, so those within their noise are dropped.
    noise, frequencies = stderr[0] ** 2 / waves.size, (grid - shape // 2) * bases
    waves *= np.maximum(1 - 2 * noise / np.maximum(np.abs(waves) ** 2, 1e-300), 0)
    series = _Series(frequencies, waves.ravel(), noise, np.empty((0, waves.size)))
    minima = _rough_minima(waves)[: 2 * RIVALS[0]] / bases
    with contextlib.suppress(BudgetExhausted):
        for request, count in enumerate(RIVALS, 1):
            minima = series.minima(minima)
            rivals = minima[series.may_be_lowest(minima)][:count]
            if len(rivals) == 1:
                break
            # Points around a minimum also show where it lies, without which its floor is unknown.
            around = np.vstack([stencil, -stencil]) / request
            moves = (rivals[:, None] + around).reshape(-1, len(shape))
            series = series.updated(moves, *measured(moves, (1 - _GRID_SHARE) / len(RIVALS)))
    ends = np.array([series.minima(starts)[0] for starts in (minima, 0 * minima[:1])])
    return x if favourite and series.may_be_lowest(ends)[1] else np.asarray(placed(ends)[0])


def _rough_minima(waves: Array) -> Array:
    """Return the phases of the minima on a fine grid, the lowest first."""
    margins = [(_FINER // 2 * (side - 1),) * 2 for side in waves.shape]
    fit = np.fft.ifftn(np.fft.ifftshift(np.pad(waves, margins)), norm="forward").real
    minima = np.argwhere(fit <= ndimage.minimum_filter(fit, 3, mode="wrap"))
    return np.asarray(2 * np.pi * minima[np.argsort(fit[tuple(minima.T)])] / fit.shape)
