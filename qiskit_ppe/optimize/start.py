"""Begins a run, or refuses one that cannot run, before anything is spent."""

from __future__ import annotations

import math

from ..core.ledger import Cost
from ..core.limits import check_limit, check_steps
from ..descent.estimate import Estimate
from ..mcmc.kernels.base import allows_differences, check_size
from . import budget
from .context import Context
from .findings import Findings, Origin
from .least import least_after_look, least_look, least_measurement


def begin(context: Context) -> Findings:
    """Return the state of a run that has spent nothing."""
    driver, request = context.driver, context.request
    driver.ledger.limit = request.budget(context.source, context.size)
    if not context.idle:
        _refuse_impossible_run(context)
        _refuse_small_budget(context)
    start = driver.state.x[0]
    best = Estimate(start, excess=0.0 if context.idle else math.nan)
    return Findings(Origin(start, driver.space.reach), request.limits, best)


def _refuse_impossible_run(context: Context) -> None:
    driver, request = context.driver, context.request
    # This raises if the kernel's own settings do not suit the problem.
    driver.prepare(driver.tuning.beta)
    if request.limits.samples:
        if not (allows_differences(context.source) and driver.kernel.holds):
            raise ValueError(
                "samples needs a circuit whose angles are linear in the parameters, and a kernel "
                "that can hold a basin, such as the default. Otherwise use sample(..., samples=)."
            )
        check_steps(request.limits.samples * context.size, 1, driver.state.x.shape[1])
    if request.hold_beta:
        check_size(driver.prepare(request.hold_beta), request.hold_beta, request.chains)
    for beta in () if request.betas is None else request.betas:
        check_size(driver.prepare(beta), beta, request.chains)
    if request.steps and not request.limits.has_budget:
        levels = 1 if request.betas is None else len(request.betas)
        steps = min(request.steps * levels, request.limits.maxiter or math.inf)
        check_steps(steps, *driver.state.x.shape)
    shots = context.source.prices.capacity(driver.ledger.limit).shots
    if math.isfinite(shots) and context.goal.spends_all and not request.fixed:
        check_limit("shots", shots)


def least_run(context: Context) -> Cost:
    """Return the least budget with which a run can move, compare and measure."""
    works = [least_measurement(context.source)]
    if not context.idle:
        works = [least_look(context.source), least_after_look(context)]
    return budget.billed(context.source, works).plus(context.request.kept)


def _refuse_small_budget(context: Context) -> None:
    request, needs = context.request, least_run(context)
    move = "one round of the descent" if request.automatic else "one step"
    for name, need in zip(budget.NAMES, needs, strict=True):
        given = getattr(request.limits, name)
        if given is not None and given < need:
            raise ValueError(
                f"{name}={given} is too small a budget for the first look, {move}, the comparison "
                "with the start and the last measurement. The least that would do is "
                f"{name}={math.ceil(need)}."
            )
