"""The record of a run."""

from __future__ import annotations

import warnings
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ..core import storage
from ..core.arrays import Array, finite
from ..core.extras import require
from .diagnostics import Summary, is_stuck, judge, warn_stuck

TRACE_VERSION = 1
CHECKPOINT_VERSION = 1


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
        assumed: Whether the kernel had to assume a bound, or a form of the noise.
        kernel: The name of the kernel.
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

    @property
    def clipped(self) -> int:
        """The number of clipped factors."""
        return int(self.clips.sum())

    @property
    def exact(self) -> bool:
        """Whether the kernel's target was exactly ``exp(-beta E)``: no assumption, no clipping.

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
            raise ValueError("The trace has no steps beyond warm-up.")
        nearest = levels[np.argmin(np.abs(np.log(levels / min(beta, levels[-1]))))]
        keep = (self.beta == nearest) & ~self.warmup
        return replace(
            self,
            **{name: getattr(self, name)[:, keep] for name in ("x", "energy", "accepted")},
            **{name: getattr(self, name)[keep] for name in ("beta", "warmup", "shots", "clips")},
        )

    def summary(self) -> Summary:
        """Return a table with a row for each beta, and warn of stuck or short chains.

        Returns:
            A mapping from column names to arrays, which prints as a table. ``beta``; ``steps``
            of one chain beyond warm-up; the mean ``energy`` and its ``stderr``; ``acceptance``;
            the least ``ess`` and the largest ``rhat`` over the parameters; and ``shots``, warm-up
            included. ``stderr``, ``ess`` and ``rhat`` are NaN for a level of under 40 steps or
            10 effective samples.
        """
        rows, stuck = [], []
        for beta in np.unique(self.beta):
            level = self.beta == beta
            keep = level & ~self.warmup
            accepted = self.accepted[:, keep]
            rows.append(
                {
                    "beta": beta,
                    "steps": keep.sum(),
                    "acceptance": accepted.mean() if keep.any() else np.nan,
                    "shots": self.shots[level].sum(),
                    **judge(self.x[:, keep], self.energy[:, keep]),
                }
            )
            if is_stuck(accepted):
                stuck.append(beta)
        warn_stuck(stuck)
        # An anneal passes quickly through most levels by design, so only the last one warns.
        if not rows or np.isnan(rows[-1]["ess"]):
            warnings.warn(
                "The chains are too short to judge at the last beta. Run more steps.", stacklevel=2
            )
        return Summary(rows)

    def to_xarray(self) -> Any:
        """Return an :class:`xarray.Dataset` with the dimensions ``chain`` and ``draw`` of ArviZ.

        ``x`` and ``energy`` are its variables; ``accepted``, ``beta`` and ``warmup`` are
        coordinates. Call :meth:`at` first, so that ArviZ sees a single distribution.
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
        """Write the trace to ``path``, atomically, as a versioned ``.npz`` archive."""
        storage.write(path, "trace", TRACE_VERSION, asdict(self))

    @classmethod
    def load(cls, path: storage.PathLike) -> Trace:
        """Read a file that :meth:`save` wrote, or the trace so far from a checkpoint."""
        kind, data = storage.read(path, {"trace": TRACE_VERSION, "checkpoint": CHECKPOINT_VERSION})
        try:
            return cls(**(data["trace"] if kind == "checkpoint" else data))
        except (KeyError, TypeError) as error:
            raise ValueError(f"{path} is damaged: it does not hold a whole trace.") from error
