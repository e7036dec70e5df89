"""Turns measured bits into the values of terms and groups."""

from __future__ import annotations

import numpy as np

from ...circuit.grouping import Groups
from ...core.arrays import Array

CHUNK = 1 << 18
"""The most shots to work on at a time."""


def distinct_rows(outcomes: Array) -> tuple[Array, Array]:
    """Return the distinct outcomes among these, and how often each occurs."""
    whole = np.ascontiguousarray(outcomes).view(f"V{outcomes.shape[1]}").ravel()
    keys = outcomes @ 256 ** np.arange(outcomes.shape[1]) if outcomes.shape[1] < 8 else whole
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    return outcomes[first], counts


class Reader:
    """Reads outcomes as a ``BitArray`` holds them: in whole bytes, with the highest bit first."""

    def __init__(self, groups: Groups) -> None:
        self._groups, terms = groups, groups.terms
        self._masks = np.packbits(terms.x | terms.z, axis=1, bitorder="little")[:, ::-1]

    def signs(self, terms: Array, outcomes: Array) -> Array:
        """Return the sign of each term in the outcome beside it. The two broadcast."""
        masked = np.bitwise_xor.reduce(outcomes & self._masks[terms], axis=-1)
        signs: Array = 1.0 - 2.0 * (np.bitwise_count(masked) & 1)
        return signs

    def term_values(self, terms: Array, outcomes: Array) -> Array:
        """Return the value of each shot's term."""
        values: Array = self._groups.terms.coefficients[terms] * self.signs(terms, outcomes)
        return values

    def group_values(self, groups: Array, outcomes: Array) -> Array:
        """Return the value of each shot's group."""
        return self.part_values(np.arange(len(self._masks)), groups, outcomes)

    def part_values(self, terms: Array, groups: Array, outcomes: Array) -> Array:
        """Return the value of those of ``terms`` that lie in each shot's group."""
        coefficients, of_term = self._groups.terms.coefficients, self._groups.of_term[terms]
        values = np.zeros(len(groups))
        order = np.argsort(groups, kind="stable")
        present, first = np.unique(groups[order], return_index=True)
        for group, shots in zip(present, np.split(order, first[1:]), strict=False):
            members = terms[of_term == group]
            size = max(1, 8 * CHUNK // len(shots))
            for start in range(0, len(members), size):
                part = members[start : start + size]
                values[shots] += self.signs(part, outcomes[shots, None]) @ coefficients[part]
        return values
