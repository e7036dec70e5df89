"""An ansatz and an operator, lined up."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from qiskit import QuantumCircuit

from ..core.shift_rule import Spectrum
from .frequencies import prove_spectra
from .grouping import Groups, group_terms
from .operators import Terms
from .rotations import Unproved, as_rotations


@dataclass(frozen=True, eq=False)
class Problem:
    """An ansatz without measurements and an operator on the same qubits.

    Attributes:
        parameters: The user's ``ansatz.parameters``, which order a point.
        laid_out: Whether the ansatz came transpiled, so that its qubits are a device's.
        by_group: Whether a shot reads a whole group.
    """

    circuit: QuantumCircuit
    terms: Terms
    parameters: list[Any]
    laid_out: bool
    by_group: bool

    @cached_property
    def groups(self) -> Groups:
        """The terms in groups, on the qubits of the operator's support."""
        return group_terms(self.terms.on(self.terms.support))

    def spectra(self, circuit: QuantumCircuit, *, ideal: bool) -> list[Spectrum] | str:
        """Return the spectra for a form of the ansatz, or the reason that there are none."""
        # By name, because a checkpoint's circuit has the parameters of another process.
        own = {parameter.name: parameter for parameter in circuit.parameters}
        parameters = [own.pop(parameter.name, parameter) for parameter in self.parameters]
        try:
            steps = as_rotations(
                circuit.assign_parameters(dict.fromkeys(own.values(), 0)), parameters
            )
            return prove_spectra(steps, self.parameters, ideal=ideal)
        except Unproved as reason:
            return str(reason)
