"""Statevectors of an ansatz at many points: from Aer, or from a faster path for small circuits."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from scipy import sparse

from ...circuit.circuits import columns_of, open_controls
from ...circuit.dynamic import MAX_SPARE_QUBITS
from ...circuit.gates import refuse_undefined
from ...circuit.rotations import Fixed, Rotation, Unproved, as_rotations, unroll
from ...core.arrays import Array
from .phases import join_phases

_MAX_FAST_QUBITS = 18
_MAX_FAST_STATES = 1 << 12
_CACHED_BYTES = 1 << 18
"""So many bytes of amplitudes stay in the processor's cache through a whole circuit."""


class Engine(ABC):
    """Turns points into states.

    Attributes:
        support: The basis states that the circuit can reach, in rising order.
    """

    support: Array

    @abstractmethod
    def amplitudes(self, points: Array) -> Array:
        """Return the states in shape ``(support, point)``."""


class AerEngine(Engine):
    """Binds all points to one transpiled circuit in a single call to Aer."""

    def __init__(self, circuit: QuantumCircuit, parameters: list[Any]) -> None:
        self._backend = AerSimulator(method="statevector")
        # Level 0, because higher levels replace swaps with a permutation of the qubits.
        target = self._backend.target
        self._circuit = open_controls(transpile(circuit, target=target, optimization_level=0))
        self._circuit.global_phase = 0
        self._circuit.save_statevector()
        self.support = np.arange(1 << circuit.num_qubits)
        self._columns = columns_of(self._circuit, parameters)

    def amplitudes(self, points: Array) -> Array:
        """Return the states."""
        binds = dict(zip(self._circuit.parameters, points.T[self._columns].tolist(), strict=True))
        job = self._backend.run(self._circuit, parameter_binds=[binds] if binds else None, shots=1)
        result = job.result()
        return np.array(
            [np.asarray(result.data(i if binds else 0)["statevector"]) for i in range(len(points))]
        ).T


class _TooLarge(Exception):
    """The circuit reaches so many basis states that Aer is faster."""


class _Turn(NamedTuple):
    """One rotation, on the states of the support that it moves.

    On a pair of states ``G^2 = |f|^2``, so ``exp(-i a G) = cos(a |f|) - i sin(a |f|) G / |f|``.

    Attributes:
        row: That of its angle ``a``.
        moved: The states that change.
        partners: The state that each of them mixes with; ``None`` if only phases change.
        sizes: The distinct values of ``|f|``, as a column. There are as a rule only a few.
        size_of: Which of them each moved state has.
        phases: ``-i f / |f|`` for each moved state, as a column.
    """

    row: int
    moved: Array | slice
    partners: Array | None
    sizes: Array
    size_of: Array | slice
    phases: Array

    @property
    def is_pauli(self) -> bool:
        """Whether it is ``cos + sin G`` on every state, as a Pauli rotation is."""
        return isinstance(self.moved, slice) and len(self.sizes) == 1

    def apply(self, amplitudes: Array, angles: Array) -> None:
        turn = self.sizes * angles[self.row]
        cos, sin = np.cos(turn)[self.size_of], np.sin(turn)[self.size_of]
        # NumPy multiplies far faster by a plain number than by an array that it has to broadcast.
        cos = cos.item() if cos.size == 1 else cos
        if self.partners is None:
            amplitudes[self.moved] *= cos + sin * self.phases
            return
        mixed = amplitudes.take(self.partners, axis=0)
        if angles.shape[1] == 1:
            mixed *= self.phases * sin
        else:
            mixed *= self.phases
            mixed *= sin
        if isinstance(self.moved, slice):
            amplitudes *= cos
            amplitudes += mixed
        else:
            amplitudes[self.moved] = mixed + cos * amplitudes[self.moved]


