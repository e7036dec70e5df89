"""Picks the stages that suit a problem, and gives each an allowance.

Amounts here are work: shots, requests and points. The source says what work is billed as.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from ..core.arrays import Array
from ..core.energy import Source
from ..core.ledger import Cost
from ..core.locality import lanes_of
from ..core.measure import least_shots
from ..core.prices import JOB_SECONDS
from ..core.shift_rule import Spectrum
from ..core.space import Space
from ..descent.fourier import RIVALS, grid_size
from ..descent.gradient import ShiftProbe
from ..descent.search import Search
from ..mcmc.kernels.base import Kernel
from ..mcmc.kernels.difference import PoissonDifference, allows_differences
from ..mcmc.kernels.independence import PoissonIndependence
from .allowances import FAR_COST, Allowance, Plan
from .convergence import Goal
from .first_look import FirstLook
from .pace import NEAR
from .request import Request

FEW_PARAMETERS = 4
"""A chain or a grid can cover the whole landscape of so few parameters."""

TRACE_SHARE, _WALK_SHARE = 0.06, 0.3
"""The chain's share of the shots: where it samples, for each of a few parameters or for all of
many; and where it alone has to find the basin."""

_ANNEAL_PART = 0.15
"""The part of the chain's share that goes to the anneal, if a hold follows."""

_ANNEAL_STEPS, _WALK_STEPS = 50, 400
"""The steps for each parameter of an anneal that a search follows, and of one on its own."""

LEAST_FINAL, FINAL_AFTER_CHAIN = 0.03, 0.08
"""The last measurement's least share, and its share where the chain gets all other shots."""

_SEARCH = Search(starts=81, passes=3, rounds=20)
_SEARCH_SHARE, _MANY_BASINS = 0.45, 32
"""The largest search, its share of the shots, and the basins for which all of that is worth it."""

_APERIODIC = 8
"""The minima that a parameter without a period is taken to have."""

_MOST_GRID_ROWS = 10_000
"""A larger grid takes too long to run."""

_FEW_STARTS = 3
"""The smallest search."""

_COMPARISON = 0.02
"""The share of the shots for ranking a few points."""

_DEVICE_JOBS, _JOB_SHARE = 15, 0.3
"""On a device: the jobs from a good start, and otherwise their share of the shots' QPU time."""

_LARGE_REQUESTS = 5
"""About so many requests take most of a run's shots."""


