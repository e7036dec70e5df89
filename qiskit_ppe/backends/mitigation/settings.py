"""The settings of error mitigation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, flag


@dataclass(frozen=True, kw_only=True, eq=False)
class Mitigation:
    """How to remove device noise from an energy. The defaults are what ``mitigation=True`` means.

    Args:
        readout: Whether to flip the qubits at random before they are read, and to divide each
            term by the calibrated share of it that survives readout.
        reference: Whether to measure how much each term shrinks at reference points, whose ideal
            values are known. ``True`` chooses points near the one measured. A point, or an array
            of points, is used as given.
        noise_factors: Odd factors by which to repeat the two-qubit gates, for an extrapolation to
            no noise. ``(1,)`` turns that off. ``None`` tests the references with ``(1, 3)``, and
            extrapolates as far as that lowers the total error.
        twirl: Whether the runtime's Sampler should turn coherent gate errors into random ones.
            ``None``: on a device, unless the circuit has control flow.
    """

    readout: bool = True
    reference: bool | Sequence[float] | Array | None = True
    noise_factors: Sequence[int] | None = None
    twirl: bool | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "readout", flag("readout", self.readout))
        if self.twirl is not None:
            object.__setattr__(self, "twirl", flag("twirl", self.twirl))
        if isinstance(self.reference, np.bool_):
            object.__setattr__(self, "reference", bool(self.reference))
        if self.noise_factors is not None:
            object.__setattr__(self, "noise_factors", _odd_factors(self.noise_factors))


def _odd_factors(given: Sequence[int]) -> tuple[int, ...]:
    factors = np.atleast_1d(given if np.size(given) else 1)
    odd = factors.dtype.kind in "iuf" and (factors % 2 == 1).all()
    if not odd or factors[0] != 1 or (np.diff(factors) <= 0).any():
        raise ValueError(
            f"noise_factors must be rising odd numbers from 1, such as (1, 3), not {given!r}."
        )
    return tuple(int(factor) for factor in factors)


def as_mitigation(mitigation: bool | Mitigation | None) -> Mitigation | None:
    """Return the settings that an argument stands for."""
    if isinstance(mitigation, Mitigation):
        return mitigation
    if not (mitigation is None or isinstance(mitigation, bool | np.bool_)):
        raise TypeError(f"mitigation must be True, False or a Mitigation, not {mitigation!r}.")
    return Mitigation() if mitigation else None
