"""Puts a molecule's operators on qubits."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from ..core.extras import require
from .integrals import Dipole


class Encoding(NamedTuple):
    """Qiskit Nature's problem, and its mapper from electrons to qubits."""

    problem: Any
    mapper: Any

    @classmethod
    def jordan_wigner(cls, problem: Any) -> Encoding:
        """Give each spin orbital a qubit, those with spin up first."""
        return cls(problem, _nature("mappers").JordanWignerMapper())

    @classmethod
    def interleaved(cls, problem: Any) -> Encoding:
        """Give each spin orbital a qubit, with the two spins of an orbital side by side."""
        mappers = _nature("mappers")
        return cls(problem, mappers.InterleavedQubitMapper(mappers.JordanWignerMapper()))

    @classmethod
    def parity(cls, problem: Any) -> Encoding:
        """Save two qubits, by keeping only states with each spin's parity of electrons."""
        if problem.num_spatial_orbitals == 1:
            return cls.jordan_wigner(problem)
        return cls(problem, _nature("mappers").ParityMapper(problem.num_particles))

    @classmethod
    def tapered(cls, problem: Any) -> Encoding:
        """Take the fewest qubits, by keeping only states of Hartree-Fock's symmetry."""
        orbitals, mapper = problem.num_spatial_orbitals, cls.parity(problem).mapper
        tapered = problem.get_tapered_mapper(mapper)
        leaves_a_qubit = len(tapered.z2symmetries.symmetries) < 2 * orbitals - 2
        return cls(problem, tapered if leaves_a_qubit else mapper)

    @property
    def symmetries(self) -> list[Any]:
        """The Pauli strings that were tapered off."""
        return list(getattr(getattr(self.mapper, "z2symmetries", None), "symmetries", ()))

    def hartree_fock_bits(self) -> int:
        """Return the qubits that are 1 in the Hartree-Fock state, as a mask."""
        shape = self.problem.num_spatial_orbitals, self.problem.num_particles, self.mapper
        state = _nature("circuit.library").HartreeFock(*shape)
        return sum(1 << state.find_bit(item.qubits[0]).index for item in state.data)

    def hamiltonian(self) -> SparsePauliOp:
        """Return the total energy, with the nuclear repulsion and the core's energy."""
        energy = self.problem.hamiltonian
        return shifted(self._mapped(energy.second_q_op()), sum(energy.constants.values()))

    def observable(self, name: str) -> SparsePauliOp:
        """Return one of the problem's properties, such as ``"angular_momentum"``."""
        (operator,) = getattr(self.problem.properties, name).second_q_ops().values()
        return tidy(self._mapped(operator))

    def observables(self, dipole: Dipole | None) -> dict[str, SparsePauliOp]:
        """Return the square of the total spin, and the components of any dipole."""
        found = {"spin_squared": self.observable("angular_momentum")}
        for axis, one, core in () if dipole is None else zip("xyz", *dipole, strict=True):
            both_spins = np.ndenumerate(np.kron(np.eye(2), one))
            terms = {f"+_{i} -_{j}": value for (i, j), value in both_spins}
            electrons = _nature("operators").FermionicOp({"": core, **terms}, 2 * len(one))
            found[f"dipole_{axis}"] = tidy(self._mapped(electrons))
        return found

    def _mapped(self, operator: Any) -> SparsePauliOp:
        """Map an operator. Terms that break a tapered symmetry have the mean 0, and are dropped."""
        # Normal order merges two thirds of the terms, which Nature would map one by one.
        if not self.symmetries:
            return self.mapper.map(operator.normal_order())
        whole = self.mapper.mapper.map(operator.normal_order())
        kept = np.all([whole.paulis.commutes(each) for each in self.symmetries], axis=0)
        return self.mapper.z2symmetries.taper(
            SparsePauliOp(whole.paulis, whole.coeffs * kept).simplify()
        )


def shifted(operator: SparsePauliOp, constant: float) -> SparsePauliOp:
    """Return the operator plus a constant."""
    return tidy(operator + SparsePauliOp("I" * operator.num_qubits, constant))


def tidy(operator: SparsePauliOp) -> SparsePauliOp:
    """Sort and round the terms, so that the last bits of a sum cannot make two runs differ."""
    operator = operator.simplify()
    return SparsePauliOp(operator.paulis, np.round(operator.coeffs.real, 12)).sort()


def _nature(module: str) -> Any:
    return require(f"qiskit_nature.second_q.{module}", "chemistry")
