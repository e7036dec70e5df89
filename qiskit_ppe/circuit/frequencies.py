"""Proves which frequencies the energy can have along each parameter."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.shift_rule import Spectrum
from .rotations import Fixed, Rotation, Unproved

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
