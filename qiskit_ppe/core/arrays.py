"""Small helpers for arrays and for the numbers that users pass in."""

from __future__ import annotations

import sys
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Seed = int | np.random.Generator | np.random.SeedSequence | None

_ROUNDING = 1e-13
"""The relative difference that the order of a threaded sum can make."""

_ENDLESS = 10**18
"""No run gets this far, so a larger count means the same. This one still fits NumPy's integers."""


def owners(counts: Array) -> Array:
    """Return, for a flat array of ``counts[i]`` values for each ``i``, the ``i`` of each value."""
    return np.arange(len(counts)).repeat(counts)


def moments(values: Array, counts: Array) -> tuple[Array, Array]:
    """Return the mean of each run of ``counts[i]`` values, and its sum of squared deviations.

    An empty run has mean 0.
    """
    owner = owners(counts)
    mean = np.bincount(owner, values, len(counts)) / np.maximum(counts, 1)
    return mean, np.bincount(owner, (values - mean[owner]) ** 2, len(counts))


def exact_moments(values: Array, counts: Array) -> tuple[Array, Array]:
    """Return :func:`moments`, with a scatter of exactly 0 where values differ only by rounding."""
    mean, scatter = moments(values, counts)
    return mean, np.where(scatter > counts * (_ROUNDING * mean) ** 2, scatter, 0.0)


def finite(name: str, value: Any) -> float:
    """Return ``value`` as a float, or raise if it is not a finite number."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and abs(value) <= sys.float_info.max):
        raise ValueError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def whole(name: str, value: Any, *, least: int = 1) -> int:
    """Return ``value`` as an integer of at least ``least``. A float such as ``1e6`` is fine."""
    is_integer = isinstance(value, Integral) and not isinstance(value, bool)
    if not (is_integer or finite(name, value).is_integer()) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return min(int(value), _ENDLESS)


def optional_whole(name: str, value: Any) -> int | None:
    """Check ``value`` as :func:`whole` does, but let ``None`` through."""
    return None if value is None else whole(name, value)


def apportion(wanted: Array, least: int) -> Array:
    """Return whole numbers near ``wanted``, of at least ``least``, with its sum if possible."""
    excess = np.maximum(wanted - least, 0).ravel()
    spare = max(int(wanted.sum() + 1e-6) - least * wanted.size, 0)
    ends = np.floor(excess.cumsum() * (spare / (excess.sum() or 1)) + 1e-6).astype(np.int64)
    counts: Array = least + np.diff(ends, prepend=0).reshape(wanted.shape)
    return counts


def flag(name: str, value: Any) -> bool:
    """Return ``value`` as a bool. Text such as ``"off"`` would otherwise count as true."""
    if not isinstance(value, bool | np.bool_ | int):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def as_generator(seed: Seed) -> np.random.Generator:
    """Return the generator that a user's seed stands for."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"seed must be a non-negative integer, a NumPy Generator or None, not {seed!r}."
        ) from None


def own_generator(seed: Seed) -> np.random.Generator:
    """Return a generator that is not the user's own, so that a checkpoint can rely on its kind."""
    if isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed.integers(2**63))
    return as_generator(seed)
