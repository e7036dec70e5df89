"""How far a trace can be trusted."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.space import nearest_copy

LEAST_STEPS = 40
_LEAST_ESS = 10

_FORMATS = {
    "beta": ".4g",
    "steps": "d",
    "energy": ".7g",
    "stderr": ".2g",
    "acceptance": ".2f",
    "ess": ".0f",
    "rhat": ".2f",
    "shots": ",d",
}


class Summary(Mapping[str, Array]):
    """Columns with one value for each beta. It prints as a table."""

    def __init__(self, rows: Sequence[dict[str, float]]) -> None:
        self._columns = {name: np.array([row[name] for row in rows]) for name in _FORMATS}

    def __getitem__(self, name: str) -> Array:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        columns = [
            [name, *("-" if math.isnan(v) else format(v, _FORMATS[name]) for v in values)]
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


def judge(x: Array, energy: Array) -> dict[str, float]:
    """Return the mean energy with its error, the least ESS and the largest R-hat of one level.

    All but the mean are NaN where the chains are too short to judge.

    Args:
        x: Shape ``(chain, step, parameter)``.
        energy: Shape ``(chain, step)``.
    """
    verdict = dict.fromkeys(("energy", "stderr", "ess", "rhat"), math.nan)
    if energy.size:
        verdict["energy"] = float(energy.mean())
    if math.isnan(ess := effective_samples(x)):
        return verdict
    (chains, steps, _), draws = x.shape, _moving(x)
    if chains == 1:
        draws = draws[..., : steps // 2 * 2].reshape(len(draws), 2, -1)
    with np.errstate(all="ignore"):
        verdict["ess"], verdict["rhat"] = ess, float(np.max(_arviz().rhat(draws)))
        verdict["stderr"] = float(_arviz().mcse(energy))
    return verdict


def effective_samples(x: Array) -> float:
    """Return the least ESS over the parameters, or NaN where the chains are too short to judge."""
    if x.shape[1] < LEAST_STEPS or not len(draws := _moving(x)):
        return math.nan
    with np.errstate(all="ignore"):
        ess = float(np.min(_arviz().ess(draws)))
    return ess if ess >= _LEAST_ESS else math.nan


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
