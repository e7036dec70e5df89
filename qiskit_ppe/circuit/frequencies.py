"""Proves which frequencies the energy can have along each parameter."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from ..core.arrays import Array
from ..core.shift_rule import Spectrum
from .cones import Cone
from .rotations import Fixed, Rotation, Unproved, as_rotations

MAX_ORDER = 512
_MAX_ENUMERATED = 12


def prove_spectra(
    steps: Sequence[Rotation | Fixed], size: int, *, ideal: bool, ceilings: Array | None = None
) -> list[Spectrum]:
    """Return each parameter's spectrum.

    A rotation contributes the gaps between its generator's eigenvalues, and the gaps of several
    rotations add. Whatever stands between them, noise included, adds no frequency as long as it
    does not depend on the parameter.

    Args:
        steps: The circuit, from :func:`as_rotations`.
        size: The number of parameters.
        ideal: Whether no noise can act within a rotation. Otherwise each string counts alone.
        ceilings: Frequencies that are known not to be exceeded.
    """
    gaps: list[list[float]] = [[] for _ in range(size)]
    reach, fastest = np.zeros((2, size))
    for step in steps:
        if isinstance(step, Rotation) and step.slopes:
            own, widest = _gaps(step, ideal)
            single = _fastest_gate(step, ideal)
            for i, slope in step.slopes.items():
                gaps[i] += (abs(slope) * own).tolist()
                reach[i] += abs(slope) * widest
                fastest[i] = max(fastest[i], abs(slope) * single)
    reach = reach if ceilings is None else np.minimum(reach, ceilings)
    parts = zip(gaps, reach.tolist(), fastest.tolist(), strict=True)
    return [spectrum_of(*each) for each in parts]


def cone_ceilings(
    steps: Sequence[Rotation | Fixed], cones: Sequence[Cone], size: int, *, ideal: bool
) -> Array:
    """Return each parameter's highest frequency, counting for each term the gates in its cone."""
    widest = [_gaps(s, ideal)[1] if isinstance(s, Rotation) and s.slopes else 0.0 for s in steps]
    ceilings = np.zeros(size)
    for cone in set(cones):
        reach: defaultdict[int, float] = defaultdict(float)
        for i in cone.steps:
            for parameter, slope in getattr(steps[i], "slopes", {}).items():
                reach[parameter] += abs(slope) * widest[i]
        ceilings[list(reach)] = np.maximum(ceilings[list(reach)], list(reach.values()))
    return ceilings


def _gaps(rotation: Rotation, ideal: bool) -> tuple[Array, float]:
    """Return numbers whose whole multiples sum to every gap, and the widest gap."""
    if len(rotation.masks) == 1:
        return 2 * np.abs(rotation.weights), 2 * abs(rotation.weights[0])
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


def _fastest_gate(rotation: Rotation, ideal: bool) -> float:
    """Return the highest frequency of any one gate of a rotation."""
    if rotation.flips and ideal:
        return _gaps(rotation, ideal)[1]
    # Each string is a gate of its own under noise, or in a sum of Z strings such as QAOA's cost.
    return 2 * max(map(abs, rotation.weights))


def spectrum_of(gaps: list[float], reach: float, fastest: float) -> Spectrum:
    """Return whole multiples of one frequency if a few hold all gaps, and else just the ceiling."""
    if not gaps:
        return Spectrum(1.0, 0)
    least, denominator = min(gaps), 1
    for gap in set(gaps):
        ratio = Fraction(gap / least).limit_denominator(MAX_ORDER)
        whole = abs(ratio - gap / least) <= 1e-11 * ratio
        denominator = math.lcm(denominator, ratio.denominator)
        if not whole or denominator > MAX_ORDER:
            return Spectrum(reach, 1, False, fastest) if reach else Spectrum(1.0, 0)
    order = math.floor(reach / least * denominator + 1e-6)
    if order > MAX_ORDER:
        return Spectrum(reach, 1, False, fastest)
    return Spectrum(least / denominator, order, True, fastest)


def quarter_turns(circuit: QuantumCircuit, parameters: Sequence[Any]) -> Array:
    """Return the shift of each parameter that takes its rotations a quarter turn further."""
    try:
        steps = as_rotations(circuit, parameters)
    except Unproved:
        steps = []
    fastest, total = np.zeros((2, len(parameters)))
    for step in steps:
        if isinstance(step, Rotation):
            for i, slope in step.slopes.items():
                gap = abs(slope) * _fastest_gate(step, ideal=True)
                fastest[i], total[i] = max(fastest[i], gap), total[i] + gap
    # Slow rotations that add up to a fast one are the pieces of one excitation.
    speed = np.where((fastest < 0.99) & (total <= 2.01), total, fastest)
    turns: Array = np.pi / 2 / np.where(speed > 0, speed, 1.0)
    return turns
