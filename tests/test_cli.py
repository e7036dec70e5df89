import json
import sys
from importlib.metadata import version

import pytest

from qiskit_ppe import Trace
from qiskit_ppe.cli import main

from .harness import by_chance


def run(capsys, *arguments, status=0):
    assert main([str(argument) for argument in arguments]) == status
    out, err = capsys.readouterr()
    return json.loads(out) if "--json" in arguments and not status else out + err


def test_the_paper(capsys, tmp_path):
    out = run(
        capsys,
        "anneal",
        "--paper",
        "--seed",
        1,
        "--plot",
        tmp_path / "a.png",
        "--save",
        tmp_path / "t",
    )
    with by_chance():
        assert "within chemical accuracy" in out
    assert "+/-" in out and "shots in" in out
    assert Trace.load(tmp_path / "t").kernel == "PoissonProduct"
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_a_file_gives_what_the_built_in_molecule_does(capsys, tmp_path):
    (tmp_path / "h2.xyz").write_text("h\t0 0 0\r\n1 0 0 0.735", encoding="utf-16")
    options = ("--json", "--seed", 0, "--max-shots", "2e4")
    assert run(capsys, "anneal", tmp_path / "h2.xyz", *options) == run(
        capsys, "anneal", "h2", *options
    )


def test_charge_spin_and_basis(capsys):
    options = (
        "--charge",
        1,
        "--spin",
        1,
        "--basis",
        "6-31g",
        "--max-shots",
        "1e4",
        "--json",
        "--seed",
        0,
    )
    figures = run(capsys, "anneal", "h2", *options)
    assert len(figures["x"]) == 3
    assert figures["fci_energy"] == pytest.approx(figures["hartree_fock_energy"])


def test_a_dry_run_on_a_fake_backend(capsys):
    options = ("--backend", "fake_lagos", "--max-shots", 850_000, "--max-jobs", 150, "--dry-run")
    found = run(capsys, "anneal", *options, "--json")
    # A shot on this device waits 0.25 ms, and the paper's circuit takes some 0.025 ms more.
    each = (found["qpu_seconds"] - 2 * found["jobs"]) / (found["shots"] + found["rows"])
    assert 2.6e-4 < each < 3e-4 and found["shots"] == pytest.approx(850_000, rel=0.01)


def test_aer_with_a_checkpoint(capsys, tmp_path):
    options = (
        "--backend",
        "aer",
        "--max-shots",
        2000,
        "--max-jobs",
        10,
        "--checkpoint",
        tmp_path / "c",
        "--seed",
        0,
    )
    first, second = (run(capsys, "anneal", "h2", *options, "--json") for _ in range(2))
    assert first == second
    assert first["shots"] <= 2000 and first["jobs"] <= 10


def test_the_double_well(capsys, tmp_path):
    out = run(
        capsys, "double-well", "--evaluations", "2e5", "--seed", 0, "--plot", tmp_path / "w.svg"
    )
    assert out.count("Poisson product") == 3
    assert b"<svg" in (tmp_path / "w.svg").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["water"], "nor a file"),
        (["h2", "--backend", "fake_nowhere"], "no fake backend"),
        (["h2", "--mode", "session"], "needs a device"),
        (["h2", "--max-shots", "5"], "least that would do"),
        (["h2", "--plot", "figure.doc"], ".png"),
        (["h2", "--save", "no/such/folder"], "folder"),
        (["h3+", "--basis", "6-31g"], "XYZ file"),
    ],
)
def test_errors_are_one_line(capsys, arguments, words):
    out = run(capsys, "anneal", *arguments, status=1)
    assert words in out
    assert len(out.splitlines()) == 1


def test_a_missing_extra_names_the_install_command(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscf", None)
    assert 'pip install ".[chemistry]"' in run(capsys, "anneal", status=1)


def test_the_version(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out.split() == ["qiskit-ppe", version("qiskit-ppe")]


def test_observables_come_with_error_bars(capsys):
    options = (
        "--observables",
        "--aux-stderr",
        0.02,
        "--max-shots",
        "1e5",
        "--max-jobs",
        20,
        "--seed",
        0,
    )
    found = run(capsys, "anneal", "h2", *options, "--json")["observables"]
    assert list(found) == ["spin_squared", "dipole_x", "dipole_y", "dipole_z"]
    with by_chance():
        assert all(abs(each["value"]) < 0.2 and each["stderr"] < 0.025 for each in found.values())
    assert "dipole_z" in run(capsys, "anneal", *options)


def test_several_states(capsys, tmp_path):
    options = ("anneal", "h2", "--states", 2, "--max-shots", "4e5", "--max-jobs", 40, "--seed", 0)
    found = run(capsys, *options, "--json", "--observables", "--plot", tmp_path / "a.png")
    with by_chance():
        for level in found["levels"]:
            assert level["energy"] == pytest.approx(level["fci_energy"], abs=0.03)
    assert len(found["levels"]) == 2 and found["shots"] <= 4e5 and (tmp_path / "a.png").exists()
    assert run(capsys, *options, "--dry-run", "--json")["jobs"] <= 40
