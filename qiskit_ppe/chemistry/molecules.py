"""Molecules as qubit problems, computed by PySCF through Qiskit Nature."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import RC3XGate
from qiskit.quantum_info import SparsePauliOp

from ..core.arrays import Array, whole
from ..core.extras import require

Atoms = str | Sequence[tuple[str, Sequence[float]]]

_MAX_QUBITS = 16
_H3_SIDE = 0.8737


@dataclass(frozen=True, eq=False)
class Molecule:
    """A ground-state problem. Energies are totals in hartree, nuclear repulsion included.

    Attributes:
        operator: The Hamiltonian, under the Jordan-Wigner mapping.
        ansatz: A circuit that gives the Hartree-Fock state when all parameters are zero.
        hartree_fock_energy: The energy of that state.
    """

    operator: SparsePauliOp = field(repr=False)
    ansatz: QuantumCircuit = field(repr=False)
    hartree_fock_energy: float
    _solve: Callable[[], float] = field(repr=False)

    @cached_property
    def fci_energy(self) -> float:
        """The exact ground-state energy for this basis, frozen core and number of electrons."""
        return self._solve()


def h3_plus() -> Molecule:
    """Return the paper's problem: equilateral H3+ in STO-3G, with two double excitations.

    The spins are interleaved on six qubits. The operator's lowest eigenvalue belongs to three
    electrons; the ansatz keeps two, and reaches their FCI energy.
    """
    corners = [(0, 0, 0), (_H3_SIDE, 0, 0), (_H3_SIDE / 2, _H3_SIDE * np.sqrt(0.75), 0)]
    problem, solve = _electronic_problem([("H", c) for c in corners], "sto3g", 1, 0, False)
    mappers = require("qiskit_nature.second_q.mappers", "chemistry")
    ansatz = QuantumCircuit(6)
    ansatz.x([0, 1])
    for angle, virtual in zip(ParameterVector("theta", 2), ((2, 3), (4, 5)), strict=True):
        _double_excitation(ansatz, angle, 0, 1, *virtual)
    mapper = mappers.InterleavedQubitMapper(mappers.JordanWignerMapper())
    return Molecule(_operator(problem, mapper), ansatz, float(problem.reference_energy), solve)


def molecule(
    atoms: Atoms,
    *,
    basis: str = "sto3g",
    charge: int = 0,
    spin: int = 0,
    freeze_core: bool = False,
) -> Molecule:
    """Return a molecule of up to 16 qubits, with the UCCSD ansatz.

    Args:
        atoms: ``"H 0 0 0; H 0 0 0.735"``, or pairs of a symbol and a position, in angstrom.
        basis: The name of a basis set of PySCF.
        charge: The net charge.
        spin: The number of unpaired electrons.
        freeze_core: Whether to leave the core orbitals out.
    """
    problem, solve = _electronic_problem(atoms, basis, charge, spin, freeze_core)
    library = require("qiskit_nature.second_q.circuit.library", "chemistry")
    mapper = require("qiskit_nature.second_q.mappers", "chemistry").JordanWignerMapper()
    shape = (problem.num_spatial_orbitals, problem.num_particles, mapper)
    ansatz = QuantumCircuit(2 * problem.num_spatial_orbitals)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reference = library.HartreeFock(*shape)
        if any(0 < count < problem.num_spatial_orbitals for count in problem.num_particles):
            reference = library.UCCSD(*shape, initial_state=reference).decompose()
        ansatz.compose(reference, inplace=True)
    return Molecule(_operator(problem, mapper), ansatz, float(problem.reference_energy), solve)


def _double_excitation(circuit: QuantumCircuit, angle: Any, *qubits: int) -> None:
    """Append the Givens rotation that takes ``|1100>`` to ``cos |1100> - sin |0011>``, of angle/2.

    The parameter enters two rotations where the usual form has eight, so under noise the shift
    rule needs a quarter of the nodes.
    """
    a, b, c, d = qubits
    # Afterwards the two states differ in qubit a alone, and have the other three set.
    gather = QuantumCircuit(circuit.num_qubits)
    gather.cx(a, [b, c, d])
    gather.x(b)
    gather.sx(a)
    circuit.compose(gather, inplace=True)
    circuit.append(RC3XGate(), [b, c, d, a])
    circuit.rz(-angle / 2, a)
    circuit.append(RC3XGate().inverse(), [b, c, d, a])
    circuit.rz(angle / 2, a)
    circuit.compose(gather.inverse(), inplace=True)


def _operator(problem: Any, mapper: Any) -> SparsePauliOp:
    operator = mapper.map(problem.hamiltonian.second_q_op())
    constant = sum(problem.hamiltonian.constants.values())
    operator = (operator + SparsePauliOp("I" * operator.num_qubits, constant)).simplify()
    # Rounded, so that the last bits of a sum cannot make two runs with one seed differ.
    return SparsePauliOp(operator.paulis, operator.coeffs.real.round(12)).sort()


def _electronic_problem(
    atoms: Atoms, basis: str, charge: int, spin: int, freeze_core: bool
) -> tuple[Any, Callable[[], float]]:
    """Return Nature's problem, and a function that computes its FCI energy."""
    pyscf = require("pyscf", "chemistry")
    drivers = require("qiskit_nature.second_q.drivers", "chemistry")
    transformers = require("qiskit_nature.second_q.transformers", "chemistry")
    structure = _structure(pyscf, atoms, basis, charge, spin)
    frozen = 0
    if freeze_core:
        frozen = transformers.FreezeCoreTransformer().count_core_orbitals(structure.elements)
    orbitals = structure.nao - frozen
    if 2 * orbitals > _MAX_QUBITS:
        raise ValueError(
            f"This molecule needs {2 * orbitals} qubits, and the limit is {_MAX_QUBITS}. Freeze "
            "the core (--freeze-core), take a smaller basis, or choose an active space with "
            "Qiskit Nature and solve it with PPEEigensolver."
        )
    if min(structure.nelec) < frozen:
        raise ValueError("This molecule has too few electrons to freeze its core.")

    class Driver(drivers.PySCFDriver):  # type: ignore[misc,name-defined]
        def run_pyscf(self) -> None:
            super().run_pyscf()
            if not self._calc.converged:
                raise ValueError("Hartree-Fock did not converge. Check the geometry and the spin.")
            self._calc.mo_coeff = _fixed_orbitals(self._calc)

    places = zip(structure.elements, structure.atom_coords("Angstrom").tolist(), strict=True)
    text = "; ".join(f"{symbol} {x!r} {y!r} {z!r}" for symbol, (x, y, z) in places)
    driver = Driver(text, basis=basis, charge=charge, spin=spin, conv_tol=1e-12, max_cycle=200)
    # One thread, because the order of a parallel sum changes its last bits.
    with pyscf.lib.with_omp_threads(1):
        problem = driver.run()
    if frozen:
        problem = transformers.FreezeCoreTransformer().transform(problem)
    return problem, partial(_fci_energy, driver._calc, orbitals, problem.num_particles)


