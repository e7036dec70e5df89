import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from qiskit.primitives import StatevectorEstimator
from qiskit_aer.primitives import SamplerV2
from qiskit_algorithms import VQE
from qiskit_nature.second_q import mappers
from qiskit_nature.second_q.algorithms import GroundStateEigensolver
from qiskit_nature.second_q.circuit.library import UCCSD, HartreeFock
from qiskit_nature.second_q.drivers import PySCFDriver
from scipy.optimize import minimize

from qiskit_ppe import PauliEnergy, PPEAnnealer, PPEEigensolver, chemistry

from ..harness import by_chance
from ..problems import PAIR, h3_plus, two_qubits
from ..wrappers import Counting

H2, H2_FCI = "H 0 0 0; H 0 0 0.735", -1.137306


def test_h3_plus():
    molecule = h3_plus()
    energy = PauliEnergy(molecule.ansatz, molecule.operator)
    assert molecule.hartree_fock_energy == pytest.approx(-1.2376670, abs=1e-7)
    assert molecule.fci_energy == pytest.approx(-1.2621755, abs=1e-7)
    assert energy.ideal([0, 0]) == pytest.approx(molecule.hartree_fock_energy)
    assert minimize(energy.ideal, [0, 0]).fun == pytest.approx(molecule.fci_energy, abs=1e-8)
    assert chemistry.h3_plus().operator == molecule.operator


@pytest.mark.parametrize(
    ("atoms", "fci", "qubits", "size"),
    [
        (H2, H2_FCI, 4, 3),
        ("Li 0 0 0; H 0 0 1.595", -7.882175, 10, 24),
        ("H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3", -2.166387, 8, 26),
        ("He 0 0 0", -2.807784, 2, 0),
    ],
)
def test_molecules(atoms, fci, qubits, size):
    molecule = chemistry.molecule(atoms, freeze_core=True)
    assert molecule.fci_energy == pytest.approx(fci, abs=1e-6)
    assert (molecule.ansatz.num_qubits, molecule.ansatz.num_parameters) == (qubits, size)
    energy = PauliEnergy(molecule.ansatz, molecule.operator)
    assert energy.ideal(np.zeros(size)) == pytest.approx(molecule.hartree_fock_energy)


@pytest.mark.parametrize(
    ("atoms", "options", "words"),
    [
        ("C 0 0 0; O 0 0 1.1", {}, r"20 qubits, and the limit is 16.*active space"),
        ("HE1 0 0 0; HE2 0 0 1", {}, "ambiguous"),
        (H2, {"spin": 1}, "cannot have spin 1"),
        (H2, {"charge": 2}, "0 electrons"),
        (H2, {"basis": "nonesuch"}, "no basis"),
        ("H 0 0 0; H 0 0 0", {}, "same place"),
    ],
)
def test_refused_molecules(atoms, options, words):
    with pytest.raises(ValueError, match=words):
        chemistry.molecule(atoms, **options)


def solve_h2(mapper, make_solver):
    problem = PySCFDriver(H2).run()
    shape = (problem.num_spatial_orbitals, problem.num_particles, mapper)
    ansatz = UCCSD(*shape, initial_state=HartreeFock(*shape))
    return GroundStateEigensolver(mapper, make_solver(ansatz)).solve(problem)


@pytest.mark.parametrize(
    ("mapper", "primitive"),
    [
        (mappers.JordanWignerMapper(), None),
        (mappers.ParityMapper(), None),
        (mappers.BravyiKitaevMapper(), None),
        (mappers.ParityMapper((1, 1)), SamplerV2(seed=1)),
    ],
    ids=["Jordan-Wigner", "parity", "Bravyi-Kitaev", "reduced parity on Aer"],
)
def test_the_eigensolver_in_nature(mapper, primitive):
    options = {"max_shots": 200_000, "max_jobs": 50, "seed": 0}
    result = solve_h2(mapper, lambda ansatz: PPEEigensolver(primitive, ansatz, **options))
    raw = result.raw_result
    with by_chance():
        assert result.total_energies[0] == pytest.approx(H2_FCI, abs=4.5 * raw.stderr + 2e-3)
        assert raw.stderr < 0.004
        assert result.num_particles[0] == pytest.approx(2, abs=0.05)
    assert raw.trace.exact and raw.shots <= 200_000 and raw.jobs <= 50


def test_the_black_box_annealer_in_nature():
    def solver(ansatz):
        annealer = PPEAnnealer(seed=0, maxfev=800)
        return VQE(StatevectorEstimator(), ansatz.decompose(reps=3), annealer)

    result = solve_h2(mappers.ParityMapper((1, 1)), solver)
    with by_chance():
        assert result.total_energies[0] == pytest.approx(H2_FCI, abs=1e-3)


def test_auxiliary_operators_keep_their_form_and_are_checked_first():
    solver = PPEEigensolver(None, two_qubits(), max_shots=50_000, seed=0)
    result = solver.compute_minimum_eigenvalue(PAIR, [2 * PAIR, None, 0])
    (value, details), *zeros = result.aux_operators_evaluated
    error = np.hypot(details["stderr"], 2 * result.stderr)
    assert value == pytest.approx(2 * result.eigenvalue, abs=4.5 * error)
    assert [zero[0] for zero in zeros] == [0, 0]
    counting = Counting()
    with pytest.raises(ValueError, match="not Hermitian"):
        PPEEigensolver(counting, two_qubits()).compute_minimum_eigenvalue(PAIR, {"bad": 1j * PAIR})
    assert counting.jobs == 0


def pyscf_level(atoms, spin, frozen):
    field = scf.RHF(gto.M(atom=atoms, basis="sto3g", spin=spin, verbose=0)).newton().run()
    space = mcscf.CASCI(field, field.mol.nao - frozen, tuple(n - frozen for n in field.mol.nelec))
    space.fcisolver.nroots = 6
    space.fix_spin_(shift=1.0, ss=spin * (spin + 2) / 4)
    return np.min(space.kernel()[0])


@pytest.mark.parametrize(
    ("atoms", "spin", "frozen"),
    [
        ("N 0 0 0; H 0 0 1.04", 0, 1),
        ("O 0 0 0; H 0 0 0.97", 1, 1),
        ("Li 0 0 0; H 0 0 1.6", 2, 1),
        ("Li 0 0 0; H 0 0 6", 0, 0),
        ("F 0 0 0; H 0 0 3.5", 0, 1),
    ],
)
def test_spin_and_stretched_bonds_agree_with_pyscf(atoms, spin, frozen):
    molecule = chemistry.molecule(atoms, spin=spin, freeze_core=bool(frozen))
    assert molecule.fci_energy == pytest.approx(pyscf_level(atoms, spin, frozen), abs=1e-6)
    energy = PauliEnergy(molecule.ansatz, molecule.operator)
    start = energy.ideal(np.zeros(energy.num_parameters))
    assert start == pytest.approx(molecule.hartree_fock_energy, abs=1e-6)
