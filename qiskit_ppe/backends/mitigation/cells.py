"""Measures terms in cells. A cell is one group of terms at one point, on one circuit."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from ...core.arrays import Array, apportion, owners
from ..primitives.compiler import Binder, Compiler
from ..primitives.sampler import Rows, RowSet, SamplerSource

LEAST_PAIRS = 4
"""The pairs of rows that every cell gets, for its error bar."""

_FEWEST_PAIRS = 24
"""However few the cells, a request needs so many pairs to average over their random flips."""

RANDOMIZATIONS = 4
"""The circuits of a twirled row."""


class Cell(NamedTuple):
    """What to measure.

    Attributes:
        kind: The field of ``Means`` that it measures.
        x: The ansatz's parameters.
        angles: Those of the change of basis, an RZ and an RY for each measured qubit.
        terms: The terms that are read.
        fractions: The weight of this cell in each term's mean, where several cells read it.
    """

    kind: str
    x: Array
    angles: Array
    terms: Array
    fractions: Array | float = 1.0


class Batch(NamedTuple):
    """Cells that share a circuit."""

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
    batches: Sequence[Batch],
    shots: Array,
    most_rows: float,
    rng: np.random.Generator,
    *,
    room: float,
    flip: bool,
    twirl: bool,
) -> tuple[list[Array], int]:
    """Return each cell's readings, in shape ``(pair, term)``, and a pair's shots, from one request.

    A pair is two rows, and the pairs are independent. One row flips random qubits before they are
    read, and the other flips the rest, so that a readout error that favours 0 cancels. A circuit's
    rows run in random order, so that a drift is the same for all of its cells.

    Args:
        source: What takes the shots.
        batches: The circuits, with their cells.
        shots: Those of each cell of each batch.
        most_rows: The rows that the request should keep to.
        rng: The source of randomness.
        room: The rows to aim for, as a multiple of the least.
        flip: Whether to flip at all.
        twirl: Whether to twirl the gates.
    """
    cells = [cell for batch in batches for cell in batch.cells]
    length, pairs = _pairs(shots, room, most_rows, source.adapter.min_row_shots, source.longest)
    half = flip & (rng.random((pairs.sum(), len(cells[0].angles) // 2)) < 0.5)
    cell_of = np.tile(owners(pairs), 2)
    batch_of = owners(np.array([len(batch.cells) for batch in batches]))[cell_of]
    order = np.lexsort((rng.random(len(cell_of)), batch_of))
    flips, cell_of = np.vstack([half, flip & ~half])[order], cell_of[order]
    ends = np.cumsum([0, *(pairs * [len(cell.terms) for cell in cells])])
    # Both rows of a pair add to the same place in the answer.
    within = np.tile(np.arange(len(half)) - (pairs.cumsum() - pairs)[owners(pairs)], 2)[order]

    def bindings(bind: Binder, rows: Array, part: slice) -> object:
        angles = np.array([cells[i].angles for i in cell_of[rows[part]]])
        angles[:, 1::2] += np.pi * flips[rows[part]]
        return bind(np.array([cells[i].x for i in cell_of[rows[part]]]), angles)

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

    own = np.split(np.arange(len(order)), np.bincount(batch_of).cumsum()[:-1])
    rows = [
        Rows(batch.circuit, partial(bindings, batch.bind, each), len(each))
        for batch, each in zip(batches, own, strict=True)
    ]
    request = RowSet(rows, length, max(1, length // RANDOMIZATIONS), twirl)
    parts = np.split(source.run_rows(request, reduce, rng), ends[1:-1])
    return [part.reshape(count, -1) for part, count in zip(parts, pairs, strict=True)], 2 * length


def _pairs(
    shots: Array, room: float, most_rows: float, shortest: int, longest: int
) -> tuple[int, Array]:
    """Return the shots of a row, and each cell's pairs of rows."""
    least = LEAST_PAIRS * len(shots)
    most = max(most_rows / 2, least)
    wanted = min(room * max(least, _FEWEST_PAIRS), most)
    length = int(np.clip(np.ceil(shots.sum() / (2 * wanted)), 1, longest))
    length = min(length, max(int(shots.sum() / (2 * least)), 1))
    length -= length % RANDOMIZATIONS if length > RANDOMIZATIONS else 0
    length = max(length, shortest)
    pairs = shots / (2 * length)
    return length, apportion(pairs * min(1, most / pairs.sum()), LEAST_PAIRS)
