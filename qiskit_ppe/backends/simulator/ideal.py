"""The ideal behaviour of a problem: from one statevector, or cone by cone for a wide circuit."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ...circuit.bases import Bases
from ...circuit.circuits import compact
from ...circuit.cones import as_mask
from ...circuit.dynamic import purified
from ...circuit.grouping import Groups
from ...circuit.paulis import matrix_elements
from ...circuit.plans import Orders
from ...circuit.problem import Analysis, Problem
from ...core.arrays import Array
from .joint import Joint
from .outcomes import CHUNK, Frame, Outcomes, independent_flips
from .patches import MAX_CONE, Patch, tiling
from .statevector import Engine, make_engine, require_pure

MAX_QUBITS = 26
_MOST_WHOLE, _SMALL_CONE = 16, 12
"""Beyond the first number of qubits, cones of up to the second are faster than one statevector."""

_CACHED_VALUES = 1 << 23
_BUNDLE = 1 << 16
"""The outcomes of the bases that are simulated together."""


class Bundles(NamedTuple):
    """The bundle of each basis, and whether all bundles are small enough to keep."""

    of_basis: Array
    kept: bool


class Simulator:
    """Exact means and ideal shots. All that they need is worked out on first use."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._circuit, self._terms = compact(*purified(problem.circuit, problem.terms))
        self.qubits: int = self._circuit.num_qubits
        self._checked = False
        self._outcomes: dict[int, Outcomes] = {}
        self._joints: dict[tuple[bool, int], Joint] = {}
        self._bundles: dict[bool, Bundles] = {}
        self._patches: dict[tuple[int, ...], Patch] = {}

    def check(self) -> None:
        """Refuse a problem that cannot be simulated."""
        if self._checked:
            return
        if self.qubits > MAX_QUBITS and not self.is_wide:
            raise ValueError(
                f"The built-in simulator takes up to {MAX_QUBITS} qubits, or any number if each "
                f"term's light cone has up to {MAX_CONE}. This problem has {self.qubits} qubits "
                "and wider cones. Pass a Sampler: Aer's with the matrix_product_state method, or "
                "a device's."
            )
        require_pure(self._circuit, "The built-in simulator")
        self._checked = True

    @cached_property
    def analysis(self) -> Analysis:
        """The frequencies and the cones without noise."""
        found = self.problem.analyse(self._circuit, self._terms.support.tolist(), ideal=True)
        widest = 0 if found.parts is None else max(mask.bit_count() for mask in found.parts.qubits)
        return found._replace(parts=None) if widest > MAX_CONE else found

    @cached_property
    def is_wide(self) -> bool:
        """Whether the circuit is simulated cone by cone."""
        if self.qubits <= _MOST_WHOLE or not self.analysis.cones:
            return False
        widest = max(cone.qubits.bit_count() for cone in self.analysis.cones)
        return widest <= (MAX_CONE if self.qubits > MAX_QUBITS else _SMALL_CONE)

    @cached_property
    def _tiling(self) -> tuple[Groups, list[list[list[int]]]]:
        return tiling(self.analysis, self.problem.groups)

    @property
    def groups(self) -> Groups:
        """What one shot reads."""
        return self._tiling[0] if self.is_wide else self.problem.groups

    def patch(self, terms: list[int]) -> Patch:
        """Return the simulation of some terms of one basis."""
        if (key := tuple(terms)) not in self._patches:
            self._patches[key] = Patch(self.analysis, terms, self._terms.coefficients)
        return self._patches[key]

    @cached_property
    def engine(self) -> Engine:
        """What turns points into statevectors."""
        self.check()
        return make_engine(self._circuit, self.problem.parameters)

    @cached_property
    def _masks(self) -> list[tuple[int, int]]:
        return [(as_mask(x), as_mask(z)) for x, z in zip(self._terms.x, self._terms.z, strict=True)]

    def states(self, points: Array) -> Iterator[tuple[int, Array]]:
        """Yield amplitudes of shape ``(support, point)`` in batches, each with its first index."""
        size = max(1, CHUNK // len(self.engine.support))
        for start in range(0, len(points), size):
            amplitudes = self.engine.amplitudes(points[start : start + size])
            yield start, _real_if_possible(amplitudes)

    def outcomes(self, group: int) -> Outcomes:
        """Return the values of a group in the whole statevector."""
        if group in self._outcomes:
            return self._outcomes[group]
        members = self.problem.groups.members[group]
        masks = self._masks_of(members)
        outcomes = Outcomes(masks, self._terms.coefficients[members], self.engine.support)
        if outcomes.size * len(self._outcomes) <= _CACHED_VALUES:
            self._outcomes[group] = outcomes
        return outcomes

    def bundles(self, bases: Bases) -> Bundles:
        """Return which bases are simulated together."""
        if bases.commuting not in self._bundles:
            ranks = [len(independent_flips(self._masks_of(each))[0]) for each in bases.members]
            sizes = np.minimum(len(self.engine.support) * 2.0 ** np.array(ranks), 2.0**self.qubits)
            of_basis = np.unique((sizes.cumsum() - sizes) // _BUNDLE, return_inverse=True)[1]
            self._bundles[bases.commuting] = Bundles(of_basis, sizes.sum() <= _CACHED_VALUES)
        return self._bundles[bases.commuting]

    def joint(self, bases: Bases, bundle: int) -> Joint:
        """Return the outcomes of one bundle of bases."""
        if (key := (bases.commuting, bundle)) in self._joints:
            return self._joints[key]
        bundles, support = self.bundles(bases), self.engine.support
        own = np.flatnonzero(bundles.of_basis == bundle).tolist()
        frames = {basis: Frame(self._masks_of(bases.members[basis]), support) for basis in own}
        joint = Joint(frames, len(support))
        return self._joints.setdefault(key, joint) if bundles.kept else joint

    def _masks_of(self, terms: Array) -> list[tuple[int, int]]:
        return [self._masks[term] for term in terms]

    @cached_property
    def _matrix(self) -> Any:
        """``(H - offset) / gamma`` between the states of the support, if that is small."""
        if len(np.unique(self._terms.x, axis=0)) << self.qubits > 2 * _CACHED_VALUES:
            return None
        support = self.engine.support
        return self._terms.normalized().to_matrix(sparse=True, force_serial=True)[support][
            :, support
        ]

    def means(self, points: Array) -> Array:
        """Return the exact value of ``(H - offset) / gamma`` at each point."""
        means, gamma = np.zeros(len(points)), self._terms.gamma
        if gamma and self.is_wide:
            self.check()
            for terms in chain.from_iterable(self._tiling[1]):
                means += self.patch(terms).means(points)
            return means / gamma
        for start, states in self.states(points) if gamma else ():
            if self._matrix is not None:
                values = (states.conj() * (self._matrix @ states)).sum(axis=0).real
            else:
                every = map(self.outcomes, range(len(self.groups)))
                values = sum(each.chances(states) @ each.levels for each in every) / gamma
            means[start : start + states.shape[1]] = values
        return means

    def term_means(self, points: Array) -> Array:
        """Return the exact mean of every term's Pauli string, in shape ``(point, term)``."""
        support, means = self.engine.support, np.zeros((len(points), len(self._masks)))
        for start, states in self.states(points):
            for term, (x, z) in enumerate(self._masks):
                partner = np.searchsorted(support, support ^ x).clip(max=len(support) - 1)
                elements = (support[partner] == support ^ x) * matrix_elements(x, z, support)
                overlaps = elements @ (states[partner].conj() * states)
                means[start : start + states.shape[1], term] = overlaps.real
        return means

    def signs(
        self, x: Array, shots: Array, rng: np.random.Generator
    ) -> Iterator[tuple[int, Any, Array, Array]]:
        """Read each group so often at one point, and yield the independent pieces of that.

        A piece is the group, some of its terms, their signs in each outcome, and that one's count.
        """
        if self.is_wide:
            for group, tile in enumerate(self._tiling[1]):
                for terms in tile:
                    yield group, terms, *self.patch(terms).signs(x, shots[group], rng)
            return
        state, support = self.engine.amplitudes(x[None])[:, 0], self.engine.support
        for group, members in enumerate(self.groups.members):
            frame = Frame(self._masks_of(members), support)
            yield group, members, *frame.draw(state, shots[group], rng)

    def read(self, points: Array, cells: Orders, rng: np.random.Generator) -> Array:
        """Return the sum and the sum of squares of each order's readings, in shape ``(2, order)``.

        Args:
            points: Shape ``(k, parameters)``.
            cells: Their ``estimate`` is the index of a point here, and their ``unit`` a group.
            rng: The source of randomness.
        """
        point, group, shots = cells
        sums = np.zeros((2, len(point)))
        if self.is_wide:
            for tile, which in by_value(group, np.arange(len(group))):
                parts = np.array(
                    [
                        self.patch(t).draw(points, point[which], shots[which], rng)
                        for t in self._tiling[1][tile]
                    ]
                )
                total, own = parts[:, 0].sum(axis=0), (parts[:, 0] ** 2).sum(axis=0)
                # The patches are independent, so their shots may be paired at random. This is the
                # mean over all pairings; it serves the plan and the error bar, and no estimate.
                sums[:, which] = total, parts[:, 1].sum(axis=0) + (total**2 - own) / shots[which]
            return sums
        for start, states in self.states(points):
            here = np.flatnonzero((point >= start) & (point < start + states.shape[1]))
            for index, which in by_value(group, here):
                sums[:, which] = self.outcomes(index).draw(
                    states, point[which] - start, shots[which], rng
                )
        return sums


def _real_if_possible(amplitudes: Array) -> Array:
    """A global phase aside, most states of chemistry are real, which halves the work."""
    if amplitudes.dtype == float:
        return amplitudes
    lead = amplitudes[np.abs(amplitudes[:, 0]).argmax(), 0]
    turned: Array = amplitudes * (abs(lead) / lead)
    return turned.real if np.abs(turned.imag).max() < 1e-14 else amplitudes


def by_value(values: Array, indices: Array) -> Iterator[tuple[int, Array]]:
    """Yield each value among ``values[indices]``, with the indices that have it."""
    if len(indices) and (own := values[indices]).min() == own.max():
        return iter([(int(own[0]), indices)])
    indices = indices[np.argsort(values[indices], kind="stable")]
    present, first = np.unique(values[indices], return_index=True)
    return zip(present.tolist(), np.split(indices, first[1:]), strict=False)
