"""Lets walkers sample the result's basin, at the coldest beta that the chain's share can afford."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.ledger import Cost
from ...core.limits import most_steps
from ...descent.curvature import floored
from ...mcmc.kernels.base import Kernel, check_size
from ...mcmc.schedule import WARMUP_SHARE, Block
from ...mcmc.tuning import Parabola
from ...mcmc.walkers import LONGEST, SWEEPS, Layout, lay_out, steps_for, walk
from .. import budget
from ..context import FEW_PARAMETERS, Context
from ..findings import Findings, Hold, Route
from ..request import Limits
from .anneal import basin_beta, next_beta

SAMPLES, _FEWEST = 100, 12
"""The effective samples to aim for by default, and the fewest that are worth planning for."""

_MOST_SHARE, _ASKED_SHARE = 1 / 3, 3 / 4
"""The most of a run's shots for samples that nobody has asked for; and for those that were asked
for, the most of what the descent leaves."""

_COLDER, _COLDER_IF_SHARED = 1.5, 4.5
"""At so many times a basin's beta, the far tails that a short chain misses weigh nothing. Where
gates share a parameter, the ridges between basins are lower, and it takes the second factor."""

_MOST_PHASE = 0.3
"""Excitations all drain one reference state. Walkers leave its basin unless the thermal variances
of their phases add up to less than this."""

_WIDTH = 1.15
"""A move's length, in thermal standard deviations."""


def _is_wanted(context: Context) -> bool:
    """Return whether the chain is on, and has no samples yet or was asked for some."""
    marks = context.driver.recorder.marks()
    has_population = context.driver.population is not None and len(marks.beta) > 0
    return bool(context.request.limits.samples or (context.trace_share and not has_population))


def reserve_for_hold(context: Context, route: Route) -> Cost:
    """Return the work that the search and the descent leave for the walkers."""
    if not (route.holds and _is_wanted(context)):
        return Cost()
    share = (
        max(context.trace_share, 1 / 2) if context.request.limits.samples else context.trace_share
    )
    work = route.part(share)
    work = work._replace(shots=0 if context.request.samples_come_on_top else work.shots)
    return budget.smaller(work._replace(jobs=max(work.jobs, 1)), route.spare)


def rough_work(context: Context, findings: Findings) -> Cost:
    """Return the work of the samples, in a basin of a typical depth."""
    kernel, request = context.driver.kernel, context.request
    beta = request.hold_beta or basin_beta(context.size, 2 * findings.seen.energy_range)
    total = _steps_for(context, kernel, request.limits.samples or SAMPLES)
    layout = _lay_out(context, kernel, total, math.inf)
    return _work(context, kernel, context.step_shots(beta, kernel), layout)


def _share_of_run(context: Context, findings: Findings, share: float) -> float:
    """Return a share of the run's shots. With ``tol``, the route could only guess those."""
    goal, best, route = context.goal, findings.best, findings.way
    if goal.spends_all or not best.variance > 0:
        return share * route.work.shots
    others = context.source.ledger.shots + goal.final_shots(best.excess, best.variance)
    return min(share / (1 - share) * others, share * route.most_shots)


def hold(context: Context, findings: Findings) -> Findings:
    """Put the walkers in the basin, and take their steps."""
    driver = context.driver
    if findings.hold is None and _is_wanted(context) and context.left.jobs >= 1:
        driver.note(findings := _settle(context, findings, _allowance(context, findings)))
    if (level := findings.hold) is None or not level.steps:
        return findings
    budget.confine(
        context.source, Cost(level.most_shots, math.inf, math.inf), since=Cost(level.begun)
    )
    kernel = driver.kernel.for_few_jobs() if level.one_job else driver.kernel
    asked, block = context.request.limits.samples, Block(level.beta, level.steps, level.warmup)
    samples = (asked or 0) * (level.warmup < level.steps)
    most = (context.request.limits.maxiter or math.inf) - (findings.anneal_steps or 0)
    longest = min(LONGEST, most / level.walkers / max(level.steps, 1))
    walk(driver, kernel, [block], level.level, samples, longest)
    driver.join_walkers()
    return replace(findings, held_shots=findings.held_shots + driver.ledger.shots - level.begun)


