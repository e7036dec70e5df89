"""The arguments of the annealer, checked."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from numbers import Real

import numpy as np
from qiskit_algorithms.utils import algorithm_globals

from ..core.arrays import Array, Seed, optional_whole, own_generator, whole
from ..core.energy import NoisyEnergy
from ..core.limits import check_limit
from ..core.storage import PathLike
from ..mcmc.kernels.base import Kernel
from ..mcmc.parallel import check_executor
from .callbacks import as_callback
from .cooling import as_betas
from .request import Request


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

    def __post_init__(self) -> None:
        if isinstance(self.energy, Real):
            raise TypeError(
                f"The first argument is the energy, not a number. For {self.energy} iterations, "
                f"write PPEAnnealer(maxiter={self.energy})."
            )
        if self.callback is not None:
            as_callback(self.callback)
        check_executor(self.executor)
        for name in ("steps", "max_shots", "max_jobs", "maxfev", "maxiter"):
            object.__setattr__(self, name, optional_whole(name, getattr(self, name)))
        object.__setattr__(self, "chains", whole("chains", self.chains))
        check_limit("chains", self.chains)
        check_limit("shots", self.max_shots or 0)
        if self.betas is not None:
            object.__setattr__(self, "betas", as_betas(self.betas))

    @property
    def request(self) -> Request:
        """The schedule and the budget."""
        limits = (self.max_shots, self.max_jobs, self.maxfev, self.maxiter)
        return Request(
            self.betas, self.steps, self.chains, *limits, parallel=self.executor is not None
        )

    def rng(self) -> np.random.Generator:
        """Return the generator of a new run."""
        if self.seed is None and algorithm_globals.random_seed is not None:
            return own_generator(algorithm_globals.random)
        return own_generator(self.seed)
