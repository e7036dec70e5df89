"""Imports point one way, and the exported names are the supported ones."""

import ast
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import qiskit_ppe

PACKAGE = Path(qiskit_ppe.__file__).parent
ALLOWED = {
    "core": ("filelock",),
    "circuit": ("core", "qiskit"),
    "mcmc": ("core", "tqdm", "arviz_stats", "cloudpickle"),
    "backends": ("core", "circuit", "mcmc", "qiskit", "qiskit_aer", "qiskit_ibm_runtime"),
    "descent": ("core",),
    "optimize": ("core", "mcmc", "descent", "qiskit_algorithms"),
    "interop": ("core", "mcmc", "optimize", "qiskit_algorithms"),
}
"""What each layer may import besides itself, NumPy, SciPy and the standard library."""


def modules(path):
    """Yield the full name of all that is imported, for type checking too."""
    package = ".".join(path.parent.relative_to(PACKAGE.parent).parts)
    for node in ast.walk(ast.parse(path.read_text())):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        yield from names


def imports(path):
    """Return the layer or the outside library of each import."""
    return [name.removeprefix("qiskit_ppe.").partition(".")[0] for name in modules(path)]


@pytest.mark.parametrize("layer", ALLOWED)
def test_a_layer_imports_only_from_below(layer):
    found = {name for path in (PACKAGE / layer).rglob("*.py") for name in imports(path)}
    assert "numpy" in found
    assert found - {layer, "numpy", "scipy", *sys.stdlib_module_names} <= set(ALLOWED[layer])


def test_no_modules_import_each_other_in_a_circle():
    paths = [path for path in PACKAGE.rglob("*.py") if path.name != "__init__.py"]
    names = {".".join(p.relative_to(PACKAGE.parent).with_suffix("").parts): p for p in paths}
    graph = {
        name: {n for each in modules(path) for n in (each, each.rpartition(".")[0]) if n in names}
        for name, path in names.items()
    }
    assert "qiskit_ppe.core.ledger" in graph["qiskit_ppe.core.energy"]
    TopologicalSorter(graph).prepare()


def test_only_the_backends_know_of_aer_and_the_runtime():
    for path in PACKAGE.rglob("*.py"):
        if "backends" not in path.parts[-3:-1]:
            assert not {"qiskit_aer", "qiskit_ibm_runtime"} & set(imports(path)), path
            assert 'require("qiskit_ibm_runtime' not in path.read_text(), path


def test_every_folder_is_a_known_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == {
        *ALLOWED,
        "chemistry",
        "plots",
    }


def test_the_exports():
    assert sorted(qiskit_ppe.__all__) == [
        *(
            "FunctionEnergy",
            "Mitigation",
            "NoisyEnergy",
            "PPEAnnealer",
            "PPEDeflation",
            "PPEEigensolver",
            "PPEResult",
        ),
        *("PauliEnergy", "Penalty", "PoissonDifference", "PoissonIndependence"),
        *("PoissonProduct", "Trace"),
        *("anneal_population", "chemistry", "plots", "sample"),
    ]
