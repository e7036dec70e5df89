"""Lets the exact chain sample the result's basin, at the coldest beta that its share can afford."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.ledger import Cost
from ...core.limits import most_steps
from ...descent.curvature import SOFTEST
from ...mcmc.kernels.difference_step import lanes_of
from ...mcmc.schedule import split_level
from ..context import Context
from ..plan import FEW_PARAMETERS, TRACE_SHARE
from ..state import Hold, Known
from .anneal import basin_beta

SAMPLES = 100
"""The effective samples to aim for."""

_SWEEPS_A_SAMPLE = 7
"""About how often every parameter has to be tried for one effective sample, warm-up included."""

_SWEEPS_OF_MANY, _LEAST_SWEEPS = 40, 15
"""Many parameters get only these sweeps by default, for the sake of time. With fewer than the
second number, a chain has not forgotten its start."""

_WARMUP_SHARE = 0.1
_WIDTH = 1.7
"""A move's length, in thermal standard deviations."""


def settle(context: Context, known: Known, allowance: Cost) -> Known:
    """Choose the beta, tune the chains from the curvatures, and put them in the basin."""
    driver, size, chains = context.driver, context.size, context.request.chains
    curvature, best = _curvatures(context, known), known.best
    variance = best.node_variance if best.node_variance > 0 else driver.tuning.variance
    widths = _WIDTH / np.sqrt(curvature) * (context.space.reach > 0)
    driver.tuning = replace(driver.tuning, widths=widths, beta=1.0, variance=variance)

    shots, wanted = _shots(context, known, allowance), SAMPLES * _SWEEPS_A_SAMPLE * size / chains
    steps = _steps(context, allowance, wanted)
    beta = _affordable_beta(context, known, shots, steps)
    price = context.step_shots(beta)
    if (steps := int(min(steps, max(shots / price, 1)))) < 1:
        return replace(known, hold=None)
    settled = steps >= _LEAST_SWEEPS * size
    warmup = math.ceil(max(_WARMUP_SHARE * steps, 2 * size)) if settled else steps
    needed = wanted * price if steps < 0.7 * wanted else 0.0

    # A draw from the parabola's own Boltzmann law is nearly a thermal sample already.
    spread = np.minimum(1 / np.sqrt(beta * curvature), context.radians) * (widths > 0)
    x = context.space.clip(best.x + spread * context.rng.standard_normal(driver.state.x.shape))
    driver.jump(x, driver.tuning)
    earlier = driver.recorder.length if known.anneal_steps is None else known.anneal_steps
    level = Hold(driver.position.level, beta, steps, warmup, needed)
    return replace(known, hold=level, anneal_steps=earlier)


def hold(context: Context, known: Known, allowance: Cost) -> Known:
    """Take the steps: one level of warm-up after the jump, and one of samples."""
    if (level := known.hold) is not None:
        parts = [(level.warmup, level.warmup), (level.steps - level.warmup, 0)]
        levels = [split_level(level.beta, *part, context.size) for part in parts if part[0]]
        context.driver.run(lambda index: levels[index - level.level], level.level + len(levels))
    return known


def _curvatures(context: Context, known: Known) -> Array:
    """Return a curvature for every parameter. One that was not measured is taken to be typical."""
    scales = context.radians**-2
    if known.best.curvature is None or np.isnan(known.best.curvature).all():
        return np.asarray(known.seen.energy_range * scales)
    depths = np.abs(known.best.curvature) / scales
    typical = float(np.nanmean(depths)) or known.seen.energy_range
    return np.asarray(np.maximum(np.nan_to_num(depths, nan=typical), SOFTEST * typical) * scales)


def _shots(context: Context, known: Known, allowance: Cost) -> float:
    """Return the hold's shots. With ``tol``, the plan could only guess what its share is of."""
    goal, best = context.goal, known.best
    if goal.tol is None or not best.variance > 0:
        return allowance.shots
    others = context.source.ledger.shots + goal.final_shots(best.excess, best.variance)
    share = context.request.limits.trace_share or TRACE_SHARE
    return min(share / (1 - share) * others, max(allowance.shots, share * context.left.shots))


def _steps(context: Context, allowance: Cost, wanted: float) -> float:
    """Return the most steps of each chain that are wanted, and that the limits allow."""
    request, size, first = context.request, context.size, context.first_step()
    if size > FEW_PARAMETERS and request.limits.trace_share is None:
        wanted = _SWEEPS_OF_MANY * size
    jobs = allowance.jobs if math.isinf(context.left.jobs) else context.left.jobs
    requests = min(jobs / first.jobs, context.left.evaluations / first.evaluations)
    return min(
        max(wanted, _SWEEPS_OF_MANY * size),
        requests * size / len(lanes_of(context.source, context.space)),
        (request.limits.maxiter or math.inf) - context.driver.recorder.length,
        most_steps(*context.driver.state.x.shape),
    )


def _affordable_beta(context: Context, known: Known, shots: float, steps: float) -> float:
    """Return the coldest beta at which the shots buy these steps, and at least the basin's own."""
    look, recorder = known.seen, context.driver.recorder
    energies = [look.start] if known.rounds is None else known.rounds.energy[-3:]
    depth = max(look.mean - float(np.median(energies)), look.energy_range)
    hottest = 1.01 * recorder.marks().beta[-1] if recorder.length else 0.0
    beta = basin_beta(context.size, depth)
    while beta > max(hottest, 1e-3 / depth) and context.step_shots(beta) > shots / 2:
        beta /= 2
    beta = max(beta, hottest)
    for factor in (4, 1.1):
        while context.step_shots(factor * beta) * max(steps, _LEAST_SWEEPS * context.size) <= shots:
            if (beta := factor * beta) > 1e12 / depth:
                break
    return float(beta)
