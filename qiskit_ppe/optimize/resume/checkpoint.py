"""Connects a run to its checkpoint, and refuses the checkpoint of another problem."""

from __future__ import annotations

import json
import math
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats

from ...core.arrays import Seed
from ...core.energy import Source
from ...core.ledger import Ledger
from ...core.storage import Data, PathLike, as_path, read
from ...mcmc.checkpoint import Checkpoint
from ...mcmc.kernels.base import Kernel
from ...mcmc.kernels.product import PoissonProduct
from ...mcmc.migration import FIRST_TAG
from ...mcmc.resume import identity_of
from ...mcmc.trace import CHECKPOINT_VERSION
from ...mcmc.tuning import Tuning
from ..context import Context
from ..findings import Findings
from ..first_look import Glance
from .extension import lowered
from .facts import Search, facts_of, findings_from
from .migration import upgrade

_NOISY_POINTS, _NOISELESS_POINTS = 16, 3
"""The first look's points at which a function is evaluated again, outside the budget."""

_FALSE_ALARM = 1e-6
"""The chance of refusing the right function, if its noise is Gaussian."""


def resume(
    context: Context, path: PathLike, seed: Seed, *, has_start: bool, study: Data | None = None
) -> None:
    """Go on from the checkpoint at ``path`` if there is one, and keep it up to date."""
    driver, source = context.driver, context.source
    problem = source.provenance.identity()
    schedule = {n: getattr(context.request, n) for n in ("betas", "steps", "chains", "parallel")}
    identity = identity_of(driver, seed) | schedule | {"beta": context.request.hold_beta}
    identity |= {"number of levels": study["levels"]} if study else {}
    checkpoint = Checkpoint(path, identity, eager=source.provenance.remote, study=study)
    learnt = type(source.learner.learnt())
    saved = checkpoint.load(learnt=learnt, findings=Findings, search=Search, upgrade=upgrade)
    if saved is not None:
        found: Search = saved.facts.search
        if name := lowered(context, found.limits):
            raise checkpoint.refusal(f"{name}, which may only grow")
        if problem is None and found.first_look is not None:
            _recognize(source, found.first_look, saved.chain.tuning, checkpoint)
        if has_start and not np.array_equal(found.start.x, driver.state.x[0]):
            warnings.warn(f"Resuming {path}, which began at another x0.", stacklevel=4)
        if found.start.reach is not None:
            driver.space = replace(driver.space, reach=found.start.reach)
        driver.findings = findings_from(context, found)
    driver.attach(checkpoint, saved, partial(facts_of, context))
    if saved is not None and saved.scratch is None and found.hold_from is not None:
        driver.join_walkers(quietly=True)


def stored_choices(path: PathLike | None) -> tuple[int | None, Kernel | None]:
    """Return the seed that a checkpoint's run drew, and its kernel if that is no default now.

    Version 1 took the product for real weights.
    """
    if path is None or not as_path(path).exists():
        return None, None
    _, version, data = read(path, {"checkpoint": CHECKPOINT_VERSION}, arrays=False)
    facts = data.get("facts") or {**data.get("snapshot", {}), **data}
    was_first = version == 1 or facts.get("account", {}).get("tag", "").startswith(FIRST_TAG)
    name = json.loads(facts.get("identity", {}).get("kernel", "[null]"))[0]
    kernel = PoissonProduct() if was_first and name == "PoissonProduct" else None
    return (facts.get("search") or {}).get("seed"), kernel


def _recognize(source: Source, look: Glance, tuning: Tuning, checkpoint: Checkpoint) -> None:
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
    if misfit > allowed + (1e-6 * look.energies.std()) ** 2:
        raise checkpoint.refusal("energy")
    if variance:
        warnings.warn(
            f"Resuming {checkpoint.path}. The function agrees with the checkpoint's, but its noise "
            f"would hide a change of up to about {math.sqrt(allowed):.2g}. If you have changed it, "
            "choose another path.",
            stacklevel=5,
        )
