"""The auxiliary operators of Qiskit's solvers, which come as a list or as a dictionary."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.energy import Measurement
from ..core.requested import as_stderr


def by_name(given: Any) -> dict[Any, Any]:
    """Return a dictionary as it is, and a list by its indices."""
    if not isinstance(given, Mapping | list | tuple | np.ndarray | None):
        raise TypeError(
            f"aux_operators must be a list or a dictionary, not {type(given).__name__}."
        )
    return (
        dict(given)
        if isinstance(given, Mapping)
        else dict(enumerate(() if given is None else given))
    )


def checked_stderrs(given: Any) -> float | dict[Any, float] | None:
    """Return ``aux_stderr`` as one number, or as one for each name."""
    if isinstance(given, Mapping) or np.ndim(given):
        return {name: as_stderr("aux_stderr", each) for name, each in by_name(given).items()}
    return None if given is None else as_stderr("aux_stderr", given)


def stderrs_for(names: Sequence[Any], stderrs: float | dict[Any, float] | None) -> Array | None:
    """Return the error bar to reach for each operator, if any were asked for."""
    if not isinstance(stderrs, dict):
        return None if stderrs is None else np.full(len(names), stderrs)
    if names and stderrs.keys() != set(names):
        raise ValueError(
            f"aux_stderr has values for {list(stderrs)}, but aux_operators has {list(names)}. Give "
            "one number, or one for each operator."
        )
    return np.array([stderrs[name] for name in names])


def evaluated(given: Any, values: Sequence[Measurement]) -> Any:
    """Return Qiskit's pairs of a value and its details, in the form that the operators came in."""
    pairs = [
        (v.value, {"stderr": v.stderr, "shots": v.shots, "message": v.message}) for v in values
    ]
    if isinstance(given, Mapping):
        return dict(zip(given, pairs, strict=True))
    return None if given is None else pairs
