"""The Poisson difference kernel: exact moves from shift-rule estimates of an energy difference."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...core.arrays import Array, optional_whole
from ...core.energy import Source
from ...core.space import Space
from ..tuning import Tuning
from .base import Kernel, StepInfo, Stepper, Width, check_width, spectra_of
from .difference_step import DifferenceInfo, DifferenceStepper
from .independence import PoissonIndependence


@dataclass(frozen=True, kw_only=True, eq=False)
class PoissonDifference(Kernel):
    """Exact moves of one parameter at a time, for a cost that grows only as fast as beta.

    The shift rule estimates the energy difference with noise in proportion to the move, and a
    Poisson number of such estimates decides it. The energy must have both bounds and proved
    frequencies. A setting left at ``None`` is tuned at each beta.

    Args:
        batch_size: The shots that are averaged for one estimate.
        width: The length of a move, which is jittered by 30%: a number, one for each parameter,
            or a function of beta that returns either.
    """

    batch_size: int | None = None
    width: Width = None
    points_per_step: ClassVar[int] = 5
    roams: ClassVar[bool] = True
    measures_slopes: ClassVar[bool] = True
    info: ClassVar[type[StepInfo]] = DifferenceInfo

    def __post_init__(self) -> None:
        object.__setattr__(self, "batch_size", optional_whole("batch_size", self.batch_size))
        check_width(self.width)

    def tunes(self, source: Source) -> bool:
        """Return true: the Poisson rate always follows the noise.

        :meta private:
        """
        return True

    def steps_per_request(self, source: Source, space: Space) -> float:
        """Return the parameters of a typical lane.

        :meta private:
        """
        return max(len(space.free), 1) / len(source.structure.lanes(space))

    def for_few_jobs(self) -> Kernel:
        """Return the kernel that takes a whole chain from one job.

        :meta private:
        """
        return PoissonIndependence()

    def first_widths(self, source: Source, space: Space) -> Array:
        """Guess the widths from the frequencies.

        :meta private:
        """
        widths: Array = 1.2 / np.array([spectrum.typical for spectrum in spectra_of(source)])
        return widths

    def prepare(
        self, source: Source, space: Space, tuning: Tuning, beta: float
    ) -> Stepper[DifferenceInfo]:
        """Freeze the settings for one beta.

        :meta private:
        """
        return DifferenceStepper(
            source, space, tuning, beta, width=self.width, batch_size=self.batch_size
        )
