import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyscf.data.elements import ELEMENTS

from qiskit_ppe.chemistry.xyz import read_xyz

ATOMS = [("Li", (0.0, 0.0, 0.0)), ("H", (0.0, -0.5, 1.595))]
HEADERS = [
    "2\nlithium hydride, 1.6 Å\n",
    "2\nstray\0byte\n",
    "2\n\n",
    "2\n",
    "",
    "\n\n",
    "\n2\n\n",
    "just a title\n",
]


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "m.xyz").write_bytes(text.encode(encoding))
    return read_xyz(tmp_path / "m.xyz").atoms


@given(
    header=st.sampled_from(HEADERS),
    names=st.sampled_from([("Li", "H"), ("li", "h"), ("LI", "H"), ("3", "1"), ("Li1", "H2")]),
    gap=st.sampled_from([" ", "\t", "   "]),
    extra=st.sampled_from(["", " 0.1 0.2 0.3", " # note", " "]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    tail=st.sampled_from(["", "\n", "\n\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
)
def test_files_as_people_save_them(
    tmp_path_factory, header, names, gap, extra, ending, tail, encoding
):
    rows = [
        gap.join([name, *map(str, place)]) + extra
        for name, (_, place) in zip(names, ATOMS, strict=True)
    ]
    text = (header + "\n".join(rows) + tail).replace("\n", ending)
    assert read(tmp_path_factory.mktemp("xyz"), text, encoding) == ATOMS


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "line 1: the file is empty"),
        ("3\n\nH 0 0 0\nH 0 0 1", "line 1: it says 3 atoms"),
        ("2\nH 0 0 0\nH 0 0 1\nH 0 0 2", "line 2: this is the comment's place"),
        ("2\n\nH 0 0 0\nH 0 0", "line 4: expected an element and three"),
        ("H 0 0\nH 0 0 1", "line 1: expected"),
        ("2\n\nH 0 0 0\nH 0 0 0,7", "line 4:.*decimal marks"),
        ("2\n\nH 0 0 0\nQq 0 0 1", "line 4: 'Qq'"),
        ("2\n\nH 0 0 0\nH 0 0 nan", "line 4"),
        ("1\n\nH 0 0 0\n1\n\nH 0 0 1", "line 4: a second structure"),
        ("2\n\nHE1 0 0 0\nHE2 0 0 1", "line 3: 'HE1' is ambiguous"),
        ("2\nH2 (a.u.)\nH 0 0 0\nH 0 0 1", "line 2: the comment mentions"),
        ("2\nBOHR\nH 0 0 0\nH 0 0 1", "line 2:.*Add units=bohr"),
        ('2\nlength_unit="nm"\nH 0 0 0\nH 0 0 1', "line 2:.*Add units=bohr"),
        ("2\ncharge 1\nH 0 0 0\nH 0 0 1", "line 2:.*charge=-1"),
        ("2\n-1 2 hydrogen\nH 0 0 0\nH 0 0 1", "line 2:.*charge=-1"),
        ("2\nspin=1\nH 0 0 0\nH 0 0 1", "line 2:.*multiplicity=3"),
        ("2\ntriplet H2\nH 0 0 0\nH 0 0 1", "line 2:.*multiplicity=3"),
        ("2\n\nOW 0 0 0\nCA 0 0 2", "line 4: 'CA' is ambiguous"),
        ("2\n\nHG1 0 0 0\nH 0 0 2", "line 3: 'HG1' is ambiguous"),
        ("2 furlong\n\nH 0 0 0\nH 0 0 1", "line 1: 'furlong' is no unit"),
        ("1\nProperties=species:S:1:forces:R:3\nH 0 0 0", "line 2:.*species and pos"),
        ('3\nLattice="9 0 0 0 9 0 0 0 9"\nH 0 0 0\nH 0 0 1', "line 1: it says 3 atoms"),
        ("1 1 0.0 0.0 0.0\n2 1 0.0 0.0 0.7", "line 1:.*row number"),
    ],
)
def test_an_ambiguous_file_names_the_line(tmp_path, text, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("head", "length"),
    [
        ("2 bohr\n", 0.529177),
        ("2 (au)\nhydrogen", 0.529177),
        ("2\nunits=bohr", 0.529177),
        ("2\nH2, coordinates in Bohr", 0.529177),
        ('2\nunit="nm"', 10),
        ("2\ngeometry Au-H", 1),
        ("2\nsaved at 3:15 pm", 1),
        ('2\nnote="converted from bohr"', 1),
        ("2 angstrom\n", 1),
        ("2\nEnergy: -1.1373 a.u., forces in Hartree/Bohr", 1),
        ("2\nbond of 1.89 bohr", 1),
        ("2\ngeometry a", 1),
        ("2\nenergy_units=eV", 1),
    ],
)
def test_units(tmp_path, head, length):
    assert read(tmp_path, f"{head}\nH 0 0 0\nH 0 0 1")[1][1][2] == pytest.approx(length)


@pytest.mark.parametrize(
    "text",
    [
        "2\nProperties=species:S:1:forces:R:3:pos:R:3\nLi 9 9 9 0 0 0\nH 9 9 9 0 -.5 1.595",
        '2\nenergy=1 Properties="id:I:1:pos:R:3:Z:I:1"\n1 0 0 0 3\n2 0 -.5 1.595 1',
        "2\ngdb 7\t0. 1.5 1.5\nLi 0 0 0 .4\nH 0 -5.*^-1 1.595 -.4\n14.2\t3.\t4.\t5.\n[LiH]",
        "2\nfrom a PDB file\nLI1 0 0 0\n1HG2 0 -.5 1.595",
    ],
    ids=["forces first", "atomic numbers last", "QM9", "PDB"],
)
def test_files_as_programs_write_them(tmp_path, text):
    assert read(tmp_path, text) == ATOMS


@pytest.mark.parametrize("case", [str.upper, str.lower, str])
def test_every_element_in_any_letter_case(tmp_path, case):
    text = "\n".join(f"{case(symbol)} 0 0 {i}" for i, symbol in enumerate(ELEMENTS[1:]))
    assert [symbol for symbol, _ in read(tmp_path, text)] == ELEMENTS[1:]


def test_a_given_charge_and_spin_settle_an_unclear_comment(tmp_path):
    (tmp_path / "m.xyz").write_text("1\nthe triplet cation\nN 0 0 0")
    assert read_xyz(tmp_path / "m.xyz", charge=1, spin=2)[1:] == (1, 2)


@pytest.mark.parametrize(
    ("comment", "state"),
    [
        ("charge=1 multiplicity=2", (1, 1)),
        ("0 3", (0, 2)),
        ("-1, 2", (-1, 1)),
        ("+1,2", (1, 1)),
        ('charge="-2" mult=1', (-2, 0)),
        ("charge: 0, multiplicity: 1", (None, None)),
        ('pbc="F F F" note="from the charge=1 triplet"', (None, None)),
        ("Properties=species:S:1:pos:R:3:charge:R:1", (None, None)),
    ],
)
def test_a_stated_charge_and_spin(tmp_path, comment, state):
    (tmp_path / "m.xyz").write_text(f"2\n{comment}\nH 0 0 0 0\nH 0 0 1 0")
    assert read_xyz(tmp_path / "m.xyz")[1:] == state
