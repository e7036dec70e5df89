"""What a source knows about moves that do not disturb each other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from .arrays import Array


class Locality(NamedTuple):
    """Each parameter changes only its own part of the energy.

    Attributes:
        lanes: The parameters, in sets whose parts one shot measures independently.
        ranges: Shape ``(parameters,)``. The most by which two estimates of a part can differ.
        variances: Shape ``(parameters,)``. A part's noise variance over the whole energy's.
    """

    lanes: Sequence[Array]
    ranges: Array
    variances: Array


WHOLE = -1
"""Stands for the whole energy, among the parameters whose parts are asked for."""


class Wanted(NamedTuple):
    """A request for parts: ``count[i]`` estimates at ``point[i]`` of the part of ``axis[i]``."""

    point: Array
    axis: Array
    count: Array  # type: ignore[assignment]
