"""A first look at a problem: its noise, its energy range, and how good the start is."""

from __future__ import annotations

import math

import numpy as np

from ..core.arrays import Array
from ..core.energy import Source
from ..core.measure import least_shots, measure
from ..core.space import Space
from ..descent.descent import is_symmetric
from .findings import Pilot

LEAST_POINTS = 8
MOST_POINTS = 32
_START_SHARE = 4
"""One pilot point in this many is the start."""


def look_around(
    source: Source, space: Space, start: Array, shots: float, rng: np.random.Generator
) -> Pilot:
    """Measure the start and random points in one request."""
    count = int(min(max(shots // least_shots(source), LEAST_POINTS), MOST_POINTS))
    repeats = count // _START_SHARE
    points = np.concatenate([[start] * repeats, space.scatter(start, count - repeats, rng)])
    source.calibrate(start, points[-1])
    found = measure(source, points, max(shots, count * least_shots(source)), rng)
    others, noise = found.mean[repeats:], float(np.mean(found.stderr[repeats:] ** 2))
    spread = float(others.var(ddof=1))
    # Noise at the level of rounding, as from threaded sums, is no noise.
    variance = float(found.variance.mean())
    if variance <= (1e-13 * np.abs(found.mean).max()) ** 2:
        variance = 0.0
    return Pilot(
        points=points,
        energies=found.mean,
        start=float(found.mean[:repeats].mean()),
        start_error=float(np.linalg.norm(found.stderr[:repeats])) / repeats,
        leads=bool(found.mean[:repeats].mean() < others.min() + math.sqrt(noise)),
        mean=float(others.mean()),
        energy_range=math.sqrt(max(spread - noise, spread / 4)) or 1.0,
        variance=variance,
        point_error=math.sqrt(noise),
    )


def warm_beta(pilot: Pilot, size: int) -> float | None:
    """Return a beta that keeps the start, if that is far better than a random point."""
    depth, span = pilot.mean - pilot.start, pilot.energy_range
    clearly = depth - pilot.start_error > (1.8 if pilot.leads else 2.8) * span
    # A start that was chosen with care is kept, unless the shots show that it is poor.
    possibly = is_symmetric(pilot.points[0]) and 0 < depth > 1.8 * span - 2 * pilot.start_error
    if not (clearly or possibly):
        return None
    # A sample lies size / (2 beta) above its basin's floor. Let that be a tenth of the depth.
    return max(1 / span, 5 * size / max(depth, span))
