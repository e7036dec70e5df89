"""Joins the Z rotations that share a parameter, as those of a QAOA layer do, into one rotation."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from ...circuit.rotations import Fixed, Rotation

Step = Rotation | Fixed


def join_phases(steps: Sequence[Step]) -> Sequence[Step]:
    """Return steps with the same effect, and fewer of them if that is possible.

    The steps are sorted into layers. The odd layers hold only Z rotations, which commute.
    """
    layers: dict[int, dict[int, Step]] = defaultdict(dict)
    depths: dict[int, int] = defaultdict(int)
    for index, step in enumerate(steps):
        qubits, parameter = _qubits(step), _parameter_of_phase(step)
        depth = max((depths[qubit] for qubit in qubits), default=0)
        depth += depth % 2 != (parameter is not None)
        depths.update(dict.fromkeys(qubits, depth))
        key, layer = index if parameter is None else parameter, layers[depth]
        layer[key] = _product(layer[key], step) if key in layer else step
    joined = [step for depth in sorted(layers) for step in layers[depth].values()]
    # The new order may spread the state sooner, which is slower, so it needs a gain.
    return joined if len(joined) < len(steps) else steps


def _qubits(step: Step) -> Sequence[int]:
    if isinstance(step, Fixed):
        return step.qubits
    masks = (step.flips, *step.masks)
    return [i for i in range(max(masks).bit_length()) if any(mask >> i & 1 for mask in masks)]


def _parameter_of_phase(step: Step) -> int | None:
    """Return the parameter of a Z rotation whose angle is a multiple of it, and else ``None``."""
    if isinstance(step, Fixed) or step.flips or step.constant or len(step.slopes) != 1:
        return None
    return next(iter(step.slopes))


def _product(first: Step, second: Step) -> Rotation:
    assert isinstance(first, Rotation) and isinstance(second, Rotation)
    ratio = sum(second.slopes.values()) / sum(first.slopes.values())
    weights = first.weights + tuple(ratio * weight for weight in second.weights)
    return replace(first, masks=first.masks + second.masks, weights=weights)
