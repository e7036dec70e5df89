"""Measures the copies of ``D`` that decide the moves of the Poisson difference.

Everything here depends on a move only through its midpoint and its length, so the reverse move
would measure the same. Exactness rests on that.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.energy import Source
from ...core.locality import WHOLE, Wanted
from ...core.shift_rule import Nodes, Spectrum

_LONGEST_SHIFTED = 0.999
"""A move whose rule has a larger sum of weights is measured at its two ends, which is quieter."""


class Moves(NamedTuple):
    """Proposals for the parameters of one lane. Each array has shape ``(parameter, chain)``."""

    axes: Array
    sign: Array
    length: Array
    target: Array
    inside: Array
    jumped: Array


class Copies(NamedTuple):
    """What was measured. A copy of ``D`` is ``beta sign norm gap``.

    Attributes:
        nodes: The pairs of nodes. Their ``move`` counts through the moves' flattened arrays.
        gap: For each copy, the difference between the estimates at its pair of nodes.
        middle: For each copy, their mean.
        before: For each chain, a separate estimate of the energy where it stands.
    """

    nodes: Nodes
    gap: Array
    middle: Array
    before: Array


def rule_norms(spectra: Sequence[Spectrum], moves: Moves) -> Array:
    """Return the sum of the sizes of each move's weights. It is 1 where the ends are measured."""
    norms = np.array([spectra[a].norms(d) for a, d in zip(moves.axes, moves.length, strict=True)])
    return np.where(norms < _LONGEST_SHIFTED, norms, 1.0)


def draw_nodes(
    spectra: Sequence[Spectrum], moves: Moves, norms: Array, rates: Array, rng: np.random.Generator
) -> Nodes:
    """Draw each move's copies, independently of the others'. A move's ends count as its pair 0."""
    parts, chains = [], norms.shape[1]
    for i, axis in enumerate(moves.axes):
        short, long = np.flatnonzero(norms[i] < 1), np.flatnonzero(norms[i] == 1)
        if len(short):
            nodes = spectra[axis].draw_nodes(moves.length[i, short], rates[i, short], rng)
            parts.append(nodes._replace(move=i * chains + short[nodes.move]))
        if len(long):
            counts = rng.poisson(rates[i, long])
            long, counts = long[counts > 0], counts[counts > 0]
            parts.append(Nodes(i * chains + long, 0 * long, np.ones(len(long)), counts))
    return Nodes(*map(np.concatenate, zip(*parts, strict=True)))


def measure_copies(
    source: Source,
    x: Array,
    moves: Moves,
    norms: Array,
    nodes: Nodes,
    *,
    fresh: int,
    batch_size: int,
    rng: np.random.Generator,
) -> Copies:
    """Measure all copies, and ``fresh`` estimates where each chain stands, in one request."""
    assert source.structure.spectra is not None
    chains, (lane, chain) = len(x), np.divmod(nodes.move, len(x))
    tops = np.array([source.structure.spectra[axis].top or 1.0 for axis in moves.axes])
    shift = (2 * nodes.index + 1) * np.pi / (2 * tops[lane])
    shift = np.where(norms[lane, chain] < 1, shift, moves.length[lane, chain] / 2)
    # The moves of a chain share the two points of each pair, each with its own parameter shifted.
    _, first, pair = np.unique(nodes.index * chains + chain, return_index=True, return_inverse=True)
    axis, centre = moves.axes[lane], (x[chain, moves.axes[lane]] + moves.target[lane, chain]) / 2
    points = np.concatenate([x[chain[first]], x[chain[first]], x])
    points[pair, axis], points[pair + len(first), axis] = centre + shift, centre - shift
    wanted = Wanted(
        np.concatenate([pair, pair + len(first), 2 * len(first) + np.arange(chains)]),
        np.concatenate([axis, axis, np.full(chains, WHOLE)]),
        np.concatenate([nodes.count, nodes.count, np.full(chains, fresh)]),
    )
    total = int(nodes.count.sum())
    values = source.estimate_parts(points, wanted, batch_size, rng)
    up, down, before = values[:total], values[total : 2 * total], values[2 * total :]
    gap = (up - down) * nodes.sign.repeat(nodes.count)
    return Copies(nodes, gap, (up + down) / 2, before.reshape(chains, -1).mean(axis=1))
