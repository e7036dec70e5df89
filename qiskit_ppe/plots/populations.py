"""Figures of annealed populations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..core.arrays import Array
from ..mcmc.population import Population
from .axes import axes_or_new


def free_energy(population: Population, ax: Any = None) -> Any:
    """Draw ``-log Z / beta`` against beta. It falls from the mean energy to the lowest."""
    ax, betas = axes_or_new(ax), population.betas
    ax.errorbar(betas, -population.log_z / betas, population.log_z_stderr / betas, fmt="o-", ms=3)
    ax.set(xlabel="β", ylabel="free energy", xscale="log")
    return ax


def heat_capacity(population: Population, ax: Any = None) -> Any:
    """Draw ``beta^2 Var(E)`` against beta, with a band of one error bar.

    It is half of the ``dimension`` in :meth:`Population.summary`. A peak that stands out of the
    band marks where the deepest basins take over.
    """
    ax, summary = axes_or_new(ax), population.summary()
    halves = (summary[name][1:] / 2 for name in ("dimension", "dimension_stderr"))
    _draw_with_band(ax, population.betas, *halves)
    ax.set(xlabel="β", ylabel="heat capacity", xscale="log")
    return ax


def volume(
    populations: Population | Sequence[Population] | Mapping[str, Population],
    ax: Any = None,
    *,
    labels: Sequence[str] | None = None,
    reference: float | None = None,
) -> Any:
    """Draw the log of the share of all parameter values at each energy, with one error bar.

    A curve that lies higher at some energy has more ways to reach it. One that falls steeply ends
    in a narrow gorge, or at the lowest energy that its ansatz can give.

    Args:
        populations: One, several, or a mapping from their labels to them.
        ax: Matplotlib axes.
        labels: One for each population.
        reference: An energy to mark, such as the ground state's.
    """
    if isinstance(populations, Mapping):
        labels, populations = labels or list(populations), list(populations.values())
    populations = [populations] if isinstance(populations, Population) else list(populations)
    if not populations or not all(isinstance(each, Population) for each in populations):
        raise TypeError("volume needs one or more results of anneal_population.")
    labels = labels or [f"{each.x.shape[1]} parameters" for each in populations]
    if len(labels) != len(populations):
        raise ValueError(f"There are {len(labels)} labels for {len(populations)} populations.")
    ax = axes_or_new(ax)
    for label, population in zip(labels, populations, strict=True):
        summary = population.summary()
        columns = (summary[name] for name in ("energy", "log_volume", "log_volume_stderr"))
        _draw_with_band(ax, *columns, label=label)
    if reference is not None:
        ax.axvline(reference, color="gray", ls="--", lw=1, label="reference")
    ax.set(xlabel="energy", ylabel="log of the share of parameter values")
    ax.legend()
    return ax


def _draw_with_band(ax: Any, x: Array, y: Array, stderr: Array, *, label: Any = None) -> None:
    (line,) = ax.plot(x, y, "o-", ms=3, label=label)
    ax.fill_between(x, y - stderr, y + stderr, color=line.get_color(), alpha=0.25, lw=0)
