"""Decides, after the first look, which stages a run takes and what is reserved for the last."""

from __future__ import annotations

import math
from dataclasses import replace

from ..core.ledger import Cost
from ..core.measure import least_shots
from ..mcmc.kernels.base import allows_differences
from . import budget
from .context import FEW_PARAMETERS, Context
from .findings import Findings, Route
from .first_look import FirstLook
from .least import least_after_look, least_comparison, least_measurement, least_round, round_points
from .pace import FAR, NEAR

FAR_COST = 10.0
"""From a poor start, n parameters end this many times n^2 variance / (range shots) too high. From
a good one they end as many times lower."""

CHECK, MOST_CHECK = 0.03, 0.2
"""The share of the shots for a comparison of two points; and for one that is in doubt."""

_LEAST_FINAL, FINAL_AFTER_CHAIN = 0.03, 0.08
"""The last measurement's least share, and its share where the chain gets all other shots."""

FIRST_ROUNDS, _FIRST_SHARE = 4, 0.25
"""The descent gets so many requests, and this share of the shots, before the chain or the search
gets any."""

FIT_POINTS = 9
"""The points that are ranked after a schedule."""


def with_route(context: Context, findings: Findings) -> Findings:
    """Add the route. An earlier budget's point counts as a good start."""
    route = choose_route(context, findings.seen, extended=findings.chosen is not None)
    return replace(findings, route=route)


def choose_route(context: Context, look: FirstLook, *, extended: bool) -> Route:
    """Decide how to go on."""
    source, size, request = context.source, context.size, context.request
    is_circuit, near = allows_differences(source), look.good_start or extended
    flat = is_circuit and not any(each.order for each in context.free_spectra)
    far = size > FEW_PARAMETERS and not (near or flat)
    moving = size if far else max(size - len(source.structure.held(look.glance.points[0])), 1)
    cost = moving**2 * look.variance / look.energy_range * (FAR_COST if far else 1 / FAR_COST)

    shots, most_jobs = _expected_shots(context, look, cost), math.inf
    if source.prices.is_device and request.automatic and request.limits.max_jobs is None:
        most_jobs = budget.device_jobs(source, shots, round_points(context), size, near=near)
        most_jobs += source.ledger.jobs * (extended or not near)
    left = budget.spendable(source, most_jobs)

    # On frozen noise a slope means nothing, so only the chain can move.
    scheduled = look.glance.frozen or not request.automatic
    # Where no gates share a parameter, one long descent beats several short ones.
    has_basins = size <= FEW_PARAMETERS or (far and context.has_shared_angles)
    # From a good start, a function's calls are too dear. Without noise its chain searches.
    has_basins &= is_circuit or (look.variance > 0 and not near)
    route = Route(
        scheduled=scheduled,
        searches=has_basins and not (flat or scheduled),
        descends=not look.glance.frozen and (request.automatic or not context.goal.spends_all),
        holds=is_circuit and context.driver.kernel.holds and not scheduled,
        far=far,
        cost=cost,
        spent=source.ledger.spent,
        work=left._replace(shots=shots),
        most_shots=left.shots,
        most_jobs=most_jobs,
    )
    return _with_reserves(context, look, route)


def _expected_shots(context: Context, look: FirstLook, cost: float) -> float:
    left = budget.spendable(context.source).shots
    if look.variance or context.goal.spends_all:
        return min(left, context.goal.shots_needed(cost, look.variance))
    return min(left, context.usual_shots)


def _with_reserves(context: Context, look: FirstLook, route: Route) -> Route:
    """Set work aside for the last measurement, the comparison, and the descent or the fit."""
    source, goal, work = context.source, context.goal, route.work
    shots = work.shots if math.isfinite(work.shots) else 0.0
    noisy_shots = shots * bool(look.variance)
    spare = max(route.most_shots - least_after_look(context).shots, 0)

    share = _LEAST_FINAL
    if route.scheduled:
        share = 1 / 2 if goal.mitigated else FINAL_AFTER_CHAIN
    wanted = goal.final_share * shots if goal.final_share else share * noisy_shots
    # A pilot at the point makes the plan of measurement far quieter.
    pilot = source.learner.adapts and not goal.mitigated and work.jobs > NEAR.rounds
    least = least_measurement(source).plus(Cost(jobs=pilot + budget.split_jobs(source, shots)))
    measurement = least._replace(shots=max(least.shots, min(wanted, spare)))

    # After a first look that saw only noise, only the comparison can show a gain.
    wanted = min((CHECK if look.resolved else MOST_CHECK) * noisy_shots, spare - measurement.shots)
    comparison = least_comparison(source)
    comparison = comparison._replace(shots=max(comparison.shots, wanted))

    route = route._replace(comparison=comparison, measurement=measurement)
    if route.descends:
        route = route._replace(descent=budget.smaller(_for_descent(context, route), route.spare))
    fit = Cost(max(CHECK * noisy_shots, FIT_POINTS * least_shots(source)), 1, FIT_POINTS)
    # The fit's ranking may take at most half of what the chain could have.
    affordable = budget.covers(route.spare, budget.total([fit, fit, context.first_step()]))
    return route._replace(fit=fit) if route.scheduled and affordable else route


def _for_descent(context: Context, route: Route) -> Cost:
    """Return the work of its first rounds, and the points of all that it usually takes."""
    first = least_round(context)
    jobs = FIRST_ROUNDS * first.jobs
    if context.request.limits.trace_share:
        return first._replace(jobs=jobs)
    points = (FAR.rounds if route.far else NEAR.rounds + FIRST_ROUNDS) * (2 * context.size + 1)
    shots = _FIRST_SHARE * (route.work.shots - route.measurement.shots)
    return Cost(max(shots if math.isfinite(shots) else 0, points, first.shots), jobs, points)
