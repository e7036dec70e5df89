"""The circuits that measure an ansatz's overlaps with fixed states, and what is proved of them."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate
from qiskit.quantum_info import SparsePauliOp

from ..core.arrays import Array
from .circuits import fingerprint, read_ansatz
from .operators import Terms
from .problem import Problem
from .rotations import unroll

_PLAIN_GATES = ["u", "rx", "ry", "rz", "x", "sx", "h", "s", "sdg", "cx", "cz", "ecr"]
"""A state is undone in these, since the inverse of a whole evolution is another product formula."""


class Projectors:
    """A problem's ansatz, and states on its qubits.

    Attributes:
        states: Circuits without parameters.
        every_qubit: A Z on each qubit that any of the circuits touches.
    """

    def __init__(self, problem: Problem, states: Sequence[QuantumCircuit]) -> None:
        self.problem, self.states = problem, states
        touched = {0} if not problem.circuit.data else set()
        for name, circuit in [("The ansatz", problem.circuit), *(("A state", s) for s in states)]:
            for operation, qubits in unroll(circuit):
                if isinstance(operation, Gate):
                    touched.update(qubits)
                elif operation.name not in ("barrier", "delay"):
                    raise ValueError(
                        f"{name} holds a '{operation.name}'. An overlap needs gates alone."
                    )
        z = np.eye(problem.circuit.num_qubits, dtype=bool)[sorted(touched)]
        self.every_qubit = Terms(0.0, np.ones(len(z)), np.zeros_like(z), z)

    @cached_property
    def undone(self) -> list[Problem]:
        """For each state, the ansatz and then its inverse. The overlap is the chance of all 0."""
        plain = (transpile(s, basis_gates=_PLAIN_GATES, optimization_level=0) for s in self.states)
        circuits = (self.problem.circuit.compose(each.inverse()) for each in plain)
        return [
            replace(self.problem, circuit=each, terms=self.every_qubit, light_cones=False)
            for each in circuits
        ]

    def held(self, x: Array) -> Array:
        """Return the parameters that a symmetry holds in the operator and in every overlap."""
        held, x = self.problem.held(x), x.copy()
        while len(held):
            # Whatever one part lets move can break the symmetry of another.
            x[np.setdiff1d(np.arange(len(x)), held)] = 1
            own = [each.held(x) for each in (self.problem, *self.undone)]
            if all(len(each) == len(held) for each in own):
                break
            held = np.array(sorted(set.intersection(*map(set, own))), dtype=int)
        return held

    def digest(self, weights: Array) -> str:
        """Return text that tells these states and weights from others, in any process."""
        parts = [fingerprint(each, self.every_qubit) for each in self.states]
        return hashlib.sha256(
            " ".join(parts).encode() + weights.astype(np.float32).tobytes()
        ).hexdigest()


def read_state(state: Any, ansatz: QuantumCircuit, *, exact_evolutions: bool) -> QuantumCircuit:
    """Return a user's state on the qubits on which the ansatz ends, without measurements."""
    if not isinstance(state, QuantumCircuit):
        raise TypeError(f"A state must be a QuantumCircuit, not {type(state).__name__}.")
    if state.num_parameters:
        raise ValueError("A state has unbound parameters. Pass ansatz.assign_parameters(x).")
    places, own = (
        None if c.layout is None else c.layout.final_index_layout() for c in (ansatz, state)
    )
    if own is not None and own != places:
        raise ValueError(
            "A state was transpiled to other qubits than the ansatz. Pass it as it was before."
        )
    qubits = places if own is None and places is not None else range(ansatz.num_qubits)
    if state.num_qubits != len(qubits):
        raise ValueError(f"A state has {state.num_qubits} qubits, but the ansatz {len(qubits)}.")
    identity = SparsePauliOp("I" * state.num_qubits)
    circuit = read_ansatz(state, identity, laid_out=True, exact_evolutions=exact_evolutions)[0]
    placed = QuantumCircuit(ansatz.num_qubits, circuit.num_clbits).compose(circuit, qubits)
    return (
        placed
        if any(item.clbits for item in placed.data)
        else QuantumCircuit.from_instructions(placed.data, qubits=placed.qubits)
    )
