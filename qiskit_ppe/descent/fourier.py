"""Finds every basin of a few parameters at once, from the landscape's Fourier series.

The energy holds only the frequencies that its gates allow, so one grid fixes all of it. Each shot
then says something about every basin, which a descent's shot does not.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ..core.arrays import Array
from ..core.energy import Source
from ..core.measure import measure
from ..core.space import Space
from ..mcmc.kernels.difference import spectra_of

_FINER = 6
"""The series is evaluated on a grid that is so many times finer along each parameter."""


def grid_size(source: Source, space: Space) -> float:
    """Return the points that fix the series; infinite if a parameter has walls or no period."""
    spectra = [spectra_of(source)[axis] for axis in space.free]
    walled = np.isfinite([space.low[space.free], space.high[space.free]]).any()
    if walled or not all(each.whole for each in spectra):
        return math.inf
    return math.prod(2 * each.order + 1 for each in spectra)


def fitted_minima(
    source: Source, space: Space, x: Array, shots: float, rng: np.random.Generator
) -> Array:
    """Measure a grid over the period around ``x``, and return the fit's minima, lowest first."""
    spectra = [spectra_of(source)[axis] for axis in space.free]
    shape = np.array([2 * each.order + 1 for each in spectra])
    periods = np.array([each.period if each.order else 0.0 for each in spectra])

    def points(indices: Array, sides: Array) -> Array:
        placed = np.tile(x, (len(indices), 1))
        placed[:, space.free] += periods * ((indices / sides + 0.5) % 1 - 0.5)
        return placed

    source.retune()
    found = measure(source, points(np.argwhere(np.ones(shape)), shape), shots, rng)
    waves = np.fft.fftshift(np.fft.fftn(found.mean.reshape(shape), norm="forward"))
    # Most waves are absent from a real circuit, so those within their noise are dropped.
    noise = np.nan_to_num(np.mean(found.stderr**2)) / waves.size
    waves *= np.maximum(1 - 2 * noise / np.maximum(np.abs(waves) ** 2, 1e-300), 0)
    margins = [(_FINER // 2 * (side - 1),) * 2 for side in shape]
    fit = np.fft.ifftn(np.fft.ifftshift(np.pad(waves, margins)), norm="forward").real
    minima = np.argwhere(fit <= ndimage.minimum_filter(fit, 3, mode="wrap"))
    return points(minima[np.argsort(fit[tuple(minima.T)], kind="stable")], np.array(fit.shape))
