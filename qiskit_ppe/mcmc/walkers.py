"""Many walkers that share each job, and go on until they are worth enough samples.

One chain needs several sweeps for a sample, and each step is a job. Walkers are independent chains
that are recorded end to end, as parts of the user's chains.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..core.limits import most_steps
from .diagnostics import Mixing
from .driver import Driver
from .kernels.base import Kernel
from .schedule import WARMUP_SHARE, Block

SWEEPS = 20
"""In so many sweeps a walker forgets its start, and gives two or three samples."""

_FEW_WALKERS, _USUAL_REQUESTS, _LEAST_STEPS = 24, 480, 120
"""So many walkers give a steady error bar. Fewer and longer ones waste less on their burn-in, so
more are taken only to keep to so many requests. A shorter one misses a warm basin's tails."""

_MARGIN = 1.7
"""The samples are planned for with this factor, since their number is an estimate."""

LONGEST = 10
"""Walkers that have not mixed in so many times their planned steps are given up on."""


class Layout(NamedTuple):
    """The walkers of each chain, and the steps of each walker."""

    walkers: int
    steps: int

    @property
    def total(self) -> int:
        """The steps that they add to each chain."""
        return self.walkers * self.steps


def steps_for(samples: float, steps_per_sample: float, chains: int) -> float:
    """Return the steps of each chain that so many effective samples take, with the burn-in."""
    return _MARGIN * samples * steps_per_sample / (1 - WARMUP_SHARE) / chains


def lay_out(total: float, size: int, chains: int, per_request: float, most: float) -> Layout:
    """Divide each chain's steps among walkers.

    Args:
        total: Those steps.
        size: The number of free parameters.
        chains: The number of chains.
        per_request: The steps of a walker that one request serves.
        most: The most steps of a walker.
    """
    steps = total
    if math.isfinite(per_request):
        steps = min(total * chains / _FEW_WALKERS, _USUAL_REQUESTS * per_request)
    steps = int(min(max(steps, SWEEPS * size, _LEAST_STEPS), most))
    return Layout(max(round(total / max(steps, 1)), 1), steps)


def walk(
    driver: Driver,
    kernel: Kernel,
    blocks: list[Block],
    level: int,
    samples: int,
    longest: float = LONGEST,
) -> None:
    """Take a level's steps, or up to ``longest`` times as many until there are so many samples."""
    planned = sum(block.steps for block in blocks)

    def more() -> int:
        mixing = mixing_of(driver)
        steps = driver.recorder.length - (driver.position.block_start or 0)
        driver.audience.tell(f"{np.nan_to_num(mixing.samples):.0f} of {samples} samples")
        growth = 1.1 * samples / mixing.samples - 1 if mixing.samples > 0 else 1 / 2
        room = int(min(longest * planned, most_steps(*driver.state.x.shape))) - steps
        wanted = math.ceil(min(growth, 1) * steps)
        return 0 if mixing.samples >= samples else max(min(wanted, room), 0)

    driver.run(lambda _: blocks, level + 1, kernel, more if samples and longest > 1 else None)


def mixing_of(driver: Driver) -> Mixing:
    """Judge the samples of the latest level."""
    trace = driver.trace()
    if not len(trace.beta) or trace.warmup[trace.beta == trace.beta[-1]].all():
        return Mixing()
    return trace.at(np.inf)._mixing()
