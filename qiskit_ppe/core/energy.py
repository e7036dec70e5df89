"""The seam between the chains and whatever measures energies."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np
from scipy.special import ndtr, stdtrit

from .arrays import Array, apportion, exact_moments
from .ledger import Ledger
from .locality import Wanted
from .parts import Learner, Provenance, Structure
from .prices import Prices

_BATCHES = 100
"""The estimates from which a mean gets its error bar."""

_LEARNS_NOTHING, _UNKNOWN = Learner(), Provenance()


@runtime_checkable
class NoisyEnergy(Protocol):
    """A source of independent, unbiased energy estimates.

    Three more attributes are used where a source has them:

    * ``num_parameters``: the length of a point.
    * ``lower_bound``: a number that no estimate falls below.
    * ``frequencies``: a pair ``(w, R)`` for each parameter. It promises that along that parameter
      the mean energy holds no angular frequency but ``w, 2w, ... Rw``. With both bounds, it allows
      :class:`~qiskit_ppe.PoissonDifference`. A false promise is a silent bias.
    """

    @property
    def upper_bound(self) -> float | None:
        """A number that no estimate exceeds, or ``None`` if none is known."""

    def estimate(
        self, points: Array, counts: Array, batch_size: int, rng: np.random.Generator
    ) -> Array:
        """Draw estimates at several points, as one job.

        Args:
            points: Shape ``(k, parameters)``.
            counts: Shape ``(k,)``. The number of estimates wanted at each point.
            batch_size: The number of shots to average for each estimate.
            rng: The source of any randomness.

        Returns:
            The first point's estimates, then the second's, and so on, in one flat array.
            No two of them may share a shot.
        """


class Measured(NamedTuple):
    """What was measured. Each array has shape ``(points,)``.

    Attributes:
        mean: The mean energy.
        stderr: Its standard error, which is NaN if no point had two estimates.
        variance: The variance of one shot.
    """

    mean: Array
    stderr: Array
    variance: Array


class Measurement(NamedTuple):
    """The energy of one point.

    Attributes:
        value: The energy, mitigated if that was asked for.
        stderr: Its standard error, with the noise of every calibration.
        raw: The energy as the device measured it.
        raw_stderr: Its standard error.
        shots: The shots that were taken.
        jobs: The jobs that were sent.
        message: What the user should know about the value; empty if nothing.
    """

    value: float
    stderr: float
    raw: float
    raw_stderr: float
    shots: int = 0
    jobs: int = 0
    message: str = ""

    def shifted(self, constant: float) -> Measurement:
        """Return it for the operator plus a constant."""
        return self._replace(value=self.value + constant, raw=self.raw + constant)


class Source(ABC):
    """One run's connection to an energy: it bills a ledger, and may learn to measure better.

    A subclass rebinds its attributes and never changes an array in place, so that a shallow copy
    is a safe snapshot.

    Attributes:
        ledger: The account that it bills.
        structure: What is proved about the energy.
    """

    structure = Structure()
    _prices = Prices()

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger

    @property
    def prices(self) -> Prices:
        """What it charges, and its limits. The largest job falls if a job fails for its size."""
        if self.ledger.job_size < self._prices.largest_job:
            return replace(self._prices, largest_job=self.ledger.job_size)
        return self._prices

    @property
    def learner(self) -> Learner:
        """What it learns about how to measure."""
        return _LEARNS_NOTHING

    @property
    def provenance(self) -> Provenance:
        """Where its shots come from."""
        return _UNKNOWN

    def _reprice(self, **changes: Any) -> None:
        self._prices = replace(self._prices, **changes)

    def _restructure(self, **changes: Any) -> None:
        self.structure = replace(self.structure, **changes)

    @abstractmethod
    def bounds(self, batch_size: int = 1) -> tuple[float, float]:
        """Return the lowest and highest estimate of this batch size; infinite if unknown."""

    @abstractmethod
    def _draw(
        self, points: Array, counts: Array, batch_size: int, rng: np.random.Generator
    ) -> Array:
        """Answer :meth:`estimate` for counts that are all positive, and bill the ledger."""

    def estimate(
        self, points: Array, counts: Array, batch_size: int, rng: np.random.Generator
    ) -> Array:
        """Answer as :meth:`NoisyEnergy.estimate` does. An empty request sends no job."""
        if not np.isfinite(points).all():
            raise FloatingPointError("The run has reached a point that is not finite. Set bounds.")
        wanted = np.count_nonzero(counts)
        if not wanted:
            return np.empty(0)
        if wanted < len(counts):
            points, counts = points[counts > 0], counts[counts > 0]
        return self._draw(points, counts, batch_size, rng)

    def estimate_parts(
        self, points: Array, wanted: Wanted, batch_size: int, rng: np.random.Generator
    ) -> Array:
        """Draw estimates of parts of the energy, in the order of ``wanted``, as one job.

        The parts at one point belong to one lane, and share their shots. Without ``locality``,
        every part is the whole energy.
        """
        return self.estimate(points[wanted.point], wanted.count, batch_size, rng)

    def average(self, points: Array, shots: Array, rng: np.random.Generator) -> Measured:
        """Measure each point's mean with about so many shots, in one request.

        No chain uses this, so a source may spread the shots in whatever way is quietest.
        """
        batches = np.clip(_BATCHES / len(points), 3, _BATCHES)
        batch_size = max(self.prices.min_batch, math.ceil(shots.mean() / batches))
        batch_size = min(batch_size, max(self.prices.min_batch, int(shots.min())))
        counts = apportion(shots / batch_size, 1)
        mean, scatter = exact_moments(self.estimate(points, counts, batch_size, rng), counts)
        pooled = scatter.sum() / freedom if (freedom := (counts - 1).sum()) else math.nan
        variance = np.where(counts > 4, scatter / np.maximum(counts - 1, 1), pooled)
        # Shots that all agree do not show that the next one would, so allow for one that does not.
        low, high = self.bounds()
        least = (high - low if math.isfinite(high - low) else 0.0) / (counts * batch_size)
        stderr = np.maximum(np.sqrt(variance / counts), least)
        return Measured(mean, stderr, np.nan_to_num(variance) * batch_size)

    def report(self, x: Array, shots: float, rng: np.random.Generator) -> Measurement:
        """Measure the energy that the user is told, with at most so many shots."""
        each = np.array([max(int(shots / self.prices.overhead), 1)])
        mean, stderr, _ = (float(part[0]) for part in self.average(x[None], each, rng))
        if 1 < (values := each[0] // self.prices.min_batch) < _BATCHES:
            # Few values know their own scatter poorly. Two error bars still have to hold 95%.
            stderr *= stdtrit(values - 1, ndtr(2)) / 2
        return Measurement(mean, stderr, mean, stderr, message=self.provenance.caveat)

    def variance_guess(self) -> float:
        """Return the variance of one shot to expect before any is taken; 0 if unknown."""
        low, high = self.bounds()
        return (high - low) ** 2 / 4 if math.isfinite(high - low) else 0.0

    def stand_in(self, ledger: Ledger) -> Source | None:
        """Return a free imitation of this source, to rehearse a run on, if there is one."""
        return None

    def fork(self, ledger: Ledger) -> Self:
        """Return a copy that bills another ledger."""
        twin = copy.copy(self)
        twin.ledger = ledger
        return twin


class Openable(ABC):
    """An energy of this library, which makes its own :class:`Source` for each run."""

    @abstractmethod
    def _open(self, ledger: Ledger, default: str | None = "terms") -> Source:
        """Return a source that has learnt nothing yet.

        Args:
            ledger: The account to bill.
            default: How to measure a circuit whose user has not said. ``None``: the quietest way.
        """

    def estimate(
        self, points: Array, counts: Array, batch_size: int, rng: np.random.Generator
    ) -> Array:
        """Draw estimates, as :meth:`NoisyEnergy.estimate` describes."""
        return self._open(Ledger()).estimate(
            np.asarray(points, dtype=float), np.asarray(counts, dtype=int), batch_size, rng
        )


def checked(values: Any, points: Array, who: str) -> Array:
    """Return ``values`` as one finite float for each row of ``points``, or say what is wrong."""
    array = np.asarray(values)
    if array.dtype.kind == "c":
        array = np.real_if_close(array)
    if array.dtype.kind not in "fiu":
        raise ValueError(f"{who} must return real numbers, but returned {values!r}.")
    if array.shape != (len(points),):
        if array.size != len(points):
            wanted = "one number" if len(points) == 1 else f"{len(points)} numbers"
            raise ValueError(f"{who} returned an array of shape {array.shape}, not {wanted}.")
        array = array.ravel()
    if not math.isfinite(array.sum()):
        bad = int(np.argmin(np.isfinite(array)))
        raise ValueError(
            f"{who} returned {array[bad]} at x = {points[bad]}. An energy must be finite, not NaN "
            "or infinite; use bounds to keep the chain where it is defined."
        )
    # Always a copy, since a function may write its next answer into the same array.
    return array.astype(float)
