"""Light cones: the gates and the qubits on which a term's outcome can depend."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from qiskit.circuit import Gate

from ..core.arrays import Array
from .rotations import Fixed, Rotation

Step = Rotation | Fixed
_DIAGONAL = {"z", "s", "sdg", "t", "tdg", "rz", "p", "u1", "cz", "cp", "crz", "rzz", "ccz", "cs"}
_FLIPPING = {"x", "sx", "sxdg", "rx", "rxx"}

_DEEPEST = 80
"""With more gates than this for each qubit, the cones are taken to hold everything."""


class Cone(NamedTuple):
    """The indices of the steps, in order, and a bit mask of the qubits."""

    steps: tuple[int, ...]
    qubits: int


def bits(mask: int) -> Iterator[int]:
    """Yield the indices of the set bits."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def as_mask(row: Array, qubits: Sequence[int] | None = None) -> int:
    """Return a row of booleans as a bit mask, with entry ``i`` at bit ``qubits[i]``."""
    return sum(1 << (i if qubits is None else qubits[i]) for i in row.nonzero()[0].tolist())


def separated(steps: Sequence[Step]) -> list[Step]:
    """Return the steps with each sum of Z strings, such as QAOA's cost, taken apart."""
    parts: list[Step] = []
    for step in steps:
        if isinstance(step, Rotation) and not step.flips:
            pairs = zip(step.masks, step.weights, strict=True)
            parts += [replace(step, masks=(mask,), weights=(weight,)) for mask, weight in pairs]
        else:
            parts.append(step)
    return parts


def _letters(step: Step) -> tuple[int, int]:
    """Return masks of the qubits on which the step's generator may hold X or Y, and Z or Y."""
    if isinstance(step, Rotation):
        zs = 0
        for mask in step.masks:
            zs |= mask
        return step.flips, zs
    acts, name = sum(1 << qubit for qubit in step.qubits), step.operation.name
    if name == "cx":
        return 1 << step.qubits[1], 1 << step.qubits[0]
    return (0 if name in _DIAGONAL else acts), (0 if name in _FLIPPING else acts)


def backward_cones(
    steps: Sequence[Step], terms: Sequence[tuple[int, int]], *, ideal: bool
) -> list[Cone] | None:
    """Return each term's cone, or ``None`` if the circuit is too deep or has classical control.

    Args:
        steps: The circuit, from :func:`separated`.
        terms: For each, masks of the qubits on which it has X or Y, and Z or Y.
        ideal: Whether a gate that commutes with a term may be passed over. A noisy one may not.
    """
    if any(
        isinstance(step, Fixed)
        and not isinstance(step.operation, Gate)
        and step.operation.name not in ("measure", "delay", "reset")
        for step in steps
    ):
        return None
    letters = [_letters(step) for step in steps]
    last: dict[int, int] = {}
    before = []
    for i, (xs, zs) in enumerate(letters):
        before.append({qubit: last.get(qubit, -1) for qubit in bits(xs | zs)})
        last.update(dict.fromkeys(before[-1], i))
    if len(steps) > _DEEPEST * max(len(last), 1):
        return None

    def cone(x: int, z: int) -> Cone:
        inside, seen = [], {last.get(qubit, -1) for qubit in bits(x | z)} | {-1}
        heapq.heapify(waiting := [-i for i in seen])
        while (i := -heapq.heappop(waiting)) >= 0:
            xs, zs = letters[i]
            if not ideal or xs & z or zs & x:
                inside.append(i)
                x, z = x | xs, z | zs
            for qubit, earlier in before[i].items():
                if (x | z) >> qubit & 1 and earlier not in seen:
                    seen.add(earlier)
                    heapq.heappush(waiting, -earlier)
        return Cone(tuple(reversed(inside)), x | z)

    return [cone(x, z) for x, z in terms]


def disjoint_classes(masks: Sequence[int]) -> list[list[int]]:
    """Sort the indices of masks into a few classes, within which no two masks share a bit."""
    classes: list[list[int]] = []
    taken: list[int] = []
    for i, mask in enumerate(masks):
        place = next((k for k, used in enumerate(taken) if not used & mask), len(taken))
        if place == len(taken):
            classes.append([])
            taken.append(0)
        classes[place].append(i)
        taken[place] |= mask
    return classes
