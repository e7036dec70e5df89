"""Cools the exact chain, over the user's betas or as far as its shots allow."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.ledger import Cost
from ...descent.estimate import Estimate
from ...mcmc.schedule import WARMUP_SHARE, Block
from ..budget import REST, Allowance, Need
from ..context import Context
from ..findings import Findings
from ..route import ANNEAL_PART, FEW_PARAMETERS, TRACE_SHARE, trace_share
from .basin import chain_points

_SWEEPS, _SWEEPS_ALONE = 10, 400
"""The steps for each parameter of an anneal that a search and a hold follow, and of any other."""

_WALK_SHARE = 0.3
"""The chain's share of a function's evaluations, where no noise makes it dear to find the basin."""

_LEVELS = 20
"""The betas of an automatic schedule, if there are steps enough for ten or more at each."""

_LAST_SHARE = 0.25
"""The share of the steps that such a schedule spends at its last beta, if no hold follows."""

_FOLLOWING = 40
"""The steps for each parameter that a chain needs to follow a rise of beta by the factor e."""

_PRICED_AT = np.log([1, 3, 10, 100, 1e4, 1e11])
"""A step is priced at these multiples of the present beta, and interpolated between them."""


def need(context: Context, findings: Findings) -> Need:
    """Ask for the chain's share, or for as many requests as its steps take."""
    request, route, first = context.request, findings.way, context.first_step()
    if request.limits.trace_share == 0 or request.hold_beta:
        return Need()
    if "fit" in route.stages:
        # The user's betas have a price that no share can change.
        takes_all = request.betas is not None or _share(context, findings) == 1
        rest = route.part(1 / 2) if "descent" in route.stages else REST
        wanted = rest._replace(shots=math.inf if takes_all else _shots(context, findings))
        return Need(Cost(), wanted, _steps(context, findings, route.work))
    room = route.part(_share(context, findings))
    steps = _steps(context, findings, room)
    if _holds(findings) and not (context.driver.kernel.roams and steps >= 2 * context.size):
        return Need()
    requests = max(math.ceil(steps / context.steps_per_request), 1)
    shots = max(room.shots, first.shots)
    return Need(wanted=Cost(shots, requests * first.jobs, max(steps, 1) * first.evaluations))


def _share(context: Context, findings: Findings) -> float:
    """Return the anneal's share of the run."""
    given, route = context.request.limits.trace_share, findings.way
    if "fit" in route.stages:
        return given or (1 if context.goal.spends_all else 1 / 2)
    if route.kind == "function":
        walks = route.slopes == "noiseless" and not findings.seen.good_start
        return given or max(
            _WALK_SHARE * min(1, FEW_PARAMETERS / context.size) * walks, TRACE_SHARE
        )
    return trace_share(context) * (ANNEAL_PART if _holds(findings) else 1)


def _shots(context: Context, findings: Findings) -> float:
    return _share(context, findings) * findings.way.work.shots


def _steps(context: Context, findings: Findings, room: Cost) -> int:
    """Return the most steps of each chain, within these requests and points."""
    first, usual = context.first_step(), _SWEEPS if _holds(findings) else _SWEEPS_ALONE
    requests = max(1, min(room.jobs / first.jobs, room.evaluations / first.evaluations))
    paid = max(2 * _shots(context, findings) / first.shots, 1)
    most = context.request.limits.maxiter or math.inf
    return int(min(usual * context.size, requests * context.steps_per_request, paid, most))


def anneal(context: Context, findings: Findings, allowance: Allowance) -> Findings:
    """Take the chains through their levels."""
    driver = context.driver
    if findings.most_steps is None:
        if not allowance.cost.jobs and "fit" not in findings.way.stages:
            return findings
        # The steps depend on the tuning, which they change, so a checkpoint has to keep them.
        most = _steps(context, findings, allowance.cost)
        driver.note(findings := replace(findings, most_steps=most))
    steps = _level_steps(context, findings)
    driver.run(partial(_level, context, findings, steps), len(steps))
    if not driver.recorder.length or _holds(findings):
        return findings
    return replace(findings, best=Estimate(chain_points(context)[0]))


def _holds(findings: Findings) -> bool:
    return "hold" in findings.way.stages


