"""A transpiled ansatz gets its layout applied to the operator exactly once."""

import numpy as np
import pytest
from qiskit import transpile
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import SparsePauliOp

from qiskit_ppe import PauliEnergy, PPEEigensolver

from ..problems import oracle

ANSATZ, X = real_amplitudes(3, reps=1), np.linspace(0.1, 2, 6)
FIELDS = SparsePauliOp(["IIZ", "IZI", "ZII"], [1, 2, 3])


def placed(width):
    links = [[i, j] for i in range(width) for j in range(width) if i != j]
    options = {"basis_gates": ["ry", "cx"], "optimization_level": 0}
    return transpile(ANSATZ, coupling_map=links, initial_layout=[1, 2, 0], **options)


@pytest.mark.parametrize("width", [3, 4])
@pytest.mark.parametrize("laid_out", [False, True])
def test_either_operator_gives_the_energy(width, laid_out):
    isa = placed(width)
    operator = FIELDS.apply_layout(isa.layout) if laid_out else FIELDS
    expected = pytest.approx(oracle(ANSATZ, FIELDS, X))
    assert PauliEnergy(isa, operator, laid_out=laid_out).ideal(X) == expected
    if width == 3:
        with pytest.raises(ValueError, match=r"laid_out=True.*laid_out=False"):
            PauliEnergy(isa, operator)
    else:
        assert PauliEnergy(isa, operator).ideal(X) == expected
        with pytest.raises(ValueError, match="qubits"):
            PauliEnergy(isa, operator, laid_out=not laid_out)


def test_an_operator_that_the_layout_leaves_alone_needs_no_answer():
    uniform = SparsePauliOp(FIELDS.paulis)
    assert PauliEnergy(placed(3), uniform).ideal(X) == pytest.approx(oracle(ANSATZ, uniform, X))


def test_the_eigensolver_reads_its_auxiliary_operators_in_the_same_way():
    isa, options = placed(3), {"max_shots": 1e5, "max_jobs": 12, "seed": 0}
    first = FIELDS[0].apply_layout(isa.layout)
    with pytest.raises(ValueError, match="laid_out"):
        PPEEigensolver(None, isa, **options).compute_minimum_eigenvalue(FIELDS)
    solver = PPEEigensolver(None, isa, initial_point=X, laid_out=True, **options)
    result = solver.compute_minimum_eigenvalue(FIELDS.apply_layout(isa.layout), [first])
    [(value, details)], x = result.aux_operators_evaluated, result.optimal_point
    assert result.eigenvalue == pytest.approx(oracle(ANSATZ, FIELDS, x), abs=5 * result.stderr)
    assert value == pytest.approx(oracle(ANSATZ, FIELDS[0], x), abs=5 * details["stderr"])