class RotationEngine(Engine):
    """Applies each Pauli rotation whole, on just the basis states that the circuit can reach.

    An excitation of UCCSD is one operation here and about a hundred gates for Aer, and LiH's
    ansatz reaches 25 of its 1,024 states.
    """

    def __init__(self, steps: Sequence[Rotation | Fixed], size: int) -> None:
        self.support = np.zeros(1, dtype=np.int64)
        self._program: list[Any] = []
        self._slopes = np.zeros((sum(isinstance(step, Rotation) for step in steps), size))
        constants: list[float] = []
        pending = sparse.eye_array(1, dtype=complex, format="csr")
        for step in steps:
            if isinstance(step, Fixed):
                if pending.nnz > 4 * len(self.support):
                    pending = self._flush(pending)
                pending = self._then_gate(pending, step)
                continue
            self._slopes[len(constants), list(step.slopes)] = list(step.slopes.values())
            pending = self._add_rotation(pending, step, len(constants))
            constants.append(step.constant)
        self._flush(pending)
        self._constants = np.array(constants)[:, None]
        self._turns = {op.row: i for i, op in enumerate(self._program) if isinstance(op, _Turn)}
        self._kind: np.dtype[Any] = np.dtype(complex)
        if all(_is_real(op.phases if isinstance(op, _Turn) else op) for op in self._program):
            self._kind, self._program = np.dtype(float), [_real(op) for op in self._program]

    def _reach(self, states: Array) -> None:
        if len(states) > _MAX_FAST_STATES:
            raise _TooLarge
        self.support = states

    def _flush(self, pending: Any) -> Any:
        """Add a run of fixed gates to the program, and start a new run."""
        identity = sparse.eye_array(len(self.support), dtype=complex, format="csr")
        if pending.shape != identity.shape or (pending != identity).nnz:
            self._program.append(pending.toarray() if max(pending.shape) <= 32 else pending)
        return identity

    def _then_gate(self, pending: Any, step: Fixed) -> Any:
        """Multiply by a fixed gate, and drop the states whose amplitudes cancel."""
        states, bits = self.support, np.arange(len(step.qubits))
        qubits = np.array(step.qubits, dtype=np.int64)
        spread = (np.arange(1 << len(bits))[:, None] >> bits & 1) @ (1 << qubits)
        columns = Operator(step.operation).data[:, (states[:, None] >> qubits & 1) @ (1 << bits)]
        outcome, source = np.nonzero(np.abs(columns) > 1e-15)
        reached, row = np.unique(
            states[source] & ~spread[-1] | spread[outcome], return_inverse=True
        )
        gate = sparse.csr_array(
            (columns[outcome, source], (row, source)), (len(reached), len(states))
        )
        product = gate @ pending
        product.data[np.abs(product.data) < 1e-15] = 0
        product.eliminate_zeros()
        alive = np.diff(product.indptr) > 0
        self._reach(reached[alive])
        return product[alive]

    def _add_rotation(self, pending: Any, step: Rotation, row: int) -> Any:
        old, dust = self.support, 1e-14 * np.abs(step.weights).sum()
        self._reach(np.union1d(old, old[np.abs(step.elements(old)) > dust] ^ step.flips))
        states = self.support
        if len(states) > len(old):
            places = (np.searchsorted(states, old), np.arange(len(old)))
            pending = (
                sparse.csr_array((np.ones(len(old)), places), (len(states), len(old))) @ pending
            )
        pending = self._flush(pending)
        incoming = step.elements(states ^ step.flips)
        if len(moved := np.flatnonzero(np.abs(incoming) > dust)):
            sizes, size_of = np.unique(np.abs(incoming[moved]), return_inverse=True)
            turn = _Turn(
                row,
                moved if len(moved) < len(states) else slice(None),
                np.searchsorted(states, states[moved] ^ step.flips) if step.flips else None,
                sizes[:, None],
                size_of if len(sizes) > 1 else slice(None),
                (-1j * incoming[moved] / sizes[size_of])[:, None],
            )
            self._program.append(turn)
        return pending

    def amplitudes(self, points: Array) -> Array:
        """Return the states."""
        angles = self._slopes @ points.T + self._constants
        if len(points) <= self._columns:
            return self._run(np.ones((1, len(points)), dtype=self._kind), self._program, angles)
        states = np.empty((len(self.support), len(points)), dtype=self._kind)
        others = self._fill_shifted(states, angles) if len(angles) else np.arange(len(points))
        for part in (others[i : i + self._columns] for i in range(0, len(others), self._columns)):
            start = np.ones((1, len(part)), dtype=self._kind)
            states[:, part] = self._run(start, self._program, angles[:, part])
        return states

    @property
    def _columns(self) -> int:
        return max(16, _CACHED_BYTES // self._kind.itemsize // len(self.support))

    def _fill_shifted(self, states: Array, angles: Array) -> Array:
        """Fill in the points that shift one Pauli rotation of a common point. Return the others.

        Such a state is ``cos * common + sin * turned``, where ``turned`` has that rotation a
        quarter turn further. So all shifts of a rotation cost one run, and only from there on.
        """
        common = np.median(angles, axis=1, keepdims=True)
        differs = angles != common
        row = differs.argmax(axis=0)
        paulis = [each for each, i in self._turns.items() if self._program[i].is_pauli]
        shifted = (differs.sum(axis=0) == 1) & np.isin(row, paulis)
        if np.count_nonzero(shifted) > self._columns:
            rows, which = np.unique(row[shifted], return_inverse=True)
            end, turned = self._quarter_turned(rows.tolist(), common)
            sizes = np.array([self._program[self._turns[each]].sizes[0, 0] for each in rows])
            phase = sizes[which] * (angles - common)[row[shifted], shifted]
            states[:, shifted] = np.cos(phase) * end + np.sin(phase) * turned[:, which]
            return np.flatnonzero(~shifted)
        return np.arange(len(row))

    def _quarter_turned(self, rows: list[int], common: Array) -> tuple[Array, Array]:
        """Return the common state, and one for each of these rotations a quarter turn further."""
        state, done, turned = np.ones((1, 1), dtype=self._kind), 0, []
        for part in (rows[i : i + self._columns] for i in range(0, len(rows), self._columns)):
            first, last = self._turns[part[0]], self._turns[part[-1]] + 1
            state, done = self._run(state, self._program[done:first], common), first
            angles = common.repeat(len(part), axis=1)
            for column, row in enumerate(part):
                angles[row, column] += np.pi / 2 / self._program[self._turns[row]].sizes[0, 0]
            own = self._run(state.repeat(len(part), axis=1), self._program[first:last], angles)
            turned.append(self._run(own, self._program[last:], common))
        return self._run(state, self._program[done:], common), np.hstack(turned)

    @staticmethod
    def _run(amplitudes: Array, program: list[Any], angles: Array) -> Array:
        for operation in program:
            if isinstance(operation, _Turn):
                operation.apply(amplitudes, angles)
            else:
                amplitudes = operation @ amplitudes
        return amplitudes


def _is_real(values: Any) -> bool:
    return bool(abs(values.imag).max() < 1e-15)


def _real(operation: Any) -> Any:
    if isinstance(operation, _Turn):
        return operation._replace(phases=operation.phases.real.copy())
    return operation.real.copy()


def require_pure(circuit: QuantumCircuit, who: str) -> None:
    """Refuse a circuit whose state is random, since one simulation would serve many shots."""
    refuse_undefined(circuit)
    touched: set[int] = set()
    for operation, qubits in unroll(circuit):
        if isinstance(operation, Gate):
            touched.update(qubits)
        elif operation.name != "delay" and (operation.name != "reset" or qubits[0] in touched):
            raise ValueError(
                f"{who} cannot run this ansatz, which holds a '{_culprit(circuit, operation)}'. It "
                f"takes gates, up to {MAX_SPARE_QUBITS} measurements and resets, and an if_test "
                "that compares bits with a value and runs only gates. For anything else, pass "
                "qiskit_aer.primitives.SamplerV2()."
            )


def _culprit(circuit: QuantumCircuit, first: Any) -> str:
    """Return the name of the operation that is most likely to have no unitary form."""
    names = (operation.name for operation, _ in unroll(circuit) if not isinstance(operation, Gate))
    return str(next((n for n in names if n not in ("measure", "reset", "delay")), first.name))


def make_engine(circuit: QuantumCircuit, parameters: list[Any]) -> Engine:
    """Return the faster engine that can run this circuit, which :func:`require_pure` accepts."""
    if circuit.num_qubits <= _MAX_FAST_QUBITS:
        try:
            steps = [
                step
                for step in as_rotations(circuit, parameters)
                if isinstance(step, Rotation) or isinstance(step.operation, Gate)
            ]
            return RotationEngine(join_phases(steps), len(parameters))
        except (Unproved, _TooLarge):
            pass
    return AerEngine(circuit, parameters)
