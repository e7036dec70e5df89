"""Measures terms in cells. A cell is one group of terms at one point, on one circuit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from ...core.arrays import Array, apportion, owners
from ..primitives.compiler import Binder, Compiler
from ..primitives.sampler import Rows, SamplerSource

LEAST_PAIRS = 4
"""The pairs of rows that every cell gets, for its error bar."""

_USUAL_PAIRS, _MOST_PAIRS = 12, 600
_RANDOMIZATIONS = 4
"""The circuits of a twirled row."""


class Cell(NamedTuple):
    """What to measure.

    Attributes:
        kind: The field of ``Means`` that it measures.
        x: The ansatz's parameters.
        angles: Those of the change of basis, an RZ and an RY for each measured qubit.
        terms: The terms that are read.
    """

    kind: str
    x: Array
    angles: Array
    terms: Array


class Batch(NamedTuple):
    """Cells that share a circuit, and so a job."""

    circuit: QuantumCircuit
    bind: Binder
    cells: Sequence[Cell]


def folded(circuit: QuantumCircuit, factor: int) -> QuantumCircuit:
    """Return a transpiled circuit with ``factor`` times the two-qubit gates, to the same effect."""
    longer = circuit.copy_empty_like()
    for item in circuit.data:
        longer.append(item, copy=False)
        if len(item.qubits) == 2 and hasattr(item.operation, "to_matrix"):
            for _ in range(factor // 2):
                longer.append(item.operation.inverse(), item.qubits)
                longer.append(item)
    return longer


def calibration(circuit: QuantumCircuit, compiler: Compiler, terms: int) -> Batch:
    """Return the measurements of a transpiled circuit alone, on its qubits in a known state."""
    reads = [item for item in circuit.data if item.name == "measure"]
    register = circuit.cregs[-1]
    reads = [item for item in reads if item.clbits[0] in register]
    angles = ParameterVector("_ppe_basis", 2 * len(register))
    bare = QuantumCircuit(circuit.num_qubits)
    bare.add_register(register)
    for item in reads:
        qubit, bit = circuit.find_bit(item.qubits[0]).index, register.index(item.clbits[0])
        bare.ry(angles[2 * bit + 1], qubit)
        bare.measure(qubit, register[bit])
    bare = compiler.in_place(bare)
    cell = Cell("readout", np.empty(0), np.zeros(len(angles)), np.arange(terms))
    return Batch(bare, Binder(bare, list(angles)), [cell])


def run_cells(
    source: SamplerSource,
    batch: Batch,
    shots: Array,
    rng: np.random.Generator,
    *,
    flip: bool,
    twirl: bool,
) -> list[Array]:
    """Return each cell's readings, in shape ``(pair, term)``. The pairs are independent.

    A pair is two rows. One flips random qubits before they are read, and the other flips the rest,
    so that a readout error that favours 0 cancels. The rows run in random order, so that a drift
    is the same for all cells.
    """
    cells, size = batch.cells, len(batch.cells[0].angles) // 2
    pairs_wanted = min(_USUAL_PAIRS * len(cells), max(_MOST_PAIRS, 2 * LEAST_PAIRS * len(cells)))
    length = int(np.clip(shots.sum() / (2 * max(pairs_wanted, 32)), 1, source.longest))
    block = max(1, length // _RANDOMIZATIONS)
    length -= length % block
    pairs = apportion(shots / (2 * length), LEAST_PAIRS)
    half = flip & (rng.random((pairs.sum(), size)) < 0.5)
    order = rng.permutation(2 * len(half))
    flips, cell_of = np.vstack([half, flip & ~half])[order], np.tile(owners(pairs), 2)[order]
    ends = np.cumsum([0, *(pairs * [len(cell.terms) for cell in cells])])
    # Both rows of a pair add to the same place in the answer.
    within = np.tile(np.arange(len(half)) - (pairs.cumsum() - pairs)[owners(pairs)], 2)[order]

    def bindings(part: slice) -> object:
        angles = np.array([cells[i].angles for i in cell_of[part]])
        angles[:, 1::2] += np.pi * flips[part]
        return batch.bind(np.array([cells[i].x for i in cell_of[part]]), angles)

    def reduce(part: slice, bits: Array) -> Array:
        undone = bits ^ np.packbits(flips[part], axis=1, bitorder="little")[:, None, ::-1]
        answer = np.zeros(ends[-1])
        for row, i, pair in zip(undone, cell_of[part], within[part], strict=True):
            terms = cells[i].terms
            start = ends[i] + pair * len(terms)
            answer[start : start + len(terms)] += (
                source.reader.signs(terms, row[:, None]).mean(0) / 2
            )
        return answer

    rows = Rows(batch.circuit, bindings, len(order), length, block, twirl)
    parts = np.split(source.run_rows(rows, reduce, rng), ends[1:-1])
    return [part.reshape(count, -1) for part, count in zip(parts, pairs, strict=True)]
