"""Turns the ansatz into the one circuit that a primitive is sent."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import CONTROL_FLOW_OP_NAMES, Parameter, ParameterVector
from qiskit.circuit.controlflow import get_control_flow_name_mapping
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator

from ...circuit.circuits import columns_of, compact, open_controls
from ...circuit.diagonal import append_graph_basis
from ...circuit.dynamic import purified
from ...circuit.gates import refuse_undefined
from ...circuit.operators import Terms
from ...circuit.problem import Analysis, Problem
from ...core.arrays import Array
from ..simulator.statevector import require_pure
from .adapter import Adapter
from .methods import gates_of
from .probabilities import REGISTER

_IDLE = Parameter("_ppe_idle")
_GATES = get_standard_gate_name_mapping()
_STANDARD = set(_GATES)
_ANGLES = np.array([[0, 0], [0, -np.pi / 2], [0, 0], [-np.pi / 2, -np.pi / 2]])
"""For each letter of a group, the RZ and then the RY that turn its basis into Z."""


def _channels(circuit: QuantumCircuit) -> Iterator[tuple[str, type]]:
    """Yield the name and the class of each noise channel that is written into a circuit."""
    for item in circuit.data:
        if item.name in ("quantum_channel", "kraus", "superop"):
            yield item.name, type(item.operation)
        elif item.is_control_flow():
            for block in item.operation.blocks:
                yield from _channels(block)


class Measuring(NamedTuple):
    """One transpiled circuit for all bases, its extra parameters, and their values for each."""

    circuit: QuantumCircuit
    parameters: list[Any]
    angles: Array


class Binder:
    """Turns rows of values, in the order of ``parameters``, into a circuit's bindings."""

    def __init__(self, circuit: QuantumCircuit, parameters: list[Any]) -> None:
        self._names = tuple(circuit.parameters)
        self._columns = columns_of(circuit, [*parameters, _IDLE])

    def __call__(self, *parts: Array) -> BindingsArray:
        """Return the bindings for these blocks of columns, side by side."""
        values = np.hstack([*parts, np.zeros((len(parts[0]), 1))])
        return BindingsArray({self._names: values[:, self._columns]}, shape=len(values))


