"""Chooses reference points: points of the same circuit at which some terms have known values.

Noise shrinks a term by about the same factor wherever the state is similar. At a Clifford point,
where every angle is a quarter turn, a term is 0 or certain. So its factor costs few shots there.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford

from ...circuit.frequencies import quarter_turns
from ...core.arrays import Array
from ..simulator.ideal import Simulator

MOST_REFERENCES = 12
_RANDOM_ROUNDINGS, _MOST_CANDIDATES = 400, 600
_LEAST_SIGNAL = 0.45
"""A reference serves a term only if the term's ideal size there is at least this."""

_LEAST_GAIN = 1e-3
"""A further reference has to cover this share of the energy's signal."""

_MOST_SIMULATED, _WIDE_CANDIDATES = 14, 48
"""Beyond so many qubits, fewer candidates are priced, by a stabilizer simulation."""


class References(NamedTuple):
    """Reference points, and the terms that each serves.

    Attributes:
        points: Shape ``(reference, parameter)``.
        of_term: Shape ``(term,)``. Each term's reference, or -1.
        ideal: Shape ``(term,)``. The term's ideal mean there, or 1.
    """

    points: Array
    of_term: Array
    ideal: Array


def candidates_near(simulator: Simulator, x: Array, rng: np.random.Generator) -> Array:
    """Return roundings of ``x`` to quarter turns, from the nearest to the farthest."""
    problem = simulator.problem
    spacing = quarter_turns(problem.circuit, problem.parameters)
    nearest = np.round(x / spacing)
    rest = x / spacing - nearest
    step, chance = np.where(rest < 0, -1, 1), np.maximum(np.abs(rest), 0.5 / max(len(x), 2))
    moves = np.vstack(
        [np.zeros(len(x)), np.eye(len(x)), rng.random((_RANDOM_ROUNDINGS, len(x))) < chance]
    )
    moves = np.unique(moves, axis=0)
    moves = moves[np.argsort(moves @ (1 - 2 * np.abs(rest) + 1e-9), kind="stable")]
    most = _MOST_CANDIDATES if simulator.qubits <= _MOST_SIMULATED else _WIDE_CANDIDATES
    points: Array = (nearest + moves[:most] * step) * spacing
    return points


def choose_references(
    simulator: Simulator, x: Array, candidates: Array, seen: Array, noise: float
) -> References:
    """Return the first candidate and a few more, which between them serve most of the signal.

    Args:
        simulator: Prices the candidates. It never sees ``x``.
        x: The point to be measured.
        candidates: Shape ``(candidate, parameter)``, with the most similar first.
        seen: Each term's rough mean at ``x``, on the device.
        noise: About the largest standard error of those means.
    """
    candidates = candidates[(candidates != x).any(axis=1)]
    ideal = _ideal_means(simulator, candidates)
    weight = np.abs(simulator.problem.terms.coefficients * seen)
    # A term of the other sign shows a state that is unlike the one at x. But a term that the noise
    # has erased gets its sign by chance, and only a reference can show that it is erased.
    unsigned = np.abs(seen) < max(0.1, 4 * noise)
    serves = (np.abs(ideal) >= _LEAST_SIGNAL) & ((ideal * seen > 0) | unsigned)
    chosen: list[int] = []
    of_term, values = np.full(len(seen), -1), np.ones(len(seen))
    while len(candidates) and len(chosen) < MOST_REFERENCES:
        gains = serves @ (weight * (of_term < 0))
        best = 0 if gains[0] and not chosen else int(np.argmax(gains >= 0.9 * gains.max()))
        if gains[best] <= _LEAST_GAIN * weight.sum():
            break
        new = serves[best] & (of_term < 0)
        of_term[new], values[new] = len(chosen), ideal[best, new]
        chosen.append(best)
    return References(candidates[chosen], of_term, values)


def _ideal_means(simulator: Simulator, points: Array) -> Array:
    """Return each term's ideal mean at each point, or zeros where that cannot be had."""
    problem = simulator.problem
    means = np.zeros((len(points), len(problem.terms.coefficients)))
    try:
        if simulator.qubits <= _MOST_SIMULATED:
            return simulator.term_means(points)
    except ValueError:
        return means
    paulis = problem.terms.normalized().paulis
    for row, point in zip(means, points, strict=True):
        try:
            start = paulis.evolve(Clifford(problem.circuit.assign_parameters(point)))
        except QiskitError:
            continue
        row[:] = ~start.x.any(axis=1) * (1 - start.phase)
    return means
