"""Tests for a flat valley, which the curvatures along single parameters cannot see."""

from __future__ import annotations

import math
from enum import Enum, auto

import numpy as np

from ..core.arrays import Array
from .curvature import Curvatures
from .gradient import Probe

TEST_MOVES = 12
"""The random moves along which the slopes are compared."""

_DISTANCE = 0.7
"""How far, in radians, two gradients lie to either side of a point. A longer way stands out from
the noise, but there the slopes no longer change in proportion to it."""

_SUSPECTED, _CLEAR = 0.15, 0.22
"""The squared change of the slopes that other parameters cause, over that from their own. Beyond
the first, Newton steps may leave more excess than they report. Beyond the second they are slow."""

_NOISE_MARGIN = 0.4
"""That square errs by about this share of what noise adds to it."""


class Valley(Enum):
    """How much the parameters change each other's slopes."""

    NONE = auto()
    SUSPECTED = auto()
    CLEAR = auto()


def find_valley(probe: Probe, x: Array, shots: float, rng: np.random.Generator) -> Valley:
    """Compare the slopes to either side of ``x`` along random moves, in one request."""
    size = len(probe.axes)
    signs = rng.choice([-1, 1], (TEST_MOVES, size)) * min(1, 2 / math.sqrt(size))
    points = np.tile(x, (2 * TEST_MOVES, 1))
    points[:, probe.axes] += _DISTANCE * np.vstack([signs, -signs]) / probe.frequencies
    points = probe.space.clip(points)
    found = probe(points, probe.frequencies**2, shots, rng)
    moves, changes = (np.subtract(*np.split(a, 2)) for a in (points[:, probe.axes], found.slope))
    seen = Curvatures(found.curvature.mean(axis=0), found.curvature_variance[0] / len(points))
    curvature = seen.safe(probe)
    weights = 1 / curvature / (curvature * moves**2).sum()
    noise = (weights * (2 * found.slope_variance[0] + seen.error * moves**2)).sum()
    misfit = (weights * (changes - seen.mean * moves) ** 2).sum() - noise
    if misfit > _CLEAR + _NOISE_MARGIN * noise:
        return Valley.CLEAR
    return Valley.NONE if misfit < _SUSPECTED else Valley.SUSPECTED
