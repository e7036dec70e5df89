"""Reads a user's operator as real multiples of Pauli strings."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import ParameterExpression
from qiskit.quantum_info import Operator, Pauli, PauliList, SparseObservable, SparsePauliOp

from ..core.arrays import Array
from ..core.limits import check_limit

_IMAGINARY_DUST = 1e-6
"""An imaginary part under this share of the largest term is rounding, as from single precision."""

_REAL_DUST = 1e-14


@dataclass(frozen=True, eq=False)
class Terms:
    """``offset + sum_i coefficients[i] P_i``, with distinct ``P_i`` that are not the identity.

    Attributes:
        offset: The identity's coefficient.
        coefficients: Shape ``(terms,)``, from the largest in size to the smallest.
        x: Shape ``(terms, qubits)``. True where a term has X or Y.
        z: Shape ``(terms, qubits)``. True where a term has Z or Y.
    """

    offset: float
    coefficients: Array
    x: Array
    z: Array

    @property
    def gamma(self) -> float:
        """The sum of the sizes of the coefficients."""
        return float(np.abs(self.coefficients).sum())

    @property
    def support(self) -> Array:
        """The qubits on which any term acts."""
        return np.flatnonzero((self.x | self.z).any(axis=0))

    def on(self, qubits: Array) -> Terms:
        """Return the terms with only these qubits, which must cover the support."""
        return Terms(self.offset, self.coefficients, self.x[:, qubits], self.z[:, qubits])

    def normalized(self) -> SparsePauliOp:
        """Return ``(H - offset) / gamma``, whose values lie between -1 and 1."""
        paulis = PauliList.from_symplectic(self.z, self.x)
        return SparsePauliOp(paulis, self.coefficients / self.gamma)


def as_sparse_pauli_op(operator: Any) -> SparsePauliOp:
    """Convert any qubit operator, or say why it is not one."""
    if isinstance(operator, SparsePauliOp):
        return operator
    if isinstance(operator, SparseObservable):
        # Each projector is a sum of two Pauli strings.
        projectors = np.append(0, (np.asarray(operator.bit_terms) > 3).cumsum())
        doublings = np.diff(projectors[np.asarray(operator.boundaries)]).clip(max=100)
        check_limit("terms", (2.0**doublings).sum())
        return SparsePauliOp.from_sparse_observable(operator)
    if isinstance(operator, Pauli | str):
        return SparsePauliOp(operator)
    if isinstance(operator, Operator):
        return SparsePauliOp.from_operator(operator, atol=0, rtol=0)
    name = type(operator).__name__
    if hasattr(operator, "register_length"):
        raise TypeError(
            f"A {name} does not act on qubits. Map it first, as with "
            "JordanWignerMapper().map(operator)."
        )
    raise TypeError(
        f"The operator must be a SparsePauliOp, a SparseObservable or a Pauli, not {name}."
    )


def read_terms(operator: SparsePauliOp) -> Terms:
    """Merge repeated terms, and check that the sum is Hermitian, at any scale."""
    check_limit("terms", operator.size)
    if any(isinstance(c, ParameterExpression) and c.parameters for c in operator.coeffs):
        names = ", ".join(parameter.name for parameter in operator.parameters)
        raise ValueError(f"The operator has unbound parameters in its coefficients: {names}.")
    paulis = operator.paulis
    given = np.array(operator.coeffs, dtype=complex) * (-1j) ** paulis.phase
    if not np.isfinite(given).all():
        bad = int(np.argmin(np.isfinite(given)))
        raise ValueError(
            f"The operator's coefficients must be finite, not NaN or infinite, but "
            f"{paulis[bad]} has {operator.coeffs[bad]}."
        )
    keys = np.packbits(np.hstack([paulis.x, paulis.z]), axis=1)
    _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    real, imaginary = (np.bincount(inverse.ravel(), part) for part in (given.real, given.imag))
    x, z = paulis.x[first], paulis.z[first]
    identity = ~(x | z).any(axis=1)

    # Dust is relative: to the largest term, or for the identity also to its own size.
    scale = np.abs(given[~identity[inverse.ravel()]]).max(initial=0.0)
    allowed = _IMAGINARY_DUST * np.maximum(scale, np.abs(real))
    if (wrong := np.flatnonzero(np.abs(imaginary) > allowed)).size:
        i = wrong[0]
        raise ValueError(
            f"The operator is not Hermitian: {Pauli((z[i], x[i]))} has the coefficient "
            f"{complex(real[i], imaginary[i])}."
        )
    kept = np.flatnonzero(~identity & (np.abs(real) > _REAL_DUST * scale))
    # Single precision, so that rounding cannot reorder terms of equal size.
    sizes = (np.abs(real[kept]) / (scale or 1.0)).astype(np.float32)
    kept = kept[np.argsort(-sizes, kind="stable")]
    return Terms(float(real[identity].sum()), real[kept], x[kept], z[kept])
