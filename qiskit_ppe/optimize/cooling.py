"""Which betas to visit, and for how many steps."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.arrays import Array

_HOLD_SHARE = 0.25
"""The share of the steps that an automatic schedule spends at its last beta."""

_LEVELS = 20
_MOST_LEVELS = 30
_COST_GRID = np.log([1, 3, 10, 100, 1e4, 1e11])


def as_betas(betas: Any) -> Array:
    """Check a user's inverse temperatures."""
    try:
        values = np.atleast_1d(np.array(betas, dtype=float))
    except (TypeError, ValueError):
        raise ValueError(f"betas must be numbers, not {betas!r}.") from None
    if values.ndim != 1 or not values.size or not (np.isfinite(values) & (values > 0)).all():
        raise ValueError(f"betas must be one or more positive, finite numbers, not {betas!r}.")
    if (falls := np.flatnonzero(np.diff(values) < 0)).size:
        i = falls[0]
        raise ValueError(f"betas must not fall, but {values[i]:g} comes before {values[i + 1]:g}.")
    return values


def level_steps(betas: Array | None, steps: int | None, total: int, size: int) -> Array:
    """Return the most steps for each level.

    Args:
        betas: The user's, or ``None``.
        steps: The user's steps for each beta, or ``None``.
        total: The steps to share out, if ``steps`` is ``None``.
        size: The number of parameters.
    """
    if steps is not None:
        return np.full(_LEVELS if betas is None else len(betas), steps)
    if betas is not None:
        return np.full(len(betas), max(1, total // len(betas)))
    cooling = int((1 - _HOLD_SHARE) * total)
    levels = min(max(cooling // max(10, 2 * size), 3), _MOST_LEVELS, cooling)
    each = cooling // max(levels, 1)
    return np.array([each] * levels + [total - each * levels])


def next_beta(
    index: int,
    steps: Array,
    *,
    first: float,
    previous: float,
    size: int,
    shots: float,
    cost: Callable[[float], float],
) -> float:
    """Return a level's beta, on the way to the coldest end that the shots can pay for.

    Log-beta rises as the square of the level's index, so the chain lingers where basins form and
    steps are cheap. The end is worked out anew at each level, from the latest tuning.

    Args:
        index: The level.
        steps: The steps of every level.
        first: The first level's beta.
        previous: The last level's beta.
        size: The number of parameters.
        shots: What the remaining levels may spend.
        cost: The shots for one step at a beta.
    """
    grid = math.log(previous) + _COST_GRID
    costs = np.maximum.accumulate(np.log([cost(beta) for beta in np.exp(grid)]))
    # Cooling faster than the chain can follow would only waste the cold steps.
    ends = np.linspace(0, min(25, 4 + steps.sum() / (40 * max(size, 1))), 400)
    rise = (np.arange(index, len(steps)) / max(1, len(steps) - 1)) ** 2
    ladders = np.maximum(math.log(first) + np.outer(ends, rise), math.log(1.01 * previous))
    totals = np.exp(np.interp(ladders, grid, costs)) @ steps[index:]
    # Where cooling costs nothing, as without noise, a tight budget is no reason to stay hot.
    affordable = int(np.count_nonzero(totals <= max(shots, 1.001 * totals[0])))
    return math.exp(ladders[affordable - 1, 0])
