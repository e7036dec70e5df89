"""Turns a checkpoint of format version 1 into the present format."""

from __future__ import annotations

import json
import math
import uuid

import numpy as np

from ...core.storage import Data, PathLike, as_path, read
from ...mcmc.kernels.base import Kernel
from ...mcmc.kernels.product import PoissonProduct
from ...mcmc.trace import CHECKPOINT_VERSION, unexplained_jumps

_STAGES = {"regroup": "restart", "choice": "choice", "polish": "descent", "check": "descent"}
"""The stages that chose a point, by their names in version 1 and now."""

_LIMITS = ("max_shots", "max_jobs", "maxfev")
_TAG = "qiskit-ppe-migrated"
"""How the tag of a migrated run begins."""

_LEAST_FINAL = 8
"""The evaluations of an interrupted last measurement that are enough for a result."""


def upgrade(data: Data) -> Data:
    """Return the data of a version 1 checkpoint as the present version holds it."""
    old = data["driver"]
    journal = np.split(old["journal"], old["journal_ends"])[:-1]
    # This release asks other questions, so the answers since the last step cannot be replayed.
    shots = sum(int(entry[0]) for entry in journal)
    is_plain = data["identity"]["ansatz, operator or source of shots"] == "null"
    findings = _findings(old)
    if is_plain and "check" in old["notes"] and "final" not in findings and shots >= _LEAST_FINAL:
        values = np.concatenate([entry[1:] for entry in journal])
        stderr = float(values.std(ddof=1)) / math.sqrt(len(values))
        findings["final"] = {
            **findings["descent"],
            "fun": values.mean(),
            "stderr": stderr,
            "fresh": True,
        }
    columns = _columns(data["columns"], data["trace"]["kernel"])
    tuning = dict(old["tuning"])
    tuning["node_variance"] = tuning.pop("ripple")
    findings["limits"] = {name: json.loads(data["identity"][name]) for name in _LIMITS}
    lost = [shots, len(journal) + old["failed_jobs"], shots * is_plain]
    spent = np.add(old["spent"], lost).tolist()
    snapshot = {
        "rng": old["rng"],
        "state": {name: old[name] for name in ("x", "carry", "setting")},
        "tuning": tuning,
        "position": _position(old, columns),
        "learnt": old["source"] or None,
        "findings": findings,
        "steps": old["steps"],
        "account": {
            "spent": {"shots": spent[0], "jobs": spent[1], "evaluations": spent[2]},
            "tag": f"{_TAG}-{uuid.uuid4().hex[:8]}",
        },
    }
    return {
        **data,
        "identity": {
            k: v for k, v in data["identity"].items() if k not in (*_LIMITS, "kept_calls")
        },
        "snapshot": snapshot,
        "columns": columns,
        "circuit": None,
        "journal": {},
        "answers": np.empty(0),
        "answer_lengths": np.empty(0, dtype=int),
    }


def _findings(old: Data) -> Data:
    notes = old["notes"]
    findings = {"origin": notes.get("start", {"x": old["x"][0], "reach": None})}
    if pilot := dict(notes.get("pilot", {})):
        pilot["energy_range"] = pilot.pop("relief")
        pilot["hints"] = dict(
            zip(("step_shots", "warm", "noise_ratio"), pilot["hints"], strict=True)
        )
        findings["pilot"] = pilot
    findings |= {new: notes[name] for name, new in _STAGES.items() if notes.get(name)}
    if "final" in notes:
        findings["final"] = notes["final"]
    if "choice" in notes:
        findings |= {"hot_steps": old["steps"], "cold_steps": old["steps"]}
        findings.setdefault("restart", notes["choice"])
    if "final" in notes and "choice" in notes:
        findings.setdefault("descent", notes["choice"])
    return findings


def _position(old: Data, columns: Data) -> Data:
    last = columns["x"][-1] if old["steps"] else old["x"]
    return {
        **{name: old[name] for name in ("level", "block_start", "stopped", "assumed")},
        "blocks": [dict(zip(("beta", "steps", "warmup"), b, strict=True)) for b in old["blocks"]],
        "moved": np.flatnonzero((last != old["x"]).any(axis=1)).tolist(),
    }


def _columns(old: Data, kernel: str) -> Data:
    columns = dict(old)
    if len(old["beta"]):
        columns.setdefault("energy_before", np.full(old["energy"].shape, np.nan))
        columns["moved"] = unexplained_jumps(old["x"].swapaxes(0, 1), old["accepted"].T, kernel).T
    return columns


def stored_kernel(path: PathLike | None) -> Kernel | None:
    """Return the product if a version 1 checkpoint ran on it, as all with real weights did."""
    if path is None or not as_path(path).exists():
        return None
    _, version, data = read(path, {"checkpoint": CHECKPOINT_VERSION})
    tag = data.get("snapshot", {}).get("account", {}).get("tag", "")
    was_first = version == 1 or tag.startswith(_TAG)
    name = json.loads(data.get("identity", {}).get("kernel", "[null]"))[0]
    return PoissonProduct() if was_first and name == "PoissonProduct" else None
