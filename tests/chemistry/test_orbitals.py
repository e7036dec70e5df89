"""Files in other kinds of orbitals, core potentials, ghost atoms and curves, against PySCF."""

import numpy as np
import pytest
from pyscf import ao2mo, fci, gto, lo, mcscf, scf
from pyscf.tools import fcidump
from qiskit_nature.second_q.formats.fcidump import FCIDump
from qiskit_nature.second_q.operators.symmetric_two_body import S1Integrals
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.stats import ortho_group

from qiskit_ppe import PauliEnergy, chemistry
from qiskit_ppe.chemistry.fcidump import read_fcidump
from qiskit_ppe.chemistry.levels import lowest_levels

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CHAIN, LIH = "H 0 0 0; H 0 0 0.9; H 0 0 2; H 0 0 2.8", "Li 0 0 0; H 0 0 {}"


def field_of(atoms, basis="sto3g", **options):
    return scf.RHF(gto.M(atom=atoms, basis=basis, verbose=0, **options)).run(conv_tol=1e-12)


def write(path, field, orbitals, header="", spins=1):
    """Write every integral over these orbitals. Spin orbitals have a row for each spin's part."""
    parts, size = np.split(orbitals, spins), orbitals.shape[1]
    pairs = sum(np.einsum("ai,bj->abij", part.conj(), part) for part in parts)
    one = np.einsum("ab,abij->ij", field.get_hcore(), pairs).real
    two = np.einsum("abij,abcd,cdkl->ijkl", pairs, field.mol.intor("int2e"), pairs, optimize=True)
    lines = [f"&FCI NORB={size},NELEC={field.mol.nelectron},MS2={field.mol.spin},{header} /"]
    for table in (two.real, one):
        for index in np.argwhere(np.abs(table) > 1e-10):
            lines.append(" ".join(map(str, [table[*index], *index + 1, 0, 0][:5])))
    path.write_text("\n".join([*lines, f"{field.energy_nuc()} 0 0 0 0"]))
    return path


def assert_solves(molecule, field):
    assert molecule.fci_energy == pytest.approx(fci.FCI(field).kernel()[0], abs=1e-7)
    assert molecule.hartree_fock_energy == pytest.approx(field.e_tot, abs=1e-7)


@pytest.mark.parametrize("sign", [1, -1, None], ids=["conjugates", "Condon and Shortley", "real"])
def test_orbitals_of_definite_lz(sign, tmp_path):
    field = field_of(LIH.format(1.6), symmetry=True)
    orbitals = field.mo_coeff.astype(complex)
    if sign:
        orbitals[:, 3:5] = orbitals[:, 3:5] @ np.array([[1, sign], [1j, -1j * sign]]) / np.sqrt(2)
    found = read_fcidump(write(tmp_path / "a", field, orbitals, "SYMLZ=3*0,1,-1,0,"))
    assert lowest_levels(found).energies[0] == pytest.approx(fci.FCI(field).kernel()[0], abs=1e-7)
    if sign:
        with pytest.raises(ValueError, match="definite Lz"):
            read_fcidump(write(tmp_path / "a", field, orbitals[:, :4], "SYMLZ=3*0,1,"))
        with pytest.raises(ValueError, match="SYMLZ"):
            read_fcidump(write(tmp_path / "a", field, orbitals, ""))


@pytest.mark.parametrize("mixing", ["alternating", "in two halves", "any rotation"])
def test_spin_orbitals(mixing, tmp_path):
    field = field_of(CHAIN)
    turn = {
        "alternating": np.eye(8)[:, [0, 4, 1, 5, 2, 6, 3, 7]],
        "in two halves": np.eye(8),
        "any rotation": ortho_group.rvs(8, random_state=np.random.default_rng(0)),
    }[mixing]
    orbitals = block_diag(field.mo_coeff, field.mo_coeff) @ turn
    assert_solves(chemistry.from_fcidump(write(tmp_path / "a", field, orbitals, spins=2)), field)


def test_spin_orbitals_that_span_two_spaces_are_refused(tmp_path):
    field = field_of(CHAIN)
    orbitals = block_diag(field.mo_coeff[:, :3], field.mo_coeff[:, [0, 1, 3]])
    with pytest.raises(ValueError, match="spin orbitals"):
        chemistry.from_fcidump(write(tmp_path / "a", field, orbitals, spins=2))


