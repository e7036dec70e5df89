"""Plans each level of an anneal: its beta, its steps and its warm-up."""

from __future__ import annotations

import math

import numpy as np

from ..core.arrays import Array
from ..mcmc.schedule import WARMUP_SHARE, Block, split_level
from .anneal import Anneal
from .cooling import next_beta
from .pilot import warm_beta


def plan_level(anneal: Anneal, index: int) -> list[Block]:
    """Return the blocks of a level, from the latest tuning and the shots that are left."""
    driver, request, shares = anneal.driver, anneal.request, anneal.shares
    later = shares.closing.shots + shares.descent.shots
    later += shares.restart.shots if anneal.findings.restart is None else 0
    shots = shares.shots - anneal.ledger.shots - later
    count = int(shares.steps[index])
    if request.betas is not None:
        beta = float(request.betas[index])
        if request.steps is None:
            count = int(min(count, _affordable_steps(anneal, request.betas[index:], shots)))
    elif not driver.recorder.length:
        beta = _first_beta(anneal, int(shares.steps.sum()), shots)
    else:
        visited = driver.recorder.marks().beta
        beta = next_beta(
            index,
            shares.steps,
            first=visited[0],
            previous=visited[-1],
            size=anneal.size,
            shots=shots,
            cost=anneal.step_shots,
        )
    tunes = driver.kernel.tunes(anneal.source) or anneal.source.adapts
    warmup = min(math.ceil(WARMUP_SHARE * count), count - 1) if tunes else 0
    return split_level(beta, count, warmup, anneal.size)


def _affordable_steps(anneal: Anneal, betas: Array, shots: float) -> float:
    """Return the steps at each of ``betas`` that the shots pay for."""
    # A later level's price is still rough, so a few of them stand for the rest.
    sampled = betas[np.linspace(0, len(betas) - 1, min(len(betas), 8)).astype(int)]
    price = len(betas) * float(np.mean([anneal.step_shots(beta) for beta in sampled]))
    return max(1, 0.95 * shots / price)


def _first_beta(anneal: Anneal, steps: int, shots: float) -> float:
    """Return the beta that suits the start, or a hotter one if the shots cannot pay for that."""
    hot = 1 / anneal.pilot.energy_range
    beta = warm_beta(anneal.pilot, anneal.size) or hot
    while beta > hot and anneal.step_shots(beta) * steps > shots:
        beta /= 1.2
    while beta > 1e-3 * hot and anneal.step_shots(beta) * 10 > shots:
        beta /= 1.2
    return beta
