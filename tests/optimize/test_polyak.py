"""Polyak's averaging in a valley whose floor is known."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparsePauliOp

from qiskit_ppe import PauliEnergy, PPEAnnealer
from qiskit_ppe.optimize.stages import descend


def valley():
    """The energy -cos(a + b) - 0.05 cos(a - b), whose floor of -1.05 lies at zero."""
    circuit, (a, b) = QuantumCircuit(2), ParameterVector("t", 2)
    circuit.ry(a, 0)
    circuit.ry(b, 1)
    return PauliEnergy(circuit, SparsePauliOp(["ZZ", "XX"], [-1.05, 0.95]))


def heights(**options):
    energy = valley()
    annealers = (PPEAnnealer(energy, trace_share=0.001, seed=s, **options) for s in range(6))
    results = [annealer.minimize(x0=[0.4, -0.4]) for annealer in annealers]
    return np.array([energy.ideal(each.x) + 1.05 for each in results]), results


def test_a_valley_is_followed_further_than_by_newton_steps(monkeypatch):
    found, results = heights(max_shots=1e6)
    assert 1 / 4 < np.mean([each.excess for each in results]) / found.mean() < 4
    monkeypatch.setattr(descend, "find_valley", lambda *_: descend.Valley.NONE)
    assert heights(max_shots=1e6)[0].mean() > 2 * found.mean()


@pytest.mark.parametrize("max_jobs", [115, 130, 170])
def test_a_valley_keeps_to_the_limits(max_jobs):
    _, results = heights(max_shots=1e5, max_jobs=max_jobs)
    assert all(each.jobs <= max_jobs and 0.9e5 < each.shots <= 1e5 for each in results)


def test_a_small_extension_keeps_the_evidence(tmp_path):
    options = {"checkpoint": tmp_path / "run.npz", "trace_share": 0.001, "seed": 0}
    first, later = (
        PPEAnnealer(valley(), max_shots=shots, **options).minimize(x0=[0.4, -0.4])
        for shots in (1e6, 1.05e6)
    )
    assert later.excess < 1.5 * first.excess
    assert valley().ideal(later.x) + 1.05 < 5 * later.excess


@pytest.mark.parametrize(
    ("options", "averaged"), [({"tol": 0.01}, True), ({"max_shots": 1e5}, False)]
)
def test_a_suspected_valley_counts_only_with_tol(options, averaged, monkeypatch):
    monkeypatch.setattr(descend, "find_valley", lambda *_: descend.Valley.SUSPECTED)
    result = PPEAnnealer(valley(), trace_share=0.001, seed=0, **options).minimize(x0=[0.1, -0.1])
    assert (np.sum(result.history.stage == "descent") >= descend.ROUNDS) == averaged
