"""What a circuit costs on a device, and how a checkpoint keeps it."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qpy
from qiskit.exceptions import QiskitError

from ...core.arrays import Array
from ...core.prices import JOB_SECONDS

MAX_EXECUTIONS = 10_000_000
"""The most circuits times shots that IBM's service takes in one job."""

MAX_INSTRUCTIONS = 26_800_000
"""The most control instructions on one qubit in a job. To be safe, every circuit counts."""

MAX_SECONDS = 3 * 3600
"""The service ends any job after so much QPU time."""

_TIME_MARGIN = 0.85
"""The share of a job's time limit that is planned for, since a shot's duration is an estimate."""

_PRICE = "shot_seconds"
_WEIGHTS = {"rz": 1, "delay": 1, "id": 2, "sx": 2, "x": 2, "rx": 2, "measure": 10, "reset": 17}
_INIT, _TWO_QUBIT = 50, 5
_DRESSING = 8
"""Twirling puts three rz and two sx, and a barrier, on every qubit in every layer."""

_DECOUPLING, _GAPS_A_LAYER = 25, 3
"""The longest decoupling sequence, and the most idle gaps for one in a twirled layer."""


def instructions(circuit: QuantumCircuit, *, twirled: bool, decoupled: bool = False) -> int:
    """Return at least the control instructions of the busiest qubit, by IBM's published weights."""
    # A qubit can only fall idle where it waits for another, and at the circuit's two ends.
    gap = _DECOUPLING * decoupled
    weights = dict.fromkeys(circuit.qubits, 0)
    for item in circuit.data:
        waits = len(item.qubits) > 1 or item.name == "delay"
        for qubit in item.qubits:
            weights[qubit] += _WEIGHTS.get(item.name, _TWO_QUBIT) + gap * waits
    busiest = max(weights.values(), default=0)
    if twirled:
        layers = circuit.depth(lambda item: len(item.qubits) == 2) + 1
        layer = _DRESSING + _TWO_QUBIT + 2 + _GAPS_A_LAYER * gap
        busiest = max(busiest, layers * layer + _WEIGHTS["measure"])
    return _INIT + busiest + 2 * gap


def largest_job(seconds_a_shot: float, time_limit: float | None) -> int:
    """Return the most shots that a job can take within the limits of executions and of time."""
    seconds = _TIME_MARGIN * (min(time_limit or MAX_SECONDS, MAX_SECONDS) - JOB_SECONDS)
    if seconds < seconds_a_shot:
        raise ValueError(
            f"max_execution_time={time_limit} leaves no time for shots, since a job takes about "
            f"{JOB_SECONDS:g} s besides. Raise it, or leave it unset."
        )
    return min(MAX_EXECUTIONS, int(seconds / seconds_a_shot))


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


def store(circuit: QuantumCircuit, seconds_a_shot: float) -> Array:
    """Return a circuit and its price as the bytes of a QPY file."""
    file, priced = io.BytesIO(), circuit.copy()
    priced.metadata = {_PRICE: seconds_a_shot}
    qpy.dump(priced, file)
    return np.frombuffer(file.getvalue(), dtype=np.uint8)


def restore(stored: Array, backend: Any) -> tuple[QuantumCircuit, float | None]:
    """Return a stored circuit and its price, unless the backend can no longer run it."""
    circuit = qpy.load(io.BytesIO(stored.tobytes()))[0]
    if lack := _missing_gate(circuit, backend) or dead_gate(circuit, backend):
        raise ValueError(
            f"The checkpoint's circuit needs {lack}. Other qubits would be another landscape, so "
            "resume after the next calibration, or start a new run from the checkpoint's last "
            "point."
        )
    return circuit, circuit.metadata.pop(_PRICE, None)


def _gates(circuit: QuantumCircuit) -> list[tuple[str, tuple[int, ...]]]:
    used = {(item.name, item.qubits): None for item in circuit.data if item.name != "barrier"}
    return [(name, tuple(circuit.find_bit(bit).index for bit in bits)) for name, bits in used]


def _missing_gate(circuit: QuantumCircuit, backend: Any) -> str:
    for name, qubits in _gates(circuit):
        if not backend.target.instruction_supported(name, qubits):
            return f"'{name}' on the qubits {qubits}, which {backend.name} no longer offers"
    return ""


def dead_gate(circuit: QuantumCircuit, backend: Any) -> str:
    """Name a gate of the circuit that the backend lists, but with an error of 1."""
    for name, qubits in _gates(circuit):
        listed = backend.target[name].get(qubits) if name in backend.target else None
        if (getattr(listed, "error", None) or 0) >= 1:
            return f"'{name}' on the qubits {qubits}, which {backend.name} reports as dead"
    return ""
