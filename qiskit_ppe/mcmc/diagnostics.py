"""How far a trace can be trusted."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ..core.arrays import Array
from ..core.space import nearest_copy
from .landscape import LEAST_FAMILIES, Ancestry

LEAST_STEPS = 40
_LEAST_ESS = 10

_LEAST_WALKERS, _LEAST_EACH = 6, 1.4
"""Fewer walkers are judged as chains. One that is worth fewer samples remembers its start."""

_FALSE_ALARM, _MOST_NAMED = 2e-3, 6
"""The chance of seeing a drift where there is none, and the parameters that a message names."""

_FORMATS = {
    "beta": ".4g",
    "steps": "d",
    "energy": ".7g",
    "log_volume": ".2f",
    "dimension": ".2f",
    "energy_variance": ".3g",
    "acceptance": ".2f",
    "ess": ".0f",
    "rhat": ".2f",
    "shots": ",d",
}
"""How each column is printed. Any other is an error bar."""


class Summary(Mapping[str, Array]):
    """Columns with one value for each beta. It prints as a table."""

    def __init__(self, rows: Sequence[dict[str, float]], names: Sequence[str]) -> None:
        self._columns = {name: np.array([row[name] for row in rows]) for name in names}

    def __getitem__(self, name: str) -> Array:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        columns = [
            [
                "+/-" if name.endswith("_stderr") else name,
                *("-" if math.isnan(v) else format(v, _FORMATS.get(name, ".2g")) for v in values),
            ]
            for name, values in self._columns.items()
        ]
        padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
        return "\n".join("  ".join(row) for row in zip(*padded, strict=True))


def fold(x: Array, periods: Array) -> Array:
    """Shift angles by whole periods, to within half a period of their circular mean.

    Args:
        x: Shape ``(..., parameters)``.
        periods: Shape ``(parameters,)``, and infinite for a parameter that is no angle.
    """
    angles = np.isfinite(periods)
    if not x.size or not angles.any():
        return x
    turns = x[..., angles] / periods[angles]
    centre = np.angle(np.exp(2j * np.pi * turns).reshape(-1, angles.sum()).mean(axis=0))
    folded = x.copy()
    centre = centre / (2 * np.pi) * periods[angles]
    folded[..., angles] = nearest_copy(x[..., angles], centre, periods[angles])
    return folded


def is_stuck(accepted: Array) -> bool:
    """Return whether a chain of shape ``(chain, step)`` stood still for a large part of it."""
    steps = accepted.shape[1]
    for chain in accepted:
        stops = np.diff(np.flatnonzero(np.concatenate([[True], chain, [True]]))) - 1
        if stops.max() >= max(LEAST_STEPS, steps // 4):
            return True
    return False


class Mixing(NamedTuple):
    """What the samples of one level are worth. A figure is NaN where it cannot be judged.

    Attributes:
        mean: That of the energy, or of another series.
        stderr: Its standard error.
        samples: The least effective sample size over the parameters.
        rhat: The largest R-hat over them.
        unsettled: The parameters along which walkers still drift, or remember their start.
    """

    mean: float = math.nan
    stderr: float = math.nan
    samples: float = math.nan
    rhat: float = math.nan
    unsettled: tuple[int, ...] = ()

    @property
    def shortfall(self) -> str:
        """A sentence on what has not settled; or nothing."""
        if not self.unsettled:
            return ""
        names = ", ".join(f"x[{i}]" for i in self.unsettled[:_MOST_NAMED])
        if (others := len(self.unsettled) - _MOST_NAMED) > 0:
            names += f" and {others} more"
        energy = "nor has the energy" if math.isnan(self.stderr) else "though the energy has"
        return f"The walkers have not settled along {names}, {energy}."


def count_walkers(moved: Array) -> int:
    """Return the walkers that lie end to end in each chain of a level without its warm-up."""
    joins = np.flatnonzero(moved[:, 1:].all(axis=0)) + 1
    lengths = np.diff([0, *joins, moved.shape[1]])
    return len(lengths) if np.ptp(lengths) == 0 and lengths[0] > 1 else 1


def judge(x: Array, values: Array, walkers: int = 1) -> Mixing:
    """Judge one level.

    Args:
        x: Shape ``(chain, step, parameter)``.
        values: Shape ``(chain, step)``, or fewer steps that are evenly spread over each walker.
        walkers: Those that lie end to end in each chain.
    """
    found = Mixing(float(values.mean()) if values.size else math.nan)
    x = x.reshape(len(x) * walkers, -1, x.shape[2]) if x.size else x
    if x.shape[1] < LEAST_STEPS or not len(draws := _moving(x)):
        return found
    values, axes = values.reshape(len(x), -1), np.flatnonzero(np.ptp(x, axis=(0, 1)) > 0)
    halves = draws[..., : x.shape[1] // 2 * 2].reshape(len(draws), 2, -1) if len(x) == 1 else draws
    with np.errstate(all="ignore"):
        ess, rhat = _arviz().ess(draws), float(np.max(_arviz().rhat(halves)))
        if walkers == 1 or len(x) < _LEAST_WALKERS:
            if not ess.min() >= _LEAST_ESS:
                return found
            stderr = float(_arviz().mcse(values))
            return found._replace(stderr=stderr, samples=float(ess.min()), rhat=rhat)
        remembers: Array = ~(ess >= _LEAST_EACH * len(x))
        squares = (draws - draws.mean(axis=(1, 2), keepdims=True)) ** 2
        drifts = np.logical_or(*np.split(_drifts(np.concatenate([draws, squares])), 2))
        settled = np.mean(remembers) <= 1 / 2 and not _drifts(values[None]).any()
    unsettled = tuple(axes[remembers | drifts].tolist())
    # Walkers are independent, so the scatter of their means needs no model of the correlation.
    # That scatter is itself uncertain, which widens the error as it does Student's t.
    widened = stats.sem(values.mean(axis=1)) * stats.t.std(len(x) - 1)
    stderr = float(widened) if settled else math.nan
    return Mixing(found.mean, stderr, math.nan if unsettled else float(ess.min()), rhat, unsettled)


def judge_families(values: Array, family: Array) -> Mixing:
    """Judge one level of a population. Only walkers of different families are independent."""
    ancestry, mean = Ancestry(family.ravel(), np.zeros(family.max() + 1)), float(values.mean())
    if (count := ancestry.families) < LEAST_FAMILIES:
        return Mixing(mean)
    stderr = ancestry.stderr(ancestry.by_family((values.ravel() - mean) / values.size))
    return Mixing(mean, stderr * float(stats.t.std(count - 1)), count)


def _drifts(series: Array) -> Array:
    """Return which of the series, in shape ``(series, walker, step)``, differ late from early."""
    early, late = np.array_split(series, 2, axis=2)
    change = late.mean(axis=2) - early.mean(axis=2)
    critical = stats.t.isf(_FALSE_ALARM / 2 / len(series), series.shape[1] - 1)
    return np.asarray(np.abs(change.mean(axis=1)) > critical * stats.sem(change, axis=1))


def _moving(x: Array) -> Array:
    return np.moveaxis(x[..., np.ptp(x, axis=(0, 1)) > 0], -1, 0)


def _arviz() -> Any:
    # Imported here because it is slow to load.
    from arviz_stats.base import array_stats

    return array_stats


def warn_stuck(betas: Sequence[float]) -> None:
    """Warn that chains stood still at these betas."""
    if betas:
        warnings.warn(
            f"A chain was stuck at beta = {', '.join(f'{b:.4g}' for b in betas)}. Leave the "
            "kernel's settings at None, or give it a larger batch_size or a smaller width.",
            stacklevel=3,
        )
