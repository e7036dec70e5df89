"""Bases to measure in, each with every term that it can read.

A term has one home basis, and may fit others as a guest. Its coefficient can then be shared out.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import or_, xor

import numpy as np

from ..core.arrays import Array, owners
from .cones import bits
from .diagonal import GraphBases, graph_bases
from .grouping import Groups
from .operators import Terms

MOST_TERMS = 20_000
"""Larger operators stay in plain qubit-wise groups by default."""

_MOST_SHARED, _MOST_COVARIANCES = 1000, 600_000
"""Only the largest terms are shared, so that a plan takes little time and memory."""


@dataclass(frozen=True, eq=False)
class Bases:
    """The terms that each basis reads. An entry is one term in one basis.

    Attributes:
        terms: The operator.
        commuting: Whether a basis may need two-qubit gates.
        shared: The number of the largest terms that may be guests.
        members: The terms of each basis, from the largest down.
        home: Shape ``(terms,)``. Each term's home basis.
    """

    terms: Terms
    commuting: bool
    shared: int
    members: list[Array]
    home: Array

    def __len__(self) -> int:
        return len(self.members)

    @cached_property
    def term(self) -> Array:
        """The term of each entry."""
        return np.concatenate(self.members)

    @cached_property
    def basis(self) -> Array:
        """The basis of each entry."""
        return owners(np.array([len(each) for each in self.members]))

    @cached_property
    def starts(self) -> Array:
        """The first entry of each basis, and then the number of entries."""
        return np.searchsorted(self.basis, np.arange(len(self) + 1))

    @cached_property
    def widths(self) -> Array:
        """The number of shared terms in each basis. They come first."""
        return np.bincount(self.basis[self.term < self.shared], minlength=len(self))

    @property
    def overlap(self) -> bool:
        """Whether any term has more than one basis."""
        return len(self.term) > len(self.home)

    @cached_property
    def at_home(self) -> Array:
        """The weight of each entry if every term is read in its home alone."""
        weights: Array = self.terms.coefficients[self.term] * (self.home[self.term] == self.basis)
        return weights

    @property
    def deviation(self) -> float:
        """The standard deviation of one shot in a random state, without any sharing."""
        return float(np.sqrt(np.bincount(self.home, self.terms.coefficients**2)).sum())

    @cached_property
    def letters(self) -> Array:
        """Shape ``(basis, qubit)``. Qubit-wise bases, in the letters of :class:`Groups`."""
        letters = self.terms.x + 2 * self.terms.z.astype(np.uint8)
        return np.array([letters[each].max(axis=0) for each in self.members])

    @cached_property
    def graphs(self) -> GraphBases:
        """The Clifford circuits of commuting bases."""
        return graph_bases(self.terms, self.members)

    def groups(self, weights: Array) -> Groups:
        """Return the entries with these weights, as the products of Z that are measured."""
        if self.commuting:
            reads, weights = self.graphs.reads, weights * self.graphs.signs
        else:
            reads = (self.terms.x | self.terms.z)[self.term]
        letters = 2 * np.logical_or.reduceat(reads, self.starts[:-1]).astype(np.uint8)
        return Groups(Terms(self.terms.offset, weights, reads & False, reads), self.basis, letters)


def find_bases(terms: Terms, *, commuting: bool) -> Bases:
    """Fill one basis after another with the largest terms that are left, and then invite guests.

    A set of terms is the bits of one integer, so a term meets all others in a few operations.
    """
    clashes, count = _clash_finder(terms, commuting), len(terms.coefficients)
    shared, left = min(count, _MOST_SHARED), (1 << count) - 1
    home = np.empty(count, dtype=int)
    found: list[Array] = []
    while left:
        own, barred = _greedy(left, clashes)
        guests, _ = _greedy((1 << shared) - 1 & ~barred & ~own, clashes)
        home[list(bits(own))], left = len(found), left & ~own
        found.append(np.array(list(bits(own | guests))))
    while sum(np.count_nonzero(each < shared) ** 2 for each in found) > _MOST_COVARIANCES:
        shared = shared * 3 // 4
    members = [each[(each < shared) | (home[each] == i)] for i, each in enumerate(found)]
    return Bases(terms, commuting, shared, members, home)


def _greedy(candidates: int, clashes: Callable[[int], int]) -> tuple[int, int]:
    """Return the terms that fit together, taken from the largest down, and all that they bar."""
    taken = barred = 0
    while candidates := candidates & ~barred & ~taken:
        first = candidates & -candidates
        taken, barred = taken | first, barred | clashes(first.bit_length() - 1)
    return taken, barred


def _clash_finder(terms: Terms, commuting: bool) -> Callable[[int], int]:
    """Return the function that gives the terms with which one term cannot be read."""
    letters = terms.x + 2 * terms.z.astype(np.uint8)
    differs = [list(_as_sets((letters != 0) & (letters != letter))) for letter in range(4)]
    known: dict[int, int] = {}

    def clashes(term: int) -> int:
        if term in known:
            return known[term]
        # Strings commute if they differ on an even number of qubits, and qubit-wise if on none.
        each = (differs[letter][q] for q, letter in enumerate(letters[term].tolist()) if letter)
        found = reduce(xor if commuting else or_, each, 0)
        return known.setdefault(term, found) if term < _MOST_SHARED else found

    return clashes


def _as_sets(marks: Array) -> Iterator[int]:
    for column in np.packbits(marks, axis=0, bitorder="little").T:
        yield int.from_bytes(column.tobytes(), "little")
