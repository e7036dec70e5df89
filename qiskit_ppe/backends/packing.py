"""Packs unequal numbers of shots into rows of one length, as IBM's service requires."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Array

MAX_EXECUTIONS = 10_000_000
"""The most rows times shots that the service takes in one job."""

MAX_PADDING = 0.15
"""The most shots that are taken and not used, for each shot that is used."""


def row_length(needs: Array, longest: int) -> int:
    """Return a long row that wastes at most :data:`MAX_PADDING` when each need takes whole rows.

    Args:
        needs: The shots wanted from each distinct circuit.
        longest: The most shots that a row may have.
    """
    top = int(min(longest, needs.max()))
    lengths = np.unique(np.geomspace(1, top, 48).round().astype(np.int64))
    rows = np.array([(-(-needs // length)).sum() for length in lengths])
    allowed = rows * lengths <= (1 + MAX_PADDING) * needs.sum()
    return int(lengths[allowed][np.argmin(rows[allowed])])
