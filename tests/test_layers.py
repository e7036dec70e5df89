"""Imports point one way, and the exported names are the supported ones."""

import ast
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import qiskit_ppe

PACKAGE = Path(qiskit_ppe.__file__).parent
LOWEST = ("numpy", "scipy", "tqdm", "arviz_stats", "qiskit_ppe.mcmc")
ALLOWED = {
    "mcmc": LOWEST,
    "measurement": (*LOWEST, "qiskit", "qiskit_aer", "qiskit_ppe.measurement"),
}


def imports(path):
    package = ".".join(path.parent.relative_to(PACKAGE.parent).parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", ALLOWED)
def test_a_layer_imports_only_from_below(layer):
    allowed = tuple(f"{name}." for name in (*ALLOWED[layer], *sys.stdlib_module_names))
    found = {name for path in (PACKAGE / layer).rglob("*.py") for name in imports(path)}
    assert "numpy" in found
    assert [name for name in found if not f"{name}.".startswith(allowed)] == []


def test_the_exports():
    assert sorted(qiskit_ppe.__all__) == [
        *("FunctionEnergy", "NoisyEnergy", "PPEAnnealer", "PPEEigensolver", "PPEResult"),
        *("PauliEnergy", "Penalty", "PoissonDifference", "PoissonProduct", "Trace"),
        *("chemistry", "plots", "sample"),
    ]
