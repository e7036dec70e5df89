"""An ansatz and an operator, lined up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from ..core.arrays import Array
from ..core.shift_rule import Spectrum
from .bases import MOST_TERMS, Bases, find_bases
from .cones import Cone, Step, as_mask, backward_cones, separated
from .excitations import Excitations
from .frequencies import cone_ceilings, prove_spectra
from .grouping import Groups, group_terms
from .operators import Terms
from .parts import Parts, find_parts
from .rotations import Unproved, as_rotations
from .symmetry import held_parameters

_MOST_ENTANGLED = 20
"""Beyond so many qubits, a simulator relies on little entanglement, which such bases would add."""

_CLEARLY = 0.9
"""The standard deviation in a random state is a rough guide, so it has to fall to this share."""


class Analysis(NamedTuple):
    """What was proved about a circuit.

    Attributes:
        spectra: Each parameter's frequencies, or the reason that they are unknown.
        parts: What each parameter can change, if that is worth using.
        steps: The circuit's operations.
        cones: Each term's light cone among them, if it is known.
        masks: Each term's qubits with X or Y, and with Z or Y.
    """

    spectra: list[Spectrum] | str
    parts: Parts | None = None
    steps: Sequence[Step] = ()
    cones: list[Cone] | None = None
    masks: Sequence[tuple[int, int]] = ()


@dataclass(frozen=True, eq=False)
class Problem:
    """An ansatz without measurements and an operator on the same qubits.

    Attributes:
        parameters: The user's ``ansatz.parameters``, which order a point.
        laid_out: Whether the ansatz came transpiled, so that its qubits are a device's.
        light_cones: Whether a move reads only the terms that it can change.
    """

    circuit: QuantumCircuit
    terms: Terms
    parameters: list[Any]
    laid_out: bool
    light_cones: bool

    @cached_property
    def groups(self) -> Groups:
        """The terms in groups, on the qubits of the operator's support."""
        return group_terms(self.terms.on(self.terms.support))

    @cached_property
    def qubit_wise(self) -> Bases | None:
        """The groups' bases with their guests, if any term fits more than one."""
        if not 0 < len(self.terms.coefficients) <= MOST_TERMS:
            return None
        bases = find_bases(self.groups.terms, commuting=False)
        return bases if bases.overlap else None

    @cached_property
    def commuting(self) -> Bases:
        """Bases for terms that commute, though not qubit by qubit."""
        return find_bases(self.groups.terms, commuting=True)

    @cached_property
    def commuting_is_quieter(self) -> bool:
        """Whether commuting bases promise clearly less noise than qubit-wise ones."""
        terms = self.groups.terms
        if terms.x.shape[1] > _MOST_ENTANGLED or not 0 < len(terms.x) <= MOST_TERMS:
            return False
        plain = np.sqrt(np.bincount(self.groups.of_term, terms.coefficients**2)).sum()
        return bool(self.commuting.deviation < _CLEARLY * plain)

    def ideal_spectra(self, proved: Sequence[Spectrum]) -> list[Spectrum]:
        """Return the spectra with each excitation as one gate, however it is cut up."""
        spectra = list(proved)
        for parameter, spectrum in enumerate(proved):
            if spectrum.shared:
                merged = self._excitations.spectrum(parameter)
                spectra[parameter] = merged if merged and not merged.shared else spectrum
        return spectra

    @cached_property
    def _excitations(self) -> Excitations:
        try:
            return Excitations(as_rotations(self.circuit, self.parameters))
        except Unproved:
            return Excitations([])

    def held(self, x: Array) -> Array:
        """Return the parameters that a symmetry holds at zero, in a descent from ``x``."""
        if x.all() or self.circuit.has_control_flow_op():
            return np.empty(0, dtype=int)
        try:
            return held_parameters(as_rotations(self.circuit, self.parameters), self.terms, x)
        except Unproved:
            return np.empty(0, dtype=int)

    def analyse(self, circuit: QuantumCircuit, qubits: Sequence[int], *, ideal: bool) -> Analysis:
        """Return what can be proved about a form of the ansatz.

        Args:
            circuit: The ansatz, which may be transpiled and end in a change of basis.
            qubits: Where it has each qubit of the operator's support at its end.
            ideal: Whether it runs without noise.
        """
        # By name, because a checkpoint's circuit has the parameters of another process.
        own = {parameter.name: parameter for parameter in circuit.parameters}
        parameters = [own.pop(parameter.name, parameter) for parameter in self.parameters]
        if own:
            circuit = circuit.assign_parameters(dict.fromkeys(own.values(), 0))
        try:
            whole_steps = as_rotations(circuit, parameters)
        except Unproved as reason:
            return Analysis(str(reason))
        steps, size, terms = separated(whole_steps), len(parameters), self.groups.terms
        masks = [
            (as_mask(x, qubits), as_mask(z, qubits)) for x, z in zip(terms.x, terms.z, strict=True)
        ]
        cones = backward_cones(steps, masks, ideal=ideal)
        ceilings = parts = None
        if cones is not None and self.light_cones:
            ceilings = cone_ceilings(steps, cones, size, ideal=ideal)
            parts = find_parts(steps, cones, self.groups, size)
        spectra = prove_spectra(whole_steps, size, ideal=ideal, ceilings=ceilings)
        return Analysis(spectra, parts, steps, cones, masks)
