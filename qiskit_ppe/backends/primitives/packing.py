"""Packs unequal numbers of shots into rows of one length, as IBM's service requires."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Array, apportion

MAX_PADDING = 0.15
"""The most shots that are taken and not used, for each shot that is used."""


def row_length(needs: Array, longest: int, shortest: int = 1) -> int:
    """Return a long row that wastes at most :data:`MAX_PADDING` when each need takes whole rows.

    Args:
        needs: The shots wanted from each distinct circuit.
        longest: The most shots that a row may have.
        shortest: The fewest, whatever they waste.
    """
    top = int(min(longest, needs.max()))
    lengths = np.unique(np.geomspace(1, top, 48).round().astype(np.int64))
    rows = np.array([(-(-needs // length)).sum() for length in lengths])
    allowed = rows * lengths <= (1 + MAX_PADDING) * needs.sum()
    return max(int(lengths[allowed][np.argmin(rows[allowed])]), shortest)


def whole_rows(
    needs: Array, longest: int, block: int = 1, most: float = np.inf, padded: Array | None = None
) -> tuple[int, Array]:
    """Return a long row, and each circuit's number of rows, for a mean that uses every shot.

    Shots that differ from ``needs`` add variance, which stays within :data:`MAX_PADDING`.

    Args:
        needs: The quietest shots for each distinct circuit. They are at least 2 on average.
        longest: The most shots that a row may have.
        block: A row that is longer than this is a multiple of it.
        most: The rows that the planned jobs hold. Keeping to them matters more than the variance.
        padded: The needs of other circuits, whose rows have the same length and are filled up.
    """
    lengths = np.geomspace(1, max(1, min(longest, needs.mean())), 40).astype(np.int64)
    lengths = np.unique(np.where(lengths > block, lengths - lengths % block, lengths))
    if padded is not None:
        waste = (-padded % lengths[:, None]).sum(axis=1)
        lengths = lengths[waste <= MAX_PADDING * padded.sum()]
    best = None
    for length in lengths[::-1].tolist():
        rows = apportion(needs / length, 1 if length > 1 else 2)
        if best is not None and rows.sum() > most:
            break
        best = length, rows
        if (needs**2 / (rows * length)).sum() <= (1 + MAX_PADDING) * needs.sum():
            break
    assert best is not None
    return best
