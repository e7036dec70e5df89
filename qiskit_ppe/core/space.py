"""The box in which the parameters live."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Array
from .limits import check_limit
from .shift_rule import Spectrum

_SAME_LENGTH = 1e-9


@dataclass(frozen=True, eq=False)
class Space:
    """Limits on each parameter, infinite where there are none.

    Attributes:
        low: Shape ``(parameters,)``.
        high: Shape ``(parameters,)``.
        reach: Shape ``(parameters,)``. The longest move worth proposing; 0 for a fixed parameter.
        box: Shape ``(2, parameters)``. The user's bounds. Where they span a whole period they are
            no walls, so ``low`` and ``high`` are infinite, and :meth:`fold` brings a point back.
        turn: Shape ``(parameters,)``. There, the whole periods that they span; elsewhere infinite.
        home: Shape ``(parameters,)``. If finite, the good basins lie within this distance of 0.
    """

    low: Array
    high: Array
    reach: Array
    box: Array
    turn: Array
    home: Array | float = np.inf

    @cached_property
    def bounded(self) -> bool:
        """Whether any parameter has a limit."""
        return bool(np.isfinite(self.low).any() or np.isfinite(self.high).any())

    @cached_property
    def free(self) -> Array:
        """The indices of the parameters that can move."""
        return np.flatnonzero(self.reach > 0)

    def contains(self, points: Array) -> Array:
        """Return whether each row of ``points`` lies in the box."""
        return np.asarray(((points >= self.low) & (points <= self.high)).all(axis=-1))

    def clip(self, points: Array) -> Array:
        """Return the nearest points within the walls."""
        nearest: Array = np.clip(points, self.low, self.high)
        return nearest

    def fold(self, points: Array) -> Array:
        """Return the points within the user's bounds that are the same angles."""
        if not (wraps := np.isfinite(self.turn)).any():
            return points
        (low, high), folded = self.box[:, wraps], points.copy()
        angles = points[..., wraps]
        inside = nearest_copy(angles, low + self.turn[wraps] / 2, self.turn[wraps]).clip(low, high)
        folded[..., wraps] = np.where((angles < low) | (angles > high), inside, angles)
        return folded

    def without_walls(self, periods: Array) -> Space:
        """Return the space in which bounds that span one of these periods are no walls."""
        spans = self.box[1] - self.box[0]
        wraps = np.isfinite(spans) & (spans >= periods * (1 - _SAME_LENGTH))
        turn = np.full(len(spans), np.inf)
        turn[wraps] = periods[wraps] * np.floor(spans[wraps] / periods[wraps] + _SAME_LENGTH)
        low, high = np.where(wraps, [[-np.inf], [np.inf]], self.box)
        return replace(self, low=low, high=high, turn=turn)

    def scatter(self, centre: Array, count: int, rng: np.random.Generator) -> Array:
        """Return ``count`` uniform points at home, or in the box, or around ``centre``."""
        low, high = self._survey_box(centre)
        return rng.uniform(low, high, (count, len(centre)))

    def closed(self, centre: Array, periods: Array) -> tuple[Space, Array]:
        """Return the space with walls wherever there is no period, and the box that it fills.

        That box, in shape ``(2, parameters)``, spans the bounds or a period. Without either, it is
        where :meth:`scatter` draws its points.
        """
        walls = np.array([self.low, self.high])
        walls = np.where(np.isfinite(self.high - self.low), walls, self._survey_box(centre))
        winds = np.isfinite(periods) & np.isinf(self.low) & np.isinf(self.high)
        low = np.where(np.isfinite(self.turn), self.box[0], -np.where(winds, periods, 0) / 2)
        span = np.where(np.isfinite(self.turn), self.turn, np.where(winds, periods, 0))
        first, last = np.where(winds, [self.low, self.high], walls)
        return replace(self, low=first, high=last), np.where(winds, [low, low + span], walls)

    def _survey_box(self, centre: Array) -> Array:
        least, most = self.box
        boxed = np.isfinite(most - least)
        low = np.where(boxed, least, np.maximum(least, centre - self.reach))
        high = np.where(boxed, most, np.minimum(most, centre + self.reach))
        near_low, near_high = np.maximum(self.low, -self.home), np.minimum(self.high, self.home)
        near = np.isfinite(self.home) & (near_low < near_high)
        return np.where(near, [near_low, near_high], [low, high])


