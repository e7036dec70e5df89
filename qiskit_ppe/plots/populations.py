"""Figures of annealed populations."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..mcmc.population import Population
from .axes import axes_or_new
from .traces import level_means


def free_energy(population: Population, ax: Any = None) -> Any:
    """Draw ``-log Z / beta`` against beta. It falls from the mean energy to the lowest."""
    ax, betas = axes_or_new(ax), population.betas
    ax.errorbar(betas, -population.log_z / betas, population.log_z_stderr / betas, fmt="o-", ms=3)
    ax.set(xlabel="β", ylabel="free energy", xscale="log")
    return ax


def heat_capacity(population: Population, ax: Any = None) -> Any:
    """Draw ``-beta^2 dE/dbeta`` against beta. A peak marks where the deepest basins take over."""
    ax = axes_or_new(ax)
    betas, _, means = level_means(population.trace, population.trace.energy)
    # Levels that lie two apart, since the difference of neighbours is noisy.
    gap = 2 if len(betas) > 4 else 1
    products = betas[gap:] * betas[:-gap]
    slopes = (means[gap:] - means[:-gap]) / (betas[gap:] - betas[:-gap])
    ax.semilogx(np.sqrt(products), -products * slopes, "o-", ms=3)
    ax.set(xlabel="β", ylabel="heat capacity")
    return ax
