"""Finds a source of shots by the name that the command line was given."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from typing import Any

from qiskit_aer.primitives import SamplerV2 as AerSampler

from ...core.extras import require

MODES = ("job", "batch", "session")


def named_backend(name: str | None, mode: str = "job") -> AbstractContextManager[Any]:
    """Return what ``PauliEnergy`` takes for ``"aer"``, a fake backend, a device or no name.

    A batch or a session closes when the context ends.
    """
    if name is None or name == "aer":
        if mode != "job":
            raise ValueError(f"--mode {mode} needs a device or a fake backend as --backend.")
        return nullcontext(name and AerSampler())
    runtime = require("qiskit_ibm_runtime", "ibm")
    key = name.lower().replace("_", "").removesuffix("v2")
    backend = (
        _fake(key, name) if key.startswith("fake") else runtime.QiskitRuntimeService().backend(name)
    )
    opened: AbstractContextManager[Any] = {
        "job": nullcontext,
        "batch": runtime.Batch,
        "session": runtime.Session,
    }[mode](backend)
    return opened


def _fake(key: str, name: str) -> Any:
    for title, kind in vars(require("qiskit_ibm_runtime.fake_provider", "ibm")).items():
        if title.lower().removesuffix("v2") == key and hasattr(kind, "backend_name"):
            return kind()
    raise ValueError(f"There is no fake backend {name!r}. Try fake_manila or fake_lagos.")
