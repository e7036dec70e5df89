"""The stages of an anneal: pilot, cooling, choice, polish and the last measurement."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.ledger import BudgetExhausted, Cost
from ..core.measure import least_shots, measure
from ..mcmc.driver import Driver
from ..mcmc.kernels.base import MAX_ESTIMATES, State, check_size
from ..mcmc.kernels.difference import allows_differences
from ..mcmc.prior import informed
from ..mcmc.schedule import WARMUP_SHARE, Block, split_level
from . import choice
from .budget import Hints, Request, Shares, share_out
from .cooling import next_beta
from .gradient import FiniteProbe, Probe, ShiftProbe
from .pilot import look_around, warm_beta
from .polish import polish, scout

UNBUDGETED_FINAL = 0.04
"""Without a budget, the last measurement takes this share of what the steps took."""


class Anneal:
    """One anneal of a driver's chains. Making it spends nothing, and refuses what cannot run.

    Attributes:
        shares: What each stage may spend.
        idle: Whether there is nothing to optimize: no free parameter, or a constant energy.
    """

    def __init__(self, driver: Driver, request: Request) -> None:
        self.driver, self.request = driver, request
        self._source, self._ledger = driver.source, driver.ledger
        self._size = len(driver.space.free)
        low, high = driver.source.bounds()
        self.idle = not self._size or low == high
        self._hints = Hints()
        self.shares = self._share_out(request)
        if not self.idle:
            self._check()

    @property
    def _quiet(self) -> bool:
        """Whether the pilot found a function without noise, so that one call measures a point."""
        return self._source.is_function and not self._hints.blur

    def _share_out(self, request: Request) -> Shares:
        return share_out(request, self._source, self.driver.kernel, self.driver.space, self._hints)

    def step_shots(self, beta: float) -> float:
        """Return the shots that a step of all chains is expected to take, with today's tuning."""
        stepper = self.driver.prepare(beta)
        estimates = stepper.estimates * self.request.chains
        # A step beyond the limit is priced out of any automatic schedule.
        penalty = max(1.0, 2 * estimates / MAX_ESTIMATES) ** 8
        return estimates * stepper.batch_size * self._source.overhead * penalty

    def _check(self) -> None:
        request, driver = self.request, self.driver
        # An automatic schedule can start as hot, and so as cheap, as it must.
        beta = driver.tuning.beta / 8 if request.betas is None else float(request.betas[0])
        first = driver.prepare(beta)
        for later in () if request.betas is None else request.betas:
            check_size(driver.prepare(later), later, request.chains)
        # The first step may weigh two points, and its Poisson count may run high.
        estimates = 2 * first.estimates * request.chains
        estimates += 5 * math.sqrt(estimates)
        need = Cost(
            estimates * first.batch_size * self._source.overhead,
            request.chains if request.parallel else 1,
            (driver.kernel.points_per_step + 1) * request.chains,
        )

        limits = [n for n in ("max_shots", "max_jobs", "maxfev") if getattr(request, n) is not None]

        def fits(name: str, value: int | None) -> bool:
            alone: dict[str, Any] = {**dict.fromkeys(limits, 10**15), name: value}
            room = self._share_out(replace(request, **alone)).room
            return all(have >= wanted for have, wanted in zip(room, need, strict=True))

        for name in limits or ["max_shots"]:
            if not fits(name, getattr(request, name)):
                least = _least(partial(fits, name))
                given = getattr(request, name) or "its default"
                raise ValueError(
                    f"{name}={given} is too small a budget for the pilot, one step and the last "
                    f"measurement. The least that would do is {name}={least}."
                )

    def run(self, after_pilot: Callable[[dict[str, Any]], None] | None = None) -> dict[str, Any]:
        """Do every stage that is not done yet.

        Args:
            after_pilot: Sees the pilot's findings before the steps are paid for.

        Returns:
            ``x``, with ``fun`` and ``stderr`` from shots that had no say in choosing it.
        """
        driver, ledger = self.driver, self._ledger
        origin = {"x": driver.state.x[0], "reach": driver.space.reach}
        start = driver.once("start", lambda: origin)["x"]
        if self.idle:
            return driver.once("final", lambda: self._final(start, None))
        pilot = self.look_around()
        if after_pilot is not None and not driver.level:
            after_pilot(pilot)
        shares = self.shares

        # The steps may borrow a little from the polish, so that they seldom end early.
        later = shares.closing.plus(shares.polish._replace(shots=0.9 * shares.polish.shots))
        if shares.regroup.jobs:
            ledger.reserve = later if "regroup" in driver.notes else later.plus(shares.regroup)
            driver.run(self._schedule, round(0.65 * len(shares.steps)))
            ledger.reserve = later
            driver.once("regroup", lambda: self._regroup(start))
        ledger.reserve = later
        driver.run(self._schedule, len(shares.steps))

        ledger.reserve = last = Cost(shares.final, 1, 1)
        best = driver.once("choice", lambda: self._compare(self._candidates(start), 2.0))
        if shares.polish.jobs and driver.stopped != "callback":
            chosen = best["x"]
            ledger.reserve = Cost(shares.final + shares.compare, 4, 4)
            polished = driver.once("polish", lambda: self._polish(chosen, start))["x"]
            ledger.reserve = last
            rivals = np.array([polished, chosen, start])
            best = driver.once("check", lambda: self._compare(rivals, 2.5))
        ledger.reserve = Cost()
        return driver.once("final", lambda: self._final(best["x"], best))

    def look_around(self) -> dict[str, Any]:
        """Run the pilot if that is still to do, share the budget anew, and return its findings."""
        pilot = self.driver.once("pilot", self._pilot)
        self._hints = Hints(*pilot["hints"])
        self.shares = self._share_out(self.request)
        return pilot

    def _pilot(self) -> dict[str, Any]:
        driver, source, chains = self.driver, self._source, self.request.chains
        pilot = look_around(source, driver.space, driver.state.x[0], self.shares.pilot, driver.rng)
        tuning = informed(driver.tuning, source, pilot["start"], pilot["variance"])
        driver.tuning = replace(tuning, beta=1 / pilot["relief"])
        beta, step_shots = warm_beta(pilot, self._size), None
        # Few steps at a useful beta do more than many at one that is too hot.
        if source.is_function:
            useful = self.step_shots(4 * self._size / pilot["relief"]) / chains
            step_shots = 1 if useful == 1 else max(3.0, useful / 2)
        elif beta is not None:
            driver.tuning = replace(tuning, beta=3 / (pilot["mean"] - pilot["start"]))
            step_shots = 2 * self.step_shots(beta) / chains
        blur = pilot["variance"] / pilot["relief"] ** 2
        return {**pilot, "hints": Hints(step_shots, beta is not None, blur)}

    def _schedule(self, index: int) -> list[Block]:
        driver, request, shares, steps = self.driver, self.request, self.shares, self.shares.steps
        later = shares.closing.shots + shares.polish.shots
        later += 0 if "regroup" in driver.notes else shares.regroup.shots
        shots = shares.shots - self._ledger.shots - later
        count = int(steps[index])
        if request.betas is not None:
            beta = float(request.betas[index])
            if request.steps is None:
                # A later level's price is still rough, so a few of them stand for the rest.
                ahead = request.betas[index:]
                sampled = ahead[np.linspace(0, len(ahead) - 1, min(len(ahead), 8)).astype(int)]
                price = len(ahead) * np.mean([self.step_shots(b) for b in sampled])
                count = int(min(count, max(1, 0.95 * shots / price)))
        elif index == 0:
            pilot = driver.notes["pilot"]
            beta = warm_beta(pilot, self._size) or 1 / pilot["relief"]
            while beta > 1 / pilot["relief"] and self.step_shots(beta) * steps.sum() > shots:
                beta /= 1.2
            while beta > 1e-3 / pilot["relief"] and self.step_shots(beta) * 10 > shots:
                beta /= 1.2
        else:
            visited = driver.recorder.columns()["beta"]
            beta = next_beta(
                index,
                steps,
                first=visited[0],
                previous=visited[-1],
                size=self._size,
                shots=shots,
                cost=self.step_shots,
            )
        tunes = driver.kernel.tunes(self._source) or self._source.adapts
        warmup = min(math.ceil(WARMUP_SHARE * count), count - 1) if tunes else 0
        return split_level(beta, count, warmup, self._size)

    def _compare(self, points: Array, margin: float) -> dict[str, Any]:
        points = choice.distinct(points)
        shots = self.shares.compare
        if math.isinf(self.shares.shots) or self.driver.stopped == "callback":
            shots = max(self._unbudgeted() / 2, len(points) * least_shots(self._source))
        try:
            winner, found = choice.compare(
                self._source, points, len(points) if self._quiet else shots, margin, self.driver.rng
            )
        except BudgetExhausted:
            return {"x": points[0], "fun": math.nan, "stderr": math.nan}
        return {"x": points[winner], "fun": found.mean[winner], "stderr": found.stderr[winner]}

    def _regroup(self, start: Array) -> dict[str, Any]:
        """Look back over the hot steps for the best basin, and move the worst chain there."""
        driver, shares = self.driver, self.shares
        if driver.stopped == "callback" or not driver.recorder.length:
            return {}
        columns, x = driver.recorder.columns(), driver.state.x.copy()
        order = self._ranking()
        lowest = self._pilot_points()
        if count := shares.scouts.starts:
            visited = choice.best_samples(columns, count // 3)
            fresh = driver.space.scatter(start, count, driver.rng)
            starts = choice.distinct(np.concatenate([x[order[:1]], visited, lowest, fresh]))
            probe = ShiftProbe(self._source, driver.space, exact=False)
            winner = scout(probe, starts[:count], shares.scouts, shares.regroup.shots, driver.rng)
        else:
            rivals = [x[order[:1]], choice.best_samples(columns, 3), lowest[:2], start[None]]
            winner = self._compare(np.concatenate(rivals), 1.0)["x"]
        if not (winner == x).all(axis=1).any():
            x[order[-1]] = winner
            driver.state = State.at(x)
        return {"x": winner}

    def _pilot_points(self) -> Array:
        """Return the pilot's points from the lowest to the highest."""
        pilot = self.driver.notes["pilot"]
        points: Array = pilot["points"][np.argsort(pilot["energies"])]
        return points

    def _ranking(self) -> Array:
        """Return the chains from the lowest recent energy to the highest."""
        energy = self.driver.recorder.columns()["energy"]
        return np.argsort(energy[-max(1, len(energy) // 8) :].mean(axis=0))

    def _candidates(self, start: Array) -> Array:
        """Return the points worth comparing, the most promising first."""
        driver = self.driver
        if not driver.recorder.length:
            return start[None]
        columns, order = driver.recorder.columns(), self._ranking()
        regrouped = driver.notes.get("regroup")
        # A start that beat every random point is the safest place for a polish to begin.
        trusted = driver.notes["pilot"]["leads"] and self.shares.polish.jobs
        fitted = choice.fitted_minimum(columns, int(order[0]), driver.space)
        return np.array(
            [
                *([start] if trusted else []),
                *([] if fitted is None else [fitted]),
                *choice.basin_averages(columns, self._source, driver.space)[order],
                *driver.state.x[order],
                *choice.best_samples(columns, 2),
                regrouped["x"] if regrouped else self._pilot_points()[0],
                start,
            ]
        )

    def _polish(self, x: Array, start: Array) -> dict[str, Any]:
        source, space, pilot = self._source, self.driver.space, self.driver.notes["pilot"]
        rounds, shots = int(self.shares.polish.jobs), self._ledger.left.shots
        probe: Probe
        if allows_differences(source):
            probe = ShiftProbe(source, space, exact=True)
        else:
            probe = FiniteProbe(source, space, pilot["variance"], pilot["relief"], max(shots, 1))
        anchor = start if self._hints.warm else None
        return {"x": polish(probe, x, rounds, shots, self.driver.rng, anchor)}

    def _unbudgeted(self) -> float:
        least = 100 if self._source.is_function else 500 * least_shots(self._source)
        return max(UNBUDGETED_FINAL * self._ledger.shots, least)

    def _final(self, x: Array, compared: dict[str, Any] | None) -> dict[str, Any]:
        source = self._source
        low, high = source.bounds()
        if low == high:
            return {"x": x, "fun": low, "stderr": 0.0, "fresh": True}
        shots = self.shares.shots - self._ledger.shots
        if math.isinf(shots) or self.driver.stopped == "callback":
            shots = min(shots, self._unbudgeted())
        source.retune()
        try:
            found = measure(source, x[None], 1 if self._quiet else shots, self.driver.rng)
        except BudgetExhausted:
            if compared is None:
                raise
            return {**compared, "fresh": False}
        return {"x": x, "fun": found.mean[0], "stderr": found.stderr[0], "fresh": True}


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
