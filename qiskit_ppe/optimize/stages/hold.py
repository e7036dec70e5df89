"""Lets the exact chain sample the result's basin, at the coldest beta that its share can afford."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.ledger import Cost
from ...core.limits import most_steps
from ...mcmc.kernels.base import Kernel
from ...mcmc.schedule import Block
from ...mcmc.tuning import Parabola
from ..budget import REST, Allowance, Need
from ..context import Context
from ..findings import Findings, Hold
from ..request import Limits
from ..route import FEW_PARAMETERS, trace_share
from .anneal import basin_beta

SAMPLES = 100
"""The effective samples to aim for."""

_SWEEPS_A_SAMPLE = 6
"""About how often every parameter has to be tried for one effective sample, warm-up included."""

_SWEEPS_OF_MANY, _LEAST_SWEEPS = 40, 15
"""Many parameters get only these sweeps by default, for the sake of time. With fewer than the
second number, a chain has not forgotten its start."""

_PROPOSALS_A_SAMPLE = 4, 1
"""The independence kernel's steps for one effective sample, and more for each parameter."""

_LOW_RIDGES = 4.5
"""Where gates share a parameter, the ridges between basins are about so many times lower."""

_MOST_STEPS = 2000
"""By default, many parameters get no more steps than this."""

_MOST_SHARE = 0.75
"""With no limit set, the samples may take this share of what is left. It doubles the error bar."""

_SOFTEST = 0.1
"""The least curvature, as a share of the mean. A softer one would make the moves run away."""

_WARMUP_SHARE = 0.1
_WIDTH = 1.5
"""A move's length, in thermal standard deviations. Where shots are short it falls as far as 1,
which gives a sample for fewer shots but in more steps."""


def need(context: Context, findings: Findings) -> Need:
    """Ask for the chain's share. With no limit set, a few parameters may take more."""
    wanted = findings.way.part(trace_share(context))._replace(shots=_shots(context, findings))
    if "descent" in findings.done and context.request.limits == Limits():
        wanted = wanted._replace(shots=_MOST_SHARE * context.left.shots)
    if "descent" in findings.done:
        wanted = REST._replace(shots=wanted.shots)
    return Need(
        context.first_step(), wanted, steps_of_many(context.size) / context.steps_per_request
    )


def _settle(context: Context, findings: Findings, allowance: Cost) -> Findings:
    """Choose the kernel and the beta, tune from the curvatures, and put the chains in the basin."""
    driver, size, best = context.driver, context.size, findings.best
    curvature = _curvatures(context, findings)
    variance = best.node_variance if best.node_variance > 0 else driver.tuning.variance
    widths = _WIDTH / np.sqrt(curvature) * (context.space.reach > 0)
    parabola = Parabola(best.x, np.diag(curvature), math.inf)
    driver.tuning = replace(
        driver.tuning, widths=widths, beta=1.0, variance=variance, parabola=parabola
    )

    wanted, steps, one_job = _steps(context, allowance)
    if one_job:
        # The anneal's nodes lay along single parameters, where they differ far less.
        driver.tuning = replace(driver.tuning, node_variance=0.0)
    kernel, shots = _kernel(context, one_job), min(_shots(context, findings), allowance.shots)
    least = _LEAST_SWEEPS * size
    beta = _affordable_beta(context, findings, kernel, shots, max(steps, least))
    if context.request.limits == Limits() and steps >= wanted:
        # The user has no budget to keep, so the samples may take shots from the last measurement.
        shots = allowance.shots
    shorter = math.sqrt(shots / max(steps, 1) / context.step_shots(beta, kernel))
    driver.tuning = replace(driver.tuning, widths=widths * np.clip(shorter, 1 / _WIDTH, 1))
    price = context.step_shots(beta, kernel)
    if (steps := int(min(steps, max(shots / price, 1)))) < 1:
        return replace(findings, hold=None)
    # Steps that could not reach equilibrium leave their shots to the last measurement.
    steps = steps if steps >= least or context.request.limits.maxiter else min(steps, size)
    warmup = math.ceil(max(_WARMUP_SHARE * steps / (1 + one_job), 2 * size))

    # A draw from the parabola's own Boltzmann law is nearly a thermal sample already.
    spread = np.minimum(1 / np.sqrt(beta * curvature), context.radians) * (widths > 0)
    x = context.space.clip(best.x + spread * context.rng.standard_normal(driver.state.x.shape))
    driver.jump(x, driver.tuning)
    earlier = driver.recorder.length if findings.anneal_steps is None else findings.anneal_steps
    warmup = warmup if steps >= least else steps
    level = Hold(driver.position.level, beta, steps, warmup, wanted * price, one_job)
    return replace(findings, hold=level, anneal_steps=earlier)


