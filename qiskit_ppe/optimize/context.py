"""What every stage works with. None of it is replaced during a run."""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..core.arrays import Array
from ..core.energy import Source
from ..core.ledger import Cost
from ..core.shift_rule import Spectrum
from ..core.space import Space
from ..mcmc.driver import Driver
from ..mcmc.kernels.base import MAX_ESTIMATES, Kernel
from .budget import NAMES
from .convergence import Goal
from .monitor import Monitor
from .request import Limits, Request

FEW_PARAMETERS = 4
"""A chain or a survey can cover the whole landscape of so few parameters."""

TRACE_SHARE = 0.06
"""The chain's share of the shots, for each of a few parameters or for all of many."""

HOTTER = 8
"""To be cheap, an automatic schedule may start so many times hotter than the landscape's range."""

_COLDER = np.geomspace(1, 1e12, 300)
"""The betas that are priced, as multiples of the warmest. Each is a tenth colder than the last."""


@dataclass(frozen=True, eq=False)
class Context:
    """The chains with their source, what the user asked, and who watches."""

    driver: Driver
    request: Request
    monitor: Monitor

    @property
    def source(self) -> Source:
        """The energy."""
        return self.driver.source

    @property
    def space(self) -> Space:
        """The bounds."""
        return self.driver.space

    @property
    def rng(self) -> np.random.Generator:
        """The source of all randomness."""
        return self.driver.rng

    @property
    def size(self) -> int:
        """The number of free parameters."""
        return len(self.space.free)

    @property
    def spectra(self) -> Sequence[Spectrum]:
        """The frequencies from which the run takes its picture of the landscape; or none."""
        return self.source.structure.ideal_spectra or ()

    @property
    def free_spectra(self) -> list[Spectrum]:
        """Those of the free parameters."""
        return [self.spectra[axis] for axis in self.space.free] if self.spectra else []

    @property
    def steps_per_request(self) -> float:
        """The steps that the run's kernel takes with one request."""
        return self.driver.kernel.steps_per_request(self.source, self.space)

    @property
    def radians(self) -> Array:
        """How far each parameter moves for one radian of its typical wave."""
        if self.source.structure.spectra is None:
            return self.space.reach / np.pi
        return np.array([1 / spectrum.typical for spectrum in self.spectra])

    @property
    def has_shared_angles(self) -> bool:
        """Whether some parameter turns many gates, as in QAOA."""
        return any(spectrum.shared for spectrum in self.spectra)

    @property
    def has_excitations(self) -> bool:
        """Whether the parameters turn excitations, as in UCCSD, and not single rotations."""
        return not self.has_shared_angles and any(each.order > 1 for each in self.spectra)

    @property
    def idle(self) -> bool:
        """Whether there is nothing to optimize: no free parameter, or a constant energy."""
        low, high = self.source.bounds()
        return not self.size or low == high

    @property
    def goal(self) -> Goal:
        """What the user wants of the reported energy."""
        return self.request.goal(self.source)

    @property
    def left(self) -> Cost:
        """The work that the present stage can still pay for."""
        return Cost(
            *(max(each, 0) for each in self.source.prices.capacity(self.source.ledger.left))
        )

    @property
    def shots_left(self) -> float:
        """The shots that the present stage may spend, or the default budget if none is set."""
        shots = self.left.shots
        return shots if math.isfinite(shots) else self.request.default_shots(self.source, self.size)

    @property
    def usual_shots(self) -> float:
        """The default budget of a run without ``tol``."""
        scale = self.source.prices.scale
        return self.request.chains * (scale.base + scale.per_parameter * self.size)

    @property
    def trace_share(self) -> float:
        """The chain's share of the shots on a circuit."""
        size, given = self.size, self.request.limits.trace_share
        return TRACE_SHARE * (size if size <= FEW_PARAMETERS else 1) if given is None else given

    def lacking(self, work: Cost) -> tuple[str, ...]:
        """Return the arguments whose limits keep the present stage from this work."""
        prices, limits = self.source.prices, self.request.limits
        short = np.greater(prices.bill(work), self.source.ledger.left)
        names = [name for name, is_short in zip(NAMES, short, strict=True) if is_short]
        if names == ["max_shots"] and not limits.max_shots:
            # The default budget is at its end, which a function's user knows as calls.
            return ("max_shots" if prices.call_size is None else "maxfev",)
        return tuple(names)

    def under(self, limits: Limits) -> Context:
        """Return the context of a run with these limits."""
        return replace(self, request=replace(self.request, limits=limits))

    def step_shots(self, beta: float, kernel: Kernel | None = None) -> float:
        """Return the shots that a step of all chains is expected to take, with today's tuning."""
        stepper = self.driver.prepare(beta, kernel)
        estimates = stepper.estimates * self.request.chains
        if estimates > MAX_ESTIMATES / 2:
            return math.inf
        return estimates * stepper.batch_size * self.source.prices.overhead

    def coldest_beta(self, shots: float, warmest: float, kernel: Kernel | None = None) -> float:
        """Return the coldest beta whose step takes these shots, or no more than the warmest's."""
        betas, price = (warmest * _COLDER).tolist(), partial(self.step_shots, kernel=kernel)
        if math.isinf(least := price(warmest)):
            return warmest
        return float(betas[max(bisect(betas, max(shots, least), key=price) - 1, 0)])

    def first_step(self) -> Cost:
        """Return the most work that the cheapest first step is likely to take."""
        request, driver = self.request, self.driver
        beta = driver.tuning.beta / HOTTER if request.betas is None else float(request.betas[0])
        first = driver.prepare(beta)
        # The first step may weigh two points, and its Poisson count may run high.
        estimates = 2 * first.estimates * request.chains
        estimates += 5 * math.sqrt(estimates)
        return Cost(
            estimates * first.batch_size * self.source.prices.overhead,
            request.chains if request.parallel else 1,
            (driver.kernel.points_per_step + 1) * request.chains,
        )
