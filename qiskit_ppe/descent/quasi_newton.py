"""The descent for a function without noise."""

from __future__ import annotations

import contextlib
import math

import numpy as np
from scipy.optimize import Bounds, minimize

from ..core.arrays import Array
from ..core.energy import Source
from ..core.function import past_a_cache
from ..core.ledger import BudgetExhausted
from ..core.space import Space
from .estimate import Estimate, Round, Watch

_FIRST_STEP = 0.1
"""The share of a parameter's reach that the first step takes. A longer one may leave the basin."""

_DIFFERENCE = 1e-7
"""The finite difference, as a share of that step. It balances rounding against curvature."""


def quasi_newton(
    source: Source, space: Space, start: Array, rng: np.random.Generator, watch: Watch
) -> Estimate:
    """Run L-BFGS until it converges, or until the budget ends and leaves the excess unknown."""
    best, lowest, free = start, math.inf, space.free
    scale = np.where(space.reach > 0, _FIRST_STEP * space.reach, 1.0)

    def value_and_slope(y: Array) -> tuple[float, Array]:
        nonlocal best, lowest
        x = space.clip(y * scale)
        steps = np.clip(past_a_cache(x), _DIFFERENCE * scale, scale / 1000)
        steps = np.where(x + steps > space.high, -steps, steps)[free]
        points = np.tile(x, (len(free) + 1, 1))
        points[np.arange(1, len(points)), free] += steps
        here, *moved = source.estimate(space.fold(points), np.ones(len(points), dtype=int), 1, rng)
        best, lowest = (x, here) if here < lowest else (best, lowest)
        slope = np.zeros(len(x))
        slope[free] = (np.array(moved) - here) / steps
        watch(Round(x, here, 0.0, float(np.linalg.norm(slope)), Estimate(best)))
        return here, slope * scale

    bounds = Bounds(space.low / scale, space.high / scale)
    options = {"ftol": 1e-15, "gtol": 0, "maxcor": 30}
    with contextlib.suppress(BudgetExhausted):
        y = start / scale
        minimize(value_and_slope, y, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return Estimate(best, excess=0.0)
    return Estimate(best)
