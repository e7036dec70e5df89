"""One descent within a run: its shots, its rounds, and the check of its end."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.ledger import BudgetExhausted
from ...core.measure import least_shots, measure, rough_shots
from ...core.space import Space
from ...descent.adam import adam
from ...descent.estimate import SIGMAS, Estimate
from ...descent.gradient import Probe
from ...descent.newton import newton
from ...descent.polyak import polyak
from ...descent.saddle import leave_saddle, saddle_moves
from ...descent.search import nearest_copy
from ..context import Context
from ..look import whole_turns
from ..plan import ADAM_ROUNDS, NEWTON_ROUNDS, most_rounds
from ..state import Known

CHECK, _SECOND_CHECK = 0.03, 0.2
"""The share of the shots for a check, and for a second one if the first leaves a doubt."""

SADDLE_TEST = 0.02
"""The share of the shots for each test of the parameters that a symmetry holds."""

_RESOLVED = 0.03
"""An excess under this share of the relief shows that the shots have found a minimum."""

_NEAR = 1.3
"""A parameter that has moved by so many radians of its wave is far from where it was."""

_FALL_ERROR = 0.25
"""The error bar, as a share of ``tol``, with which a long descent is tested for having ended."""

_CLOSE_ENOUGH = 0.4
"""An excess under this share of ``tol`` ends the descent. The rest is for the error bar."""

_GROWTH = 4
"""Each pair of such descents ends with so many times the shots of the last."""


class _Fall(NamedTuple):
    """How much lower one point was measured than another, and the standard error of that."""

    size: float
    noise: float

    @property
    def is_clear(self) -> bool:
        """Whether its sign is beyond doubt."""
        return abs(self.size) >= 2 * SIGMAS * self.noise


@dataclass(frozen=True)
class Descent:
    """One descent, which may spend until the ledger's shots reach ``end``.

    Attributes:
        pool: The shots that it shares with the last measurement.
        spare: The requests to leave over.
    """

    context: Context
    known: Known
    space: Space
    end: float
    pool: float
    spare: int = 0

    @classmethod
    def of(cls, context: Context, known: Known) -> Descent:
        """Return the descent that may spend all that the present stage has left."""
        source, shots = context.source, context.left.shots
        if math.isinf(shots):
            shots = context.request.default_shots(source, context.size)
        space = whole_turns(context.space) if known.seen.periodic else context.space
        final = known.planned.allowances[-1].cost.shots
        return cls(context, known, space, source.ledger.shots + shots, shots + final)

    @property
    def left(self) -> float:
        """The shots that it may still spend."""
        return self.end - self.context.source.ledger.shots

    def is_near(self, x: Array, start: Array, radians: float = _NEAR) -> bool:
        """Return whether no parameter differs by more than this between two points."""
        move = nearest_copy(x, start, self.context.driver.periods) - start
        return bool((np.abs(move) <= radians * self.context.radians).all())

    def wanted(self, latest: Estimate) -> float:
        """Return the shots on which the goal wants the estimate to rest in the end."""
        cost = latest.cost if latest.cost >= 0 else self.known.planned.cost
        variance = latest.variance if latest.variance > 0 else self.known.seen.variance
        shots = self.context.goal.descent_shots(cost, variance, self.pool + self.known.best.shots)
        # A first, rough round can show far too low a cost.
        shots = max(shots, self.planned_shots / 4) if latest.shots else shots
        return min(shots, latest.shots + self.left)

    @property
    def planned_shots(self) -> float:
        """The shots that it is expected to take, before any round."""
        return self.wanted(Estimate(self.known.best.x))

    def rounds(self, probe: Probe, most: float, shots: float) -> int:
        """Return the rounds that the limits allow."""
        left, source, spare = self.context.left, self.context.source, self.spare
        # Each full job of shots can split one more round.
        spare += int(min(shots, self.planned_shots) // source.job_size) * (left.jobs < math.inf)
        return int(
            min(
                most,
                most_rounds(self.context.request),
                (left.jobs - spare) / source.jobs_for(0, probe.points),
                left.evaluations / probe.points - self.spare,
                shots / probe.least_shots / 2,
            )
        )

    def from_near(self, probe: Probe, start: Estimate, *, exact_slopes: bool) -> Known:
        """Descend in a basin. Unless exact Newton steps begin at a good point, check the end."""
        known = self.known
        anchored = known.seen.good_start and np.array_equal(start.x, known.origin.x)
        if exact_slopes and (known.extended or (anchored and not start.coupled)):
            best = self._to_the_floor(probe, start, anchored=anchored and not known.extended)
            kept = np.array_equal(best.x, known.origin.x)
            return replace(known, best=best, unresolved=kept and not self._resolves(best))
        shorter = replace(self, end=self.end - CHECK * self.planned_shots, spare=self.spare + 1)
        return self._checked(shorter._to_the_floor(probe, start, anchored=anchored))

    def off_saddle(self, start: Estimate, held: Array) -> Estimate:
        """Return a lower point along the held parameters if there is one, and else ``start``."""
        context, source = self.context, self.context.source
        with contextlib.suppress(BudgetExhausted):
            if len(held):
                moves = len(saddle_moves(held, context.radians))
                shots = max(SADDLE_TEST * self.planned_shots, 4 * moves * least_shots(source))
                most = 2 * SADDLE_TEST * self.pool
                if context.goal.tol is not None:
                    # However loose the tolerance, a ridge must not pass for the floor.
                    rough = min(moves * rough_shots(source), _SECOND_CHECK * self.left)
                    shots = max(shots, rough / _GROWTH)
                    most = max(2 * SADDLE_TEST * (3 * self.planned_shots), rough)
                # A doubt is worth more shots, but not jobs that are scarce.
                most *= context.left.jobs > 2 * NEWTON_ROUNDS
                parts = (source, self.space, start, held, context.radians)
                return leave_saddle(*parts, shots, most, context.rng)
        return start

    def _to_the_floor(self, probe: Probe, start: Estimate, *, anchored: bool) -> Estimate:
        """Descend once, and with ``tol`` again for as long as the excess is too high or unknown."""
        tol = self.context.goal.tol
        # From a point that is only in the right basin, the first rounds are spent on getting near.
        rounds = NEWTON_ROUNDS * (1 if anchored else 2)
        best = self._once(probe, start, rounds, self.wanted, anchored=anchored)
        goes_on = math.isinf(most_rounds(self.context.request))
        while tol and goes_on and not best.excess < _CLOSE_ENOUGH * tol:
            least = 2 * NEWTON_ROUNDS * probe.least_shots
            shots = min(max(best.shots, self.planned_shots / 4, least), self.left / 2)
            # Rounds with far fewer shots than the last ones would only add noise to the point.
            too_few = shots < best.shots / _GROWTH
            if too_few or self.rounds(probe, NEWTON_ROUNDS, shots) < NEWTON_ROUNDS:
                break
            best = self._once(probe, best, NEWTON_ROUNDS, partial(_constant, best.shots + shots))
        return best

    def _once(
        self,
        probe: Probe,
        start: Estimate,
        newton_rounds: int,
        wanted: Callable[[Estimate], float],
        *,
        anchored: bool = False,
    ) -> Estimate:
        rounds = self.rounds(probe, math.inf if start.coupled else newton_rounds, self.left)
        parts = (probe, start, rounds, wanted, self.context.rng, self.context.monitor.watch)
        return polyak(*parts) if start.coupled else newton(*parts, anchored=anchored)

    def adam(self, probe: Probe, start: Array, shots: float, most: int = ADAM_ROUNDS) -> Estimate:
        """Return the end of Adam from ``start``."""
        if (rounds := replace(self, spare=1).rounds(probe, most, shots)) < 1:
            return Estimate(start)
        context = self.context
        return adam(probe, start[None], rounds, shots, context.rng, context.monitor.watch)[0]

    def from_afar(self, descend: Callable[[Array, float], Estimate]) -> Known:
        """Run a descent that cannot tell its excess. With ``tol``, repeat it to find out."""
        context, tol, shots = self.context, self.context.goal.tol, (1 - CHECK) * self.planned_shots
        if tol is None or math.isfinite(most_rounds(context.request)):
            return self._checked(descend(self.known.best.x, shots))
        # The guess of the shots is rough, so begin below it, unless there is room for only one.
        shots /= _GROWTH if _GROWTH * shots < self.left else 1
        known = self._checked(descend(self.known.best.x, shots))
        check = 4 * self._variance_at(known.best.x) / (_FALL_ERROR * tol) ** 2
        while True:
            shots *= _GROWTH
            if 1.5 * shots + check > self.left or context.left.jobs < 2 * ADAM_ROUNDS:
                return known
            # The energy must have stopped falling over two descents, each longer than all before.
            end = descend(descend(known.best.x, shots / 2).x, shots)
            fall = self._fall(end.x, known.best.x, check)
            known = replace(known, best=end, unresolved=False) if fall.size > 0 else known
            if abs(fall.size) <= tol / 2:
                best, flat = known.best._replace(excess=abs(fall.size)), not known.seen.resolved
                return replace(known, best=best, unresolved=known.unresolved and flat)

    def _variance_at(self, x: Array) -> float:
        """Return the variance of a shot at a low point, which is often far below the usual one."""
        source, usual = self.context.source, self.known.seen.variance
        with contextlib.suppress(BudgetExhausted):
            found = measure(source, self.space.fold(x[None]), rough_shots(source), self.context.rng)
            return min(usual, float(found.variance[0]) or usual)
        return usual

    def _resolves(self, best: Estimate) -> bool:
        close_enough = _CLOSE_ENOUGH * (self.context.goal.tol or 0)
        return best.excess < max(_RESOLVED * self.known.seen.relief, close_enough)

    def _checked(self, end: Estimate) -> Known:
        """Measure the end against the start, and keep the start unless the end is likely lower."""
        known, look = self.known, self.known.seen
        start = known.best if known.extended else Estimate(known.origin.x)
        near = self.is_near(end.x, start.x)
        fall = self._compare(end.x, start.x, trusted=near and self._resolves(end))
        # Newton steps that have pinned the start's own minimum down say more than this measurement.
        sure = end.excess < fall.noise and (near or (fall.size > 0 and not look.good_start))
        sure |= math.isinf(fall.noise) and (look.resolved or end.excess >= 0)
        level = self._is_level(fall, end)
        if fall.size > (-SIGMAS if sure or level else SIGMAS) * fall.noise:
            resolved = sure or level or look.resolved or fall.is_clear
            return replace(known, best=end, unresolved=not resolved)
        kept = start._replace(curvature=end.curvature, node_variance=end.node_variance)
        if level:
            return replace(known, best=kept._replace(excess=end.excess), unresolved=False)
        # Only a start that the shots can place near the bottom of the landscape is a result.
        placed = look.good_start and fall.noise < _RESOLVED * look.relief
        return replace(known, best=kept, unresolved=not (placed or known.extended))

    def _is_level(self, fall: _Fall, end: Estimate) -> bool:
        """Return whether the end is on its floor, and the start as low, to within ``tol``."""
        goal = self.context.goal
        fine = fall.noise < (goal.tol or 0)
        return fine and goal.is_within_reach(end.excess) and not fall.is_clear

    def _compare(self, end: Array, start: Array, *, trusted: bool) -> _Fall:
        """Measure the fall, and again if it is in doubt. A trusted end need only not be higher."""
        look, context = self.known.seen, self.context
        # With these shots, the noise is a quarter of the landscape's own spread.
        enough = min(64 * look.noise_ratio, _SECOND_CHECK * self.pool)
        fall = self._fall(end, start, max(CHECK * self.planned_shots, enough))
        if fall.is_clear or (trusted and fall.size > -SIGMAS * fall.noise):
            return fall
        whole = context.goal.shots_needed(0, look.variance)
        # A doubt that outlasts the second check gets as many shots as tol needs, at each point.
        for shots in (_SECOND_CHECK * whole, 2 * whole)[: 2 if context.goal.tol else 1]:
            shots = min(shots, _SECOND_CHECK * self.pool, context.left.shots)
            fall = min(fall, self._fall(end, start, shots), key=lambda each: each.noise)
            if fall.is_clear or fall.noise < (context.goal.tol or 0):
                break
        return fall

    def _fall(self, end: Array, start: Array, shots: float) -> _Fall:
        context, points = self.context, self.space.fold(np.array([end, start]))
        with contextlib.suppress(BudgetExhausted):
            if shots > 0:
                shots = max(shots, 4 * least_shots(context.source))
                found = measure(context.source, points, shots, context.rng)
                context.monitor.record(points[0], found.mean[0], found.stderr[0])
                noise = float(np.nan_to_num(np.hypot(*found.stderr), nan=math.inf))
                return _Fall(float(found.mean[1] - found.mean[0]), noise)
        return _Fall(0.0, math.inf)


def _constant(shots: float, latest: Estimate) -> float:
    return shots
