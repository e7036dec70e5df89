"""The least work of each stage. The smallest budget and the reserves both follow from it."""

from __future__ import annotations

import math

from ..core.energy import Source
from ..core.ledger import Cost
from ..core.measure import least_reported, least_shots
from ..descent.gradient import ShiftProbe
from ..descent.sinusoids import SINUSOID_TEST
from ..mcmc.kernels.base import allows_differences
from . import budget
from .context import FEW_PARAMETERS, Context
from .first_look import LEAST_POINTS, MOST_POINTS


def least_look(source: Source) -> Cost:
    """Return that of the first look."""
    jobs = source.prices.jobs_for(0, MOST_POINTS)
    return Cost(LEAST_POINTS * least_shots(source), jobs, MOST_POINTS)


def least_round(context: Context) -> Cost:
    """Return that of one round of a descent."""
    source, points = context.source, 2 * context.size + 1
    if allows_differences(source):
        probe = ShiftProbe(source, context.space, rough=False)
        # With light cones, the energy itself takes one more point.
        return Cost(
            probe.least_shots, source.prices.jobs_for(0, round_points(context)), probe.points + 1
        )
    if source.prices.call_size is not None and context.size > FEW_PARAMETERS:
        # A sweep moves one parameter at a time.
        points = min(points, 2 * SINUSOID_TEST)
    return Cost(points * least_shots(source) / 2, 1, points)


def least_comparison(source: Source) -> Cost:
    """Return that of the comparison with the start."""
    return Cost(2 * least_shots(source), 1, 2)


def least_measurement(source: Source) -> Cost:
    """Return that of the last measurement."""
    cost = source.prices.report_cost
    return cost._replace(shots=max(cost.shots, least_reported(source)))


def least_after_look(context: Context) -> Cost:
    """Return that of one move, the comparison and the last measurement."""
    move = least_round(context) if context.request.automatic else context.first_step()
    return budget.total([move, least_comparison(context.source), least_measurement(context.source)])


def round_points(context: Context) -> int:
    """Return the points of one round from the start, if rows can make a job split."""
    source, x = context.source, context.driver.state.x[0]
    if math.isinf(source.prices.most_rows) or not allows_differences(source):
        return 1
    held = source.structure.held(x).tolist()
    return ShiftProbe(source, context.space, rough=False, held=held).points
