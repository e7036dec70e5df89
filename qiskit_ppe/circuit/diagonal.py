"""Clifford circuits that turn commuting Pauli strings into products of Z.

Up to a Hadamard gate on some qubits, commuting strings stabilize a graph state. So every basis has
a circuit of one shape: a layer of RY, an RZZ on each edge, and layers of RZ and RY. One circuit
with those angles as parameters then serves all bases, and a request stays one job.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Clifford, PauliList

from ..core.arrays import Array
from .operators import Terms


class GraphBases(NamedTuple):
    """The circuits of some bases, and what they make of their terms, one basis after another.

    Attributes:
        edges: Shape ``(edge, 2)``. The pairs of qubits that any basis couples.
        angles: Shape ``(basis, 2 qubits + edges)``. The values for :func:`append_graph_basis`.
        reads: Shape ``(entry, qubit)``. The bits whose parity is the term,
        signs: times this sign.
    """

    edges: Array
    angles: Array
    reads: Array
    signs: Array


def append_graph_basis(
    circuit: QuantumCircuit, qubits: Sequence[int], edges: Array, angles: Sequence[Any]
) -> None:
    """Add the change of basis to ``circuit``."""
    size = len(qubits)
    for qubit, angle in zip(qubits, angles, strict=False):
        circuit.ry(angle, qubit)
    for (a, b), angle in zip(edges.tolist(), angles[2 * size :], strict=True):
        circuit.rzz(angle, qubits[a], qubits[b])
    for qubit, angle in zip(qubits, angles[size:], strict=False):
        circuit.rz(angle, qubit)
        circuit.ry(-np.pi / 2, qubit)


def graph_bases(terms: Terms, members: Sequence[Array]) -> GraphBases:
    """Return the circuits for these sets of commuting terms."""
    graphs = [_graph(terms.x[each], terms.z[each]) for each in members]
    edges = np.argwhere(np.triu(np.any([graph for _, graph in graphs], axis=0), 1))
    angles, reads, signs = [], [], []
    for each, (turned, graph) in zip(members, graphs, strict=True):
        # An RZZ is a CZ with an S on both qubits, and a loop of the graph needs one S in all.
        phased = graph.sum(axis=0) % 2
        angles.append(np.pi / 2 * np.concatenate([-1.0 * turned, phased, graph[tuple(edges.T)]]))
        paulis = PauliList.from_symplectic(terms.z[each], terms.x[each])
        images = paulis.evolve(_clifford(turned, graph, phased), frame="s")
        assert not images.x.any()
        reads.append(images.z)
        signs.append(1.0 - images.phase)
    return GraphBases(edges, np.array(angles), np.concatenate(reads), np.concatenate(signs))


def _graph(x: Array, z: Array) -> tuple[Array, Array]:
    """Return the qubits that get a Hadamard gate, and the adjacency matrix with its loops."""
    size, rows = x.shape[1], np.hstack([x, z])
    pivots: list[int] = []
    for qubit in range(size):
        if len(hits := len(pivots) + np.flatnonzero(rows[len(pivots) :, qubit])):
            pivot, rows[hits[0]] = rows[hits[0]].copy(), rows[len(pivots)]
            rows[rows[:, qubit]] ^= pivot
            rows[len(pivots)] = pivot
            pivots.append(qubit)
    x, z = np.split(rows[: len(pivots)].astype(int), 2, axis=1)
    turned = ~np.isin(np.arange(size), pivots)
    graph = np.zeros((size, size), dtype=int)
    graph[np.ix_(np.flatnonzero(~turned), np.flatnonzero(turned))] = x[:, turned]
    graph += graph.T
    graph[np.ix_(pivots, pivots)] = z @ x.T % 2
    return turned, graph


def _clifford(turned: Array, graph: Array, phased: Array) -> Clifford:
    """Return what :func:`append_graph_basis` does with these angles, from named gates."""
    circuit = QuantumCircuit(len(turned))
    for qubit in np.flatnonzero(turned).tolist():
        circuit.h(qubit)
        circuit.z(qubit)
    for edge in np.argwhere(np.triu(graph, 1)).tolist():
        circuit.cz(*edge)
        circuit.s(edge)
    for qubit in np.flatnonzero(phased).tolist():
        circuit.s(qubit)
    circuit.h(circuit.qubits)
    circuit.z(circuit.qubits)
    return Clifford(circuit)
