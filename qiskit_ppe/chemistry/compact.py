"""A short circuit for a molecule: symmetries tapered off, and a few short Pauli rotations.

The rotations are chosen on a classical computer, one at a time, by the energy that each gains for
its length. Their angles are then thrown away, and the device has to find them.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparsePauliOp
from scipy.optimize import minimize
from scipy.sparse import identity
from scipy.sparse.linalg import aslinearoperator, eigsh

from ..circuit.paulis import y_phase, z_signs
from ..core.arrays import Array
from .encoding import Encoding, shifted, tidy

_TOLERANCE = 4e-4
"""Rotations are added until the noiseless error is under this many hartree."""

_CLEARANCE = 0.05
"""Other charges and spin projections are lifted so many hartree above the goal."""

_CHEMICAL_ACCURACY = 1.59e-3
_MOST_ROTATIONS, _SHORTLIST = 60, 12

String = tuple[int, int]
"""A Pauli string, as bit masks of the qubits with X or Y, and with Z or Y."""


class Rotations(NamedTuple):
    """A compact ansatz.

    Attributes:
        qubits: What its qubits mean: their number, the Hartree-Fock state, and the symmetries.
        strings: Those of its rotations.
    """

    qubits: tuple[int, int, str]
    strings: list[String]

    def circuit(self) -> QuantumCircuit:
        """Return it as a circuit, with one parameter for each rotation."""
        return _circuit(*self.qubits[:2], self.strings)


def rotations_for(
    encoding: Encoding, operator: SparsePauliOp, goals: Array, follow: Sequence[Rotations]
) -> list[Rotations]:
    """Return rotations that reach each of these energies, or the followed ones.

    An excited level starts from its heaviest basis state, with the lower ones lifted.
    """
    start, width = encoding.hartree_fock_bits(), operator.num_qubits
    symmetries = " ".join(each.to_label() for each in encoding.symmetries)
    if follow and follow[0].qubits != (width, start, symmetries):
        raise ValueError(
            "The molecule to follow has other symmetries, so its compact ansatz does not fit. "
            'Keep the symmetry along the curve, or take ansatz="uccsd".'
        )
    found: list[Rotations] = []
    lower = np.empty((0, 1 << width))
    for goal, earlier in zip(goals, [*follow, *[None] * len(goals)], strict=False):
        matrix = shifted(operator, -goal).to_matrix(sparse=True).real
        if found:
            lift = 1 + 2 * (goal - goals[0])
            matrix = aslinearoperator(matrix) + aslinearoperator(lift * lower.T) @ aslinearoperator(
                lower
            )
            start = int(np.argmax((_lowest(matrix)[1] ** 2).round(6)))
        start = start if earlier is None else earlier.qubits[1]
        strings, state = _grow(matrix, _pool(operator), start, earlier and earlier.strings)
        found.append(Rotations((width, start, symmetries), strings))
        lower = np.vstack([lower, state])
    return found


def in_sector(encoding: Encoding, operator: SparsePauliOp, goal: float) -> SparsePauliOp:
    """Return the operator with other charges and spin projections lifted, if any lies below.

    A single Pauli rotation keeps neither, so a run could otherwise end in such a state.
    """
    up, down = encoding.problem.num_particles
    for name, value in (("particle_number", up + down), ("magnetization", (up - down) / 2)):
        excess = shifted(encoding.observable(name), -value)
        outside = np.abs(excess.to_matrix(sparse=True).diagonal()) > 0.1
        block = operator.to_matrix(sparse=True).real[outside][:, outside]
        if outside.any() and (gap := goal - _lowest(block)[0]) > 1e-6:
            operator = tidy(operator + round(gap + _CLEARANCE, 6) * (excess @ excess))
    return operator


def _lowest(matrix: Any) -> tuple[float, Array]:
    if (size := matrix.shape[0]) <= 256:
        values, vectors = np.linalg.eigh(matrix @ np.eye(size))
    else:
        # Shifted, since the solver's accuracy is relative to the eigenvalue, which may be 0.
        below = aslinearoperator(matrix) - aslinearoperator(identity(size))
        values, vectors = eigsh(below, 1, which="SA", v0=np.random.default_rng(0).normal(size=size))
        values += 1
    return float(values[0]), vectors[:, 0]


def _pool(operator: SparsePauliOp) -> list[String]:
    """Return strings that flip what a term flips. An odd number of Y keeps states real."""
    bits = 1 << np.arange(operator.num_qubits)
    pool = []
    for flips in sorted(set((operator.paulis.x @ bits).tolist()) - {0}):
        own = [int(bit) for bit in bits if bit & flips]
        odd = [sum(ys) for count in (1, 3) for ys in combinations(own, count)]
        extra = [0, *(int(bit) for bit in bits if not bit & flips)]
        pool += [(flips, ys | z) for ys in odd for z in extra]
    return pool


def _turned(string: String, state: Array) -> Array:
    """Return ``-i P state``, which is real."""
    flips, mask = string
    index = np.arange(len(state)) ^ flips
    turned: Array = y_phase(flips, mask).imag * z_signs(mask, index) * state[index]
    return turned


def _energy(
    angles: Array, strings: list[String], start: Array, matrix: Any
) -> tuple[float, Array, Array]:
    """Return the energy, its gradient and the state."""
    final = start
    for angle, string in zip(angles, strings, strict=True):
        final = np.cos(angle / 2) * final + np.sin(angle / 2) * _turned(string, final)
    state, back, slopes = final, matrix @ final, np.zeros(len(angles))
    energy = float(state @ back)
    for i in reversed(range(len(angles))):
        slopes[i] = back @ _turned(strings[i], state)
        cos, sin = np.cos(angles[i] / 2), np.sin(angles[i] / 2)
        state, back = (cos * v - sin * _turned(strings[i], v) for v in (state, back))
    return energy, slopes, final


def _length(string: String) -> float:
    """Return about how many two-qubit gates a rotation takes on a line of qubits, and one more."""
    acts = string[0] | string[1]
    span = acts.bit_length() - (acts & -acts).bit_length() + 1
    return 1 + 2 * (acts.bit_count() - 1) + 2 * (span - acts.bit_count())


def _grow(
    matrix: Any, pool: list[String], occupied: int, given: list[String] | None
) -> tuple[list[String], Array]:
    """Add rotations until the energy is near zero, and then drop those that are not needed.

    Given rotations stay as they are, and are only held against that goal.

    Returns:
        The rotations, and the state that they reach.
    """
    pool = pool if given is None else []
    start = np.zeros(matrix.shape[0])
    start[occupied] = 1.0

    def relaxed(strings: list[String], angles: Array) -> tuple[float, Array, list[String]]:
        if not strings:
            return _energy(angles, strings, start, matrix)[0], angles, strings
        found = minimize(
            lambda y: _energy(y, strings, start, matrix)[:2],
            angles,
            jac=True,
            method="L-BFGS-B",
            tol=1e-11,
        )
        return float(found.fun), found.x, strings

    energy, angles, strings = relaxed(given or [], np.zeros(len(given or ())))
    while pool and energy > _TOLERANCE and len(strings) < _MOST_ROTATIONS:
        state = _energy(angles, strings, start, matrix)[2]
        back = matrix @ state
        promise = np.array([(back @ _turned(each, state)) ** 2 / _length(each) for each in pool])
        # One string for each set of flipped qubits, since its siblings gain about the same.
        firsts = {pool[i][0]: pool[i] for i in np.argsort(promise.round(14), kind="stable")}
        shortlist = sorted(firsts.values(), key=lambda each: -promise[pool.index(each)].round(14))
        trials = [
            relaxed([*strings, each], np.append(angles, 0)) for each in shortlist[:_SHORTLIST]
        ]
        best = max(trials, key=lambda trial: round((energy - trial[0]) / _length(trial[2][-1]), 9))
        if energy - best[0] < 1e-7:
            break
        energy, angles, strings = best
    for i in reversed(range(len(strings) if given is None else 0)):
        trial = relaxed(strings[:i] + strings[i + 1 :], np.delete(angles, i))
        if trial[0] < max(_TOLERANCE, energy + 1e-7):
            energy, angles, strings = trial
    if energy > _CHEMICAL_ACCURACY:
        warnings.warn(
            f"The compact ansatz ends {1e3 * energy:.2g} mHa above FCI, without noise.",
            stacklevel=5,
        )
    return strings, _energy(angles, strings, start, matrix)[2]


def _circuit(qubits: int, occupied: int, strings: list[String]) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits)
    for qubit in range(qubits):
        if occupied >> qubit & 1:
            circuit.x(qubit)
    for angle, (flips, mask) in zip(ParameterVector("theta", len(strings)), strings, strict=True):
        acts = [qubit for qubit in range(qubits) if (flips | mask) >> qubit & 1]
        gather = QuantumCircuit(qubits)
        for qubit in acts:
            if flips >> qubit & 1:
                (gather.sx if mask >> qubit & 1 else gather.h)(qubit)
        for control, target in pairwise(acts):
            gather.cx(control, target)
        circuit.compose(gather, inplace=True)
        circuit.rz(angle, acts[-1])
        circuit.compose(gather.inverse(), inplace=True)
    return circuit
