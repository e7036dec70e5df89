"""Short steps with momentum, whose points are averaged, for a minimum in a flat valley.

This is the averaging of Polyak and Ruppert. It reaches the limit of the shots without knowing how
the parameters are coupled. The points scatter further along a flatter direction, just as the
average errs further there, so their scatter also says how far above the floor that lies.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..core.arrays import Array
from ..core.ledger import BudgetExhausted
from .curvature import Curvatures
from .estimate import Estimate, Watch
from .gradient import Probe

ROUNDS = 100
"""About the rounds that are averaged. More resolve flatter directions, but each is a job."""

_BURN_IN = 0.2
"""The share of the shots whose points are left out, since they were still on their way down."""


def polyak(
    probe: Probe,
    start: Estimate,
    rounds: int,
    wanted: Callable[[Estimate], float],
    rng: np.random.Generator,
    watch: Watch,
    *,
    learning_rate: float = 0.2,
    momentum: float = 0.6,
) -> Estimate:
    """Return the best estimate of the minimum near ``start``.

    Args:
        probe: What measures the slopes.
        start: Where to begin. If it comes from an earlier call, it joins the average.
        rounds: The most requests to make.
        wanted: Returns the shots that the estimate should rest on in the end, given the latest one.
        rng: The source of randomness.
        watch: Sees each round.
        learning_rate: The share of a Newton step to take. Coupling makes a whole one overshoot.
        momentum: The weight that the last move keeps.
    """
    ledger, x, seen, move = probe.source.ledger, start.x, None, np.zeros(len(probe.axes))
    fresh = Estimate(x, curvature=start.curvature, coupled=True)
    best = earlier = start if start.coupled and start.excess >= 0 else fresh
    planned = wanted(earlier) - earlier.shots
    curvature, least = probe.frequencies**2, min(ROUNDS, rounds)
    path: list[Array] = []
    slopes: list[Array] = []
    spent: list[float] = []
    while len(path) < rounds:
        shots = max(max(planned, sum(spent)) / least, 2 * probe.least_shots)
        # A few points say too little about their scatter to decide the end.
        if len(path) >= least and wanted(best) < best.shots + shots:
            break
        before, here = ledger.shots, x
        try:
            found = probe(here[None], curvature, shots, rng)
        except BudgetExhausted:
            break
        seen = Curvatures.pooled(seen, found, learning_rate)
        curvature = seen.safe(probe)
        move = momentum * move + learning_rate * seen.step(probe, here, found.slope[0])
        x = probe.space.clip(probe.spread(here[probe.axes] + move, here))
        path.append(x[probe.axes])
        spent.append(ledger.shots - before)
        slopes.append(found.slope[0])
        mean, error = _average(np.array(path), np.array(spent), learning_rate / (1 - momentum))
        slope = _weights(np.array(spent)) @ np.array(slopes)
        mean, pinned = _onto_walls(probe, mean, mean - slope / curvature)
        clear = seen.are_clear(pinned)
        excess = float(curvature @ error) / 2 if clear else np.nan
        latest = fresh._replace(
            x=probe.spread(mean, here),
            excess=excess,
            curvature=probe.spread(curvature, start.curvature),
            shots=sum(spent),
            cost=excess * sum(spent),
            variance=found.variance,
            node_variance=found.node_variance,
        )
        best = _joined(earlier, latest) if earlier.shots else latest
        watch(found.as_round(here, best))
    return best


def _joined(earlier: Estimate, latest: Estimate) -> Estimate:
    """Return the mean of two independent estimates, weighted by their shots."""
    shots = earlier.shots + latest.shots
    weight = latest.shots / shots
    excess = weight**2 * latest.excess + (1 - weight) ** 2 * earlier.excess
    return latest._replace(
        x=earlier.x + weight * (latest.x - earlier.x), excess=excess, shots=shots
    )


def _onto_walls(probe: Probe, mean: Array, target: Array) -> tuple[Array, Array]:
    """Put on its wall each axis whose target lies beyond one, and return which those are.

    Noise can move a point off a wall only inwards, so the mean of the points never lies on it.
    """
    inside = target.clip(probe.space.low[probe.axes], probe.space.high[probe.axes])
    return np.where(pinned := inside != target, inside, mean), pinned


def _weights(shots: Array) -> Array:
    """Return each round's share of an average."""
    kept: Array = shots * (shots.cumsum() / shots.sum() > _BURN_IN)
    return np.asarray(kept / kept.sum())


def _average(path: Array, shots: Array, gain: float) -> tuple[Array, Array]:
    """Return the mean of the later points, and the variance that would cost as much as its error.

    With the curvature ``h``, a step of ``gain`` times a slope of variance ``v`` leaves the points a
    variance of ``gain v / (2 h)``. The mean of ``n`` of them costs the energy ``v / (2 h n)``.
    Along a direction that is too flat for the points to have spread out, they still drift, and the
    energy that this drift has gained is likely to be left to gain.
    """
    spent, weights = shots.cumsum() / shots.sum(), _weights(shots)
    mean = weights @ path
    drift = 2 * (weights * (spent > (1 + _BURN_IN) / 2)) @ (path - mean)
    scatter = weights @ (path - mean) ** 2 + (2 * drift) ** 2
    return mean, 2 * scatter * (weights @ weights) / gain
