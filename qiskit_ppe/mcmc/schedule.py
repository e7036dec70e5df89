"""Splits the steps at one beta into blocks, between which a kernel may be tuned."""

from __future__ import annotations

import math
from typing import NamedTuple

WARMUP_SHARE = 0.2


class Block(NamedTuple):
    """Steps with one frozen kernel, of which the first ``warmup`` are not samples."""

    beta: float
    steps: int
    warmup: int


def split_level(beta: float, steps: int, warmup: int, size: int) -> list[Block]:
    """Split a level's warm-up into growing blocks. The last tuning falls before its end."""
    blocks, length = [], max(10, 2 * size)
    while warmup >= 1.5 * length:
        blocks.append(Block(beta, length, length))
        steps, warmup, length = steps - length, warmup - length, math.ceil(1.15 * length)
    return [*blocks, Block(beta, steps, warmup)]


class Position(NamedTuple):
    """Where a run is in its schedule.

    Attributes:
        level: The number of levels begun.
        blocks: The blocks of the present level that are not finished.
        block_start: The step at which the first of them began, if it has.
        stopped: Empty while the chains may go on; then ``"budget"`` or ``"callback"``.
        assumed: Whether any step so far was not exact.
        moved: The chains that have been put at another point since the last step.
        kernel: The name of the kernel of the latest block.
    """

    level: int = 0
    blocks: tuple[Block, ...] = ()
    block_start: int | None = None
    stopped: str = ""
    assumed: bool = False
    moved: tuple[int, ...] = ()
    kernel: str = ""
