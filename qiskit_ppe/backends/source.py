"""What the three sources of shots have in common."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ..circuit.circuits import fingerprint
from ..circuit.grouping import Groups
from ..circuit.operators import Terms
from ..circuit.parts import Part, Parts
from ..circuit.plans import systematic
from ..circuit.problem import Analysis, Problem
from ..core.arrays import Array, owners
from ..core.energy import Measured, Measurement, Source
from ..core.ledger import Ledger
from ..core.locality import WHOLE, Wanted
from ..core.parts import Learner, Provenance, Structure
from .planning import PlanLearner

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


class Readings(NamedTuple):
    """Several operators at one point. A *unit* is a group, or all terms if the source splits them.

    Attributes:
        found: Each operator's value, without its constant.
        variances: Shape ``(operator, unit)``. That of one shot of each unit.
    """

    found: list[Measurement]
    variances: Array

    @classmethod
    def of_units(cls, means: Array, errors: Array, shots: Array, message: str = "") -> Readings:
        """Add up each unit's mean and its variance, which have the shape ``(operator, unit)``."""
        pairs = zip(means.sum(axis=1).tolist(), np.sqrt(errors.sum(axis=1)).tolist(), strict=True)
        return cls([Measurement(*pair, *pair, message=message) for pair in pairs], errors * shots)


class CircuitSource(Source, PlanLearner, Provenance):
    """Measures a circuit's energy by a plan, which it keeps improving."""

    reseeds = True
    place = "built-in"
    """Names the source of shots in a checkpoint."""

    _guest_needs: Array = np.empty(0, dtype=np.int64)
    _ride: Callable[..., Array] | None = None

    def __init__(self, problem: Problem, ledger: Ledger, groups: Groups) -> None:
        super().__init__(ledger)
        self.problem, self._groups = problem, groups
        size = len(problem.parameters)
        self.structure = Structure(size, held=problem.held, idealize=problem.ideal_spectra)
        self.parts: Parts | None = None
        self.start_plan("terms", None)

    @property
    def learner(self) -> Learner:
        """Itself, seen as what learns the plan."""
        return self

    @property
    def provenance(self) -> Provenance:
        """Itself, seen as the place of the shots."""
        return self

    @contextmanager
    def hosting(self, needs: Array, ride: Callable[..., Array] | None = None) -> Iterator[None]:
        """Let the shots of other circuits share the jobs of the one request that the body makes.

        Args:
            needs: Those of each such circuit and point.
            ride: On a Sampler, it runs the request's rows together with its own.
        """
        self._guest_needs, self._ride = needs, ride
        try:
            yield
        finally:
            self._guest_needs, self._ride = needs[:0], None

    def _adopt(self, analysis: Analysis) -> None:
        spectra, self.parts = analysis.spectra, analysis.parts
        proved, why = (None, spectra) if isinstance(spectra, str) else (spectra, "")
        locality = None if self.parts is None else self.parts.locality
        self._restructure(spectra=proved, unproved=why, locality=locality)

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
        return values.clip(*self.bounds(batch_size)) if self.structure.bounds_hold else values

    @abstractmethod
    def _measure(
        self, points: Array, counts: Array, batch_size: int, rng: np.random.Generator
    ) -> Array:
        """Answer a request, for an operator that is not a constant."""

    def estimate_parts(
        self, points: Array, wanted: Wanted, batch_size: int, rng: np.random.Generator
    ) -> Array:
        """Answer as :meth:`Source.estimate_parts` describes."""
        if self.structure.locality is None:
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

    def operator_variances(self, weights: Array) -> Array:
        """Return those of :class:`Readings` in a random state, for the operators of ``weights``."""
        return np.array([np.bincount(self._groups.of_term, each**2) for each in weights])

    @abstractmethod
    def read_operators(
        self, x: Array, weights: Array, shots: Array, rng: np.random.Generator
    ) -> Readings:
        """Measure other sums of this energy's Pauli strings, all from the same shots.

        Args:
            x: Shape ``(parameters,)``.
            weights: Shape ``(operator, term)``. Their coefficients.
            shots: Shape ``(unit,)``. The most to bill, of which each unit has at least two.
            rng: The source of randomness.
        """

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
        number, total, _ = moments
        errors = variances_of_means(moments, self.plan.random_variances, block).sum(axis=1)
        mean = self.problem.terms.offset + (total / number).sum(axis=1)
        return Measured(mean, np.sqrt(errors), errors * number.sum(axis=1) * block)


def variances_of_means(moments: Array, random_variances: Array, block: int = 1) -> Array:
    """Return them for readings whose number, sum and sum of squares are the ``moments``.

    Args:
        moments: Shape ``(3, ...)``.
        random_variances: Those of one shot in a random state.
        block: The shots that each reading averages.
    """
    number, total, squares = moments
    scatter = np.maximum(squares - total**2 / number, 0)
    # A group that is read a few times may agree by chance, so a guess gets a small weight.
    guess = _GUESS_WEIGHT * random_variances / block
    # Nor do many readings that agree show that the next one would: allow for one flipped sign.
    flip = np.minimum(4 * random_variances / block**2, guess * number)
    return np.asarray(np.maximum(scatter + guess, flip) / (number - 1 + _GUESS_WEIGHT) / number)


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
