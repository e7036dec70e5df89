"""Newton steps with averaging, for a start that is near a minimum.

Each round measures slopes and curvatures, and so a noisy target for the minimum. The targets are
averaged with the weights that their variances call for, as a Kalman filter would. That reaches the
statistical limit of the shots, and also says how far above the minimum the average lies.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.ledger import BudgetExhausted
from .curvature import MODEL_ERROR, Curvatures, pinned_by_walls, rise, unexplained
from .estimate import Estimate, Watch, shrunk
from .gradient import Probe

_UNDONE = 0.7
"""A step that takes back more than this share of the last one halves all later steps."""


class _Average(NamedTuple):
    """The mean of the targets along each probed axis, and its variance."""

    target: Array
    error: Array


def newton(
    probe: Probe,
    start: Estimate,
    rounds: int,
    wanted: Callable[[Estimate], float],
    rng: np.random.Generator,
    watch: Watch,
    *,
    anchored: bool = False,
) -> Estimate:
    """Return the best estimate of the minimum near ``start``.

    Args:
        probe: What measures the slopes.
        start: If it comes from an earlier call, its evidence is kept.
        rounds: The most requests to make. Later ones get more shots.
        wanted: Returns the shots that the estimate should rest on in the end, given the latest one.
        rng: The source of randomness.
        watch: Sees each round.
        anchored: Whether the start is known to be good. A parameter then leaves it only as far as
            the evidence goes, and none does if the expected error exceeds the gain.
    """
    axes, ledger, best = probe.axes, probe.source.ledger, start
    average, seen = _prior(start, axes)
    damping, last_step = 1.0, np.zeros(len(axes))
    curvature = probe.frequencies**2 if seen is None else seen.mean
    for done in range(rounds):
        if (left := wanted(best) - best.shots) < probe.least_shots:
            break
        share = (done + 1) / sum(range(done + 1, rounds + 1))
        before, here = ledger.shots, best.x
        try:
            found = probe(here[None], curvature, max(share * left, probe.least_shots), rng)
        except BudgetExhausted:
            break
        seen = Curvatures.pooled(seen, found)
        curvature, step = seen.safe(probe), seen.step(probe, here, found.slope[0])
        pinned = pinned_by_walls(probe, here, found)
        noise, clear = ~pinned * found.slope_variance[0] / curvature**2, seen.are_clear(pinned)
        error = noise + step**2 * (MODEL_ERROR**2 + seen.error / curvature**2)
        latest = _Average(here[axes] + step, error)
        average = _averaged(average, latest, noise, curvature, damping, in_a_bowl=clear)
        if _overshot(step, last_step, noise, curvature):
            damping /= 2
        last_step, spent = step, ledger.shots - before
        best = Estimate(
            x=probe.spread(average.target, here),
            excess=float(curvature @ average.error) / 2 if clear else math.nan,
            curvature=probe.spread(curvature, start.curvature),
            error=probe.spread(average.error),
            shots=best.shots + spent,
            cost=float(curvature @ noise) / 2 * spent,
            variance=found.variance,
            node_variance=found.node_variance,
        )
        if anchored:
            best = best._replace(x=_held_back(average, start.x, curvature, probe))
        watch(found.as_round(here, best))
    return best


def _prior(start: Estimate, axes: Array) -> tuple[_Average | None, Curvatures | None]:
    if start.curvature is None or start.error is None or np.isnan(start.error[axes]).any():
        return None, None
    return _Average(start.x[axes], start.error[axes]), Curvatures(start.curvature[axes], 0.0 * axes)


def _averaged(
    old: _Average | None,
    latest: _Average,
    noise: Array,
    curvature: Array,
    damping: float,
    *,
    in_a_bowl: bool,
) -> _Average:
    """Return the average with the latest target added."""
    if old is None:
        return latest
    # A target that lies further off than both errors explain shows that the old ones are stale.
    gap, error = latest.target - old.target, latest.error
    stale = old.error + unexplained(curvature, gap, old.error + noise) * gap**2
    weight = float(curvature @ stale) / (float(curvature @ (stale + error)) or 1.0)
    # Outside a bowl, the old targets were only steps on the way down.
    weight = weight if in_a_bowl else max(weight, 1 / 2)
    error = (1 - weight) ** 2 * stale + weight**2 * error
    return _Average(old.target + damping * weight * gap, error)


def _overshot(step: Array, last: Array, noise: Array, curvature: Array) -> bool:
    """Return whether a step undoes most of the last, as when coupled parameters all correct it."""
    turned = curvature @ (step * last) < -_UNDONE * curvature @ last**2
    return bool(turned and min(unexplained(curvature, a, noise) for a in (step, last)) > 1 / 2)


def _held_back(average: _Average, anchor: Array, curvature: Array, probe: Probe) -> Array:
    target, error = average
    # The measured move holds the error too, so the gain exceeds the error only at twice its size.
    if rise(curvature, target - anchor[probe.axes]) <= curvature @ error:
        return anchor.copy()
    return probe.spread(shrunk(target, anchor[probe.axes], error), anchor)
