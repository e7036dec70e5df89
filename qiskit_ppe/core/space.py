"""The box in which the parameters live."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Array
from .shift_rule import Spectrum


@dataclass(frozen=True, eq=False)
class Space:
    """Limits on each parameter, infinite where there are none.

    Attributes:
        low: Shape ``(parameters,)``.
        high: Shape ``(parameters,)``.
        reach: Shape ``(parameters,)``. The longest move worth proposing; 0 for a fixed parameter.
        home: Shape ``(parameters,)``. If finite, the good basins lie within this distance of 0.
    """

    low: Array
    high: Array
    reach: Array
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
        """Return the nearest points in the box."""
        nearest: Array = np.clip(points, self.low, self.high)
        return nearest

    def scatter(self, centre: Array, count: int, rng: np.random.Generator) -> Array:
        """Return ``count`` uniform points at home, or in the box, or around ``centre``."""
        boxed = np.isfinite(self.high - self.low)
        low = np.where(boxed, self.low, np.maximum(self.low, centre - self.reach))
        high = np.where(boxed, self.high, np.minimum(self.high, centre + self.reach))
        near_low, near_high = np.maximum(self.low, -self.home), np.minimum(self.high, self.home)
        near = np.isfinite(self.home) & (near_low < near_high)
        low, high = np.where(near, near_low, low), np.where(near, near_high, high)
        return rng.uniform(low, high, (count, len(centre)))


def at_natural_scale(space: Space, spectra: Sequence[Spectrum] | None) -> Space:
    """Return the space with a home for each parameter that many gates share, as in QAOA.

    Beyond half a turn of its fastest gate, those gates fall out of step and the energy is flat.
    """
    if spectra is None:
        return space
    turns = np.array([np.pi / s.fastest if s.rich and s.fastest else np.inf for s in spectra])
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
    if not np.isfinite(points).all():
        raise ValueError(f"{name} must be finite, not {points}.")
    return np.broadcast_to(points, (chains, points.shape[-1])).copy()


def make_space(bounds: Any, size: int, start: Array | None) -> Space:
    """Read bounds, and check that the start lies within them.

    Args:
        bounds: ``None``, a ``(low, high)`` pair for each parameter with ``None`` for an open end,
            or a :class:`scipy.optimize.Bounds`.
        size: The number of parameters.
        start: Shape ``(chains, size)``, or ``None``.
    """
    low, high = _limits(bounds, size)
    if (wrong := np.flatnonzero(~(low <= high))).size:
        i = wrong[0]
        raise ValueError(f"The bounds of parameter {i}, ({low[i]}, {high[i]}), are not in order.")
    # Parameters are angles as a rule, so pi spans a landscape. A far start hints at a wider one.
    reach = np.full(size, np.pi)
    if start is not None:
        if (outside := np.argwhere((start < low) | (start > high))).size:
            chain, i = outside[0]
            raise ValueError(
                f"x0[{i}] = {start[chain, i]} is outside its bounds ({low[i]}, {high[i]})."
            )
        reach = np.maximum(reach, np.abs(start).max(axis=0) / 2)
    return Space(low, high, np.where(np.isfinite(high - low), (high - low) / 2, reach))


def _limits(bounds: Any, size: int) -> tuple[Array, Array]:
    if bounds is None:
        bounds = [(None, None)] * size
    try:
        if hasattr(bounds, "lb"):
            ends = (np.broadcast_to(end, size) for end in (bounds.lb, bounds.ub))
            bounds = zip(*ends, strict=True)
        pairs = [(-np.inf if a is None else a, np.inf if b is None else b) for a, b in bounds]
        low, high = np.array(pairs, dtype=float).reshape(size, 2).T
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds must give a (low, high) pair for each of the {size} parameters, "
            f"not {bounds!r}."
        ) from None
    return low, high
