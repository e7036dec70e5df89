"""Connects a run to its checkpoint, and refuses the checkpoint of another problem."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace

import numpy as np
from scipy import stats

from ...core.arrays import Seed
from ...core.energy import Source
from ...core.ledger import Ledger
from ...core.storage import PathLike
from ...mcmc.checkpoint import Checkpoint
from ...mcmc.resume import identity_of
from ...mcmc.tuning import Tuning
from ..context import Context
from ..findings import Findings
from ..first_look import FirstLook
from .extension import lowered
from .migration import upgrade

_NOISY_POINTS, _NOISELESS_POINTS = 16, 3
"""The first look's points at which a function is evaluated again, outside the budget."""

_FALSE_ALARM = 1e-6
"""The chance of refusing the right function, if its noise is Gaussian."""


def resume(context: Context, path: PathLike, seed: Seed, *, has_start: bool) -> None:
    """Go on from the checkpoint at ``path`` if there is one, and keep it up to date."""
    driver, source = context.driver, context.source
    problem = source.provenance.identity()
    schedule = {n: getattr(context.request, n) for n in ("betas", "steps", "chains", "parallel")}
    identity = identity_of(driver, seed) | schedule | {"beta": context.request.hold_beta}
    checkpoint = Checkpoint(path, identity, eager=source.provenance.remote)
    if (saved := checkpoint.load(Findings, type(source.learner.learnt()), upgrade)) is not None:
        found: Findings = saved.snapshot.findings
        if name := lowered(context, found.limits):
            raise checkpoint.refusal(f"{name}, which may only grow")
        if problem is None and found.look is not None:
            _recognize(source, found.look, saved.snapshot.tuning, checkpoint)
        if has_start and not np.array_equal(found.origin.x, driver.state.x[0]):
            warnings.warn(f"Resuming {path}, which began at another x0.", stacklevel=4)
        if found.origin.reach is not None:
            driver.space = replace(driver.space, reach=found.origin.reach)
    driver.attach(checkpoint, saved)


def _recognize(source: Source, look: FirstLook, tuning: Tuning, checkpoint: Checkpoint) -> None:
    """Refuse a function that no longer gives what the stored first look saw."""
    count = min(_NOISY_POINTS if look.variance else _NOISELESS_POINTS, len(look.points) - 1)
    which = np.arange(1 - count, 1)
    values = source.fork(Ledger()).estimate(
        look.points[which], np.ones(count, dtype=int), 1, np.random.default_rng(0)
    )
    misfit = float(np.mean((values - look.energies[which]) ** 2))
    # The first look averaged at least two estimates of each point.
    variance, freedom = max(look.variance, tuning.variance), len(look.points) + tuning.repeats
    allowed = 1.5 * variance * stats.f.isf(_FALSE_ALARM, count, freedom)
    if misfit > allowed + (1e-6 * look.energy_range) ** 2:
        raise checkpoint.refusal("energy")
    if variance:
        warnings.warn(
            f"Resuming {checkpoint.path}. The function agrees with the checkpoint's, but its noise "
            f"would hide a change of up to about {math.sqrt(allowed):.2g}. If you have changed it, "
            "choose another path.",
            stacklevel=5,
        )
