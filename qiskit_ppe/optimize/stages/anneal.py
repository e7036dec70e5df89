"""Cools single chains, over the user's betas or as far as its shots allow."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.ledger import Cost
from ...core.space import nearest_copy
from ...descent.estimate import Estimate
from ...mcmc.kernels.base import allows_differences
from ...mcmc.schedule import WARMUP_SHARE, Block
from .. import budget
from ..context import FEW_PARAMETERS, HOTTER, TRACE_SHARE, Context
from ..findings import Findings

_SWEEPS = 400
"""The most steps for each parameter, where the user gives none."""

_WALK_SHARE = 0.3
"""The chain's share of a function's evaluations, where no noise makes it dear to find the basin."""

_LEVELS = 20
"""The most betas of an automatic schedule. A short one has as many as it has steps at each."""

_LAST_SHARE = 0.25
"""The share of the steps that such a schedule spends at its last beta."""

_FOLLOWING = 40
"""The steps for each parameter that a chain needs to follow a rise of beta by the factor e."""

_LEAST_COOLING = 4
"""However few its steps are, a schedule may raise log-beta by so much."""

_PRICED = 6
"""A later level's price is still rough, so this many of the user's betas stand for them all."""


def anneal_chains(context: Context, findings: Findings) -> Findings:
    """Take the chains through their levels."""
    driver, route = context.driver, findings.way
    if not _share(context, findings):
        return findings
    if findings.most_steps is None:
        # The steps depend on the tuning, which they change, so a checkpoint has to keep them.
        most = _most_steps(
            context, findings, budget.smaller(_room(context, findings), context.left)
        )
        driver.note(findings := replace(findings, most_steps=most))
    budget.confine(
        context.source, Cost(_room(context, findings).shots, math.inf, math.inf), since=route.spent
    )
    steps = _level_steps(context, findings)
    driver.run(partial(_level, context, findings, steps), len(steps))
    # Before a descent, a short chain on a noisy energy has only scrambled the start.
    leads = route.scheduled or driver.stopped == "callback" or not driver.tuning.variance
    if not (driver.recorder.length and leads):
        return findings
    return replace(findings, best=Estimate(chain_points(context)[0]))


def chain_work(context: Context, findings: Findings) -> Cost:
    """Return about how many shots and requests the chains take."""
    steps = _most_steps(context, findings, _room(context, findings))
    return Cost(
        _share(context, findings) * findings.way.work.shots, steps / context.steps_per_request
    )


def _room(context: Context, findings: Findings) -> Cost:
    """Return the most work for the chains."""
    route, share = findings.way, _share(context, findings)
    room = route.part(share)
    if not route.scheduled:
        return room
    # The user's betas have a price that no share can change.
    takes_all = context.request.betas is not None or share == 1
    shots = math.inf if takes_all else room.shots
    return route.part(1 / 2 if route.descends else 1)._replace(shots=shots)


def _share(context: Context, findings: Findings) -> float:
    """Return the anneal's share of the run."""
    look, given = findings.seen, context.request.limits.trace_share
    if given is not None:
        return given
    if findings.way.scheduled:
        return 1 / 2 if findings.way.descends else 1
    if allows_differences(context.source):
        return context.trace_share
    walks = not (look.variance or look.good_start)
    return max(_WALK_SHARE * min(1, FEW_PARAMETERS / context.size) * walks, TRACE_SHARE)


def _most_steps(context: Context, findings: Findings, room: Cost) -> int:
    """Return the steps of each chain that fit these requests and points, and suit its shots."""
    first, most = context.first_step(), context.request.limits.maxiter or math.inf
    requests = max(1, min(room.jobs / first.jobs, room.evaluations / first.evaluations))
    paid = max(2 * _share(context, findings) * findings.way.work.shots / first.shots, 1)
    return int(min(_SWEEPS * context.size, requests * context.steps_per_request, paid, most))


