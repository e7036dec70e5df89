"""Circuits that move electrons between orbitals."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import RC3XGate
from qiskit.quantum_info import SparsePauliOp

from ..backends.pauli_energy import PauliEnergy
from ..core.extras import require

Excitation = tuple[tuple[int, ...], tuple[int, ...]]
"""The spin orbitals that it empties, and those that it fills."""


def uccsd(orbitals: int, electrons: tuple[int, int]) -> QuantumCircuit:
    """Return all single and double excitations from Hartree-Fock, in the Jordan-Wigner mapping."""
    library, mapper = _nature()
    ansatz = QuantumCircuit(2 * orbitals)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reference = library.HartreeFock(orbitals, electrons, mapper)
        if any(0 < count < orbitals for count in electrons):
            reference = library.UCCSD(
                orbitals, electrons, mapper, initial_state=reference
            ).decompose()
        ansatz.compose(reference, inplace=True)
    return ansatz


def uccsd_around(orbitals: int, filled: Sequence[int], spin: SparsePauliOp) -> QuantumCircuit:
    """Return them from the determinant with these spin orbitals filled.

    Two lone electrons of opposite spin are half singlet and half triplet. The excitation that swaps
    them then comes last, and starts at the angle at which the square ``spin`` is least. If it came
    first, two of the single excitations would do the same, and leave a flat valley.
    """
    excitations, partners = (
        _excitations(orbitals, filled),
        {(i + orbitals) % (2 * orbitals) for i in filled},
    )
    swap = tuple(sorted({*filled} - partners)), tuple(sorted(partners - {*filled}))
    if swap not in excitations or len(swap[0]) != 2:
        return _circuit(orbitals, filled, excitations)
    circuit = _circuit(orbitals, filled, sorted(excitations, key=lambda each: each == swap))
    turns = np.outer([1, -1], np.pi / 4 * (np.arange(len(excitations))[::-1] == 0))
    turn = turns[np.argmin(PauliEnergy(circuit, spin).ideal(turns)), -1]
    return circuit.assign_parameters({circuit.parameters[-1]: circuit.parameters[-1] + turn})


def _excitations(orbitals: int, filled: Sequence[int]) -> list[Excitation]:
    """Return those that keep the electrons of each spin, with the single ones first."""
    empty = sorted({*range(2 * orbitals)} - {*filled})
    singles = [(i, a) for i in filled for a in empty if i // orbitals == a // orbitals]
    doubles = {
        (tuple(sorted((i, j))), tuple(sorted((a, b)))): None
        for (i, a), (j, b) in combinations(singles, 2)
        if i != j and a != b
    }
    return [*(((i,), (a,)) for i, a in singles), *doubles]


def _circuit(orbitals: int, filled: Sequence[int], excitations: list[Excitation]) -> QuantumCircuit:
    library, mapper = _nature()
    start, up = QuantumCircuit(2 * orbitals), sum(i < orbitals for i in filled)
    start.x(filled)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        shape = orbitals, (up, len(filled) - up), lambda **_: excitations, mapper
        turns = library.UCC(*shape).decompose()
    return start.compose(turns)


def _nature() -> tuple[Any, Any]:
    mappers = require("qiskit_nature.second_q.mappers", "chemistry")
    return require(
        "qiskit_nature.second_q.circuit.library", "chemistry"
    ), mappers.JordanWignerMapper()


def two_double_excitations() -> QuantumCircuit:
    """Return the paper's ansatz for H3+, whose spins are interleaved."""
    ansatz = QuantumCircuit(6)
    ansatz.x([0, 1])
    for angle, virtual in zip(ParameterVector("theta", 2), ((2, 3), (4, 5)), strict=True):
        _double_excitation(ansatz, angle, 0, 1, *virtual)
    return ansatz


def _double_excitation(circuit: QuantumCircuit, angle: Any, *qubits: int) -> None:
    """Append the Givens rotation that takes ``|1100>`` to ``cos |1100> - sin |0011>``, of angle/2.

    The parameter enters two rotations where the usual form has eight, so under noise the shift
    rule needs a quarter of the nodes.
    """
    a, b, c, d = qubits
    # Afterwards the two states differ in qubit a alone, and have the other three set.
    gather = QuantumCircuit(circuit.num_qubits)
    gather.cx(a, [b, c, d])
    gather.x(b)
    gather.sx(a)
    circuit.compose(gather, inplace=True)
    circuit.append(RC3XGate(), [b, c, d, a])
    circuit.rz(-angle / 2, a)
    circuit.append(RC3XGate().inverse(), [b, c, d, a])
    circuit.rz(angle / 2, a)
    circuit.compose(gather.inverse(), inplace=True)