def _structure(pyscf: Any, atoms: Atoms, basis: str, charge: int, spin: int) -> Any:
    """Return PySCF's molecule, which is quick to make, or say what is wrong with the input."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            structure = pyscf.gto.M(atom=atoms, basis=basis, charge=charge, spin=None, verbose=0)
    except pyscf.lib.exceptions.BasisNotFoundError as error:
        raise ValueError(f"PySCF has no basis {basis!r} for these atoms.") from error
    except Exception as error:
        raise ValueError(f"PySCF cannot read the atoms {atoms!r}: {error}") from error
    electrons = structure.nelectron
    if not 0 < electrons <= 2 * structure.nao:
        raise ValueError(f"With charge {charge}, the molecule has {electrons} electrons.")
    most = min(electrons, 2 * structure.nao - electrons)
    if (electrons - whole("spin", spin, least=0)) % 2 or spin > most:
        raise ValueError(
            f"{electrons} electrons cannot have spin {spin}, which counts the unpaired ones. "
            f"Check the charge, or try spin {electrons % 2}."
        )
    distances = pyscf.gto.inter_distance(structure) + np.eye(structure.natm)
    if distances.min() < 1e-3:
        first, second = np.argwhere(distances < 1e-3)[0] + 1
        raise ValueError(f"Atoms {first} and {second} are at the same place.")
    structure.spin = spin
    return structure


def _fixed_orbitals(calculation: Any) -> Array:
    """Return the orbitals with their arbitrary signs and degenerate rotations fixed.

    Each degenerate set is spanned by its projections of the first atomic orbitals that it holds.
    """
    orbitals: Array = calculation.mo_coeff.copy()
    overlaps = calculation.get_ovlp() @ orbitals
    steps = (np.diff(calculation.mo_energy) > 1e-6) | (np.diff(calculation.mo_occ) != 0)
    for block in np.split(np.arange(orbitals.shape[1]), np.flatnonzero(steps) + 1):
        chosen = np.zeros((0, len(block)))
        for row in overlaps[:, block]:
            rest = row - chosen.T @ (chosen @ row)
            if np.linalg.norm(rest) > 1e-3 and len(chosen) < len(block):
                chosen = np.vstack([chosen, rest / np.linalg.norm(rest)])
        orbitals[:, block] = orbitals[:, block] @ chosen.T
    return orbitals


def _fci_energy(calculation: Any, orbitals: int, electrons: tuple[int, int]) -> float:
    solver = require("pyscf.mcscf", "chemistry").CASCI(calculation, orbitals, electrons)
    solver.canonicalization = False
    return float(solver.kernel()[0])
