"""The one descent: Nesterov's momentum, in units of the measured curvatures.

Each round measures slopes and curvatures, takes a step, and notes where a whole Newton step would
have led, which is its *target*. The result is the mean of the later targets.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.ledger import BudgetExhausted
from .average import Path
from .curvature import Curvatures
from .estimate import TINY, Estimate, Watch
from .gradient import Probe, Slopes

_ROUGH_SHARE = 0.75
"""The share of the rounds that a rough probe takes. The others remove its bias."""

_MOST_ESTIMATES = 200
"""An estimate reads all rounds so far, so a long descent makes about so many."""


def descend(
    probe: Probe,
    starts: Sequence[Estimate],
    *,
    rounds: int,
    shots: float,
    rng: np.random.Generator,
    watch: Watch,
    heat: float,
    rough: Probe | None = None,
    rate: float = 0.8,
    damping: float = 2.0,
    growth: float = 0.3,
) -> list[Estimate]:
    """Descend from several starts at once, and return the estimate of each one's minimum.

    Args:
        probe: What measures the slopes.
        starts: They share each request, and ``watch`` sees the first. One that has settled
            counts toward its new estimate with the shots that it rests on.
        rounds: The requests to make. The descent also ends where the budget does.
        shots: The shots for all of them.
        rng: The source of randomness.
        watch: Sees each round.
        heat: The most energy that the slopes' noise may keep in a parameter, as a share of the
            depth of a typical wave. A hot descent crosses long valleys and slides off saddles,
            and a cool one keeps to its basin.
        rough: A quieter and slightly biased probe, for all but the last rounds.
        rate: The first step, as a share of the longest stable one. It falls to zero.
        damping: The momentum lasts for the square root of ``rounds`` over this many rounds.
        growth: A round's shots grow as this power of its number, since the first ones only
            lead the way.
    """
    ledger, axes, best = probe.source.ledger, probe.axes, list(starts)
    x, end = np.array([start.x for start in starts]), ledger.shots + shots
    shares, move = np.arange(1.0, rounds + 1) ** growth, np.zeros((len(x), len(axes)))
    exact, probe = probe, rough or probe
    path, curvatures, stiffness = Path(probe, starts), Curvatures(), _Stiffness()
    scale = probe.frequencies**2
    for done in range(rounds):
        if probe is rough and done >= _ROUGH_SHARE * rounds:
            probe, path = exact, Path(exact, [start._replace(excess=math.nan) for start in best])
        before, share = ledger.shots, shares[done] / shares[done:].sum()
        try:
            found = probe(x, scale, max(share * (end - before), len(x) * probe.points), rng)
        except BudgetExhausted:
            break
        curvatures = curvatures.updated(found)
        scales = curvatures.scales(probe.frequencies, found)
        stiffness, scale = stiffness.updated(x[:, axes], found, scales), scales.mean(axis=0)
        path.add(x[:, axes], found, ledger.shots - before)
        if not (rounds - 1 - done) % math.ceil(rounds / _MOST_ESTIMATES):
            best = path.estimates(found, curvatures, scales, stiffness.factor)
        watch(found.as_round(x[0].copy(), best[0]))

        # Noise heats the point in proportion to the step, so the heat limits the step.
        momentum = min(max(0.0, 1 - damping / math.sqrt(rounds)), done / (done + 3))
        left, depths = 1 - done / rounds, _total(scales / probe.frequencies**2)
        quiet = 4 * left * heat * (1 - momentum) * depths / _total(found.slope_variance / scales)
        step = -left * np.minimum(rate / stiffness.factor, quiet) * found.slope / scales
        move = momentum * move + step
        x[:, axes] += momentum * move + step
        inside = probe.space.clip(x)
        x, move = inside, move * (inside == x)[:, axes]
    return best


class _Stiffness(NamedTuple):
    """How much faster the slopes change than the curvatures of single parameters say.

    Where parameters are coupled they all correct the same error, so a stable step is shorter.

    Attributes:
        change: A fading sum of the squared changes of the slopes, without their noise.
        length: The same for the squared moves.
    """

    x: Array | None = None
    found: Slopes | None = None
    change: Array = np.zeros((1, 1))
    length: Array = np.full((1, 1), TINY)

    @property
    def factor(self) -> Array:
        """Shape ``(start, 1)``, and at least 1."""
        return np.sqrt(np.maximum(self.change / self.length, 1))

    def updated(self, x: Array, found: Slopes, scales: Array, memory: float = 0.7) -> _Stiffness:
        """Add the change since the last round."""
        if self.found is None:
            return self._replace(x=x, found=found)
        noise = _total((found.slope_variance + self.found.slope_variance) / scales)
        change = _total((found.slope - self.found.slope) ** 2 / scales) - noise
        length = _total(scales * (x - self.x) ** 2) + noise
        return _Stiffness(x, found, memory * self.change + change, memory * self.length + length)


def _total(values: Array) -> Array:
    """Sum over the parameters. The sum can be divided by, even where no shot showed any noise."""
    return np.asarray(np.maximum(values.sum(axis=-1, keepdims=True), math.sqrt(TINY)))
