"""The figure of a spectrum."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .axes import axes_or_new


def levels(
    results: Any, ax: Any = None, *, at: Sequence[float] | None = None, exact: Any = None
) -> Any:
    """Draw the levels of :class:`~qiskit_ppe.PPEDeflation` with their error bars.

    Args:
        results: One result, or a list of them along a curve.
        ax: Matplotlib axes.
        at: For a list, where each result lies on the horizontal axis, such as its bond length.
        exact: The exact levels, in shape ``(level,)``, or for a list ``(result, level)``.
    """
    ax, is_curve = axes_or_new(ax), isinstance(results, Sequence)
    each = results if is_curve else [results]
    values, errors = (
        np.array([getattr(r, name) for r in each]) for name in ("eigenvalues", "stderrs")
    )
    numbers = np.arange(values.shape[1])
    places = np.arange(len(each)) if at is None else np.asarray(at)
    if len(places) != len(each):
        raise ValueError(f"There are {len(places)} places for {len(each)} results.")
    for level in numbers:
        x, style = places if is_curve else [level], {"color": f"C{level}", "capsize": 3}
        ax.errorbar(
            x, values[:, level], errors[:, level], fmt="o", ms=4, label=f"level {level}", **style
        )
        if exact is not None:
            ends = places if is_curve else [level - 0.4, level + 0.4]
            heights = np.resize(np.reshape(exact, values.shape)[:, level], len(ends))
            ax.plot(
                ends, heights, color="0.5", lw=1, zorder=0, label="exact" if level == 0 else None
            )
    ax.set(ylabel="energy", **({} if is_curve else {"xlabel": "level", "xticks": numbers}))
    ax.legend()
    return ax
