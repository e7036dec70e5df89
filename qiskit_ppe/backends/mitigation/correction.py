"""The arithmetic of mitigation: from the terms' measured means to an energy and its slopes.

The slopes say how the energy changes with each measured mean. They give the error bar, and show
where further shots do the most good.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array

_UNEQUAL = 0.6
"""How much the damage to a term's paths differs, as a share of that to its reference."""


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
    """The energy without its constant.

    Attributes:
        slopes: Its slope in each mean.
        shares: Shape ``(term,)``. The share of each term that is taken to survive the noise.
        survival: The share of the served terms that the gates leave.
    """

    signal: float
    slopes: Means
    shares: Array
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
    return Corrected(float(parts.sum()), slopes, shares, float(kept / read))


def extrapolated(signals: Array, factors: Sequence[int], *, linear: bool) -> tuple[float, Array]:
    """Return the signal at no noise, and its slope in each signal.

    A raw signal decays exponentially. Rescaling takes that decay out, and leaves a ``linear`` rest.
    Signals that reach or cross zero fit no exponential, and get a line too.
    """
    if len(factors) == 1:
        return float(signals[0]), np.ones(1)
    powers = np.linalg.pinv(np.vander(factors, 2))[1]
    if linear or (signals * signals[0] <= 0).any():
        return float(powers @ signals), powers
    value = float(np.sign(signals[0]) * np.prod(np.abs(signals) ** powers))
    return value, value * powers / signals


def likely_bias(coefficients: Array, means: Means, found: Corrected, served: Array) -> float:
    """Return the size of the error that rescaling is expected to leave.

    A term's mean is a sum of paths through the circuit, which the noise damps unequally. Its
    reference shows only one. The others weigh most where the term is far from 0 and from certainty.
    """
    size = np.minimum(np.abs(means.point / found.shares), 1)
    other_paths = np.where(served, np.minimum(size, 1 - size), size)
    damage = np.clip(1 - found.shares / np.maximum(means.readout, found.shares), 0, 1)
    errors = coefficients * other_paths * damage
    return _UNEQUAL * float(np.linalg.norm(errors))