def at_natural_scale(space: Space, spectra: Sequence[Spectrum] | None) -> Space:
    """Return the space with a home for each parameter that many gates share, as in QAOA.

    Beyond half a turn of its fastest gate, those gates fall out of step and the energy is flat.
    """
    if spectra is None:
        return space
    turns = np.array([np.pi / s.fastest if s.shared and s.fastest else np.inf for s in spectra])
    return replace(space, home=np.where(turns <= 2 * np.pi, turns, np.inf))


def as_points(x0: Any, size: int | None, chains: int = 1, *, name: str = "x0") -> Array:
    """Check a point, and return it for each chain, in shape ``(chains, parameters)``."""
    try:
        points = np.atleast_1d(np.asarray(x0)).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold real numbers, not {x0!r}.") from None
    if points.ndim > 2 or (points.ndim == 2 and len(points) not in (1, chains)):
        raise ValueError(
            f"{name} has shape {points.shape}. Give one point, or one for each of the {chains} "
            "chains."
        )
    if size is not None and points.shape[-1] != size:
        raise ValueError(
            f"{name} has {points.shape[-1]} values, but the energy has {size} parameters."
        )
    check_limit("parameters", points.shape[-1])
    if not np.isfinite(points).all():
        raise ValueError(f"{name} must be finite, not {points}.")
    return np.broadcast_to(points, (chains, points.shape[-1])).copy()


def periods_of(spectra: Sequence[Spectrum] | None, size: int) -> Array:
    """Return each parameter's proved period, or infinity."""
    return np.array([np.inf] * size if spectra is None else [s.period for s in spectra])


def make_space(bounds: Any, size: int, start: Array | None = None) -> Space:
    """Read bounds as walls.

    Args:
        bounds: ``None``, a ``(low, high)`` pair for each parameter with ``None`` for an open end,
            or a :class:`scipy.optimize.Bounds`.
        size: The number of parameters.
        start: Shape ``(chains, size)``, or ``None``.
    """
    check_limit("parameters", size)
    low, high = _limits(bounds, size)
    if (wrong := np.flatnonzero(~(low <= high))).size:
        i = wrong[0]
        raise ValueError(f"The bounds of parameter {i}, ({low[i]}, {high[i]}), are not in order.")
    # Parameters are angles as a rule, so pi spans a landscape. A far start hints at a wider one.
    reach = np.full(size, np.pi)
    if start is not None:
        reach = np.maximum(reach, np.abs(start).max(axis=0) / 2)
    reach = np.where(np.isfinite(high - low), (high - low) / 2, reach)
    return Space(low, high, reach, np.array([low, high]), np.full(size, np.inf))


def start_within(space: Space, start: Array, spectra: Sequence[Spectrum] | None) -> Array:
    """Return the start, folded into bounds that span whole turns; or refuse it."""
    if spectra is None:
        # Bounds of whole turns still show that a parameter is an angle.
        turns = whole_periods(space, np.full(len(space.low), 2 * np.pi))
        start = space.without_walls(turns).fold(start)
    start = space.fold(start)
    if (outside := np.argwhere((start < space.low) | (start > space.high))).size:
        chain, i = outside[0]
        raise ValueError(
            f"x0[{i}] = {start[chain, i]} is outside its bounds ({space.low[i]}, {space.high[i]})."
        )
    return start


def whole_periods(space: Space, periods: Array) -> Array:
    """Return the periods of which the bounds span a whole number, and infinity for the others."""
    spans = space.box[1] - space.box[0]
    count = np.where(np.isfinite(spans), spans, 0) / periods
    return np.where(np.abs(count - count.round()) < _SAME_LENGTH, periods, np.inf)


def _limits(bounds: Any, size: int) -> tuple[Array, Array]:
    if bounds is None:
        bounds = [(None, None)] * size
    try:
        if hasattr(bounds, "lb"):
            ends = (np.broadcast_to(end, size) for end in (bounds.lb, bounds.ub))
            bounds = zip(*ends, strict=True)
        pairs = [(-np.inf if a is None else a, np.inf if b is None else b) for a, b in bounds]
        low, high = np.array(pairs, dtype=float).reshape(size, 2).T
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            f"bounds must give a (low, high) pair for each of the {size} parameters, "
            f"not {bounds!r}."
        ) from None
    return low, high


def nearest_copy(points: Array, centre: Array | float, periods: Array | float) -> Array:
    """Shift angles by whole periods, where those are finite, to lie nearest to ``centre``."""
    lengths = np.where(np.isfinite(periods), periods, 0)
    nearest: Array = points - np.round((points - centre) / periods) * lengths
    return nearest
