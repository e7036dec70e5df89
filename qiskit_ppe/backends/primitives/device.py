"""What a circuit costs on a device, and how a checkpoint keeps it."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qpy
from qiskit.exceptions import QiskitError

from ...core.arrays import Array

MAX_EXECUTIONS = 10_000_000
"""The most circuits times shots that IBM's service takes in one job."""

MAX_INSTRUCTIONS = 26_800_000
"""The most control instructions on one qubit in a job. To be safe, every circuit counts."""

_WEIGHTS = {"rz": 1, "delay": 1, "id": 2, "sx": 2, "x": 2, "rx": 2, "measure": 10, "reset": 17}
_INIT, _TWO_QUBIT = 50, 5
_DRESSING = 8
"""Twirling puts three rz and two sx, and a barrier, on every qubit in every layer."""


def instructions(circuit: QuantumCircuit, *, twirled: bool) -> int:
    """Return the control instructions of the busiest qubit, by IBM's published weights."""
    weights = dict.fromkeys(circuit.qubits, 0)
    for item in circuit.data:
        for qubit in item.qubits:
            weights[qubit] += _WEIGHTS.get(item.name, _TWO_QUBIT)
    busiest = max(weights.values(), default=0)
    if twirled:
        layers = circuit.depth(lambda item: len(item.qubits) == 2) + 1
        busiest = max(busiest, layers * (_DRESSING + _TWO_QUBIT + 2) + _WEIGHTS["measure"])
    return _INIT + busiest


def shot_seconds(circuit: QuantumCircuit, backend: Any, rep_delay: float | None) -> float | None:
    """Return the delay between shots plus the circuit's duration, if the backend states them."""
    if rep_delay is None and hasattr(backend, "configuration"):
        rep_delay = getattr(backend.configuration(), "default_rep_delay", None)
    if rep_delay is None:
        return None
    try:
        return float(rep_delay + circuit.estimate_duration(backend.target))
    except QiskitError:
        return None


def store(circuit: QuantumCircuit) -> Array:
    """Return a circuit as the bytes of a QPY file."""
    file = io.BytesIO()
    qpy.dump(circuit, file)
    return np.frombuffer(file.getvalue(), dtype=np.uint8)


def restore(stored: Array, backend: Any) -> QuantumCircuit:
    """Return a stored circuit, unless the backend can no longer run it."""
    circuit = qpy.load(io.BytesIO(stored.tobytes()))[0]
    target = backend.target
    for item in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
        if item.name != "barrier" and not target.instruction_supported(item.name, qubits):
            raise ValueError(
                f"The checkpoint's circuit needs '{item.name}' on the qubits {qubits}, which "
                f"{backend.name} no longer offers. Other qubits would be another landscape, so "
                "start a new run from the checkpoint's last point."
            )
    return circuit
