import pytest
from hypothesis import given
from hypothesis import strategies as st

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
        ("2\nH2 in atomic units", 0.529177),
        ("2\nBOHR", 0.529177),
        ('2\nlength_unit="nm"', 10),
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


def test_pdb_names_explain_each_other(tmp_path):
    text = "3\n\nOW 0 0 0\nHE1 0 0 1\nCA 0 1 0"
    assert [symbol for symbol, _ in read(tmp_path, text)] == ["O", "H", "C"]
    assert [symbol for symbol, _ in read(tmp_path, "HE 0 0 0\nHe2 0 0 1")] == ["He", "He"]


@pytest.mark.parametrize(
    ("comment", "state"),
    [
        ("charge=1 multiplicity=2", (1, 1)),
        ("0 3", (0, 2)),
        ("charge=0 spin=1", (0, 0)),
        ("spin=2", (None, 2)),
        ("Properties=species:S:1:pos:R:3:charge:R:1", (None, None)),
    ],
)
def test_a_stated_charge_and_spin(tmp_path, comment, state):
    (tmp_path / "m.xyz").write_text(f"2\n{comment}\nH 0 0 0 0\nH 0 0 1 0")
    assert read_xyz(tmp_path / "m.xyz")[1:] == state
