"""An anneal as its list of stages. Only the two stages of steps make the trace."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.frozen import check_noise
from ..core.ledger import BudgetExhausted, Cost
from ..core.measure import least_shots, report, rough_shots
from ..descent import choice
from ..descent.descent import FEW_PARAMETERS, best_restart, descend
from ..descent.gradient import FiniteProbe, Probe, ShiftProbe
from ..descent.plain import SINUSOID_TEST, is_sinusoid, quasi_newton, sweep_sinusoids
from ..mcmc.kernels.difference import PoissonDifference, allows_differences
from ..mcmc.prior import informed
from .anneal import Anneal
from .budget import NOISELESS_REPEATS, Shares
from .candidates import candidates, is_trapped, restart_points, still_hot
from .findings import Hints, Pilot, Point
from .levels import plan_level
from .pilot import look_around, warm_beta
from .resume.extension import adopt_budget, pooled

UNBUDGETED_FINAL = 0.04
"""Without a budget, the last measurement takes this share of what the steps took."""

_MITIGATED_FINAL = 10
"""It takes this many times as much with mitigation."""

_MARGIN, _FIT_MARGIN = 2.0, 3.0
"""The standard errors by which a rival must beat the favourite. A fit to slopes is far sharper than
the comparison, and at the first margin one of its rivals would win by chance in one run in ten."""

_HOT_SHARE = 0.65
"""The share of the levels that come before the restart. Basins have formed by then."""


def pilot(anneal: Anneal) -> Pilot:
    """Measure the noise and the energy range, and tune the chains to them."""
    driver, source, shares = anneal.driver, anneal.source, anneal.shares
    found = look_around(source, driver.space, driver.state.x[0], shares.pilot, driver.rng)
    anneal.ledger.reserve = source.bill(shares.closing.plus(anneal.first_step()))
    frozen = check_noise(source, found.points[-2:], noisy=found.variance > 0, rng=driver.rng)
    if frozen:
        driver.mark_inexact()
    tuning = informed(driver.tuning, source, found.start, found.variance)
    driver.tuning = replace(tuning, beta=1 / found.energy_range)
    beta, step_shots = warm_beta(found, anneal.size), None
    # Few steps at a useful beta do more than many at one that is too hot.
    if not tuning.variance:
        step_shots = anneal.step_shots(driver.tuning.beta) / anneal.request.chains
    elif not isinstance(driver.kernel, PoissonDifference):
        useful = anneal.step_shots(4 * anneal.size / found.energy_range) / anneal.request.chains
        step_shots = max(3.0, useful / 2)
    elif beta is not None:
        driver.tuning = replace(tuning, beta=3 / max(found.mean - found.start, found.energy_range))
        step_shots = 2 * anneal.step_shots(beta) / anneal.request.chains
    hints = Hints(step_shots, beta is not None, tuning.variance / found.energy_range**2, frozen)
    return found._replace(hints=hints)


def steps(share: float, anneal: Anneal) -> int:
    """Cool the chains until this share of the levels is done."""
    anneal.driver.run(partial(plan_level, anneal), round(share * len(anneal.shares.steps)))
    return anneal.driver.recorder.length


def restart(anneal: Anneal) -> Point:
    """Look for a better basin than the chains', and move the worst chain there."""
    driver, shares, seen = anneal.driver, anneal.shares, anneal.pilot
    if not shares.restarts.starts or driver.stopped == "callback" or not driver.recorder.length:
        return Point(seen.points[np.argmin(seen.energies)])
    probe = ShiftProbe(anneal.source, driver.space, rough=True)
    shots = max(min(shares.restart.shots, anneal.ledger.left.shots), 1)
    winner = best_restart(probe, restart_points(anneal), shares.restarts, shots, driver.rng)
    x = driver.state.x.copy()
    if not (winner == x).all(axis=1).any():
        x[choice.ranking(driver.recorder)[-1]] = winner
        driver.move(x)
    return Point(winner)


def choose(anneal: Anneal) -> Point:
    """Choose where to descend from, or the result if there is no descent."""
    compares, hot = anneal.shares.comparison.jobs, still_hot(anneal)
    if hot and (anneal.size > FEW_PARAMETERS or (anneal.pilot.leads and not compares)):
        return Point(anneal.findings.origin.x)
    if not compares and (hot or is_trapped(anneal)):
        # On a few parameters, the pilot has seen every basin.
        return Point(anneal.pilot.points[np.argmin(anneal.pilot.energies)])
    points = candidates(anneal)
    return _compare(anneal, points) if compares else Point(points[0])


