"""The seam between the chains and whatever measures energies."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from .arrays import Array, apportion, exact_moments
from .ledger import Cost, Ledger
from .locality import Locality, Wanted
from .shift_rule import Spectrum
from .tariff import Tariff

_BATCHES = 100
"""The estimates from which a mean gets its error bar."""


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


class Source(ABC):
    """One run's connection to an energy: it bills a ledger, and may learn to measure better.

    A subclass rebinds its attributes and never changes an array in place, so that a shallow copy
    is a safe snapshot.

    Attributes:
        tariff: Its prices and limits.
        bounds_hold: Whether finite :meth:`bounds` are guaranteed, and not just likely.
        spectra: The proved frequencies of each parameter, or ``None``.
        locality: Which moves can share a job, or ``None``.
        unproved: Why ``spectra`` is ``None``.
        adapts: Whether :meth:`retune` does anything.
        plan_version: Changes whenever the distribution of the estimates does.
        reseeds: Whether this library draws the noise, which therefore cannot be frozen.
        caveat: What the user should know about an energy that is not mitigated.
        stored_circuit: What a checkpoint needs to send the same circuit again.
        noisy_gates: Whether the mean of an estimate may differ from that of :meth:`stand_in`.
        remote: Whether jobs run on a paid service.
    """

    num_parameters: int | None = None
    tariff = Tariff()
    bounds_hold = True
    spectra: Sequence[Spectrum] | None = None
    locality: Locality | None = None
    unproved = "this energy does not state its frequencies"
    adapts = False
    plan_version = 0
    reseeds = False
    caveat = ""
    stored_circuit: Array | None = None
    noisy_gates = False
    remote = False

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger

    @property
    def ideal_spectra(self) -> Sequence[Spectrum] | None:
        """The frequencies that shape the landscape. They guide a run, but they prove nothing."""
        return self.spectra

    @property
    def job_size(self) -> float:
        """The most shots in one job, which falls if a job fails for its size."""
        return min(self.tariff.largest_job, self.ledger.job_size)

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
        batch_size = max(self.tariff.min_batch, math.ceil(shots.mean() / batches))
        batch_size = min(batch_size, max(self.tariff.min_batch, int(shots.min())))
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
        each = np.array([max(int(shots / self.tariff.overhead), 1)])
        mean, stderr, _ = (float(part[0]) for part in self.average(x[None], each, rng))
        return Measurement(mean, stderr, mean, stderr, message=self.caveat)

    def pin_circuit(self, stored: Array | None) -> None:  # noqa: B027
        """Send the circuit of an earlier process from now on."""

    def bill(self, work: Cost) -> Cost:
        """Return what is booked for so many shots, in so many requests, at so many points."""
        if math.isinf(self.job_size):
            return work
        return work._replace(jobs=max(work.jobs, float(np.ceil(work.shots / self.job_size))))

    def jobs_for(self, shots: float, points: float) -> int:
        """Return the jobs into which one request is split."""
        rows = points * self.tariff.rows_per_point
        return max(1, math.ceil(shots / self.job_size), math.ceil(rows / self.tariff.most_rows))

    def seconds_left(self) -> float:
        """Return the QPU time that the user's plan has left; infinite if no limit is known."""
        return math.inf

    def capacity(self, budget: Cost) -> Cost:
        """Return the shots, requests and points that a budget pays for."""
        return budget

    def variance_guess(self) -> float:
        """Return the variance of one shot to expect before any is taken; 0 if unknown."""
        low, high = self.bounds()
        return (high - low) ** 2 / 4 if math.isfinite(high - low) else 0.0

    def noise_identity(self) -> str | None:
        """Return text that tells this source's noise model from others, if it has one."""
        return None

    def identity(self) -> str | None:
        """Return text that tells this problem from others, if there is such a thing."""
        return None

    def stand_in(self, ledger: Ledger) -> Source | None:
        """Return a free imitation of this source, to rehearse a run on, if there is one."""
        return None

    def calibrate(self, here: Array, there: Array) -> None:  # noqa: B027
        """Find out how the source behaves, at two points, before the pilot."""

    def retune(self) -> None:  # noqa: B027
        """Freeze a new way of measuring, learnt from the shots so far."""

    def forget(self) -> None:  # noqa: B027
        """Learn the next way of measuring from later shots alone."""

    def held(self, x: Array) -> Array:
        """Return the parameters whose slopes stay zero, wherever the others go from ``x``."""
        return np.empty(0, dtype=int)

    def learnt(self) -> Any:
        """Return what the source has learnt, as a named tuple of numbers and arrays."""
        return None

    def restore(self, learnt: Any) -> None:  # noqa: B027
        """Go back to what :meth:`learnt` returned earlier."""

    def absorb(self, forks: Sequence[Any]) -> None:  # noqa: B027
        """Add what forks of this source have :meth:`learnt` since they were made."""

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