def _allowance(context: Context, findings: Findings) -> Cost:
    """Return the most work that samples may take."""
    limits, left = context.request.limits, context.left
    shots = _share_of_run(context, findings, limits.trace_share or _MOST_SHARE)
    # On a simulator with no limit set, shots cost only their time, which is capped by itself.
    if limits.samples or (limits == Limits() and not context.source.prices.is_device):
        shots = _ASKED_SHARE * left.shots
    return left._replace(shots=min(shots, left.shots))


def _settle(context: Context, findings: Findings, allowance: Cost) -> Findings:
    """Choose the kernel, the beta and the walkers, and put those in the basin."""
    driver, limits = context.driver, context.request.limits
    kernel, curvature = _kernel(context, findings, allowance), _curvatures(context, findings)
    _tune(context, findings, curvature, one_job=kernel is not driver.kernel)
    total = _steps_for(context, kernel, limits.samples or SAMPLES)
    total = (whole := _lay_out(context, kernel, total, math.inf)).total
    usual = min(_share_of_run(context, findings, context.trace_share), allowance.shots)
    beta = context.request.hold_beta or _beta(context, findings, kernel, usual / total)
    needed = _work(context, kernel, context.step_shots(beta, kernel), whole)

    layout = _affordable(context, findings, kernel, beta, total, allowance)
    warmup = math.ceil(WARMUP_SHARE * layout.steps)
    if not layout.steps:
        # Steps that could not reach equilibrium leave their shots to the last measurement.
        room = context.size if limits.maxiter is None else limits.maxiter - driver.recorder.length
        requests = allowance.jobs * kernel.steps_per_request(context.source, context.space)
        warmup = int(max(min(room, requests, usual / context.step_shots(beta, kernel)), 0))
        layout = Layout(1, warmup)
    earlier = driver.recorder.length if findings.anneal_steps is None else findings.anneal_steps
    level = Hold(driver.position.level, beta, layout.steps, warmup, needed.shots)
    level = level._replace(
        one_job=kernel is not driver.kernel,
        needed_jobs=needed.jobs,
        begun=driver.ledger.shots,
        walkers=layout.walkers,
        most_shots=allowance.shots,
    )
    if not layout.steps:
        return replace(findings, hold=level)
    check_size(driver.prepare(beta, kernel), beta, layout.walkers * context.request.chains)
    # A draw from the Boltzmann law of each parameter's own wave is nearly a thermal sample already.
    shape = (layout.walkers * context.request.chains, len(curvature))
    phases = context.rng.vonmises(0, beta * curvature * context.radians**2, shape)
    moves = phases * context.radians * (context.space.reach > 0)
    driver.jump(context.space.clip(findings.best.x + moves))
    return replace(findings, hold=level, anneal_steps=earlier)


def _kernel(context: Context, findings: Findings, allowance: Cost) -> Kernel:
    """Return the run's kernel, or its relative for few jobs if the walkers' would be too many."""
    own = context.driver.kernel
    if context.size > FEW_PARAMETERS or not context.request.free_kernel:
        return own
    jobs = _lay_out(context, own, 0, math.inf).steps / context.steps_per_request
    seconds = budget.seconds_of(context.source, Cost(jobs=jobs))
    fits = jobs <= allowance.jobs and 2 * seconds <= _seconds(context, findings)
    return own if fits or math.isfinite(allowance.evaluations) else own.for_few_jobs()


def _seconds(context: Context, findings: Findings) -> float:
    """Return the most time for the hold, at the source's prices. The user can lift that limit."""
    limits, ledger = context.request.limits, context.source.ledger
    if limits.samples or limits.trace_share:
        return math.inf
    shots = _share_of_run(context, findings, _MOST_SHARE) * (1 / _MOST_SHARE - 1)
    return budget.side_seconds(context.source, ledger.spent._replace(shots=shots), 1 / 2)