def descent(anneal: Anneal) -> Point:
    """Follow measured gradients from the chosen point to the floor of its basin."""
    source, driver, chosen = anneal.source, anneal.driver, best_so_far(anneal)
    left = source.capacity(anneal.ledger.left)
    rounds = int(min(anneal.shares.descent.jobs, left.jobs))
    if rounds < 1 or left.shots < 1 or driver.stopped == "callback":
        return chosen
    if allows_differences(source):
        probe, anchor = ShiftProbe(source, driver.space, rough=False), _anchor(anneal)
        near = anchor is not None or anneal.shares.restarts.starts > 0
        return Point(_descend(anneal, probe, rounds, left.shots, near=near))
    if anneal.noiseless:
        return Point(quasi_newton(source, driver.space, chosen.x, driver.rng, anneal.watch))
    end = _sweep_if_sinusoid(anneal) or _descend_by_differences(anneal, rounds)
    # Both rest on a guess about the function, so their end has to stand against their beginning.
    anneal.ledger.reserve = source.bill(anneal.shares.closing.less(anneal.shares.comparison))
    return _compare(anneal, np.array([end.x, chosen.x]))


def _anchor(anneal: Anneal) -> Array | None:
    """Return a point that is known to be good: the result before an extension, or a warm start."""
    if anneal.findings.earlier is not None:
        return best_so_far(anneal).x
    return anneal.findings.origin.x if anneal.pilot.hints.warm else None


def _descend(anneal: Anneal, probe: Probe, rounds: int, shots: float, *, near: bool) -> Array:
    start, anchor, rng = best_so_far(anneal).x, _anchor(anneal), anneal.driver.rng
    return descend(probe, start, rounds, shots, rng, near=near, anchor=anchor, watch=anneal.watch)


def _sweep_if_sinusoid(anneal: Anneal) -> Point | None:
    source, driver, start = anneal.source, anneal.driver, best_so_far(anneal).x
    space, variance, rng = driver.space, driver.tuning.variance, driver.rng
    left = source.capacity(anneal.ledger.left)
    # Each move of a sweep is a request of its own, and the test must leave enough for the moves.
    if not source.tariff.free_jobs or left.jobs < left.shots or left.shots < 2 * SINUSOID_TEST:
        return None
    with contextlib.suppress(BudgetExhausted):
        if is_sinusoid(source, space, start, variance, rng):
            shots = source.capacity(anneal.ledger.left).shots
            return Point(sweep_sinusoids(source, space, start, shots, variance, rng, anneal.watch))
    return None


def _descend_by_differences(anneal: Anneal, rounds: int) -> Point:
    source, driver = anneal.source, anneal.driver
    shots = max(source.capacity(anneal.ledger.left).shots, 1)
    variance, energy_range = driver.tuning.variance, anneal.pilot.energy_range
    probe = FiniteProbe(source, driver.space, variance, energy_range, shots)
    return Point(_descend(anneal, probe, rounds, shots, near=True))


def final(anneal: Anneal) -> Point:
    """Measure the best point with all shots that are left, which had no say in choosing it."""
    source, best = anneal.source, best_so_far(anneal)
    best = best._replace(x=_nearest_copy(anneal, best.x))
    low, high = source.bounds()
    if low == high:
        return Point(best.x, low, 0.0, fresh=True)
    shots = anneal.shares.shots - anneal.ledger.shots
    if math.isinf(shots) or anneal.driver.stopped == "callback":
        shots = min(
            shots, _unbudgeted(anneal) * (_MITIGATED_FINAL if source.tariff.mitigates else 1)
        )
    source.retune()
    try:
        shots = NOISELESS_REPEATS if anneal.noiseless else shots
        found = report(
            source, best.x, max(shots, source.tariff.report_cost.shots), anneal.driver.rng
        )
    except BudgetExhausted:
        if anneal.idle:
            raise
        return pooled(best._replace(fresh=False), anneal.findings.earlier)
    if anneal.noiseless and found.stderr:
        anneal.driver.mark_inexact()
    if not anneal.idle and anneal.pilot.hints.frozen:
        found = found._replace(stderr=math.nan, raw_stderr=math.nan)
    point = Point(
        best.x, found.value, found.stderr, True, found.raw, found.raw_stderr, found.message
    )
    return pooled(point, anneal.findings.earlier)