def hold(context: Context, findings: Findings, allowance: Allowance) -> Findings:
    """Put the chains in the basin, and take the steps."""
    if findings.hold is None and allowance.cost.jobs:
        context.driver.note(findings := _settle(context, findings, allowance.cost))
    if (level := findings.hold) is not None:
        kernel, whole = _kernel(context, level.one_job), Block(*level[1:4])
        blocks = [whole] if level.one_job else kernel.blocks(*whole, context.size)
        context.driver.run(lambda _: blocks, level.level + 1, kernel)
    return findings


def _kernel(context: Context, one_job: bool) -> Kernel:
    own = context.driver.kernel
    return own.for_few_jobs() if one_job else own


def _curvatures(context: Context, findings: Findings) -> Array:
    """Return a curvature for every parameter. One that was not measured is taken to be typical."""
    scales = context.radians**-2
    if findings.best.curvature is None or np.isnan(findings.best.curvature).all():
        return np.asarray(findings.seen.energy_range * scales)
    depths = np.abs(findings.best.curvature) / scales
    typical = float(np.nanmean(depths)) or findings.seen.energy_range
    return np.asarray(np.maximum(np.nan_to_num(depths, nan=typical), _SOFTEST * typical) * scales)


def _shots(context: Context, findings: Findings) -> float:
    """Return the hold's shots. With ``tol``, the route could only guess what its share is of."""
    goal, best, share = context.goal, findings.best, trace_share(context)
    if goal.spends_all or not best.variance > 0:
        return share * findings.way.work.shots
    others = context.source.ledger.shots + goal.final_shots(best.excess, best.variance)
    return min(share / (1 - share) * others, share * findings.way.most_shots)


def _steps(context: Context, allowance: Cost) -> tuple[float, float, bool]:
    """Return each chain's steps for enough samples, those to take, and whether one job does."""
    request, size, first = context.request, context.size, context.first_step()
    most = (request.limits.maxiter or math.inf) - context.driver.recorder.length
    most = min(most, most_steps(*context.driver.state.x.shape))
    jobs = allowance.jobs if math.isinf(context.left.jobs) else context.left.jobs
    requests = min(jobs / first.jobs, context.left.evaluations / first.evaluations)
    possible = requests * context.steps_per_request
    wanted = SAMPLES * _SWEEPS_A_SAMPLE * size / request.chains
    # Angles that many gates share act together, so each has to wait for the others.
    wanted *= max(size / 2, 1) if context.has_shared_angles else 1
    own = math.isinf(context.steps_per_request)
    short_of_jobs = possible < wanted and math.isinf(context.left.evaluations)
    if own or (short_of_jobs and size <= FEW_PARAMETERS and request.free_kernel):
        proposals = SAMPLES * (_PROPOSALS_A_SAMPLE[0] + _PROPOSALS_A_SAMPLE[1] * size)
        wanted = max(proposals / request.chains, _SWEEPS_OF_MANY * size)
        return wanted, min(wanted, most) * (jobs >= first.jobs), True
    steps = max(wanted, _SWEEPS_OF_MANY * size)
    if size > FEW_PARAMETERS and request.limits.trace_share is None:
        steps = steps_of_many(size)
    return wanted, min(steps, possible, most), False


def steps_of_many(size: int) -> int:
    """Return the steps that a hold of many parameters takes by default."""
    return min(_SWEEPS_OF_MANY * size, _MOST_STEPS)


def _affordable_beta(
    context: Context, findings: Findings, kernel: Kernel, shots: float, steps: float
) -> float:
    """Return the coldest beta at which the shots buy these steps, and at least the basin's own."""
    look, recorder = findings.seen, context.driver.recorder
    energies = [look.start] if findings.rounds is None else findings.rounds.energy[-3:]
    depth = max(look.mean - float(np.median(energies)), look.energy_range)
    hottest = 1.01 * recorder.marks().beta[-1] if recorder.length else 0.0
    beta = basin_beta(context.size, depth / (_LOW_RIDGES if context.has_shared_angles else 1))
    while beta > max(hottest, 1e-3 / depth) and context.step_shots(beta, kernel) > shots / 2:
        beta /= 2
    beta = max(beta, hottest)
    for factor in (4, 1.1):
        while context.step_shots(factor * beta, kernel) * steps <= shots:
            if (beta := factor * beta) > 1e12 / depth:
                break
    return float(beta)