def _level_steps(context: Context, findings: Findings) -> Array:
    """Return the most steps for each level."""
    request, total = context.request, findings.most_steps or 1
    if request.steps is not None:
        steps = np.full(_LEVELS if request.betas is None else len(request.betas), request.steps)
    elif request.betas is not None:
        steps = np.full(len(request.betas), max(1, total // len(request.betas)))
    else:
        cooling = int(total * (1 - _LAST_SHARE))
        levels = min(math.isqrt(cooling), _LEVELS)
        each = cooling // max(levels, 1)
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
    else:
        beta = _beta(context, findings, steps, index)
    warmup = min(math.ceil(WARMUP_SHARE * count), count - 1)
    warmup *= driver.kernel.tunes(context.source) or context.source.learner.adapts
    return driver.kernel.blocks(beta, count, warmup, context.size)


def _affordable_steps(context: Context, betas: Array, shots: float) -> float:
    """Return the steps at each of ``betas`` that the shots pay for."""
    sampled = betas[np.linspace(0, len(betas) - 1, min(len(betas), _PRICED)).astype(int)]
    price = len(betas) * float(np.mean([context.step_shots(beta) for beta in sampled]))
    return max(1, shots / price)


def basin_beta(size: int, depth: float) -> float:
    """Return a beta at which a chain stays in a basin that lies this far below a random point."""
    # A sample lies size / (2 beta) above the floor. Let that be a sixth of the depth.
    return 3 * size / depth


def next_beta(beta: float) -> float:
    """Return the warmest beta that may follow, since a trace tells its levels apart by them."""
    return 1.01 * beta


def _beta(context: Context, findings: Findings, steps: Array, index: int) -> float:
    """Return a level's beta, on the way to the coldest at which all further steps can be paid for.

    Log-beta rises as the square of the level's index, so the chain lingers where basins form and
    steps are cheap. What that saves makes the end colder, so the end is worked out at each level.
    """
    look, betas = findings.seen, context.driver.recorder.marks().beta
    each = context.left.shots / steps[index:].sum()
    if not len(betas):
        hot, depth = 1 / look.energy_range, max(look.mean - look.start, look.energy_range)
        suits = max(hot, basin_beta(context.size, depth) * look.good_start)
        return min(suits, context.coldest_beta(each, hot / HOTTER))
    cooling = math.log(context.coldest_beta(each, betas[-1]) / betas[0])
    cooling = min(cooling, _LEAST_COOLING + steps.sum() / (_FOLLOWING * context.size))
    share = (index / max(len(steps) - 1, 1)) ** 2
    return float(max(betas[0] * math.exp(share * cooling), next_beta(betas[-1])))


def chain_points(context: Context) -> Array:
    """Return each chain's best guess of a minimum, or a population's walkers; the lowest first.

    The mean of cold samples lies far closer to a minimum than any one of them. But without noise,
    the lowest sample is known.
    """
    driver = context.driver
    steps, beta = driver.recorder.steps(), driver.recorder.marks().beta
    if driver.population is not None:
        last = slice(-len(driver.population.family), None)
        walkers: Array = steps.x.reshape(-1, steps.x.shape[-1])[last]
        return walkers[np.argsort(steps.energy.ravel()[last])]
    if not driver.tuning.variance:
        energy = np.nan_to_num(steps.energy, nan=np.inf)
        lowest: Array = steps.x[energy.argmin(axis=0), np.arange(energy.shape[1])]
        return lowest[np.argsort(energy.min(axis=0))]
    cold = slice(max(first_cold_step(beta), len(beta) // 2), None)
    x = nearest_copy(steps.x[cold], steps.x[-1], driver.periods)
    means = context.space.clip(np.average(x, axis=0, weights=beta[cold]))
    return means[np.argsort(steps.energy[cold].mean(axis=0))]


def first_cold_step(beta: Array) -> int:
    """Return the first step near the last beta. Hotter ones lie where no parabola holds."""
    return int(np.argmax(beta >= beta[-1] / 3))