class Compiler:
    """Transpiles for one primitive."""

    def __init__(self, problem: Problem, adapter: Adapter, pass_manager: Any) -> None:
        self._problem, self._adapter, self._pass_manager = problem, adapter, pass_manager
        backend = adapter.backend
        coupled = backend is not None and backend.target.build_coupling_map() is not None
        self.is_device = coupled or adapter.vendor
        self.circuit: QuantumCircuit = problem.circuit
        self.terms: Terms = problem.terms
        self._layout: list[int] | None = None
        if backend is not None and self.is_device and self.circuit.num_qubits > backend.num_qubits:
            raise ValueError(
                f"The ansatz has {self.circuit.num_qubits} qubits, but {backend.name} has only "
                f"{backend.num_qubits}."
            )
        if adapter.one_state:
            self.circuit, self.terms = purified(self.circuit, self.terms)
            require_pure(self.circuit, type(adapter.core).__name__)
        if adapter.ideal and not self.is_device and pass_manager is None:
            self.circuit, self.terms = compact(self.circuit, self.terms)

    def beside(self, problem: Problem, transpiled: QuantumCircuit) -> Compiler:
        """Return the compiler of another problem, which starts on this transpiled one's qubits."""
        other = Compiler(problem, self._adapter, self._pass_manager)
        if transpiled.layout is not None:
            other._layout = transpiled.layout.initial_index_layout()[: problem.circuit.num_qubits]
        return other

    def transpile(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return ``circuit`` as the primitive takes it. A laid-out ansatz keeps its qubits."""
        try:
            transpiled = self._transpile(circuit)
        except (QiskitError, TypeError):
            refuse_undefined(circuit)
            raise
        if self.is_device and "rzz" in transpiled.count_ops() and self._adapter.is_runtime:
            transpiled = self._without_rzz(transpiled)
        if self._adapter.aer_binds:
            transpiled = open_controls(transpiled)
            if not transpiled.num_parameters:
                # With nothing to bind, Aer runs the first row and fills the others with zeros.
                transpiled.global_phase = _IDLE
        return transpiled

    def _without_rzz(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Rewrite rzz, which the service takes only between 0 and pi/2, and keep the qubits."""
        target = self._adapter.backend.target
        plain = Target(num_qubits=target.num_qubits, dt=target.dt)
        for name in set(target.operation_names) - {"rzz", *CONTROL_FLOW_OP_NAMES}:
            plain.add_instruction(target.operation_from_name(name), target[name], name)
        layout = list(range(circuit.num_qubits))
        rewritten = transpile(circuit, target=plain, initial_layout=layout, optimization_level=0)
        rewritten._layout = circuit.layout
        return rewritten

    def _transpile(self, circuit: QuantumCircuit) -> QuantumCircuit:
        backend = self._adapter.backend
        if self._pass_manager is not None:
            return self._pass_manager.run(circuit)
        if self.is_device and not self._problem.laid_out:
            return transpile(
                circuit,
                backend,
                initial_layout=self._layout,
                optimization_level=2,
                seed_transpiler=0,
            )
        return self.in_place(circuit)

    def _to_basis(self, circuit: QuantumCircuit) -> QuantumCircuit:
        backend = self._adapter.backend
        if isinstance(backend, AerSimulator):
            # Not its target, whose width is that of the largest statevector whatever the method.
            names = set(backend.configuration().basis_gates) & _STANDARD
            names &= gates_of(self._adapter.aer_method)
        elif backend is not None:
            names = set(backend.target.operation_names) & _STANDARD
        else:
            names = _STANDARD
        if self._adapter.is_runtime and {"rz", "sx"} <= names:
            # The runtime's twirling knows only the rotations that devices have.
            names -= {name for name, gate in _GATES.items() if gate.params} - {"rz"}
        names |= {"measure", "reset", "delay"}
        special = get_control_flow_name_mapping()
        special |= _channels(circuit) if isinstance(backend, AerSimulator) else {}
        target = Target.from_configuration(sorted({*names, *special}), custom_name_mapping=special)
        return transpile(circuit, target=target, optimization_level=0)

    def in_place(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return a circuit on the transpiled qubits in the primitive's gates, and move no qubit."""
        if not self.is_device:
            return self._to_basis(circuit)
        layout = list(range(circuit.num_qubits))
        backend = self._adapter.backend
        return transpile(
            circuit, backend, initial_layout=layout, optimization_level=0, seed_transpiler=0
        )

    def analyse(self, transpiled: QuantumCircuit, *, cones: bool = True) -> Analysis:
        """Return the frequencies and cones: of whole gates without noise, else of what runs."""
        support = self.terms.support.tolist()
        if self._adapter.ideal and self._pass_manager is None:
            return self._problem.analyse(self.circuit, support, ideal=True)
        reads = [item for item in transpiled.data if item.name == "measure"]
        places = {
            index: transpiled.find_bit(item.qubits[0]).index
            for item in reads
            for register, index in transpiled.find_bit(item.clbits[0]).registers
            if register.name == REGISTER
        }
        if places:
            support = [places[bit] for bit in range(len(support))]
        elif transpiled.layout is not None:
            support = [transpiled.layout.final_index_layout()[qubit] for qubit in support]
        problem = self._problem if cones else replace(self._problem, light_cones=False)
        return problem.analyse(transpiled, support, ideal=False)

    def measuring(self, *, turn_all: bool = False) -> Measuring:
        """Return the circuit that measures in any qubit-wise basis."""
        letters, support = self._problem.groups.letters, self.terms.support
        turned = np.flatnonzero((letters & 1).any(axis=0) | turn_all)
        angles = ParameterVector("_ppe_basis", 2 * len(turned))
        circuit = self.circuit.copy()
        for i, qubit in enumerate(support[turned].tolist()):
            circuit.rz(angles[2 * i], qubit)
            circuit.ry(angles[2 * i + 1], qubit)
        # A basis may use the qubits that its group leaves free, for its guests.
        letters = letters if (bases := self._problem.qubit_wise) is None else bases.letters
        values = _ANGLES[letters[:, turned]].reshape(len(letters), -1)
        return Measuring(self._measured(circuit), list(angles), values)

    def measuring_commuting(self) -> Measuring:
        """Return the circuit that measures in any commuting basis."""
        graphs, circuit = self._problem.commuting.graphs, self.circuit.copy()
        angles = list(ParameterVector("_ppe_basis", graphs.angles.shape[1]))
        append_graph_basis(circuit, self.terms.support.tolist(), graphs.edges, angles)
        return Measuring(self._measured(circuit), angles, graphs.angles)

    def _measured(self, circuit: QuantumCircuit) -> QuantumCircuit:
        register = ClassicalRegister(len(self.terms.support), REGISTER)
        circuit.add_register(register)
        circuit.measure(self.terms.support.tolist(), register)
        return self.transpile(circuit)
