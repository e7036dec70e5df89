"""A kernel's settings as plain data, so that a saved result can repeat its run."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ...core.storage import Data
from .base import Kernel
from .difference import PoissonDifference
from .independence import PoissonIndependence
from .penalty import Penalty
from .product import PoissonProduct

_KERNELS = {
    kind.__name__: kind
    for kind in (PoissonDifference, PoissonIndependence, PoissonProduct, Penalty)
}


class WidthTable:
    """A width that is a function of beta. A file holds no code, so it keeps the values asked for.

    Without its function, it gives the value at the nearest beta.
    """

    def __init__(self, function: Callable[[float], Any] | None, values: dict[float, Any]) -> None:
        self._function, self.values = function, values

    def __call__(self, beta: float) -> Any:
        """Return the width at ``beta``."""
        if self._function is not None:
            self.values[float(beta)] = self._function(beta)
        elif beta not in self.values:
            beta = min(self.values, key=lambda known: abs(math.log(known / beta)))
        return self.values[beta]


def recording(kernel: Any) -> Any:
    """Return the kernel, which notes the values of any width that is a function."""
    if type(kernel) in _KERNELS.values() and callable(kernel.width):
        return replace(kernel, width=WidthTable(kernel.width, {}))
    return kernel


def kernel_to_data(kernel: Any) -> Data:
    """Return the name and the settings of a kernel. One of a user's own class has only its name."""
    if type(kernel) not in _KERNELS.values():
        return {"name": kernel if isinstance(kernel, str) else type(kernel).__qualname__}
    settings = {field.name: getattr(kernel, field.name) for field in fields(kernel)}
    if isinstance(table := settings["width"], WidthTable):
        settings["width"] = {"betas": list(table.values), "values": list(table.values.values())}
    if settings.get("anchor") is not None:
        settings["anchor"] = np.asarray(settings["anchor"])
    return {"name": type(kernel).__name__, "settings": settings}


def kernel_from_data(data: Data) -> Kernel | str:
    """Undo :func:`kernel_to_data`. A bare name stays text, which no run takes for a kernel."""
    if "settings" not in data:
        return str(data["name"])
    settings = dict(data["settings"])
    if isinstance(table := settings["width"], dict):
        values = dict(zip(table["betas"], table["values"], strict=True))
        settings["width"] = WidthTable(None, values)
    kernel: Kernel = _KERNELS[data["name"]](**settings)
    return kernel
