"""Takes nothing on trust about the bits that a Sampler returns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.primitives import BitArray
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import JobError

from ...core.arrays import Array
from .probabilities import REGISTER


def checked_bits(pubs: Sequence[SamplerPub], results: Any) -> list[BitArray]:
    """Return the bits of each pub.

    Raises:
        ValueError: They do not have the form that was asked for, so no retry would help.
        JobError: Shots are missing.
    """
    if len(results) != len(pubs):
        raise ValueError(f"The sampler returned {len(results)} results for {len(pubs)} circuits.")
    return [_checked(pub, result.data) for pub, result in zip(pubs, results, strict=True)]


def _checked(pub: SamplerPub, data: Any) -> BitArray:
    bits = getattr(data, REGISTER, None)
    if not isinstance(bits, BitArray):
        raise ValueError(f"The sampler returned no bits for the register '{REGISTER}'.")
    width = next(register.size for register in pub.circuit.cregs if register.name == REGISTER)
    if bits.num_bits != width:
        raise ValueError(
            f"The sampler returned {bits.num_bits} bits a shot for a register of width {width}."
        )
    if bits.shape != pub.shape:
        raise ValueError(f"The sampler returned bits of shape {bits.shape} for {pub.size} rows.")
    if bits.num_shots < pub.shots:
        raise JobError(f"The sampler returned {bits.num_shots} shots a row, not {pub.shots}.")
    return bits


def shuffled(outcomes: Array, rng: np.random.Generator) -> Array:
    """Return outcomes of shape ``(row, shot, byte)`` with each row's shots in a random order.

    A Sampler that makes its bits from counts puts equal outcomes side by side. The estimates that
    share such a row would not be independent.
    """
    shots = np.ascontiguousarray(outcomes).view(f"V{outcomes.shape[-1]}")
    return rng.permuted(shots, axis=1).view(np.uint8)


def stacked(outcomes: Sequence[Array]) -> Array:
    """Join the rows of several circuits. Fewer bytes are filled up with leading zeros."""
    if len(outcomes) == 1:
        return outcomes[0]
    width = max(each.shape[2] for each in outcomes)
    return np.vstack(
        [np.pad(each, ((0, 0), (0, 0), (width - each.shape[2], 0))) for each in outcomes]
    )
