"""The record of a run."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import storage
from ..core.arrays import Array, finite
from ..core.extras import require
from ..core.space import nearest_copy
from .diagnostics import (
    Mixing,
    Summary,
    count_walkers,
    fold,
    is_stuck,
    judge,
    judge_families,
    warn_stuck,
)

TRACE_VERSION = 3
CHECKPOINT_VERSION = 5
RESULT_VERSION = 2
NO_FAMILY = -1
NO_SAMPLES = (
    "The trace has no steps beyond warm-up, so it holds no thermal samples. Ask for them with "
    "samples=, or give the chain more steps or a larger trace_share."
)
_BY_CHAIN = ("x", "energy", "accepted", "moved", "family")
_COLUMNS = ("beta", "steps", "energy", "stderr", "acceptance", "ess", "rhat", "shots")


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """Every step of every chain.

    Attributes:
        x: Shape ``(chain, step, parameter)``. The point after each step.
        energy: Shape ``(chain, step)``. A noisy estimate of the energy at ``x``. Averages of it
            are unbiased; its minimum is not.
        accepted: Shape ``(chain, step)``. Whether the step moved the chain.
        beta: Shape ``(step,)``. The inverse temperature.
        warmup: Shape ``(step,)``. True for steps that served to tune and to settle.
        shots: Shape ``(step,)``. The shots that each step of all chains took.
        clips: Shape ``(step,)``. The factors clipped in each step, for breaking the bound.
        assumed: Whether the kernel had to assume a bound or a form of the noise, or the
            estimates were not independent.
        kernel: The name of the kernel of the last beta.
        moved: Shape ``(chain, step)``. True where the optimizer put the chain at another point
            just before the step. Such a jump is no move of the chain, and warm-up follows it.
            Where walkers lie end to end in a chain, it marks the start of each. Where a
            population's walkers take turns in a chain, it marks every step.
        periods: Shape ``(parameters,)``. The period of each parameter that is an angle and is
            free to wind; infinite for the others.
        family: Shape ``(chain, step)``. The first walker from which this one descends, in a
            population; -1 for any other step.
        box: Shape ``(2, parameters)``. The lower and upper ends of the region that a population
            samples; ``None`` without one.
    """

    x: Array
    energy: Array
    accepted: Array
    beta: Array
    warmup: Array
    shots: Array
    clips: Array
    assumed: bool
    kernel: str
    moved: Array = None  # type: ignore[assignment]
    periods: Array = None  # type: ignore[assignment]
    family: Array = None  # type: ignore[assignment]
    box: Array | None = None

    def __post_init__(self) -> None:
        # Files of earlier format versions lack these.
        if self.family is None:
            object.__setattr__(self, "family", np.full(self.energy.shape, NO_FAMILY, np.int32))
        if self.moved is None:
            object.__setattr__(self, "moved", unexplained_jumps(self.x, self.accepted, self.kernel))
        if self.periods is None:
            object.__setattr__(self, "periods", np.full(self.x.shape[2], np.inf))

    @property
    def clipped(self) -> int:
        """The number of clipped factors."""
        return int(self.clips.sum())

    @property
    def exact(self) -> bool:
        """Whether the moves kept ``exp(-beta E)`` exactly, with nothing assumed or clipped.

        It does not say that the chains have converged; :meth:`summary` judges that.
        """
        return not self.assumed and not self.clipped

    def __repr__(self) -> str:
        chains, steps, size = self.x.shape
        return (
            f"Trace(chains={chains}, steps={steps}, parameters={size}, "
            f"levels={len(np.unique(self.beta))}, kernel={self.kernel!r}, exact={self.exact})"
        )

    def at(self, beta: float) -> Trace:
        """Return the level nearest to ``beta``, on a log scale, without its warm-up steps."""
        if beta != np.inf and finite("beta", beta) <= 0:
            raise ValueError(f"beta must be positive, not {beta}.")
        levels = np.unique(self.beta[~self.warmup])
        if not len(levels):
            raise ValueError(NO_SAMPLES)
        nearest = levels[np.argmin(np.abs(np.log(levels / min(beta, levels[-1]))))]
        return self._only((self.beta == nearest) & ~self.warmup)

    def _only(self, keep: Array) -> Trace:
        columns = {name: getattr(self, name)[:, keep] for name in _BY_CHAIN}
        # A jump whose warm-up is left out is marked at the next step that is kept.
        columns["moved"][:, 1:] = np.diff(self.moved.cumsum(axis=1)[:, keep], axis=1) > 0
        columns |= {
            name: getattr(self, name)[keep] for name in ("beta", "warmup", "shots", "clips")
        }
        return replace(self, **columns)

    def _mixing(self, values: Array | None = None) -> Mixing:
        """Judge a level without warm-up, by its energies or by other values along it."""
        values = self.energy if values is None else values
        if self._is_of_a_population:
            return judge_families(values, self.family)
        return judge(fold(self.x, self.periods), values, count_walkers(self.moved))

    @property
    def _is_of_a_population(self) -> bool:
        return bool(self.family.size and (self.family != NO_FAMILY).all())

    @property
    def _lacks_its_families(self) -> bool:
        """Whether walkers were copied in an older file. Only that jumps without a warm-up."""
        begins = np.diff(self.beta, prepend=0) != 0
        return (
            len(self.x) > 1
            and self.box is None
            and bool(self.moved[:, begins & ~self.warmup].any())
        )

    def folded(self) -> Trace:
        """Return the trace with each angle folded into one period, centred on its samples.

        A population is folded into its box.
        A hot chain winds through many periods, which says nothing about its convergence.
        :meth:`summary` folds by itself; call this before handing angles to another tool.
        """
        if self._is_of_a_population and self.box is not None:
            spans = np.where(np.isfinite(self.periods), np.ptp(self.box, axis=0), np.inf)
            return replace(self, x=nearest_copy(self.x, self.box.mean(axis=0), spans))
        return replace(self, x=fold(self.x, self.periods))

    def summary(self) -> Summary:
        """Return a table with a row for each beta, and warn of stuck or short chains.

        Returns:
            A mapping from column names to arrays, which prints as a table. ``beta``; ``steps``
            of one chain beyond warm-up; the mean ``energy`` and its ``stderr``; ``acceptance``;
            the least ``ess`` and the largest ``rhat`` over the parameters; and ``shots``, warm-up
            included. ``stderr``, ``ess`` and ``rhat`` are NaN for a level of under 40 steps or
            10 effective samples. Walkers count as chains. If they still drift or remember their
            start, ``ess`` is NaN, and so is ``stderr`` unless the energy has settled. For a
            population, ``ess`` is the effective number of families, ``stderr`` comes from their
            scatter, and both are NaN under 10 families. It has no ``rhat``.
        """
        rows, stuck, levels = [], [], self._levels()
        for beta, samples, mixing in levels:
            steps = len(samples.beta)
            rows.append(
                {
                    "beta": beta,
                    "steps": steps,
                    "acceptance": samples.accepted.mean() if steps else np.nan,
                    "shots": self.shots[self.beta == beta].sum(),
                    **dict(zip(("energy", "stderr", "ess", "rhat"), mixing, strict=False)),
                }
            )
            if not samples._is_of_a_population and is_stuck(samples.accepted):
                stuck.append(beta)
        warn_stuck(stuck)
        # An anneal passes quickly through most levels by design, so only the last one warns.
        if not self._lacks_its_families and not (levels and levels[-1][2].samples > 0):
            cause = levels[-1][2].shortfall if levels else ""
            words = (
                f"{cause or 'The chains are too short to judge at the last beta.'} Run more steps."
            )
            if levels and levels[-1][1]._is_of_a_population:
                words = "The last beta has too few families to judge. Take more walkers."
            warnings.warn(words, stacklevel=2)
        return Summary(rows, _COLUMNS)

    def _levels(self) -> list[tuple[float, Trace, Mixing]]:
        """Return each beta, its steps beyond warm-up, and what those are worth."""
        levels = []
        for beta in np.unique(self.beta):
            samples, mixing = self._only((self.beta == beta) & ~self.warmup), Mixing()
            if len(samples.beta):
                unknown = self._lacks_its_families and not samples._is_of_a_population
                mixing = Mixing(float(samples.energy.mean())) if unknown else samples._mixing()
            levels.append((beta, samples, mixing))
        return levels

    def to_xarray(self) -> Any:
        """Return an :class:`xarray.Dataset` with the dimensions ``chain`` and ``draw`` of ArviZ.

        ``x`` and ``energy`` are its variables; ``accepted``, ``beta`` and ``warmup`` are
        coordinates. Call :meth:`at` and :meth:`folded` first, so that ArviZ sees a single
        distribution.
        """
        chains, steps, size = self.x.shape
        return require("xarray", "plot").Dataset(
            {
                "x": (("chain", "draw", "parameter"), self.x),
                "energy": (("chain", "draw"), self.energy),
            },
            coords={
                "chain": np.arange(chains),
                "draw": np.arange(steps),
                "parameter": np.arange(size),
                "accepted": (("chain", "draw"), self.accepted),
                "beta": ("draw", self.beta),
                "warmup": ("draw", self.warmup),
            },
            attrs={"kernel": self.kernel, "exact": int(self.exact)},
        )

    def save(self, path: storage.PathLike) -> None:
        """Write the trace to ``path``, atomically, as a versioned ``.npz`` archive.

        It replaces any file but a checkpoint.
        """
        storage.check_output(path)
        storage.write(path, "trace", TRACE_VERSION, storage.to_data(self))

    @classmethod
    def load(cls, path: storage.PathLike) -> Trace:
        """Read a file that :meth:`save` wrote, or the trace in a checkpoint or a saved result."""
        kinds = {"trace": TRACE_VERSION, "checkpoint": CHECKPOINT_VERSION, "result": RESULT_VERSION}
        kind, _, data = storage.read(path, kinds)
        try:
            return cls(**(data if kind == "trace" else data.get("chain", data)["trace"]))
        except (KeyError, TypeError) as error:
            raise ValueError(f"{path} is damaged: it does not hold a whole trace.") from error


def unexplained_jumps(x: Array, accepted: Array, kernel: str) -> Array:
    """Return where a chain changed more than its step accounts for, in shape ``(chain, step)``."""
    changed = np.count_nonzero(np.diff(x, axis=1, prepend=x[:, :1]), axis=2)
    jumps: Array = changed > accepted * (1 if kernel == "PoissonDifference" else x.shape[2])
    return jumps
