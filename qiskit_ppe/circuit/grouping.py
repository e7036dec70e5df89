"""Sorts Pauli terms into groups that one circuit can measure."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from .operators import Terms

_MAX_ENUMERATED = 14
_MOST_TABLES = 500


@dataclass(frozen=True, eq=False)
class Groups:
    """Groups of qubit-wise commuting terms.

    Attributes:
        terms: The operator.
        of_term: Shape ``(terms,)``. Each term's group.
        letters: Shape ``(groups, qubits)``. Each group's basis: 0 for any, 1 X, 2 Z, 3 Y.
    """

    terms: Terms
    of_term: Array
    letters: Array

    def __len__(self) -> int:
        return len(self.letters)

    @cached_property
    def members(self) -> list[Array]:
        """The terms of each group."""
        order = np.argsort(self.of_term, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.of_term))[:-1])

    def table(self, group: int, qubits: Array) -> Array:
        """Return the group's value for each outcome of ``qubits``, which cover its terms."""
        members = self.members[group]
        acts = (self.terms.x[members] | self.terms.z[members])[:, qubits]
        table = np.zeros(1 << len(qubits))
        table[acts @ (1 << np.arange(len(qubits)))] = self.terms.coefficients[members]
        # A Walsh-Hadamard transform sums all terms for all outcomes at once.
        for _ in qubits:
            even, odd = table[::2], table[1::2]
            table = np.concatenate([even + odd, even - odd])
        return table

    @cached_property
    def ranges(self) -> tuple[Array, Array]:
        """The least and the greatest value of each group.

        They are exact for the largest groups on few qubits, and the 1-norm otherwise.
        """
        high = np.bincount(self.of_term, np.abs(self.terms.coefficients), len(self))
        low = -high
        for group in np.argsort(low)[:_MOST_TABLES]:
            qubits = np.flatnonzero(self.letters[group])
            if len(self.members[group]) > 2 and len(qubits) <= _MAX_ENUMERATED:
                table = self.table(group, qubits)
                low[group], high[group] = table.min(), table.max()
        return low, high


def group_terms(terms: Terms) -> Groups:
    """Put each term, from the largest down, into the first group that it fits.

    For each qubit and letter, the bits of one integer mark the groups that clash with it. So a
    term meets all groups in a few operations, and no graph of pairs is ever built.
    """
    letters = terms.x + 2 * terms.z.astype(np.uint8)
    clashes = [[0] * 4 for _ in range(letters.shape[1])]
    bases: list[Array] = []
    of_term = np.empty(len(letters), dtype=int)
    for term, row in enumerate(letters):
        wanted = [(qubit, letter) for qubit, letter in enumerate(row.tolist()) if letter]
        taken = 0
        for qubit, letter in wanted:
            taken |= clashes[qubit][letter]
        bit = ~taken & (taken + 1)
        of_term[term] = group = bit.bit_length() - 1
        if group == len(bases):
            bases.append(np.zeros_like(row))
        basis = bases[group]
        for qubit, letter in wanted:
            if not basis[qubit]:
                basis[qubit] = letter
                for other in {1, 2, 3} - {letter}:
                    clashes[qubit][other] |= bit
    return Groups(terms, of_term, np.array(bases, np.uint8).reshape(len(bases), len(clashes)))
