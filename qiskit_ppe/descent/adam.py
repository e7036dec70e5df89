"""Adam on measured gradients, for a start that is far from a minimum."""

from __future__ import annotations

import math

import numpy as np

from ..core.arrays import Array
from ..core.ledger import BudgetExhausted
from .estimate import Estimate, Watch
from .gradient import Probe

_RECENT = 4
"""The curvatures that are returned are a mean over about one in this many of the rounds."""


def adam(
    probe: Probe,
    starts: Array,
    rounds: int,
    shots: float,
    rng: np.random.Generator,
    watch: Watch,
    *,
    learning_rate: float = 0.2,
    momentum: float = 0.9,
    memory: float = 0.99,
) -> list[Estimate]:
    """Descend from several starts at once, and return where each ends.

    Args:
        probe: What measures the slopes.
        starts: Shape ``(k, parameters)``. They share each request, and ``watch`` sees the first.
        rounds: The requests to make.
        shots: The shots for all of them.
        rng: The source of randomness.
        watch: Sees each round.
        learning_rate: The first step, in radians of a parameter's own frequency. It falls to zero
            along a cosine. A large one crosses flat valleys, and a small one keeps its basin.
        momentum: The weight that old slopes keep. A short descent takes less, so that it can turn.
        memory: The weight that old squared slopes keep.
    """
    x, ledger = starts.copy(), probe.source.ledger
    end, momentum = ledger.shots + shots, min(momentum, max(0.0, 1 - 2 / math.sqrt(rounds)))
    mean, square, curvature = np.zeros((3, len(x), len(probe.axes)))
    best = [Estimate(start) for start in starts]
    for done in range(rounds):
        try:
            found = probe(x, probe.frequencies**2, (end - ledger.shots) / (rounds - done), rng)
        except BudgetExhausted:
            break
        mean = momentum * mean + (1 - momentum) * found.slope
        square = memory * square + (1 - memory) * found.slope**2
        direction = mean / (1 - momentum ** (done + 1))
        direction /= np.sqrt(square / (1 - memory ** (done + 1))) + 1e-300
        rate = learning_rate * (1 + math.cos(math.pi * done / rounds)) / 2
        here = x[0].copy()
        x[:, probe.axes] -= rate * direction / probe.frequencies
        x = probe.space.clip(x)
        curvature += (found.curvature - curvature) * min(1, _RECENT / (done + 1))
        best = [
            Estimate(point.copy(), curvature=probe.spread(own), node_variance=found.node_variance)
            for point, own in zip(x, curvature, strict=True)
        ]
        watch(found.as_round(here, best[0]))
    return best
