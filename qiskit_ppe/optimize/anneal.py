"""What the stages of one anneal share: the chains, the request and the budget's shares."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ..core.arrays import Array
from ..core.ledger import Cost
from ..core.limits import check_steps
from ..mcmc.driver import Driver
from ..mcmc.kernels.base import MAX_ESTIMATES, check_size
from .budget import Shares, share_out
from .findings import Findings, Hints, Origin, Pilot
from .request import Request

_NO_LIMIT = 10**15


class Anneal:
    """One anneal of a driver's chains. Making it spends nothing, and refuses what cannot run.

    Attributes:
        wanted: What the user asks now.
        latest: Where the descent stands, for the result of a run that ends within it.
        size: The number of free parameters.
        idle: Whether there is nothing to optimize: no free parameter, or a constant energy.
    """

    def __init__(self, driver: Driver, request: Request) -> None:
        self.driver, self.wanted = driver, request
        self.source, self.ledger = driver.source, driver.ledger
        self.latest: Array | None = None
        self.size = len(driver.space.free)
        low, high = driver.source.bounds()
        self.idle = not self.size or low == high
        driver.findings = Findings(Origin(driver.state.x[0], driver.space.reach), request.limits)
        if not self.idle:
            self._refuse_small_budget()
            steps = self.shares.steps.sum(dtype=float)
            check_steps(1 if request.has_budget else steps, *driver.state.x.shape)

    @property
    def findings(self) -> Findings:
        """The results of the stages that are done."""
        findings: Findings = self.driver.findings
        return findings

    @property
    def request(self) -> Request:
        """What the user asked, with a checkpoint's limits until its jobs have been taken up."""
        limits = self.findings.limits
        return (
            self.wanted
            if limits == self.wanted.limits
            else replace(self.wanted, **limits._asdict())
        )

    @property
    def pilot(self) -> Pilot:
        """The pilot's result, for the stages after it."""
        assert self.findings.pilot is not None
        return self.findings.pilot

    @property
    def shares(self) -> Shares:
        """What each stage may spend, by what is known so far."""
        return self._share_out(self.request)

    @property
    def noiseless(self) -> bool:
        """Whether all repeated estimates have agreed, in the pilot and in every step since."""
        return self.findings.pilot is not None and not self.driver.tuning.variance

    def watch(self, x: Array) -> None:
        """Note where the descent stands."""
        self.latest = x

    def step_shots(self, beta: float) -> float:
        """Return the shots that a step of all chains is expected to take, with today's tuning."""
        stepper = self.driver.prepare(beta)
        estimates = stepper.estimates * self.request.chains
        # A step beyond the limit is priced out of any automatic schedule.
        penalty = max(1.0, 2 * estimates / MAX_ESTIMATES) ** 8
        return estimates * stepper.batch_size * self.source.tariff.overhead * penalty

    def first_step(self) -> Cost:
        """Return the most work that the cheapest first step is likely to take."""
        request, driver = self.request, self.driver
        # An automatic schedule can start as hot, and so as cheap, as it must.
        beta = driver.tuning.beta / 8 if request.betas is None else float(request.betas[0])
        first = driver.prepare(beta)
        # The first step may weigh two points, and its Poisson count may run high.
        estimates = 2 * first.estimates * request.chains
        estimates += 5 * math.sqrt(estimates)
        return Cost(
            estimates * first.batch_size * self.source.tariff.overhead,
            request.chains if request.parallel else 1,
            (driver.kernel.points_per_step + 1) * request.chains,
        )

    def _share_out(self, request: Request) -> Shares:
        hints = Hints() if self.findings.pilot is None else self.pilot.hints
        return share_out(request, self.source, self.driver.kernel, self.driver.space, hints)

    def _refuse_small_budget(self) -> None:
        request, need = self.request, self.first_step()
        for beta in () if request.betas is None else request.betas:
            check_size(self.driver.prepare(beta), beta, request.chains)
        limits = [n for n in ("max_shots", "max_jobs", "maxfev") if getattr(request, n) is not None]

        def fits(name: str, value: int | None) -> bool:
            alone = {**dict.fromkeys(limits, _NO_LIMIT), name: value}
            room = self._share_out(replace(request, **alone)).room  # type: ignore[arg-type]
            return all(have >= wanted for have, wanted in zip(room, need, strict=True))

        for name in limits or ["max_shots"]:
            if not fits(name, getattr(request, name)):
                least = _least(partial(fits, name))
                given = getattr(request, name) or "its default"
                raise ValueError(
                    f"{name}={given} is too small a budget for the pilot, one step and the last "
                    f"measurement. The least that would do is {name}={least}."
                )


def _least(fits: Callable[[int], bool]) -> int:
    """Return the least whole number that fits, by doubling and then bisection."""
    high = 1
    while not fits(high) and high < 10**18:
        high *= 2
    low = high // 2
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if fits(middle) else (middle, high)
    return high
