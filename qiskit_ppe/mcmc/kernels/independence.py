"""The Poisson independence kernel: a whole exact chain from one job."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ...core.arrays import Array, optional_whole
from ...core.energy import Source
from ...core.space import Space, as_points
from ..schedule import Block
from ..tuning import Parabola, Tuning
from .anchor import find_parabola
from .base import Kernel, NodeInfo, StepInfo, Stepper, Width, check_width, given_widths, spectra_of
from .independence_step import IndependenceStepper

_RETUNE = 3.0
"""The anchor is found anew once beta has risen by this factor."""

_TUNING_STEPS = 30
"""The most steps of each of the two requests that measure the noise at a beta."""


@dataclass(frozen=True, kw_only=True, eq=False)
class PoissonIndependence(Kernel):
    """Exact samples of one basin in very few jobs, for a few parameters.

    Proposals are drawn around a fixed point, the anchor, wherever the chain stands. So one job can
    weigh them all, and the chain is run afterwards. Its shots grow as the square of the number of
    parameters. The energy must have both bounds and proved frequencies. The chain stays within half
    a period of the anchor. A setting left at ``None`` is tuned, in a few jobs.

    Args:
        anchor: A point near a minimum. ``None`` descends to one from the first chain's start.
        width: The scale of the proposals, best near the thermal standard deviation: a number, one
            for each parameter, or a function of beta that returns either.
        batch_size: The shots that are averaged for one estimate.
    """

    anchor: Any = None
    width: Width = None
    batch_size: int | None = None
    points_per_step: ClassVar[int] = 12
    most_warmup: ClassVar[float] = 3 * _TUNING_STEPS
    info: ClassVar[type[StepInfo]] = NodeInfo

    def __post_init__(self) -> None:
        object.__setattr__(self, "batch_size", optional_whole("batch_size", self.batch_size))
        check_width(self.width)
        if self.anchor is not None:
            object.__setattr__(self, "anchor", as_points(self.anchor, None, name="anchor")[0])

    def tunes(self, source: Source) -> bool:
        """Return true: the Poisson rate always follows the noise.

        :meta private:
        """
        return True

    def steps_per_request(self, source: Source, space: Space) -> float:
        """Return infinity, since one request serves them all.

        :meta private:
        """
        return math.inf

    def steps_per_sample(self, source: Source, space: Space) -> float:
        """Return a few, and one more for each parameter.

        :meta private:
        """
        return 3 + len(space.free)

    def blocks(self, beta: float, steps: int, warmup: int, size: int) -> list[Block]:
        """Take at most two short requests of the warm-up to tune, and one for all other steps.

        :meta private:
        """
        short = min(warmup // 3, _TUNING_STEPS)
        tuning = [Block(beta, short, short)] * 2 if 3 * short >= _TUNING_STEPS else []
        return [*tuning, Block(beta, steps - len(tuning) * short, warmup - len(tuning) * short)]

    def locate(
        self,
        source: Source,
        space: Space,
        tuning: Tuning,
        x: Array,
        beta: float,
        rng: np.random.Generator,
    ) -> Tuning:
        """Find the anchor and the widths, unless they are given or known well enough.

        :meta private:
        """
        known, stay = tuning.parabola, self.anchor is not None
        if (stay and self.width is not None) or (known and beta <= _RETUNE * known.beta):
            return tuning
        start = self.anchor if stay else x if known is None else known.anchor
        parabola = find_parabola(source, space, start, beta, tuning.variance, rng, stay=stay)
        return replace(tuning, parabola=parabola)

    def prepare(
        self, source: Source, space: Space, tuning: Tuning, beta: float
    ) -> Stepper[NodeInfo]:
        """Freeze the settings for one beta.

        :meta private:
        """
        typical = np.array([each.typical for each in spectra_of(source, "PoissonIndependence")])
        # Before any shot, a typical parabola gives the price of a step.
        parabola = tuning.parabola or Parabola(
            space.clip(0 * typical), np.diag(typical**2) / tuning.beta, 0.0
        )
        if self.anchor is not None:
            anchor = as_points(self.anchor, len(typical), name="anchor")[0]
            if not space.contains(anchor):
                raise ValueError(f"The anchor {anchor} is outside the bounds.")
            parabola = parabola._replace(anchor=anchor)
        if self.width is not None:
            widths = np.where(space.reach > 0, given_widths(self.width, beta, space), np.inf)
            parabola = parabola._replace(hessian=np.diag(widths**-2.0) / beta)
        return IndependenceStepper(source, space, tuning, parabola, beta, self.batch_size)
