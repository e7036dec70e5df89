"""The arguments of the annealer, checked."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from qiskit_algorithms.utils import algorithm_globals

from ..core.arrays import Array, Seed, as_generator, finite, optional_whole, whole
from ..core.energy import NoisyEnergy
from ..core.ledger import Cost
from ..core.limits import check_limit, check_scale
from ..core.storage import PathLike, as_path
from ..mcmc.kernels.base import Kernel
from ..mcmc.parallel import check_executor
from ..optimize.request import Limits, Request
from .callbacks import Callbacks


@dataclass(frozen=True, eq=False)
class Settings:
    """The fields are the arguments of :class:`~qiskit_ppe.PPEAnnealer`."""

    energy: NoisyEnergy | None
    kernel: Kernel | None
    betas: Array | None
    steps: int | None
    chains: int
    max_shots: int | None
    max_jobs: int | None
    maxfev: int | None
    maxiter: int | None
    seed: Seed
    callback: Callable[..., object] | None
    progress: bool | None
    checkpoint: PathLike | None
    executor: Executor | None
    tol: float | None
    final_share: float | None
    trace_share: float | None
    samples: int | None = None

    def __post_init__(self) -> None:
        if isinstance(self.energy, Real):
            raise TypeError(
                f"The first argument is the energy, not a number. For {self.energy} iterations, "
                f"write PPEAnnealer(maxiter={self.energy})."
            )
        Callbacks().plus(self.callback)
        check_executor(self.executor)
        for name in ("steps", "max_shots", "max_jobs", "maxfev", "maxiter", "samples"):
            object.__setattr__(self, name, optional_whole(name, getattr(self, name)))
        object.__setattr__(self, "chains", whole("chains", self.chains))
        check_limit("chains", self.chains)
        check_limit("shots", self.max_shots or 0)
        if self.betas is not None:
            object.__setattr__(self, "betas", _as_betas(self.betas))
        if self.tol is not None and finite("tol", self.tol) <= 0:
            raise ValueError(f"tol must be positive, not {self.tol}.")
        shares = {name: getattr(self, name) for name in ("final_share", "trace_share")}
        for name, share in shares.items():
            least = 0 if name == "trace_share" else sys.float_info.min
            if share is not None and not least <= finite(name, share) < 1:
                raise ValueError(f"{name} must lie between 0 and 1, not {share}.")
        if sum(filter(None, shares.values())) >= 1:
            raise ValueError("final_share and trace_share leave no shots to find the minimum.")
        self._check_chain()

    def _check_chain(self) -> None:
        """Refuse wishes for the chain that contradict each other."""
        wishes = [name for name in ("samples", "betas", "steps") if getattr(self, name) is not None]
        if self.trace_share == 0 and wishes:
            raise ValueError(f"trace_share=0 turns the chain off, so {wishes[0]} cannot be set.")
        if self.samples and (self.steps or (self.betas is not None and len(self.betas) > 1)):
            raise ValueError(
                "samples takes the place of steps, and of all but one beta. Leave steps out, and "
                "give betas=[beta] or none."
            )

    @property
    def request(self) -> Request:
        """The schedule and the budget."""
        budgets = (self.max_shots, self.max_jobs, self.maxfev, self.maxiter)
        limits = Limits(*budgets, self.tol, self.final_share, self.trace_share)
        parts = (
            self.executor is not None,
            limits._replace(samples=self.samples),
            self.kernel is None,
        )
        if self.samples and self.betas is not None:
            return Request(None, None, self.chains, *parts, hold_beta=float(self.betas[0]))
        return Request(self.betas, self.steps, self.chains, *parts)

    @property
    def repeatable(self) -> dict[str, Any]:
        """The arguments that shape a run, without those that only watch, store or spread it."""
        others = ("energy", "callback", "progress", "checkpoint", "executor")
        return {name: value for name, value in vars(self).items() if name not in others}

    @property
    def resumes(self) -> bool:
        """Whether there is a checkpoint to go on from."""
        return self.checkpoint is not None and as_path(self.checkpoint).exists()

    def share(self, spent: Cost, parts: int = 1) -> Settings:
        """Return the settings whose limits are an equal part of what this spending leaves."""
        shots, jobs, maxfev = (
            None if math.isinf(each) else max(int(each / parts), 1)
            for each in self.request.limits.given.less(spent)
        )
        return replace(self, max_shots=shots, max_jobs=jobs, maxfev=maxfev)

    def whole_seed(self) -> int:
        """Return the seed if it is a number, and otherwise draw one that a result can record."""
        seed = self.seed
        if seed is None and algorithm_globals.random_seed is not None:
            seed = algorithm_globals.random
        rng = as_generator(seed)
        return int(seed if isinstance(seed, int | np.integer) else rng.integers(2**63))


def _as_betas(betas: Any) -> Array:
    try:
        values = np.atleast_1d(np.array(betas, dtype=float))
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"betas must be numbers, not {betas!r}.") from None
    if values.ndim != 1 or not values.size or not (np.isfinite(values) & (values > 0)).all():
        raise ValueError(f"betas must be one or more positive, finite numbers, not {betas!r}.")
    for beta in (values.min(), values.max()):
        check_scale("One of the betas", beta)
    if (falls := np.flatnonzero(np.diff(values) < 0)).size:
        i = falls[0]
        raise ValueError(f"betas must not fall, but {values[i]:g} comes before {values[i + 1]:g}.")
    return values
