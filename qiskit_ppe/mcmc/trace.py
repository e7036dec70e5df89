"""The record of a run."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import storage
from ..core.arrays import Array, finite
from ..core.extras import require
from .diagnostics import Mixing, Summary, count_walkers, fold, is_stuck, judge, warn_stuck

TRACE_VERSION = 2
CHECKPOINT_VERSION = 5
RESULT_VERSION = 2
NO_SAMPLES = (
    "The trace has no steps beyond warm-up, so it holds no thermal samples. Ask for them with "
    "samples=, or give the chain more steps or a larger trace_share."
)
_BY_CHAIN = ("x", "energy", "accepted", "moved")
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
            Where walkers lie end to end in a chain, it marks the start of each.
        periods: Shape ``(parameters,)``. The period of each parameter that is an angle and is
            free to wind; infinite for the others.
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

    def __post_init__(self) -> None:
        # Files of format version 1 have neither.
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
        return judge(fold(self.x, self.periods), values, count_walkers(self.moved))

    @property
    def _is_of_a_population(self) -> bool:
        """Whether walkers were copied. That alone is a jump into a level without a warm-up."""
        begins = np.diff(self.beta, prepend=0) != 0
        return len(self.x) > 1 and bool(self.moved[:, begins & ~self.warmup].any())

    def folded(self) -> Trace:
        """Return the trace with each angle folded into one period, centred on its samples.

        A hot chain winds through many periods, which says nothing about its convergence.
        :meth:`summary` folds by itself; call this before handing angles to another tool.
        """
        return replace(self, x=fold(self.x, self.periods))

    def summary(self) -> Summary:
        """Return a table with a row for each beta, and warn of stuck or short chains.

        Returns:
            A mapping from column names to arrays, which prints as a table. ``beta``; ``steps``
            of one chain beyond warm-up; the mean ``energy`` and its ``stderr``; ``acceptance``;
            the least ``ess`` and the largest ``rhat`` over the parameters; and ``shots``, warm-up
            included. ``stderr``, ``ess`` and ``rhat`` are NaN for a level of under 40 steps or
            10 effective samples. Walkers count as chains. If they still drift or remember their
            start, ``ess`` is NaN, and so is ``stderr`` unless the energy has settled. A
            population's walkers are copies of each other, so all three are NaN for it, and its own
            ``summary`` has the error bars.
        """
        rows, stuck, mixing, judged = [], [], Mixing(), not self._is_of_a_population
        for beta in np.unique(self.beta):
            level = self.beta == beta
            keep = level & ~self.warmup
            accepted = self.accepted[:, keep]
            mixing = Mixing()
            if keep.any():
                samples = self._only(keep)
                mixing = samples._mixing() if judged else Mixing(float(samples.energy.mean()))
            rows.append(
                {
                    "beta": beta,
                    "steps": keep.sum(),
                    "acceptance": accepted.mean() if keep.any() else np.nan,
                    "shots": self.shots[level].sum(),
                    **dict(zip(("energy", "stderr", "ess", "rhat"), mixing, strict=False)),
                }
            )
            if judged and is_stuck(accepted):
                stuck.append(beta)
        warn_stuck(stuck)
        # An anneal passes quickly through most levels by design, so only the last one warns.
        if judged and np.isnan(mixing.samples):
            short = "The chains are too short to judge at the last beta."
            warnings.warn(f"{mixing.shortfall or short} Run more steps.", stacklevel=2)
        return Summary(rows, _COLUMNS)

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
