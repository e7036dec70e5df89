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
    return read_xyz(tmp_path / "m.xyz")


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
        ("1 1 0.0 0.0 0.0\n2 1 0.0 0.0 0.7", "line 1:.*row number"),
    ],
)
def test_an_ambiguous_file_names_the_line(tmp_path, text, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, text)