@dataclass(frozen=True)
class Planner:
    """Plans what is left of a run.

    Attributes:
        left: The work that the budget still pays for.
        first_step: The most that the cheapest step of the chains is likely to take.
        extended: Whether an earlier descent has already found the basin.
        has_start: Whether the user gave the start.
    """

    source: Source
    space: Space
    kernel: Kernel
    request: Request
    goal: Goal
    look: FirstLook
    left: Cost
    first_step: Cost
    extended: bool
    has_start: bool

    def plan(self) -> Plan:
        """Return the plan for this kind of problem."""
        if not self.request.automatic or self.look.frozen:
            return self._chain_alone()
        if allows_differences(self.source):
            return self._circuit()
        return self._function()

    @property
    def _size(self) -> int:
        return len(self.space.free)

    @property
    def _far(self) -> bool:
        flat = allows_differences(self.source) and not self._minima
        return self._size > FEW_PARAMETERS and not (self.look.good_start or self.extended or flat)

    @cached_property
    def _cost(self) -> float:
        held = () if self._far else self.source.structure.held(self.look.points[0])
        near = max(self._size - len(held), 1) ** 2 * self.look.variance / self.look.energy_range
        return near * (FAR_COST if self._far else 1 / FAR_COST)

    @property
    def _shots(self) -> float:
        """The shots that the run is expected to take, of which the stages get their shares."""
        if not (self.look.variance or self.goal.spends_all):
            scale = self.source.prices.scale
            usual = self.request.chains * (scale.base + scale.per_parameter * self._size)
            return min(self.left.shots, usual)
        return min(self.left.shots, self.goal.shots_needed(self._cost, self.look.variance))

    def _room(self, final_share: float) -> tuple[Cost, Cost]:
        """Return the work of the last measurement, which comes first, and what that leaves."""
        source, prices, left = self.source, self.source.prices, self.left
        share = self.goal.final_share or final_share * bool(self.look.variance)
        shots = share * self._shots if math.isfinite(self._shots) else 0
        shots = max(min(shots, left.shots - self.first_step.shots), least_final(source).shots)
        jobs = min(left.jobs - prices.spare_jobs, self._device_jobs)
        # A look at the point makes the last measurement's plan far quieter.
        look = source.learner.adapts and not prices.mitigates and jobs > NEAR.rounds
        # Any request may be split, so each full job of the budget can add one. The last
        # measurement may get nearly all shots, so those jobs are kept for it.
        splits = (
            self._shots // source.prices.largest_job if math.isfinite(self._shots + jobs) else 0
        )
        final = least_final(source)._replace(shots=shots).plus(Cost(jobs=look + splits))
        left = left._replace(jobs=jobs)
        return final, left.less(final)

    def _chain_alone(self) -> Plan:
        mitigated = 1 / 2 if self.goal.mitigated else FINAL_AFTER_CHAIN
        final, room = self._room(mitigated)
        share = self.request.limits.trace_share or (1 if self.goal.spends_all else 1 / 2)
        shots = room.shots if self.request.fixed else min(room.shots, share * self._shots)
        ranks = self.has_start or not isinstance(self.kernel, PoissonDifference)
        rank = self._comparison(room, final.shots / 2) if ranks else Cost()
        anneal, steps = self._chain(room.less(rank), shots, _WALK_STEPS)
        stages = {"anneal": anneal, "fit": rank}
        if not (self.goal.spends_all or self.look.frozen):
            stages["anneal"] = anneal = Cost(anneal.shots, anneal.jobs / 2, anneal.evaluations / 2)
            stages[self._descent_name] = Cost()
        return self._finish(stages, final, steps)

    @property
    def _descent_name(self) -> str:
        if allows_differences(self.source):
            return "descent"
        return "blind descent" if self.look.variance else "quasi-Newton"

    def _function(self) -> Plan:
        final, room = self._room(LEAST_FINAL)
        stages, steps = {}, 0
        if not self.extended:
            share = _WALK_SHARE * min(1, FEW_PARAMETERS / self._size) * (not self.look.good_start)
            share = self.request.limits.trace_share or max(share, TRACE_SHARE)
            part = room._replace(jobs=share * room.jobs, evaluations=share * room.evaluations)
            stages["anneal"], steps = self._chain(part, share * self._shots, _WALK_STEPS)
            stages["ranking"] = self._comparison(room.less(stages["anneal"]))
        stages[self._descent_name] = _rest(room, stages.values())
        return self._finish(stages, final, steps)

    def _circuit(self) -> Plan:
        final, room = self._room(LEAST_FINAL)
        share = trace_share(self.request, self._size)
        traced = min(max(share * self._shots, self.first_step.shots), room.shots)
        trace = Cost(traced, max(share * room.jobs, self.first_step.jobs), share * room.evaluations)
        trace = trace._replace(evaluations=max(trace.evaluations, self.first_step.evaluations))
        searching, search = self._search(room.less(trace))
        holds = isinstance(self.kernel, PoissonDifference | PoissonIndependence)
        stages, steps = {}, 0
        if not holds and not self.extended:
            stages["anneal"], steps = self._chain(trace, traced, _WALK_STEPS)
        elif searching and self._may_anneal(trace):
            part = Cost(*(_ANNEAL_PART * amount for amount in trace))
            stages["anneal"], steps = self._chain(part, part.shots, _ANNEAL_STEPS)
        stages |= searching
        hold = _rest(trace, [stages.get("anneal", Cost())]) if holds else Cost()
        stages["descent"] = _rest(room, [*stages.values(), hold])
        stages |= {"settle": hold, "hold": Cost()} if holds else {}
        return self._finish(stages, final, steps)._replace(search=search)

    def _finish(self, stages: dict[str, Cost], final: Cost, steps: int) -> Plan:
        allowances = (Allowance(*each) for each in {**stages, "measure": final}.items())
        jobs = self.source.ledger.jobs + self._device_jobs
        return Plan(tuple(allowances), steps=steps, far=self._far, cost=self._cost, jobs=jobs)

    @cached_property
    def _device_jobs(self) -> float:
        """The jobs that are worth a device's price and queue, if the user has set no limit."""
        source, request = self.source, self.request
        if request.limits.max_jobs is not None or not (source.prices.priced and request.automatic):
            return math.inf
        points = round_points(source, self.space, self.look.points[0])
        pieces = source.prices.jobs_for(self._shots / _LARGE_REQUESTS, points)
        if self.look.good_start or self.extended:
            return pieces * (_DEVICE_JOBS - (0 if self.extended else source.ledger.jobs))
        worth = _JOB_SHARE * self._shots * source.prices.shot_seconds / JOB_SECONDS
        return max(math.floor(worth), 2 * pieces * (NEAR.rounds + min(self._size, 40)))

    def _comparison(self, room: Cost, least: float = 0.0) -> Cost:
        points = 2 * FEW_PARAMETERS
        shots = max(_COMPARISON * self._shots, least) if self.look.variance else 0
        shots = max(shots if math.isfinite(shots) else 0, points * least_shots(self.source))
        fits = room.shots > 2 * shots and room.jobs > 2 and room.evaluations > 2 * points
        return Cost(shots, 1, points) if fits else Cost()

    def _may_anneal(self, trace: Cost) -> bool:
        roams = isinstance(self.kernel, PoissonDifference)
        return roams and _ANNEAL_PART * self._requests(trace) >= 2 * self._size

    def _requests(self, room: Cost) -> float:
        first = self.first_step
        return min(room.jobs / first.jobs, room.evaluations / first.evaluations)

    def _chain(self, room: Cost, shots: float, usual_steps: int) -> tuple[Cost, int]:
        """Return the work and the steps of an anneal."""
        request, first = self.request, self.first_step
        shots = max(min(shots, room.shots), first.shots)
        sweep = self._size
        if isinstance(self.kernel, PoissonDifference):
            sweep = len(lanes_of(self.source, self.space))
        requests = max(1, self._requests(room))
        if isinstance(self.kernel, PoissonIndependence):
            return Cost(shots, room.jobs, room.evaluations), usual_steps * self._size
        steps = min(
            usual_steps * self._size,
            requests * self._size / sweep,
            max(shots / first.shots * 2, 1),
            request.limits.maxiter or math.inf,
        )
        if request.automatic:
            requests = min(requests, math.ceil(steps))
        return Cost(shots, requests * first.jobs, requests * first.evaluations), int(steps)

    def _grid_fits(self, shots: float, room: Cost) -> bool:
        source, points = self.source, grid_size(self.source, self.space)
        small = points * max(source.prices.rows_per_point, 1) <= _MOST_GRID_ROWS
        paid = shots > 4 * points * least_shots(source) and room.evaluations > 2 * points
        return small and paid and min(room.jobs, most_rounds(self.request)) > 6

    @cached_property
    def _spectra(self) -> list[Spectrum]:
        spectra = self.source.structure.ideal_spectra or ()
        return [spectra[axis] for axis in self.space.free]

    @cached_property
    def _minima(self) -> list[int]:
        """The most minima in each parameter's period, which is its number of frequencies."""
        spectra = self._spectra
        return [max(each.order, 2) if each.whole else _APERIODIC for each in spectra if each.order]

    def _search(self, room: Cost) -> tuple[dict[str, Cost], Search]:
        """Return the stage that chooses the basin with its work, if one is worth its shots."""
        few = self._size <= FEW_PARAMETERS
        shared = any(spectrum.shared for spectrum in self._spectra)
        if self.extended or not self._minima or not (few or (self._far and shared)):
            # Where no gates share a parameter, one long descent beats several short ones.
            return {}, Search()
        shots = _SEARCH_SHARE * self._shots
        if few and max(self._minima) > 2 and self._grid_fits(shots, room):
            points = grid_size(self.source, self.space) + 2 * self._size * sum(RIVALS)
            return {"Fourier search": Cost(shots, 1 + len(RIVALS), points)}, Search()
        work, size = self._halving(room)
        if size.starts >= _FEW_STARTS and size.rounds >= 2:
            return {"search": work}, size
        # Too few for descents. A start that is not good can still give way to a lower point.
        ranks = few and not self.look.good_start
        return {"ranking": self._comparison(room)} if ranks else {}, Search()

    def _halving(self, room: Cost) -> tuple[Cost, Search]:
        """Return the work and the size of a search by successive halving."""
        good, basins = self.look.good_start, min(math.prod(self._minima), _SEARCH.starts)
        probe = ShiftProbe(self.source, self.space, rough=True)
        # With these shots, the noise of a gradient is about as large as a typical one.
        each = max(self._size**2 * self.look.noise_ratio, 2 * probe.least_shots)
        share = _SEARCH_SHARE * min(1, basins / _MANY_BASINS) / (3 if good else 1)
        shots = min(share * self._shots, 2 * each * math.prod(_SEARCH))
        if not good:
            # However few the basins, a poor start needs a few short descents to reach one.
            least = each * _SEARCH.rounds * (_FEW_STARTS if self.goal.spends_all else 2 * basins)
            shots = max(shots, min(least, _SEARCH_SHARE * room.shots / 2))
        # The starts are as many as the clear gradients that each of them gets.
        gradients = max(min(shots / each, room.evaluations / 3 / probe.points), 0)
        starts = min(_SEARCH.starts, 2 * basins, math.sqrt(gradients))
        starts = int(max(starts, 1 if good else _FEW_STARTS))
        # Each pass keeps about a third of the starts, and needs half of the usual rounds.
        jobs = min(room.jobs, most_rounds(self.request)) / 2
        passes = min(math.log(starts, 3) + 0.5, _SEARCH.passes, 2 * jobs / _SEARCH.rounds)
        passes = max(int(passes), 1)
        most = min(shots / passes / probe.least_shots, room.evaluations / 2 / probe.points)
        rounds = int(min(_SEARCH.rounds, jobs / passes - 1, most / starts / 2 - 1))
        points = 2 * (rounds + 1) * starts * probe.points
        return Cost(shots, passes * (rounds + 1), points), Search(starts, passes, rounds)


def round_points(source: Source, space: Space, x: Array) -> int:
    """Return the points of one round of a descent from ``x``, if rows can make a job split."""
    if math.isinf(source.prices.most_rows) or not allows_differences(source):
        return 1
    return ShiftProbe(source, space, rough=False, held=source.structure.held(x).tolist()).points


def trace_share(request: Request, size: int) -> float:
    """Return the chain's share of the shots on a circuit."""
    return request.limits.trace_share or TRACE_SHARE * (size if size <= FEW_PARAMETERS else 1)


def most_rounds(request: Request) -> float:
    """Return the rounds to which ``maxiter`` limits a descent, if no budget does."""
    return math.inf if request.limits.has_budget else request.limits.maxiter or math.inf


def least_final(source: Source) -> Cost:
    """Return the least work of a last measurement."""
    cost = source.prices.report_cost
    return cost._replace(shots=max(cost.shots, 2 * least_shots(source)))


def _rest(room: Cost, taken: Iterable[Cost]) -> Cost:
    for cost in taken:
        room = room.less(cost)
    return Cost(*(max(amount, 0) for amount in room))
