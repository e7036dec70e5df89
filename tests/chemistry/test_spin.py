"""A molecule is in the state that was asked for."""

import numpy as np
import pytest
from pyscf import gto, scf
from pyscf.tools import fcidump
from scipy.optimize import minimize

from qiskit_ppe import PauliEnergy, chemistry

CH2 = "C 0 0 0; H 0.99 0.42 0; H -0.99 0.42 0"
INSERTION = "Be 0 0 0; H {0} 0.675 0; H {0} -0.675 0"


def floor_of(ansatz, operator):
    energy = PauliEnergy(ansatz, operator)
    starts = np.random.default_rng(0).normal(0, 0.5, (3, energy.num_parameters))
    return min(minimize(energy.ideal, start).fun for start in starts)


@pytest.mark.parametrize("ansatz", ["uccsd", "compact"])
@pytest.mark.parametrize("way", ["atoms", "file"])
def test_a_singlet_above_a_triplet_is_the_minimum(way, ansatz, tmp_path):
    options = {"active_space": (2, 2), "ansatz": ansatz}
    molecule = chemistry.molecule(CH2, **options)
    if way == "file":
        fcidump.from_scf(scf.RHF(gto.M(atom=CH2, verbose=0)).run(), path := str(tmp_path / "a"))
        molecule = chemistry.from_fcidump(path, **options)
    assert floor_of(molecule.ansatz, molecule.operator) == pytest.approx(
        molecule.fci_energy, abs=4e-4
    )
    if ansatz == "uccsd":
        assert floor_of(molecule.ansatz, molecule.hamiltonian) < molecule.fci_energy - 0.01


def test_the_penalty_is_the_least_that_clears_the_triplet():
    molecule = chemistry.molecule(CH2, active_space=(2, 2))
    one_of_each_spin = np.ix_(*[[0b0101, 0b0110, 0b1001, 0b1010]] * 2)
    bare, lifted = (
        np.linalg.eigvalsh(each.to_matrix()[one_of_each_spin])
        for each in (molecule.hamiltonian, molecule.operator)
    )
    np.testing.assert_allclose(lifted, np.sort([*bare[1:], molecule.fci_energy + 0.1]), atol=1e-5)


def test_an_ordinary_molecule_has_no_penalty():
    molecule = chemistry.molecule("Li 0 0 0; H 0 0 1.595", freeze_core=True)
    assert molecule.operator == molecule.hamiltonian


def test_hartree_fock_is_stable_unless_another_solution_is_followed():
    def at(distance, follow=None):
        return chemistry.molecule(INSERTION.format(distance), active_space=(4, 3), follow=follow)

    first = scf.RHF(gto.M(atom=INSERTION.format(1.455), verbose=0)).run()
    lower = first.newton().run(first.stability()[0], first.mo_occ)
    assert at(1.455).hartree_fock_energy == pytest.approx(lower.e_tot, abs=1e-6)
    assert lower.e_tot < first.e_tot - 0.005
    continued = at(1.455, at(1.7, at(2.0)))
    assert continued.hartree_fock_energy > lower.e_tot + 1e-4


def test_half_filled_orbitals_come_before_empty_ones():
    own = scf.ROHF(gto.M(atom="Mn 0 0 0", charge=2, spin=5, verbose=0)).run(max_cycle=200)
    ion = chemistry.molecule("Mn 0 0 0", charge=2, spin=5, active_space=(5, 5))
    assert ion.hartree_fock_energy < own.e_tot + 1e-6


def test_an_atom_whose_symmetry_fixes_every_orbital():
    own = scf.ROHF(gto.M(atom="F 0 0 0", spin=1, verbose=0)).run()
    assert chemistry.molecule("F 0 0 0", spin=1).hartree_fock_energy == pytest.approx(own.e_tot)


@pytest.mark.parametrize(
    ("atoms", "options"),
    [
        ("Li 0.3 0 0; H 0 1 1.2", {"freeze_core": True}),
        ("O 0 0 0; H 0.757 0.586 0; H -0.757 0.586 0", {"active_space": (4, 4), "basis": "6-31g"}),
        ("He 0 0 1; H 0 0 1.8", {"charge": 1}),
        ("Li 0 0 0; H 0 0 1.6", {"freeze_core": True, "ansatz": "compact"}),
        ("Be 0 0 0; H 1.3 0 0", {"spin": 1, "active_space": (3, 3)}),
    ],
)
@pytest.mark.filterwarnings("ignore:The active space")
def test_observables_at_hartree_fock_agree_with_pyscf(atoms, options):
    molecule = chemistry.molecule(atoms, **options)
    own = {name: options[name] for name in options.keys() & {"basis", "charge", "spin"}}
    field = scf.RHF(gto.M(atom=atoms, verbose=0, **own)).run(conv_tol=1e-12)
    start, spin = np.zeros(molecule.ansatz.num_parameters), options.get("spin", 0) / 2
    found = [
        PauliEnergy(molecule.ansatz, each).ideal(start) for each in molecule.observables.values()
    ]
    expected = [spin * (spin + 1), *field.dip_moment(unit="AU", verbose=0)]
    np.testing.assert_allclose(found, expected, atol=1e-5)