def test_local_orbitals_give_way_to_those_of_hartree_fock(tmp_path):
    field = field_of(CHAIN)
    path = write(tmp_path / "a", field, lo.orth_ao(field.mol, "lowdin"))
    assert_solves(chemistry.from_fcidump(path), field)
    found = chemistry.from_fcidump(path, active_space=(2, 2)).fci_energy
    assert found == pytest.approx(mcscf.CASCI(field, 2, 2).kernel()[0], abs=1e-6)


def test_other_orbitals_near_hartree_fock_stay_and_a_cut_through_them_is_named(tmp_path):
    field = field_of(CHAIN)
    turn = np.linalg.qr(np.eye(4) + 0.1 * np.tri(4, k=-1))[0]
    path = write(tmp_path / "a", field, orbitals := field.mo_coeff @ turn)
    own = field.energy_tot(2 * orbitals[:, :2] @ orbitals[:, :2].T)
    assert chemistry.from_fcidump(path).hartree_fock_energy == pytest.approx(own)
    with pytest.warns(UserWarning, match="not Hartree-Fock's own"):
        chemistry.from_fcidump(path, active_space=(2, 2))


@pytest.mark.parametrize(("sites", "repulsion"), [(2, 8.0), (4, 2.0)])
def test_a_hubbard_chain_starts_from_hartree_fock(sites, repulsion, tmp_path):
    one, two = -np.eye(sites, k=1) - np.eye(sites, k=-1), np.zeros([sites] * 4)
    np.fill_diagonal(two, repulsion)
    fcidump.from_integrals(
        path := str(tmp_path / "a"), one, ao2mo.restore(8, two, sites), sites, sites
    )
    model = chemistry.from_fcidump(path)
    free = 2 * np.linalg.eigvalsh(one)[: sites // 2].sum()
    assert model.hartree_fock_energy == pytest.approx(free + sites * repulsion / 4)
    assert model.fci_energy == pytest.approx(fci.direct_spin1.kernel(one, two, sites, sites)[0])


def test_a_file_that_nature_wrote(tmp_path):
    field = field_of("H 0 0 0; H 0 0 0.735")
    one = field.mo_coeff.T @ field.get_hcore() @ field.mo_coeff
    two = S1Integrals(ao2mo.restore(1, ao2mo.full(field.mol, field.mo_coeff), 2))
    FCIDump(2, one, two).to_file(tmp_path / "a")
    with pytest.warns(UserWarning, match="no line for the core energy"):
        assert chemistry.from_fcidump(tmp_path / "a").fci_energy == pytest.approx(-1.857275)


def test_half_of_a_files_degenerate_level_is_named(tmp_path):
    fcidump.from_scf(field_of(LIH.format(1.6)), path := str(tmp_path / "a"))
    with pytest.warns(UserWarning, match="degenerate level"):
        chemistry.from_fcidump(path, active_space=(2, 3))


@pytest.mark.parametrize(
    ("atoms", "basis", "potential"),
    [
        ("Na 0 0 0; H 0 0 1.9", "LANL2DZ", {"Na": "lanl2dz"}),
        (LIH.format(1.6), "ccecp-cc-pvdz", "ccecp"),
        (LIH.format(1.6), "bfd-vdz", "bfd"),
        ("Rb 0 0 0; H 0 0 2.4", "def2-svp", {"Rb": "def2-svp"}),
        (LIH.format(1.6), "def2-svp", None),
    ],
)
def test_a_basis_gets_the_core_potential_that_it_is_made_for(atoms, basis, potential):
    exact = mcscf.CASCI(field_of(atoms, basis, ecp=potential), 2, 2).kernel()[0]
    found = chemistry.molecule(atoms, basis=basis, active_space=(2, 2), freeze_core=True)
    assert found.fci_energy == pytest.approx(exact, abs=1e-6)


def test_a_basis_whose_potential_is_not_known_is_named():
    with pytest.raises(ValueError, match="pseudopotential"):
        chemistry.molecule(LIH.format(1.6), basis="gth-dzv")
    bare = {"Na": gto.basis.load("lanl2dz", "Na"), "H": "sto3g"}
    with pytest.raises(ValueError, match="core of Na"):
        chemistry.molecule("Na 0 0 0; H 0 0 1.9", basis=bare, active_space=(2, 3))


@pytest.mark.parametrize("ghost", ["X-Li", "ghost-Li"])
def test_a_ghost_atom_has_no_core_to_freeze(ghost):
    atoms = f"He 0 0 0; {ghost} 0 0 2"
    found = chemistry.molecule(atoms, freeze_core=True, active_space=(2, 2))
    assert found.fci_energy == pytest.approx(mcscf.CASCI(field_of(atoms), 2, 2).kernel()[0])


def lowest_point(molecule):
    energy = PauliEnergy(molecule.ansatz, molecule.operator)
    return minimize(energy.ideal, np.zeros(energy.num_parameters), tol=1e-4).x


def energy_at(x, molecule):
    return PauliEnergy(molecule.ansatz, molecule.operator).ideal(x)


@pytest.mark.parametrize("ansatz", ["uccsd", "compact"])
def test_a_force_across_an_orbitals_change_of_sign(ansatz):
    def lih(length, follow=None):
        return chemistry.molecule(
            LIH.format(length), freeze_core=True, ansatz=ansatz, follow=follow
        )

    near = lih(1.47)
    x, far = lowest_point(near), lih(1.5, near)
    slope = (far.fci_energy - near.fci_energy) / 0.03
    assert (energy_at(x, far) - energy_at(x, near)) / 0.03 == pytest.approx(slope, abs=3e-3)
    if ansatz == "uccsd":
        assert far.fci_energy == pytest.approx((alone := lih(1.5)).fci_energy, abs=1e-8)
        assert energy_at(x, alone) > energy_at(x, far) + 0.01


def test_orbitals_that_cross_and_degenerate_ones_are_followed():
    """The two empty orbitals of H3+ swap their order where its triangle is equilateral."""

    def h3(height, follow=None):
        return chemistry.molecule(
            f"H -0.45 0 0; H 0.45 0 0; H 0 {height} 0", charge=1, follow=follow
        )

    operators, last = [], None
    for height in 0.45 * np.sqrt(3) + np.array([-0.01, 0, 0.01]):
        operators.append((last := h3(height, last)).operator)
    later = (*operators[1:], h3(height).operator)
    # The first coefficient is the identity's.
    *steps, jump = (np.abs((each - operators[0]).simplify().coeffs[1:]).max() for each in later)
    assert max(steps) < 0.01 and jump > 0.02


def test_only_the_same_molecule_nearby_can_be_followed():
    lih = chemistry.molecule(LIH.format(1.6), active_space=(2, 2))
    with pytest.raises(ValueError, match="same atoms"):
        chemistry.molecule(LIH.format(1.6), follow=lih)
    with pytest.raises(ValueError, match=r"result of chemistry\.molecule"):
        chemistry.molecule(LIH.format(1.6), follow=lih.operator)
    with pytest.warns(UserWarning, match="keep the orientation"):
        chemistry.molecule("Li 0 0 0; H 0 0 -1.6", active_space=(2, 2), follow=lih)


@pytest.mark.parametrize(("atoms", "spin"), [("H 0 0 0; H 0 0 1; H 0 0 2.2", 1), (CHAIN, 2)])
def test_an_unrestricted_file_that_nature_wrote(atoms, spin, tmp_path):
    field = field_of(atoms, spin=spin)
    mol, (up, down) = field.mol, scf.UHF(field.mol).run().mo_coeff
    one = [own.T @ field.get_hcore() @ own for own in (up, down)]
    two = [
        S1Integrals(ao2mo.general(mol, (p, p, q, q), compact=False).reshape([mol.nao] * 4))
        for p, q in ((up, up), (down, up), (down, down))
    ]
    stated = {"constant_energy": mol.energy_nuc(), "multiplicity": 1 if spin == 1 else spin + 1}
    blocks = {"hij_b": one[1], "hijkl_ba": two[1], "hijkl_bb": two[2]}
    FCIDump(mol.nelectron, one[0], two[0], **blocks, **stated).to_file(tmp_path / "a")
    assert_solves(chemistry.from_fcidump(tmp_path / "a"), field)
