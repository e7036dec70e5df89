"""Descents on measured gradients: rough ones to rank basins, and an exact one to end with.

A chain's mean nears a minimum only as fast as the chain forgets its past. The same shots, read as
gradients, say many times more about where the minimum is. These descents choose points, and are
no part of the thermal trace.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.ledger import BudgetExhausted
from ..core.measure import measure
from .gradient import Probe
from .momentum import Momentum

# These constants were set on the layered Ising circuit and the molecules of the benchmarks.
_RANKING_SHARE = 0.25
_SOFTEST = 0.15
"""Near a minimum, the least stiffness of a direction as a share of the mean. Further off, measured
curvatures mislead, and no direction counts as softer than the mean."""

_NEAR_LIFT, _RESTART_LIFT = 0.02, 0.25
"""How far noise may lift a descent, as a share of the landscape's depth along one parameter."""

_FAR_LIFT = 0.009
"""The same for each frequency, halfway down from a poor start."""

_WINDOWS: tuple[float, ...] = (0.9, 0.75, 0.55, 0.35, 0.2)
"""The shares of a path that may be averaged."""

FEW_PARAMETERS = 4
"""So few parameters have no long valleys."""

_STILL = 3
"""The halves of a still path differ by less than this many times what noise would explain."""

_EVIDENCE = 2
"""A parameter stays at its anchor unless its squared move exceeds this many variances."""


Watch = Callable[[Array], None]
"""Is told where a descent stands."""


class Restarts(NamedTuple):
    """The size of a search for the best basin. Each heat is a descent and then a ranking."""

    starts: int = 0
    heats: int = 0
    rounds: int = 0


class _Path(NamedTuple):
    """Each round's points, slopes and their variances, as ``(round, point, axis)``."""

    x: Array
    slope: Array
    variance: Array
    stiffness: Array


def _follow_slopes(
    probe: Probe,
    starts: Array,
    shots: float,
    lifts: Array,
    softest: float,
    rng: np.random.Generator,
    watch: Watch = lambda x: None,
) -> _Path:
    """Descend from each start, for one round with each of the ``lifts``."""
    x, ledger, rounds = starts.copy(), probe.source.ledger, len(lifts)
    momentum, end = Momentum(len(x), probe.paces, rounds, softest), ledger.shots + shots
    history = []
    for done, lift in enumerate(lifts):
        probe.source.retune()
        each = (end - ledger.shots) / (rounds - done)
        try:
            found = probe(x, momentum.stiffness.mean(axis=0), each, rng)
        except BudgetExhausted:
            break
        history.append((x[:, probe.axes], found.slope, found.slope_variance))
        x[:, probe.axes] += momentum.move(found, probe.paces, lift)
        x = probe.space.clip(x)
        watch(x[0].copy())
    if not history:
        raise BudgetExhausted("The budget does not cover one round.")
    points, slopes, variances = np.stack(history, axis=1)
    return _Path(points, slopes, variances, momentum.stiffness)


def _settle(probe: Probe, starts: Array, path: _Path, window: int) -> Array:
    """Return the mean of the last points, moved against their mean slope."""
    x = starts.copy()
    move = -0.7 * path.slope[-window:].mean(axis=0) / path.stiffness
    x[:, probe.axes] = path.x[-window:].mean(axis=0) + move.clip(
        -0.5 / probe.paces, 0.5 / probe.paces
    )
    return probe.space.clip(x)


def best_restart(
    probe: Probe, starts: Array, plan: Restarts, shots: float, rng: np.random.Generator
) -> Array:
    """Descend from all starts, keep the lowest few, repeat, and return the last one left."""
    ranking = _RANKING_SHARE * shots / plan.heats
    descent, lifts = shots / plan.heats - ranking, np.full(plan.rounds, _RESTART_LIFT)
    try:
        for left in range(plan.heats, 0, -1):
            path = _follow_slopes(probe, starts, descent, lifts, _SOFTEST, rng)
            starts = _settle(probe, starts, path, plan.rounds // 3)
            found = measure(probe.source, starts, ranking, rng)
            starts = starts[np.argsort(found.mean)[: round(len(starts) ** (1 - 1 / left))]]
    except BudgetExhausted:
        pass
    best: Array = starts[0]
    return best


def descend(
    probe: Probe,
    start: Array,
    rounds: int,
    shots: float,
    rng: np.random.Generator,
    *,
    near: bool,
    anchor: Array | None,
    watch: Watch,
) -> Array:
    """Return the best estimate of the minimum below ``start``.

    Args:
        probe: What measures the slopes.
        start: Shape ``(parameters,)``.
        rounds: The steps to take, one request each.
        shots: The shots for all rounds.
        rng: The source of randomness.
        near: Whether the start is known to lie near a minimum.
        anchor: A point that is known to be good. A parameter leaves it only as far as the
            evidence goes.
        watch: Sees the point after each round.
    """
    lifts, softest, windows = np.full(rounds, _NEAR_LIFT), _SOFTEST, _WINDOWS
    if not near and len(probe.axes) > FEW_PARAMETERS:
        # Noise carries a path along flat valleys and out of shallow traps, so it cools slowly.
        elapsed = np.arange(rounds) / rounds
        heat = (1.1 - elapsed) / (elapsed + 0.04)
        if is_symmetric(start):
            # The first great heat would destroy those symmetries.
            heat = 1.5 * (1.05 - elapsed)
        lifts = _FAR_LIFT * probe.frequencies * heat
        softest, windows = 1.0, _WINDOWS[-1:]
    try:
        path = _follow_slopes(probe, start[None], shots, lifts, softest, rng, watch)
    except BudgetExhausted:
        return start
    variance = path.variance[len(path.x) // 2 :, 0].mean(axis=0) / path.stiffness[0] ** 2
    window = _still_window(path.x[:, 0], path.stiffness[0], variance, windows)
    x: Array = _settle(probe, start[None], path, window)[0]
    if anchor is not None:
        x[probe.axes] = anchored(x[probe.axes], anchor[probe.axes], variance / window)
    return x


def is_symmetric(start: Array) -> bool:
    """Return whether a start repeats its values, as all zeros do and no random point does."""
    return 2 * len(np.unique(start)) <= len(start)


def _still_window(
    points: Array, stiffness: Array, variance: Array, shares: tuple[float, ...]
) -> int:
    """Return over how many of its last rounds a path has been still, to within its noise."""
    for share in shares:
        if (window := math.ceil(share * len(points))) < 2:
            break
        early, late = (half.mean(axis=0) for half in np.array_split(points[-window:], 2))
        if stiffness @ (early - late) ** 2 < _STILL * 4 * stiffness @ variance / window:
            break
    return window


def anchored(x: Array, anchor: Array, variance: Array) -> Array:
    """Return ``x`` with each parameter moved off ``anchor`` only as far as the evidence goes."""
    moved = x - anchor
    doubt = _EVIDENCE * variance
    kept: Array = x - moved * doubt / np.maximum(np.maximum(moved**2, doubt), 1e-300)
    return kept
