"""Finds a source of shots by the name that the command line was given."""

from __future__ import annotations

from typing import Any

from qiskit_aer.primitives import SamplerV2 as AerSampler

from ..core.extras import require


def named_sampler(name: str | None) -> Any:
    """Return the sampler for ``"aer"``, a fake backend or a device; ``None`` for no name."""
    if name is None or name == "aer":
        return name and AerSampler()
    runtime = require("qiskit_ibm_runtime", "ibm")
    key = name.lower().replace("_", "").removesuffix("v2")
    if not key.startswith("fake"):
        return runtime.SamplerV2(runtime.QiskitRuntimeService().backend(name))
    for title, kind in vars(require("qiskit_ibm_runtime.fake_provider", "ibm")).items():
        if title.lower().removesuffix("v2") == key and hasattr(kind, "backend_name"):
            return runtime.SamplerV2(kind())
    raise ValueError(f"There is no fake backend {name!r}. Try fake_manila or fake_lagos.")
