"""Tells one primitive's noise from another's, for a checkpoint."""

from __future__ import annotations

import hashlib
import json
from typing import Any

import numpy as np

from ...core.parts import ANY_NOISE
from .adapter import Adapter

_RUNTIME_OPTIONS = (
    "resilience_level",
    "resilience.measure_mitigation",
    "resilience.zne_mitigation",
    "resilience.pec_mitigation",
    "twirling.enable_gates",
    "twirling.enable_measure",
    "dynamical_decoupling.enable",
)
"""The runtime's options that change the mean of an estimate."""

_EXTRAPOLATION = ("extrapolator", "noise_factors", "amplifier")


def noise_digest(adapter: Adapter) -> str:
    """Return text that is equal for equal noise, in any process.

    A device's calibration is left out, because it changes every day.
    """
    if adapter.vendor:
        return ANY_NOISE
    parts: list[Any] = [
        sorted(_text({**error, "id": None}) for error in model.to_dict()["errors"])
        for model in adapter.noise_models
    ]
    parts += [repr(errors.to_sparse_list()) for _, errors in adapter.layer_noise]
    if adapter.is_runtime:
        parts += [_option(adapter.core.options, path) for path in _RUNTIME_OPTIONS]
    if not adapter.remote and not adapter.noise_models and adapter.backend is not None:
        # A fake backend makes its noise from its target.
        target = adapter.backend.target
        parts += sorted(
            (name, qubits, properties.error)
            for name in target
            for qubits, properties in target[name].items()
            if properties is not None and properties.error
        )
    return hashlib.sha256(_text(parts).encode()).hexdigest()


def extrapolation_digest(adapter: Adapter) -> str | None:
    """Return how the runtime's Estimator extrapolates to zero noise, if it can."""
    zne = _option(adapter.core, "options.resilience.zne") if adapter.is_runtime else None
    return None if zne is None else repr([_option(zne, name) for name in _EXTRAPOLATION])


def _option(options: Any, path: str) -> Any:
    for name in path.split("."):
        options = getattr(options, name, None)
    return options


def _text(value: Any) -> str:
    def plain(part: Any) -> Any:
        return (np.round(np.asarray(part, dtype=complex), 12) + 0).tobytes().hex()

    return json.dumps(value, default=plain, sort_keys=True)