def _curvatures(context: Context, findings: Findings) -> Array:
    """Return a curvature for every parameter. One that was not measured is taken to be typical."""
    scales = context.radians**-2
    if findings.best.curvature is None or np.isnan(findings.best.curvature).all():
        return np.asarray(findings.seen.energy_range * scales)
    depths = np.abs(findings.best.curvature) / scales
    return floored(np.nan_to_num(depths, nan=np.nanmean(depths)) * scales, 1 / context.radians)


def _tune(context: Context, findings: Findings, curvature: Array, *, one_job: bool) -> None:
    driver, best = context.driver, findings.best
    driver.tuning = replace(
        driver.tuning,
        widths=_WIDTH / np.sqrt(curvature) * (context.space.reach > 0),
        beta=1.0,
        variance=best.node_variance if best.node_variance > 0 else driver.tuning.variance,
        # The anneal's nodes lay along single parameters, where they differ far less.
        node_variance=0.0 if one_job else driver.tuning.node_variance,
        parabola=Parabola(best.x, np.diag(curvature), math.inf),
    )


def _steps_for(context: Context, kernel: Kernel, samples: float) -> float:
    per_sample = kernel.steps_per_sample(context.source, context.space)
    return steps_for(samples, per_sample, context.request.chains)


def _fewest(context: Context, kernel: Kernel) -> float:
    """Return the fewest steps that are worth taking, unless the user has set the chain's size."""
    limits = context.request.limits
    if limits.trace_share or limits.maxiter:
        return 1
    return _steps_for(context, kernel, min(_FEWEST, (limits.samples or SAMPLES) / 2))


def _lay_out(context: Context, kernel: Kernel, total: float, most: float) -> Layout:
    per_request = kernel.steps_per_request(context.source, context.space)
    return lay_out(total, context.size, context.request.chains, per_request, most)


def _work(context: Context, kernel: Kernel, step_shots: float, layout: Layout) -> Cost:
    per_request = kernel.steps_per_request(context.source, context.space)
    points = layout.total * context.request.chains * kernel.points_per_step
    sharing = per_request if math.isfinite(per_request) else 1
    return Cost(layout.total * step_shots, max(layout.steps / per_request, 1), points / sharing)


def _affordable(
    context: Context, findings: Findings, kernel: Kernel, beta: float, total: float, allowance: Cost
) -> Layout:
    """Return the most walkers that can be paid for. They have no steps if too few could be."""
    request, source, size = context.request, context.source, context.size
    left = (request.limits.maxiter or math.inf) - context.driver.recorder.length
    room = max(min(left, most_steps(*context.driver.state.x.shape)), 0)
    longest = min(room, allowance.jobs * kernel.steps_per_request(source, context.space))
    fewest, step_shots = _fewest(context, kernel), context.step_shots(beta, kernel)
    seconds, total = _seconds(context, findings), float(min(total, room))
    while total >= fewest and (layout := _lay_out(context, kernel, total, longest)).steps:
        work = _work(context, kernel, step_shots, layout)
        fits = budget.fits(source, work, allowance) and budget.seconds_of(source, work) <= seconds
        if fits and layout.total <= room and layout.steps >= 0.6 * SWEEPS * size:
            return layout
        total *= 0.95
    return Layout(1, 0)


def _beta(context: Context, findings: Findings, kernel: Kernel, step_shots: float) -> float:
    """Return the coldest beta at which a step takes these shots, or the warmest in the basin."""
    look, recorder = findings.seen, context.driver.recorder
    energies = [look.start] if findings.rounds is None else findings.rounds.energy[-3:]
    depth = np.fmax(look.mean - float(np.median(energies)), look.energy_range)
    factor = _COLDER_IF_SHARED if context.has_shared_angles else _COLDER
    warmest = [
        factor * basin_beta(context.size, depth),
        *map(next_beta, recorder.marks().beta[-1:]),
    ]
    if context.has_excitations:
        phases = (_curvatures(context, findings) * context.radians**2)[context.space.free] ** -1
        warmest.append(phases.sum() / _MOST_PHASE)
    return context.coldest_beta(step_shots, max(warmest), kernel)
