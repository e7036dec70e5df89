"""Exact outcome probabilities of a noisy device circuit on a few qubits, for many rows."""

import numpy as np
from qiskit.circuit import ParameterExpression
from qiskit.quantum_info import SuperOp

CHUNK = 500


def outcome_probabilities(circuit, rows, noise):
    """Return shape ``(row, outcome)``. Only ``rz`` may hold parameters, and measurements end it."""
    gates, reads = _gates(circuit), {}
    for item in circuit.data:
        if item.name == "measure":
            reads[circuit.find_bit(item.clbits[0]).index] = circuit.find_bit(item.qubits[0]).index
    qubits = sorted({q for _, where in gates for q in where} | set(reads.values()))
    column = {parameter: i for i, parameter in enumerate(circuit.parameters)}
    parts = [
        _probabilities(gates, reads, qubits, column, rows[start : start + CHUNK], noise)
        for start in range(0, len(rows), CHUNK)
    ]
    chances = np.concatenate(parts).clip(0)
    return chances / chances.sum(axis=1, keepdims=True)


def _gates(circuit):
    return [
        (item.operation, tuple(circuit.find_bit(qubit).index for qubit in item.qubits))
        for item in circuit.data
        if item.name not in ("barrier", "measure")
    ]


def _probabilities(gates, reads, qubits, column, rows, noise):
    # Each qubit is one axis of length 4. Its one-qubit gates wait until it meets another qubit.
    states = np.zeros((1, *[4] * len(qubits)), complex)
    states.flat[0], state_of = 1, np.zeros(len(rows), int)
    waiting = dict.fromkeys(qubits, np.eye(4)[None])
    for gate, where in gates:
        channel = noise.after(gate.name, where) @ _superoperators(gate, column, rows)
        if len(where) == 1:
            waiting[where[0]] = channel @ waiting[where[0]]
            continue
        first, second = (waiting[qubit] for qubit in where)
        waiting |= dict.fromkeys(where, np.eye(4)[None])
        both = np.einsum("...ac,...bd->...abcd", second, first).reshape(-1, 16, 16)
        order = channel.reshape([2] * 8).transpose(0, 2, 1, 3, 4, 6, 5, 7).reshape(16, 16)
        if len(both) > 1:
            keys = np.column_stack([state_of, both.reshape(len(both), -1) @ _FINGERPRINT])
            _, kept, new = np.unique(keys.round(12), True, True, axis=0)
            states, both, state_of = states[state_of[kept]], both[kept], new.ravel()
        axes = [1 + qubits.index(qubit) for qubit in reversed(where)]
        states = np.moveaxis(states, axes, (1, 2))
        states = (order @ both @ states.reshape(len(states), 16, -1)).reshape(states.shape)
        states = np.moveaxis(states, (1, 2), axes)
    chances = states[state_of]
    for qubit in reversed(qubits):
        reading = noise.readout(qubit).T if qubit in reads.values() else np.ones((1, 2))
        effect = reading @ waiting[qubit][:, [0, 3]]
        chances = effect @ chances.reshape(len(rows), -1, 4).swapaxes(1, 2)
    sizes = [2 if qubit in reads.values() else 1 for qubit in qubits]
    highest_first = [1 + qubits.index(reads[bit]) for bit in sorted(reads, reverse=True)]
    chances = chances.real.reshape(len(rows), *sizes)
    return np.moveaxis(chances, highest_first, range(1, len(reads) + 1)).reshape(len(rows), -1)


_FINGERPRINT = np.random.default_rng(0).normal(size=256)


def _superoperators(gate, column, rows):
    if not gate.is_parameterized():
        return SuperOp(gate).data[None]
    (angle,) = gate.params
    assert gate.name == "rz" and isinstance(angle, ParameterExpression)
    own = list(angle.parameters)
    values, which = np.unique(rows[:, [column[p] for p in own]], return_inverse=True, axis=0)
    angles = np.array([float(angle.bind(dict(zip(own, row, strict=True)))) for row in values])
    return np.exp(1j * np.outer(angles[which.ravel()], [0, 1, -1, 0]))[:, :, None] * np.eye(4)
