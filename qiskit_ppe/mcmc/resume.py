"""Connects chains to their checkpoint."""

from __future__ import annotations

import warnings

import numpy as np

from ..core.arrays import Seed
from ..core.storage import PathLike
from .checkpoint import Checkpoint
from .driver import Driver


def identity_of(driver: Driver, seed: Seed) -> dict[str, object]:
    """Return what has to be the same for a checkpoint to resume, by its name in an error."""
    noise = driver.source.provenance.noise_identity()
    return {
        "ansatz, operator or source of shots": driver.source.provenance.identity(),
        "noise model or the primitive's options": noise.model,
        "extrapolation to zero noise": noise.extrapolation,
        "use of light cones": driver.source.structure.locality is not None,
        "kernel": [type(driver.kernel).__name__, vars(driver.kernel)],
        "number of parameters or bounds": list(driver.space.box),
        "seed": int(seed) if isinstance(seed, int | np.integer) else None,
    }


def resume(driver: Driver, path: PathLike, identity: dict[str, object]) -> None:
    """Go on from the checkpoint at ``path`` if there is one, and keep it up to date."""
    source = driver.source
    file = Checkpoint(path, identity, eager=source.provenance.remote)
    saved = file.load(learnt=type(source.learner.learnt()), findings=bool)
    if saved is not None and source.provenance.identity() is None:
        words = f"Resuming {path}, which cannot tell if the energy has changed."
        warnings.warn(words, stacklevel=3)
    driver.attach(file, saved)