def _nearest_copy(anneal: Anneal, x: Array) -> Array:
    """Return the point with the same energy that lies nearest the start, since chains wind."""
    periods, space = anneal.driver.periods, anneal.driver.space
    turns = np.round((x - anneal.findings.origin.x) / periods)
    nearest = x - turns * np.where(np.isfinite(periods), periods, 0)
    return np.where((nearest >= space.low) & (nearest <= space.high), nearest, x)


class Stage(NamedTuple):
    """One stage of an anneal.

    Attributes:
        name: Its field of :class:`Findings`.
        label: What the progress bar calls it.
        run: Returns its result.
        keeps: Returns the work that it must leave for later stages.
    """

    name: str
    label: str
    run: Callable[[Anneal], object]
    keeps: Callable[[Shares], Cost]


def _after_steps(shares: Shares) -> Cost:
    # The steps may borrow a little from the descent, so that they seldom end early.
    return shares.closing.plus(shares.descent._replace(shots=0.97 * shares.descent.shots))


def _after_descent(shares: Shares) -> Cost:
    # Its own comparison holds two points, where a full one holds about eight.
    return shares.closing.less(Cost(shots=0.75 * shares.comparison.shots))


STAGES = (
    Stage("pilot", "first look", pilot, lambda s: Cost()),
    Stage("hot_steps", "", partial(steps, _HOT_SHARE), lambda s: _after_steps(s).plus(s.restart)),
    Stage("restart", "restarts", restart, _after_steps),
    Stage("cold_steps", "", partial(steps, 1.0), _after_steps),
    Stage("choice", "comparing", choose, lambda s: s.final),
    Stage("descent", "descent", descent, _after_descent),
    Stage("final", "measuring", final, lambda s: Cost()),
)


def run_stages(anneal: Anneal, stages: tuple[Stage, ...] = STAGES) -> None:
    """Run each stage that has no result yet. With nothing to optimize, only measure the start."""
    while True:
        adopt_budget(anneal)
        found = anneal.findings
        due = (
            s
            for s in stages
            if getattr(found, s.name) is None and (s.run is final or not anneal.idle)
        )
        if (stage := next(due, None)) is None:
            return
        anneal.driver.announce(stage.label)
        anneal.ledger.reserve = anneal.source.bill(stage.keeps(anneal.shares))
        anneal.driver.note(replace(found, **{stage.name: stage.run(anneal)}))  # type: ignore[arg-type]


def best_so_far(anneal: Anneal) -> Point:
    """Return the result of the latest stage that chose a point."""
    found = anneal.findings
    return found.final or found.descent or found.choice or Point(found.origin.x)


def best_unmeasured(anneal: Anneal) -> Point:
    """Return the best point of a run that has ended early, without spending anything."""
    driver = anneal.driver
    if anneal.latest is not None and anneal.findings.descent is None:
        return Point(anneal.latest)
    if anneal.findings.choice is not None or not driver.recorder.length:
        return best_so_far(anneal)
    if anneal.noiseless:
        steps = driver.recorder.steps()
        lowest = np.unravel_index(np.nanargmin(steps.energy), steps.energy.shape)
        return Point(steps.x[lowest], float(steps.energy[lowest]), 0.0)
    return Point(candidates(anneal)[0])


def _compare(anneal: Anneal, points: Array) -> Point:
    points, source, shares = choice.distinct(points), anneal.source, anneal.shares
    shots = shares.comparison.shots
    if anneal.noiseless:
        shots = len(points)
    elif math.isinf(shares.shots) or anneal.driver.stopped == "callback":
        shots = max(_unbudgeted(anneal) / 2, len(points) * least_shots(source))
    margin = _FIT_MARGIN if isinstance(anneal.driver.kernel, PoissonDifference) else _MARGIN
    try:
        winner, found = choice.compare(source, points, shots, margin, anneal.driver.rng)
    except BudgetExhausted:
        return Point(points[0])
    return Point(points[winner], found.mean[winner], found.stderr[winner])


def _unbudgeted(anneal: Anneal) -> float:
    return max(UNBUDGETED_FINAL * anneal.ledger.shots, rough_shots(anneal.source))
