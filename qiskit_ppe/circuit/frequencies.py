"""Proves which frequencies the energy can have along each parameter."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from ..core.arrays import Array
from ..core.shift_rule import Spectrum
from .rotations import Fixed, Rotation, Unproved, as_rotations

MAX_ORDER = 512
_MAX_ENUMERATED = 12


def prove_spectra(
    steps: Sequence[Rotation | Fixed], parameters: Sequence[Any], *, ideal: bool
) -> list[Spectrum]:
    """Return each parameter's spectrum.

    A rotation contributes the gaps between its generator's eigenvalues, and the gaps of several
    rotations add. Whatever stands between them, noise included, adds no frequency as long as it
    does not depend on the parameter.

    Args:
        steps: The circuit, from :func:`as_rotations`.
        parameters: The parameters, in the order of a point.
        ideal: Whether no noise can act within a rotation. Otherwise each string counts alone.

    Raises:
        Unproved: A parameter's frequencies are not small multiples of one number.
    """
    gaps: list[list[float]] = [[] for _ in parameters]
    reach = [0.0] * len(parameters)
    for step in steps:
        if isinstance(step, Rotation) and step.slopes:
            own, widest = _gaps(step, ideal)
            for i, slope in step.slopes.items():
                gaps[i] += (abs(slope) * own).tolist()
                reach[i] += abs(slope) * widest
    return [_spectrum(*each) for each in zip(gaps, reach, parameters, strict=True)]


def _gaps(rotation: Rotation, ideal: bool) -> tuple[Array, float]:
    """Return numbers whose whole multiples sum to every gap, and the widest gap."""
    # A factor that all strings share, as a Jordan-Wigner chain, only changes signs.
    shared = rotation.masks[0] if rotation.flips else 0
    varying = 0
    for mask in rotation.masks:
        varying |= mask ^ shared
    qubits = [q for q in range(varying.bit_length()) if varying >> q & 1]
    if not ideal or len(qubits) > _MAX_ENUMERATED:
        sizes = 2 * np.abs(rotation.weights)
        return sizes, float(sizes.sum())
    masks = [
        sum(((m ^ shared) >> q & 1) << i for i, q in enumerate(qubits)) for m in rotation.masks
    ]
    elements = rotation.elements(np.arange(1 << len(qubits)), masks)
    levels = np.append(np.abs(elements), -np.abs(elements)) if rotation.flips else elements.real
    levels = np.unique(levels)
    spacings = np.diff(levels)
    return spacings[spacings > 1e-13 * np.abs(levels).max()], float(np.ptp(levels))


def _spectrum(gaps: list[float], reach: float, parameter: Any) -> Spectrum:
    if not gaps:
        return Spectrum(1.0, 0)
    least = min(gaps)
    denominator = 1
    for gap in set(gaps):
        ratio = Fraction(gap / least).limit_denominator(MAX_ORDER)
        if abs(ratio - gap / least) > 1e-11 * ratio:
            raise Unproved(f"the slopes of the parameter {parameter} are incommensurate")
        denominator = math.lcm(denominator, ratio.denominator)
    order = round(reach / least * denominator)
    if order > MAX_ORDER:
        raise Unproved(f"the parameter {parameter} has over {MAX_ORDER} frequencies")
    return Spectrum(least / denominator, order)


def quarter_turns(circuit: QuantumCircuit, parameters: Sequence[Any]) -> Array:
    """Return the shift of each parameter that takes its rotations a quarter turn further."""
    try:
        steps = as_rotations(circuit, parameters)
    except Unproved:
        steps = []
    fastest, total = np.zeros((2, len(parameters)))
    for step in steps:
        for i, slope in step.slopes.items() if isinstance(step, Rotation) else ():
            # A generator that flips no qubit is a sum of separate rotations, as in QAOA.
            gap = abs(slope) * (_gaps(step, True)[1] if step.flips else _gaps(step, False)[0].max())  # type: ignore[union-attr,arg-type]
            fastest[i], total[i] = max(fastest[i], gap), total[i] + gap
    # Slow rotations that add up to a fast one are the pieces of one excitation.
    pace = np.where((fastest < 0.99) & (total <= 2.01), total, fastest)
    turns: Array = np.pi / 2 / np.where(pace > 0, pace, 1.0)
    return turns