def _level_steps(context: Context, findings: Findings) -> Array:
    """Return the most steps for each level."""
    request, total = context.request, findings.most_steps or 1
    if request.steps is not None:
        steps = np.full(_LEVELS if request.betas is None else len(request.betas), request.steps)
    elif request.betas is not None:
        steps = np.full(len(request.betas), max(1, total // len(request.betas)))
    else:
        last = math.ceil(total * (1 / _LEVELS if _holds(findings) else _LAST_SHARE))
        levels = min(max((total - last) // max(10, 2 * context.size), 3), _LEVELS, total - last)
        each = (total - last) // max(levels, 1)
        steps = np.array([each] * levels + [total - each * levels])
    ends = steps.cumsum().clip(max=request.limits.maxiter or steps.sum())
    return np.diff(np.unique(ends), prepend=0)


def _level(context: Context, findings: Findings, steps: Array, index: int) -> list[Block]:
    """Return the blocks of a level, from the latest tuning and the shots that are left."""
    driver, request, count = context.driver, context.request, int(steps[index])
    shots = context.left.shots
    if request.betas is not None:
        beta = float(request.betas[index])
        if request.steps is None:
            count = int(min(count, _affordable_steps(context, request.betas[index:], shots)))
    elif not driver.recorder.length:
        beta = _first_beta(context, findings, int(steps.sum()), shots)
    else:
        beta = _next_beta(context, findings, steps, index, shots)
    warmup = min(math.ceil(WARMUP_SHARE * count), count - 1)
    warmup *= driver.kernel.tunes(context.source) or context.source.learner.adapts
    # Before a hold, the levels pass too quickly to be samples of anything.
    return driver.kernel.blocks(beta, count, count if _holds(findings) else warmup, context.size)


def _affordable_steps(context: Context, betas: Array, shots: float) -> float:
    """Return the steps at each of ``betas`` that the shots pay for."""
    # A later level's price is still rough, so a few of them stand for the rest.
    sampled = betas[np.linspace(0, len(betas) - 1, min(len(betas), len(_PRICED_AT))).astype(int)]
    price = len(betas) * float(np.mean([context.step_shots(beta) for beta in sampled]))
    return max(1, 0.95 * shots / price)


def basin_beta(size: int, depth: float) -> float:
    """Return a beta at which a chain stays in a basin that lies this far below a random point."""
    # A sample lies size / (2 beta) above the floor. Let that be a sixth of the depth.
    return 3 * size / depth


def _first_beta(context: Context, findings: Findings, steps: int, shots: float) -> float:
    """Return the beta that suits the start, or a hotter one if the shots cannot pay for that."""
    look = findings.seen
    beta = hot = 1 / look.energy_range
    if look.good_start and not _holds(findings):
        beta = max(hot, basin_beta(context.size, max(look.mean - look.start, look.energy_range)))
    while beta > 1e-3 * hot and context.step_shots(beta) * (steps if beta > hot else 10) > shots:
        beta /= 1.2
    return beta


def _next_beta(
    context: Context, findings: Findings, steps: Array, index: int, shots: float
) -> float:
    """Return a level's beta, on the way to the coldest end that the shots can pay for.

    Log-beta rises as the square of the level's index, so the chain lingers where basins form and
    steps are cheap. The end is worked out anew at each level, from the latest tuning.
    """
    first, previous = np.log(context.driver.recorder.marks().beta[[0, -1]])
    prices = np.log([min(context.step_shots(b), 1e300) for b in np.exp(previous + _PRICED_AT)])
    reach = min(_PRICED_AT[-1], 4 + steps.sum() / (_FOLLOWING * context.size))
    if _holds(findings):
        # The hold may not be hotter, and all basins have formed by then.
        look = findings.seen
        reach = math.log(basin_beta(context.size, 2 * look.energy_range)) - first
    rise = (np.arange(index, len(steps)) / max(1, len(steps) - 1)) ** 2
    ladders = np.maximum(first + np.outer(np.linspace(0, reach, 400), rise), previous + 0.01)
    totals = np.exp(np.interp(ladders, previous + _PRICED_AT, np.maximum.accumulate(prices)))
    totals = totals @ steps[index:]
    # Where cooling costs nothing, as without noise, a tight budget is no reason to stay hot.
    affordable = int(np.count_nonzero(totals <= max(shots, 1.001 * totals[0])))
    return math.exp(ladders[affordable - 1, 0])
