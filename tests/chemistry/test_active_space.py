"""Active spaces and FCIDUMP files, against PySCF's CASCI."""

import json
import re
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import ao2mo, gto, mcscf, scf
from pyscf.tools import fcidump

from qiskit_ppe import PauliEnergy, chemistry
from qiskit_ppe.chemistry.fcidump import read_fcidump
from qiskit_ppe.cli import main

WATER = "O 0 0 0; H 0.757 0.586 0; H -0.757 0.586 0"
CASES = {"water": (WATER, 0, (4, 4)), "NH2": ("N 0 0 0; H 0.80 0.63 0; H -0.80 0.63 0", 1, (3, 3))}


@cache
def casci(name):
    atoms, spin, (electrons, orbitals) = CASES[name]
    field = scf.RHF(gto.M(atom=atoms, basis="6-31g", spin=spin, verbose=0)).run(conv_tol=1e-13)
    return mcscf.CASCI(field, orbitals, electrons).run()


def dump(name, path, order=slice(None)):
    space = casci(name)
    (one, core), two = space.get_h1eff(), ao2mo.restore(1, space.get_h2eff(), space.ncas)
    order = np.arange(space.ncas)[order]
    one, two = one[np.ix_(order, order)], two[np.ix_(*[order] * 4)]
    fcidump.from_integrals(
        str(path), one, two, space.ncas, sum(space.nelecas), core, CASES[name][1]
    )
    return path


def assert_agrees(molecule, name):
    space, energy = casci(name), PauliEnergy(molecule.ansatz, molecule.operator)
    assert molecule.fci_energy == pytest.approx(space.e_tot, abs=1e-7)
    assert np.abs(np.linalg.eigvalsh(molecule.operator.to_matrix()) - space.e_tot).min() < 1e-7
    for start in (molecule.hartree_fock_energy, energy.ideal(np.zeros(energy.num_parameters))):
        assert start == pytest.approx(space._scf.e_tot, abs=1e-7)


@pytest.mark.parametrize("ansatz", ["uccsd", "compact"])
@pytest.mark.parametrize("name", CASES)
def test_both_ways_in_agree_with_casci(name, ansatz, tmp_path):
    atoms, spin, space = CASES[name]
    options = {"basis": "6-31g", "spin": spin, "active_space": space, "ansatz": ansatz}
    assert_agrees(chemistry.molecule(atoms, **options), name)
    assert_agrees(chemistry.from_fcidump(dump(name, tmp_path / "a"), ansatz=ansatz), name)


@pytest.mark.parametrize("name", CASES)
def test_an_active_space_of_a_whole_file(name, tmp_path):
    fcidump.from_scf(casci(name)._scf, path := str(tmp_path / "whole"))
    assert_agrees(chemistry.from_fcidump(path, active_space=CASES[name][2]), name)
    with pytest.raises(ValueError, match=r"26 qubits.*Choose an active space"):
        chemistry.from_fcidump(path)


