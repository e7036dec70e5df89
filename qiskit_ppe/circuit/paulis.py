"""How a Pauli string acts on basis states. States and sets of qubits are bit masks."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Array


def z_signs(z: int | Array, states: Array) -> Array:
    """Return the value, 1 or -1, of the product of Z on the qubits ``z`` in each state."""
    signs: Array = 1.0 - 2.0 * (np.bitwise_count(states & z) & 1)
    return signs


def y_phase(x: int, z: int) -> complex:
    """Return the factor i for each Y, in a string with X or Y on ``x`` and Z or Y on ``z``."""
    return 1j ** ((x & z).bit_count() % 4)


def matrix_elements(x: int, z: int, states: Array) -> Array:
    """Return ``f`` with ``P |s> = f |s ^ x>``, for each of the states ``s``."""
    return y_phase(x, z) * z_signs(z, states)
