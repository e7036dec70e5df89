"""The arithmetic of mitigation: from the terms' measured means to an energy and its slopes.

The slopes say how the energy changes with each measured mean. They give the error bar, and show
where further shots do the most good.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array


class Means(NamedTuple):
    """A number for each term and kind of measurement: its mean, or the energy's slope in it.

    Attributes:
        point: At the point itself.
        reference: At the term's reference point, over its ideal value there.
        readout: On a state that is known, so the share of the term that survives readout.
    """

    point: Array
    reference: Array
    readout: Array


class Corrected(NamedTuple):
    """The energy without its constant, its slopes, and the share of the signal that gates leave."""

    signal: float
    slopes: Means
    survival: float


def rescaled(coefficients: Array, means: Means, served: Array, weight: Array) -> Corrected:
    """Divide each term by the share of it that survives the noise.

    A term that a reference serves has its own share. The others have their readout's, times what
    the gates leave of the served terms.

    Args:
        coefficients: Those of the terms.
        means: What was measured.
        served: Whether a reference serves each term.
        weight: The weight that each served term has in the gates' share.
    """
    counted = weight * served
    kept, read = (
        (counted @ means.reference, counted @ means.readout) if counted.any() else (1.0, 1.0)
    )
    shares = np.where(served, means.reference, means.readout * kept / read)
    parts = coefficients * means.point / shares
    own, others = -parts / np.where(served, means.reference, means.readout), parts[~served].sum()
    slopes = Means(
        point=coefficients / shares,
        reference=own * served - others * counted / kept,
        readout=own * ~served + others * counted / read,
    )
    return Corrected(float(parts.sum()), slopes, float(kept / read))


def extrapolated(signals: Array, factors: Sequence[int]) -> tuple[float, Array]:
    """Return the signal at no noise, if it decays exponentially, and its slope in each signal."""
    if len(factors) == 1:
        return float(signals[0]), np.ones(1)
    powers = np.linalg.pinv(np.vander(factors, 2))[1]
    value = float(np.sign(signals[0]) * np.prod(np.abs(signals) ** powers))
    return value, value * powers / signals
