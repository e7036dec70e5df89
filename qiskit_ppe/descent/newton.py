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
from .curvature import Hessian, safe_curvature
from .estimate import SIGMAS, Estimate, Watch, shrunk
from .gradient import Probe, Slopes

_MODEL_ERROR = 0.2
"""How far a target is off, as a share of its step, because parameters are coupled and the energy is
no parabola. A larger value forgets the early rounds sooner, and wastes their shots."""


class _Bowl(NamedTuple):
    """The mean of the measured curvatures along each probed axis, and its variance."""

    curvature: Array
    error: Array

    @property
    def is_clear(self) -> bool:
        """Whether the curvatures stand out from their noise, which they all share."""
        return bool(self.curvature.sum() >= SIGMAS * np.sqrt(self.error).sum())


class _Average(NamedTuple):
    """The mean of the targets along each probed axis, its variance, and the curvatures."""

    target: Array
    error: Array
    bowl: _Bowl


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
    average, path = _prior(start, axes), [start]
    damping, last_step = 1.0, np.zeros(len(axes))
    curvature = probe.frequencies**2 if average is None else average.bowl.curvature
    for done in range(rounds):
        if (left := wanted(best) - best.shots) < probe.least_shots:
            break
        share = (done + 1) / sum(range(done + 1, rounds + 1))
        before, here = ledger.shots, best.x
        try:
            found = probe(here[None], curvature, max(share * left, probe.least_shots), rng)
        except BudgetExhausted:
            break
        bowl = _pooled_curvature(average, found)
        curvature = safe_curvature(*bowl, probe.frequencies)
        hessian = Hessian(curvature, start.coupling)
        step, noise = _step(here[axes], found, bowl, hessian, probe)
        average = _averaged(average, here[axes], step, noise, bowl, hessian, damping)
        if _overshot(step, last_step, noise, hessian):
            damping /= 2
        last_step, x = step, here.copy()
        x[axes] = average.target
        x = probe.space.clip(x)
        average = average._replace(target=x[axes])
        spent = ledger.shots - before
        best = Estimate(
            x=x,
            excess=float(curvature @ average.error) / 2 if bowl.is_clear else math.nan,
            curvature=probe.spread(curvature, start.curvature),
            error=probe.spread(average.error),
            coupling=start.coupling,
            shots=best.shots + spent,
            cost=float(curvature @ noise) / 2 * spent,
            variance=found.variance,
            node_variance=found.node_variance,
        )
        path.append(best)
        best = best._replace(excess=best.excess + _drift(path, axes, hessian))
        best = _held_back(best, start.x, axes, hessian) if anchored else best
        watch(found.as_round(here, best))
    return best


def _prior(start: Estimate, axes: Array) -> _Average | None:
    if start.curvature is None or start.error is None or np.isnan(start.error[axes]).any():
        return None
    bowl = _Bowl(start.curvature[axes], np.zeros(len(axes)))
    return _Average(start.x[axes], start.error[axes], bowl)


def _pooled_curvature(average: _Average | None, found: Slopes) -> _Bowl:
    """Average the curvatures by their variances. The old ones were measured at another point."""
    new = _Bowl(found.curvature[0], found.curvature_variance[0])
    if average is None:
        return new
    old = average.bowl
    stale = old.error + (_MODEL_ERROR * old.curvature) ** 2
    weight = stale / np.maximum(stale + new.error, 1e-300)
    curvature = old.curvature + weight * (new.curvature - old.curvature)
    return _Bowl(curvature, (1 - weight) ** 2 * old.error + weight**2 * new.error)


def _step(
    x: Array, found: Slopes, bowl: _Bowl, hessian: Hessian, probe: Probe
) -> tuple[Array, Array]:
    """Return the way to the minimum by this round's slopes, and the variance of its noise."""
    on_a_hill = bowl.curvature < -SIGMAS * np.sqrt(bowl.error)
    # This is the Newton step near a minimum, and the way down a sine wave further off.
    phase = np.arctan2(hessian.solve(found.slope[0]) * probe.frequencies, 1 - 2.0 * on_a_hill)
    step = -phase.clip(-np.pi / 2, np.pi / 2) / probe.frequencies
    step = np.clip(x + step, probe.space.low[probe.axes], probe.space.high[probe.axes]) - x
    return step, hessian.step_variance(found.slope_variance[0])


def _averaged(
    old: _Average | None,
    x: Array,
    step: Array,
    noise: Array,
    bowl: _Bowl,
    hessian: Hessian,
    damping: float,
) -> _Average:
    """Return the average with the target ``x + step`` added."""
    curvature = hessian.diagonal
    error = noise + hessian.uncoupled(step) ** 2 * (_MODEL_ERROR**2 + bowl.error / curvature**2)
    if old is None:
        return _Average(x + step, error, bowl)
    # A target that lies further off than both errors explain shows that the old ones are stale.
    gap = x + step - old.target
    stale = old.error + hessian.unexplained(gap, old.error + noise) * hessian.uncoupled(gap) ** 2
    weight = float(curvature @ stale) / (float(curvature @ (stale + error)) or 1.0)
    # Outside a bowl, the old targets were only steps on the way down.
    weight = weight if bowl.is_clear else max(weight, 1 / 2)
    error = (1 - weight) ** 2 * stale + weight**2 * error
    return _Average(old.target + damping * weight * gap, error, bowl)


def _overshot(step: Array, last: Array, noise: Array, hessian: Hessian) -> bool:
    """Return whether a step undoes most of the last, as when coupled parameters all correct it."""
    turned = hessian.diagonal @ (step * last) < -0.7 * hessian.diagonal @ last**2
    return bool(turned and min(hessian.unexplained(each, noise) for each in (step, last)) > 1 / 2)


def _drift(path: list[Estimate], axes: Array, hessian: Hessian) -> float:
    """Return how far the estimate has moved, in energy and beyond noise, over half of its shots.

    Curvatures along single parameters cannot see a long, flat valley, but a drift along it shows.
    """
    now = path[-1]
    then = next(each for each in reversed(path) if each.shots <= now.shots / 2 or each is path[0])
    if then.error is None or np.isnan(then.error[axes]).any():
        return 0.0
    move = (now.x - then.x)[axes]
    return hessian.unexplained(move, then.error[axes]) * hessian.rise(move)


def _held_back(best: Estimate, anchor: Array, axes: Array, hessian: Hessian) -> Estimate:
    assert best.error is not None
    x, error = anchor.copy(), best.error[axes]
    # The measured move holds the error too, so the gain exceeds the error only at twice its size.
    if hessian.rise((best.x - anchor)[axes]) > hessian.diagonal @ error:
        x[axes] = shrunk(best.x[axes], anchor[axes], error)
    return best._replace(x=x)
