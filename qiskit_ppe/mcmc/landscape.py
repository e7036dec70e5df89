"""What the walkers of one beta say about a landscape, and how far that can be trusted.

Walkers that descend from one first walker are a *family*, and are correlated. Families evolve
almost independently, so the scatter of what each adds to a figure is that figure's error.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, moments

LEAST_FAMILIES = 10
"""With fewer effective ancestors than this, neither the weights nor the error bar hold."""


class Estimates(NamedTuple):
    """Independent estimates of each walker's energy, as a source returns them.

    Attributes:
        values: The first walker's, then the second's, and so on.
        counts: Shape ``(walker,)``. They do not depend on the energies.
    """

    values: Array
    counts: Array


class Ancestry(NamedTuple):
    """Where the walkers come from.

    Attributes:
        family: Shape ``(walker,)``. Each walker's first ancestor.
        luck: For each first walker, how much its descendants' weights have added to log Z.
    """

    family: Array
    luck: Array

    @property
    def families(self) -> float:
        """Their effective number."""
        return float(1 / np.sum((np.bincount(self.family) / len(self.family)) ** 2))

    def by_family(self, parts: Array) -> Array:
        """Add up what each walker contributes to a figure."""
        return np.bincount(self.family, parts, len(self.luck))

    def stderr(self, parts: Array) -> float:
        """Return the error of a figure, from what each family has added to it."""
        return math.sqrt(parts @ parts / max(1 - 1 / self.families, 1 / len(self.family)))


class Figures(NamedTuple):
    """One row of :meth:`Population.summary`."""

    beta: float
    energy: float = math.nan
    energy_stderr: float = math.nan
    log_volume: float = math.nan
    log_volume_stderr: float = math.nan
    dimension: float = math.nan
    dimension_stderr: float = math.nan
    energy_variance: float = math.nan
    energy_variance_stderr: float = math.nan


class Level(NamedTuple):
    """A beta that the walkers have reached, and log Z there with its error."""

    beta: float = 0.0
    log_z: float = 0.0
    stderr: float = 0.0


class Progress(NamedTuple):
    """A population on its way down, besides its walkers.

    Attributes:
        family: As in :class:`Ancestry`, and likewise ``luck``.
        spread: The variance of the walkers' energies.
        constant: What the log-weights that the product kernel carries leave out.
        figures: Those of beta 0 and of each level. Checkpoints of version 3 have none.
        box: Shape ``(2, parameter)``. Where the first walkers were drawn.
    """

    levels: tuple[Level, ...]
    family: Array
    luck: Array
    spread: float
    constant: float = 0.0
    figures: tuple[Figures, ...] = ()
    box: Array | None = None

    @classmethod
    def first(cls, walkers: int, spread: float, box: Array) -> Progress:
        """Return a population at beta 0."""
        return cls((), np.arange(walkers), np.zeros(walkers), spread, box=box)

    @property
    def level(self) -> Level:
        """The one at which the walkers stand."""
        return self.levels[-1] if self.levels else Level()

    @property
    def ancestry(self) -> Ancestry:
        """That of the present walkers."""
        return Ancestry(self.family, self.luck)

    def with_figures(self, estimates: Estimates) -> Progress:
        """Add the present level's figures, in the place of any earlier ones of it."""
        beta, log_z, _ = self.level
        hotter = [row for row in self.figures if row.beta < beta]
        return self._replace(figures=(*hotter, figures_of(estimates, self.ancestry, beta, log_z)))


def figures_of(estimates: Estimates, ancestry: Ancestry, beta: float, log_z: float) -> Figures:
    """Return the figures of walkers that stand at ``beta``."""
    (means, scatter), counts = moments(*estimates), estimates.counts
    if np.count_nonzero(counts > 1) < 2:
        return Figures(beta)
    energy, energy_parts = _mean(means, counts > 0, ancestry)
    energy_stderr = ancestry.stderr(energy_parts)
    squares = (means - energy) ** 2 - _noise_of_means(scatter, counts)
    variance, variance_parts = _mean(squares, counts > 1, ancestry)
    # The walkers lie closer to their own mean than to the true one.
    variance, variance_stderr = variance + energy_stderr**2, ancestry.stderr(variance_parts)
    return Figures(
        beta=beta,
        energy=energy,
        energy_stderr=energy_stderr,
        log_volume=log_z + beta * energy + 0.0,
        log_volume_stderr=ancestry.stderr(ancestry.luck + beta * energy_parts),
        dimension=2 * beta**2 * variance + 0.0,
        dimension_stderr=2 * beta**2 * variance_stderr,
        energy_variance=variance,
        energy_variance_stderr=variance_stderr,
    )


def _noise_of_means(scatter: Array, counts: Array) -> Array:
    """Return what the shots add to each walker's squared deviation, on average."""
    return np.asarray(scatter / np.maximum(counts * (counts - 1), 1))


def _mean(values: Array, known: Array, ancestry: Ancestry) -> tuple[float, Array]:
    """Return the mean over the walkers whose value is known, and what each family adds to it."""
    mean = float(values[known].mean())
    return mean, ancestry.by_family(known * (values - mean) / known.sum())
