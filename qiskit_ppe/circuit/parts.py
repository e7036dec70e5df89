"""The part of the energy that each parameter can change, and the moves that can share a job."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.locality import Locality
from .cones import Cone, Step, disjoint_classes
from .grouping import Groups


class Part(NamedTuple):
    """Some of the terms. A shot reads all of them that lie in one group.

    Attributes:
        terms: Their indices.
        groups: The groups that hold any of them.
        shares: Each of those groups' share of the shots, which follows its 1-norm.
        norm: The terms' 1-norm, which bounds every estimate.
        variance: That of one shot in a random state.
    """

    terms: Array
    groups: Array
    shares: Array
    norm: float
    variance: float

    @classmethod
    def of(cls, terms: Array, groups: Groups) -> Part:
        """Return the part with these terms."""
        sizes = np.abs(groups.terms.coefficients[terms])
        present, which = np.unique(groups.of_term[terms], return_inverse=True)
        shares = np.bincount(which, sizes) / (sizes.sum() or 1.0)
        variance = float((np.bincount(which, sizes**2) / shares).sum())
        return cls(terms, present, shares, float(sizes.sum()), variance)


class Parts(NamedTuple):
    """A part for each parameter, with a bit mask of the qubits in the cones of its terms."""

    each: list[Part]
    qubits: list[int]
    whole: Part
    locality: Locality


def find_parts(
    steps: Sequence[Step], cones: Sequence[Cone], groups: Groups, size: int
) -> Parts | None:
    """Return the parts, unless reading them apart would save neither shots nor jobs."""
    touched: list[list[int]] = [[] for _ in range(size)]
    qubits = [0] * size
    for term, cone in enumerate(cones):
        for parameter in {i for step in cone.steps for i in getattr(steps[step], "slopes", ())}:
            touched[parameter].append(term)
            qubits[parameter] |= cone.qubits
    each = [Part.of(np.array(terms, dtype=int), groups) for terms in touched]
    whole = Part.of(np.arange(len(cones)), groups)
    norms = np.array([part.norm for part in each])
    # Disjoint terms are not enough. Only disjoint cones make the outcomes independent.
    lanes = [np.array(lane) for lane in disjoint_classes(qubits)]
    if not norms.any() or (len(lanes) > 0.6 * size and norms[norms > 0].mean() > 0.4 * whole.norm):
        return None
    variances = np.array([part.variance for part in each]) / whole.variance
    return Parts(each, qubits, whole, Locality(lanes, 2 * norms, variances))
