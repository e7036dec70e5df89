"""The figure of a whole run's history."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.extras import require
from ..optimize.report.result import PPEResult
from .axes import axes_or_new

_MOST_DOTS = 500
_STAGE_COLOURS = {
    "first look": "C7",
    "anneal": "C4",
    "search": "C2",
    "descent": "C0",
    "hold": "C1",
    "measure": "C3",
}


def convergence(
    result: PPEResult,
    ax: Any = None,
    *,
    reference: float | None = None,
    exact: Callable[[Array], Array] | None = None,
) -> Any:
    """Draw the energy against the shots spent, through every stage of a run.

    Args:
        result: The run.
        ax: Matplotlib axes.
        reference: An energy to mark, such as FCI.
        exact: The exact energy of points of shape ``(k, parameters)``, such as
            :meth:`PauliEnergy.ideal`, to draw in the place of the noisy estimates. With a
            ``reference`` too, the height above that is drawn on a logarithmic scale.
    """
    ax, history = axes_or_new(ax), result.history
    stages = [stage for stage in _STAGE_COLOURS if stage in history.stage]
    height = exact is not None and reference is not None
    for stage in stages:
        rows = np.flatnonzero(history.stage == stage)
        rows = rows[:: 1 + len(rows) // _MOST_DOTS]
        values = history.energy[rows] if exact is None else exact(history.x[rows])
        values = values - reference if height else values
        style = {"color": _STAGE_COLOURS[stage], "label": stage}
        if stage == "measure":
            error = None if exact else np.nan_to_num(history.stderr[rows])
            ax.errorbar(history.shots[rows], values, error, fmt="*", ms=12, zorder=3, **style)
        elif stage in ("anneal", "hold"):
            ax.plot(history.shots[rows], values, ".", ms=3, alpha=0.4, **style)
        else:
            ax.plot(history.shots[rows], values, "o-", ms=3, lw=1, **style)
    if reference is not None and not height:
        ax.axhline(reference, color="k", ls="--", lw=1, label="reference")
    label = "energy above the reference" if height else "energy"
    ax.set(xlabel="shots", ylabel=label, xscale="log", yscale="log" if height else "linear")
    ticker = require("matplotlib.ticker", "plot")
    low, high = ax.get_xlim()
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    ax.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize="small", frameon=False)
    return ax
