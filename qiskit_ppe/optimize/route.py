"""The kind of problem, which is decided once after the first look, and its stages."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

from ..core.ledger import Cost
from ..descent.gradient import ShiftProbe
from ..mcmc.kernels.base import allows_differences
from . import budget
from .context import Context
from .first_look import FirstLook

FEW_PARAMETERS = 4
"""A chain or a grid can cover the whole landscape of so few parameters."""

FAR_COST = 10.0
"""From a poor start, n parameters end this many times n^2 variance / (range shots) too high. From
a good one they end as many times lower."""

TRACE_SHARE, ANNEAL_PART = 0.06, 0.15
"""The chain's share of the shots, for each of a few parameters or for all of many; and the part of
that for the anneal, if a hold follows."""

STAGES_OF = {
    "constant": ("measure",),
    "schedule": ("anneal", "fit", "measure"),
    "schedule and descent": ("anneal", "fit", "descent", "measure"),
    "function": ("anneal", "ranking", "descent", "measure"),
    "one basin": ("descent", "hold", "measure"),
    "many basins": ("anneal", "search", "descent", "hold", "measure"),
    "one basin, no hold": ("anneal", "descent", "measure"),
    "many basins, no hold": ("anneal", "search", "descent", "measure"),
}
"""The stages after the first look, for each kind of problem."""


class Route(NamedTuple):
    """What the first look has decided. A checkpoint keeps it.

    Attributes:
        kind: A key of ``STAGES_OF``.
        slopes: How the descent gets them.
        far: Whether it begins far from a minimum.
        cost: A guess of its excess times its shots.
        work: The shots that the run is expected to take, and the requests and points that it may.
            The stages ask for shares of this.
        most_shots: The shots that it may take. With ``tol``, these are far more.
        most_jobs: Those of the whole run, where a device's queue limits them and the user does not.
    """

    kind: str
    slopes: Literal["shift rule", "differences", "noiseless"] = "shift rule"
    far: bool = False
    cost: float = math.nan
    work: Cost = Cost()
    most_shots: float = math.inf
    most_jobs: float = math.inf

    @property
    def stages(self) -> tuple[str, ...]:
        """Their names, in their order."""
        return STAGES_OF[self.kind]

    def part(self, share: float) -> Cost:
        """Return a share of the work."""
        return Cost(*(share * amount if share else 0 for amount in self.work))

    def as_far(self) -> Route:
        """Return the route of a start that has turned out to be far from a minimum."""
        return self if self.far else self._replace(far=True, cost=self.cost * FAR_COST**2)


def choose_route(context: Context, look: FirstLook, *, extended: bool) -> Route:
    """Decide how to go on. A run is ``extended`` if an earlier descent has found its basin."""
    source, size = context.source, context.size
    is_circuit, near = allows_differences(source), look.good_start or extended
    flat = is_circuit and not any(each.order for each in context.free_spectra)
    far = size > FEW_PARAMETERS and not (near or flat)

    moving = size if far else max(size - len(source.structure.held(look.glance.points[0])), 1)
    cost = moving**2 * look.variance / look.energy_range * (FAR_COST if far else 1 / FAR_COST)
    shots, most_jobs = _expected_shots(context, look, cost), math.inf
    request = context.request
    if source.prices.is_device and request.automatic and request.limits.max_jobs is None:
        most_jobs = budget.device_jobs(source, shots, round_points(context), size, near=near)
        most_jobs += source.ledger.jobs * (extended or not near)
    left = budget.spendable(source, most_jobs)

    # Where no gates share a parameter, one long descent beats several short ones.
    searches = not flat and (size <= FEW_PARAMETERS or (far and context.has_shared_angles))
    kind = _kind(context, look, searches=searches)
    route = Route(kind, "shift rule", far, cost, left._replace(shots=shots), left.shots, most_jobs)
    if is_circuit:
        return route
    return route._replace(slopes="differences" if look.variance else "noiseless")


def _kind(context: Context, look: FirstLook, *, searches: bool) -> str:
    if look.glance.frozen or not context.request.automatic:
        return (
            "schedule" if look.glance.frozen or context.goal.spends_all else "schedule and descent"
        )
    if not allows_differences(context.source):
        return "function"
    kind = "many basins" if searches else "one basin"
    return kind if context.driver.kernel.holds else f"{kind}, no hold"


def _expected_shots(context: Context, look: FirstLook, cost: float) -> float:
    left, scale = budget.spendable(context.source).shots, context.source.prices.scale
    if look.variance or context.goal.spends_all:
        return min(left, context.goal.shots_needed(cost, look.variance))
    return min(left, context.request.chains * (scale.base + scale.per_parameter * context.size))


def trace_share(context: Context) -> float:
    """Return the chain's share of the shots on a circuit."""
    size, given = context.size, context.request.limits.trace_share
    return TRACE_SHARE * (size if size <= FEW_PARAMETERS else 1) if given is None else given


def round_points(context: Context) -> int:
    """Return the points of one round of a descent, if rows can make a job split."""
    source, x = context.source, context.driver.state.x[0]
    if math.isinf(source.prices.most_rows) or not allows_differences(source):
        return 1
    held = source.structure.held(x).tolist()
    return ShiftProbe(source, context.space, rough=False, held=held).points
