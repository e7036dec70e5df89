"""What the three sources of shots have in common."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..circuit.bases import Bases
from ..circuit.circuits import fingerprint
from ..circuit.grouping import Groups
from ..circuit.operators import Terms
from ..circuit.parts import Part, Parts
from ..circuit.plans import Plan, systematic
from ..circuit.problem import Analysis, Problem
from ..core.arrays import Array, owners
from ..core.energy import Measured, Source
from ..core.ledger import Ledger
from ..core.locality import WHOLE, Wanted
from ..core.shift_rule import Spectrum
from .planning import LearntPlan

_LEAST_READINGS, _GUESS_WEIGHT = 12, 0.1
"""With fewer shots for each group, the smallest groups would take too large a share."""


class PartOrder(NamedTuple):
    """The estimates that a request wants of one part.

    Attributes:
        estimates: Their places in the answer.
        point: The point of each.
        shots: Shape ``(estimate, group of the part)``.
    """

    axis: int
    part: Part
    estimates: Array
    point: Array
    shots: Array


class CircuitSource(Source):
    """Holds the plan, and learns a better one from the readings."""

    reseeds = True
    place = "built-in"
    """Names the source of shots in a checkpoint."""

    def __init__(self, problem: Problem, ledger: Ledger, groups: Groups) -> None:
        super().__init__(ledger)
        self.problem, self._groups = problem, groups
        self.num_parameters = len(problem.parameters)
        self.parts: Parts | None = None
        self.start_plan("terms", None)

    def start_plan(self, measurement: str, bases: Bases | None) -> None:
        """Measure in this way, with nothing learnt yet. With ``bases``, coefficients are split."""
        self.measurement, self.bases = measurement, bases
        self.plan = Plan.first(self._groups, by_group=measurement != "terms")
        self._learnt = LearntPlan.first(self.plan, bases)
        if bases is not None:
            self._use_plan(self._learnt)
        self.adapts = self.plan.by_group and len(self.plan.shares) > 1

    def _use_plan(self, learnt: LearntPlan) -> None:
        self._learnt, self.plan_version = learnt, learnt.version
        self.plan = learnt.plan(self._groups, self.bases)

    def _adopt(self, analysis: Analysis) -> None:
        spectra, self.parts = analysis.spectra, analysis.parts
        self.spectra, self.unproved = (None, spectra) if isinstance(spectra, str) else (spectra, "")
        self.locality = None if self.parts is None else self.parts.locality

    @property
    def ideal_spectra(self) -> Sequence[Spectrum] | None:
        """The spectra of the circuit without noise, in which an excitation is one gate."""
        return self.spectra and self.problem.ideal_spectra(self.spectra)

    def held(self, x: Array) -> Array:
        """Return the parameters that a proved symmetry holds still."""
        return self.problem.held(x)

    def bounds(self, batch_size: int = 1) -> tuple[float, float]:
        """Return the plan's exact bounds."""
        return self.plan.bounds(batch_size)

    def variance_guess(self) -> float:
        """Return the variance of one shot in a random state."""
        return float((self.plan.random_variances / self.plan.shares).sum())

    def identity(self) -> str:
        """Return a digest of the ansatz and the operator, with how they are measured."""
        problem = self.problem
        way = "commuting" if self.measurement == "commuting" else self.plan.by_group
        return f"{fingerprint(problem.circuit, problem.terms)} {way} {self.place}"

    def _draw(
        self, points: Array, counts: Array, batch_size: int, rng: np.random.Generator
    ) -> Array:
        if not len(self.plan.shares):
            return np.full(counts.sum(), self.plan.base)
        values = self._measure(points, counts, batch_size, rng)
        # Only rounding can take a value past an exact bound.
        return values.clip(*self.bounds(batch_size)) if self.bounds_hold else values

    @abstractmethod
    def _measure(
        self, points: Array, counts: Array, batch_size: int, rng: np.random.Generator
    ) -> Array:
        """Answer a request, for an operator that is not a constant."""

    def estimate_parts(
        self, points: Array, wanted: Wanted, batch_size: int, rng: np.random.Generator
    ) -> Array:
        """Answer as :meth:`Source.estimate_parts` describes."""
        if self.locality is None:
            return super().estimate_parts(points, wanted, batch_size, rng)
        assert self.parts is not None
        entry, values = owners(wanted.count), np.zeros(wanted.count.sum())
        order = np.argsort(wanted.axis[entry], kind="stable")
        axes, first = np.unique(wanted.axis[entry[order]], return_index=True)
        orders = []
        for axis, estimates in zip(axes.tolist(), np.split(order, first[1:]), strict=False):
            part = self.parts.whole if axis == WHOLE else self.parts.each[axis]
            if part.norm:
                shots = systematic(part.shares, len(estimates), batch_size, rng)
                orders.append(
                    PartOrder(axis, part, estimates, wanted.point[entry[estimates]], shots)
                )
        totals = self._measure_parts(points, orders, rng) if orders else []
        for each, total in zip(orders, totals, strict=True):
            bound = np.inf if each.axis == WHOLE else each.part.norm
            values[each.estimates] = ((total / each.part.shares).sum(axis=1) / batch_size).clip(
                -bound, bound
            )
            values[each.estimates] += self.problem.terms.offset * (each.axis == WHOLE)
        return values

    def _measure_parts(
        self, points: Array, orders: list[PartOrder], rng: np.random.Generator
    ) -> list[Array]:
        """Return the sum of the readings for each order, in the shape of its ``shots``."""
        raise NotImplementedError("This source has no locality.")

    def _shared_shots(self, points: Array, orders: list[PartOrder]) -> Array:
        """Return the shots of each point and group: the most that any one part needs there."""
        needs = np.zeros((len(points), len(self.problem.groups)), dtype=np.int64)
        for order in orders:
            own, which = np.unique(order.point, return_inverse=True)
            total = np.zeros((len(own), len(order.part.groups)), dtype=np.int64)
            np.add.at(total, which, order.shots)
            cells = np.ix_(own, order.part.groups)
            needs[cells] = np.maximum(needs[cells], total)
        return needs

    def _stratifies(self, shots: Array) -> bool:
        """Return whether every point has the shots to read every group several times."""
        shares = self.plan.shares
        if not self.plan.by_group or not len(shares):
            return False
        return bool(shots.min() >= min(_LEAST_READINGS * len(shares), 3 / shares.min()))

    def _from_cells(self, moments: Array, block: int = 1) -> Measured:
        """Return the means of points at which every group was read.

        Args:
            moments: Shape ``(3, point, group)``. The readings' number, sum and sum of squares.
            block: The shots that each reading averages.
        """
        number, total, squares = moments
        scatter = np.maximum(squares - total**2 / number, 0)
        # A group that is read a few times may agree by chance, so a guess has a small say.
        guess = _GUESS_WEIGHT * self.plan.random_variances / block
        # Nor do many readings that agree show that the next one would: allow for one flipped sign.
        flip = np.minimum(4 * self.plan.random_variances / block**2, guess * number)
        scatter = np.maximum(scatter + guess, flip)
        errors = (scatter / (number - 1 + _GUESS_WEIGHT) / number).sum(axis=1)
        mean = self.problem.terms.offset + (total / number).sum(axis=1)
        return Measured(mean, np.sqrt(errors), errors * number.sum(axis=1) * block)

    def _note(self, readings: Array) -> None:
        if self.adapts:
            self._learnt = self._learnt._replace(fresh=self._learnt.fresh + readings.ravel())

    def retune(self) -> None:
        """Freeze the plan that suits the readings so far."""
        if (learnt := self.learnt()) is not None and learnt.is_due(self.bases):
            self._use_plan(learnt.updated(self.plan, self.bases))

    def forget(self) -> None:
        """Drop the readings so far, and keep the plan."""
        if (learnt := self.learnt()) is not None:
            self._learnt = learnt._replace(seen=0 * learnt.seen, fresh=0 * learnt.fresh)

    def learnt(self) -> LearntPlan | None:
        """Return the plan and the readings."""
        return self._learnt if self.adapts else None

    def restore(self, learnt: LearntPlan | None) -> None:
        """Go back to a stored plan."""
        if learnt is not None and learnt.fresh.shape == self._learnt.fresh.shape:
            self._use_plan(learnt)

    def absorb(self, forks: Sequence[LearntPlan]) -> None:
        """Add the readings of forks."""
        if (learnt := self.learnt()) is not None:
            self._note(np.sum([fork.fresh - learnt.fresh for fork in forks], axis=0))


def binomial_estimates(
    terms: Terms, means: Array, counts: Array, batch_size: int, rng: np.random.Generator
) -> Array:
    """Draw one-term-a-shot estimates from their exact distribution.

    Args:
        terms: The operator.
        means: The exact value of ``(H - offset) / gamma`` at each point.
        counts: The estimates wanted at each point.
        batch_size: The shots in an estimate.
        rng: The source of randomness.
    """
    plus = rng.binomial(batch_size, ((1 + means) / 2).clip(0, 1).repeat(counts))
    estimates: Array = terms.offset + terms.gamma * (2 * plus / batch_size - 1)
    return estimates
