"""The tuning from which a chain starts."""

from __future__ import annotations

import math
from dataclasses import replace

from ..core.energy import Source
from ..core.space import Space
from .kernels.base import Kernel
from .tuning import Tuning


def prior_tuning(source: Source, kernel: Kernel, space: Space) -> Tuning:
    """Return what can be guessed from the bounds alone."""
    low, high = source.bounds()
    spread = (high - low) / 16 if 0 < high - low < math.inf else 1.0
    return Tuning(
        variance=source.variance_guess(),
        energy=high - 8 * spread if math.isfinite(high) else 0.0,
        spread=0.0,
        node_variance=0.0,
        widths=kernel.first_widths(source, space),
        beta=1 / spread,
    )


def informed(tuning: Tuning, source: Source, energy: float, variance: float) -> Tuning:
    """Return ``tuning`` with a measured energy and variance of one shot.

    The start may be an eigenstate, with no noise at all, so the guess keeps a small share.
    """
    return replace(tuning, energy=energy, variance=max(variance, source.variance_guess() / 50))
