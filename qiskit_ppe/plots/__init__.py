"""Figures. Each function draws on the given axes, or on new ones, and returns them."""

from .history import convergence
from .levels import levels
from .populations import free_energy, heat_capacity, volume
from .traces import CHEMICAL_ACCURACY as CHEMICAL_ACCURACY
from .traces import (
    acceptance,
    acceptance_against_noise,
    energy,
    histogram,
    landscape,
    principal_axes,
    quantiles,
    stiffness,
    thermal_energy,
)

__all__ = [
    "acceptance",
    "acceptance_against_noise",
    "convergence",
    "energy",
    "free_energy",
    "heat_capacity",
    "histogram",
    "landscape",
    "levels",
    "principal_axes",
    "quantiles",
    "stiffness",
    "thermal_energy",
    "volume",
]