def dump_unrestricted(path, frozen=0):
    """Write NH2 in Psi4's layout for UHF, in which odd orbitals have spin up and even ones down."""
    field = scf.UHF(casci("NH2").mol).run()
    cores = field.mo_coeff[:, :, :frozen]
    operators = field.get_hcore() + field.get_veff(dm=cores @ cores.transpose(0, 2, 1))
    orbitals = np.hstack(field.mo_coeff[:, :, frozen:])
    spins = np.repeat([0, 1], size := orbitals.shape[1] // 2)
    same, order = spins[:, None] == spins, np.argsort(np.tile(np.arange(size), 2), kind="stable")
    one = same * np.choose(spins, orbitals.T @ operators @ orbitals)
    two = (
        same[:, :, None, None] * same * ao2mo.restore(1, ao2mo.full(field.mol, orbitals), 2 * size)
    )
    one, two = one[np.ix_(order, order)], two[np.ix_(*[order] * 4)]
    fcidump.from_integrals(str(path), one, two, 2 * size, 9 - 2 * frozen, field.energy_nuc(), 1)
    path.write_text(path.read_text().replace("ISYM", "UHF=.TRUE.,\nISYM"))
    return path


def test_an_open_shell_in_unrestricted_orbitals(tmp_path):
    path = dump_unrestricted(tmp_path / "a")
    assert_agrees(chemistry.from_fcidump(path, active_space=CASES["NH2"][2]), "NH2")
    with pytest.raises(ValueError, match=r"frozen core.*all orbitals"):
        chemistry.from_fcidump(dump_unrestricted(path, frozen=1), active_space=CASES["NH2"][2])


@settings(max_examples=8)
@given(st.permutations(range(4)))
def test_orbitals_may_come_in_any_order(tmp_path_factory, order):
    path = dump("water", tmp_path_factory.mktemp("order") / "a", order)
    found = read_fcidump(path).in_filling_order().reference_energy()
    assert found == pytest.approx(casci("water")._scf.e_tot, abs=1e-7)


def fortran(text):
    return re.sub(
        r"(?m)^ *(-?\d\S*)(?= +\d+ )", lambda m: f"{float(m[1]):.16E}".replace("E", "D"), text
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("&END", "/"),
        lambda text: text.replace("&", "$").replace("ORBSYM=1,1,1,1", "ORBSYM=4*1"),
        str.lower,
        fortran,
        lambda text: fortran(text).lower().replace("\n", "\r\n"),
        lambda text: text.replace("NORB=", "\nUHF=.FALSE.,\nNORB = ") + "-0.5 1 0 0 0\n",
        lambda text: re.sub(r",\s*\n\s*", ", ", text),
    ],
    ids=["slash", "dollars", "lower case", "D", "d and CRLF", "orbital energies", "one line"],
)
def test_the_dialects_read_the_same(change, tmp_path):
    plain = read_fcidump(path := dump("water", tmp_path / "a"))
    path.write_bytes(change(path.read_text()).encode())
    for found, expected in zip(read_fcidump(path), plain, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-14)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: "", "line 1: the file must begin"),
        (lambda text: text.replace("&END", ""), "header does not end"),
        (lambda text: text.replace("NORB", "ORB"), "give NORB"),
        (lambda text: text.replace("MS2=0", "MS2=1"), "cannot hold NELEC=4 with MS2=1"),
        (lambda text: text.replace("ISYM=1", "IUHF=1"), "restricted orbitals"),
        (lambda text: text.replace("ISYM=1", "UHF=T"), "different Hamiltonians"),
        (lambda text: re.sub(r"NORB= *4", "NORB=9000", text), "the limit is 50"),
        (lambda text: text.rstrip().rsplit("\n", 3)[0], "cut short"),
        (lambda text: text + "0.1 5 1 1 1", "no integral of 4 orbitals"),
        (lambda text: text + "0.1 1 1 1 1", "another value"),
        (lambda text: text + "(0.1,0.2) 1 1 1 1", "a real number"),
        (lambda text: text + "1e999 1 0 0 0", "not finite"),
    ],
)
def test_a_bad_file_is_refused(change, words, tmp_path):
    path = dump("water", tmp_path / "a")
    path.write_text(change(path.read_text()))
    with pytest.raises(ValueError, match=words):
        chemistry.from_fcidump(path)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"freeze_core": True}, r"active_space=\(4, 4\) or --active-space 4,4\.$"),
        ({"active_space": 4}, r"must be \(electrons, orbitals\)"),
        ({"active_space": (3, 4)}, "whole pairs"),
        ({"active_space": ((3, 1), 4)}, "0 unpaired"),
        ({"active_space": (12, 8)}, "only 10 electrons"),
        ({"active_space": (6, 2)}, "do not fit"),
        ({"active_space": (4, 9)}, "limit is 8"),
        ({"active_space": (2, 12)}, "only 9 orbitals"),
        ({"active_space": (10, 6), "freeze_core": True}, "into the core"),
        ({"active_space": (4, 4), "basis": "aug-cc-pv6z"}, "basis"),
    ],
)
def test_a_bad_active_space_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        chemistry.molecule(WATER, **{"basis": "6-31g"} | options)


def test_half_of_a_degenerate_level_is_named():
    with pytest.warns(UserWarning, match="degenerate level"):
        chemistry.molecule("Li 0 0 0; H 0 0 1.6", active_space=(2, 3))


@pytest.mark.parametrize("kind", ["xyz", "fcidump"])
def test_the_command_line_runs_to_a_tolerance(kind, tmp_path, capsys):
    words = [str(dump("NH2", tmp_path / "integrals"))]
    if kind == "xyz":
        (tmp_path / "a.xyz").write_text(CASES["NH2"][0].replace("; ", "\n"))
        words = ["--active-space", "3", "3", str(tmp_path / "a.xyz"), "--basis=6-31g", "--spin=1"]
    assert main(["anneal", *words, "--tol", "1.59e-3", "--seed", "0", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["success"] and found["stderr"] < 1e-3
    assert found["energy"] == pytest.approx(casci("NH2").e_tot, abs=4.5 * found["stderr"])
    assert main(["anneal", str(tmp_path / "integrals"), "--charge", "1"]) == 1
