"""The parts of a source besides its prices. Each default is that of a plain function."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array
from .locality import Locality
from .shift_rule import Spectrum
from .space import Space


def _none_held(x: Array) -> Array:
    return np.empty(0, dtype=int)


@dataclass(frozen=True, eq=False)
class Structure:
    """What is proved about an energy, without any shot.

    Attributes:
        num_parameters: The length of a point, if the energy states it.
        bounds_hold: Whether the source's finite bounds are guaranteed, and not just likely.
        spectra: The frequencies of each parameter, or ``None``.
        unproved: Why ``spectra`` is ``None``.
        locality: Which moves can share a job, or ``None``.
        held: Returns the parameters whose slopes stay zero, wherever the others go from a point.
        idealize: Turns ``spectra`` into ``ideal_spectra``.
    """

    num_parameters: int | None = None
    bounds_hold: bool = True
    spectra: Sequence[Spectrum] | None = None
    unproved: str = "this energy does not state its frequencies"
    locality: Locality | None = None
    held: Callable[[Array], Array] = _none_held
    idealize: Callable[[Sequence[Spectrum]], Sequence[Spectrum]] = list

    @cached_property
    def ideal_spectra(self) -> Sequence[Spectrum] | None:
        """The frequencies that shape the landscape. They guide a run, but they prove nothing."""
        return self.spectra and self.idealize(self.spectra)

    def lanes(self, space: Space) -> list[Array]:
        """Return the free parameters, in sets that one request can move."""
        if self.locality is None or not len(space.free):
            return list(space.free[:, None] if len(space.free) else np.zeros((1, 1), dtype=int))
        lanes = (lane[space.reach[lane] > 0] for lane in self.locality.lanes)
        return [lane for lane in lanes if len(lane)]


class Learner:
    """What a source learns from its shots about how to measure.

    Attributes:
        adapts: Whether :meth:`retune` does anything.
        plan_version: Changes whenever the distribution of the estimates does.
    """

    adapts = False
    plan_version = 0

    def retune(self) -> None:
        """Freeze a new way of measuring, learnt from the shots so far."""

    def forget(self) -> None:
        """Learn the next way of measuring from later shots alone."""

    def learnt(self) -> Any:
        """Return what has been learnt, as a named tuple of numbers and arrays."""
        return None

    def restore(self, learnt: Any) -> None:
        """Go back to what :meth:`learnt` returned earlier."""

    def absorb(self, forks: Sequence[Any]) -> None:
        """Add what forks of the source have :meth:`learnt` since they were made."""


ANY_NOISE = "any"
"""The digest of noise that is expected to change. It agrees with every other."""


class Noise(NamedTuple):
    """Texts that tell one source's noise from another's, where there is any."""

    model: str | None = None
    extrapolation: str | None = None


class Provenance:
    """Where a source's shots come from.

    Attributes:
        remote: Whether jobs run on a paid service.
        reseeds: Whether this library draws the noise, which therefore cannot be frozen.
        noisy_gates: Whether the mean of an estimate may differ from the ideal energy.
        reports_its_mean: Whether the energy that the user is told is the one that a run minimizes.
        caveat: What the user should know about an energy that is not mitigated.
        stored_circuit: What a checkpoint needs to send the same circuit again.
    """

    remote = False
    reseeds = False
    noisy_gates = False
    reports_its_mean = True
    caveat = ""
    stored_circuit: Array | None = None

    def identity(self) -> str | None:
        """Return text that tells this problem from others, if there is such a thing."""
        return None

    def noise_identity(self) -> Noise:
        """Return what tells this noise from others."""
        return Noise()

    def pin_circuit(self, stored: Array | None) -> None:
        """Send the circuit of an earlier process from now on."""

    def seconds_left(self) -> float:
        """Return the QPU time that the user's plan has left; infinite if no limit is known."""
        return math.inf
