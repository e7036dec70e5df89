"""The axes on which a figure is drawn."""

from __future__ import annotations

from typing import Any

from ..core.extras import require


def axes_or_new(ax: Any) -> Any:
    """Return the given axes, or those of a new figure."""
    return (
        require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1] if ax is None else ax
    )
