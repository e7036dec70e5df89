"""Reads the checkpoints of older format versions.

The trace, the spending and the best point are kept. An unfinished run is then planned anew with
what is left of its budget, as an extension is.
"""

from __future__ import annotations

import json
import math
import uuid

import numpy as np

from ...core.storage import Data, PathLike, as_path, read
from ...mcmc.checkpoint import without_receipts
from ...mcmc.kernels.base import Kernel
from ...mcmc.kernels.product import PoissonProduct
from ...mcmc.trace import CHECKPOINT_VERSION, unexplained_jumps
from ..findings import Final
from ..first_look import FirstLook

_POINTS = ("final", "check", "polish", "descent", "choice", "regroup", "restart")
"""The stages of older versions that chose a point, the latest first."""

_RENAMED = {"Fourier search": "search", "blind descent": "descent", "quasi-Newton": "descent"}
"""The stages of version 3 that are now methods of another stage."""

_LIMITS = ("max_shots", "max_jobs", "maxfev")
_TAG = "qiskit-ppe-migrated"
"""How the tag of a migrated run begins."""

_LEAST_FINAL = 8
"""The evaluations of an interrupted last measurement that are enough for a result."""


def upgrade(data: Data, version: int) -> Data:
    """Return older data with the findings of the present version."""
    if version == 3:
        return _from_version_3(data)
    return _from_version_2(_from_version_1(data) if version == 1 else data)


def _from_version_3(data: Data) -> Data:
    """Rename the stages, and drop the plan. A route is then chosen for what is left."""
    findings = dict(data["snapshot"]["findings"])
    plan = findings.pop("plan") or {}
    stages = [each["stage"] for each in plan.get("allowances", ())]
    due = [stage for stage in stages if stage not in findings["done"]]
    done = [_RENAMED.get(stage, stage) for stage in findings["done"]]
    if due[:1] not in ([], ["anneal"]):
        done.append("anneal")
    if {"search", "ranking", "descent"} & {*done} or due[:1] in (["descent"], ["blind descent"]):
        done += ["search", "ranking"]
    if due == ["measure"]:
        done.append("hold")
    best = {name: value for name, value in findings["best"].items() if name != "coupled"}
    findings |= {"best": best, "done": done, "most_steps": plan.get("steps") or None}
    data = {**data, "snapshot": {**data["snapshot"], "findings": findings}}
    # The last measurement asks for the same point, so its answers still serve.
    return data if due == ["measure"] else without_receipts(data)


def _from_version_2(data: Data) -> Data:
    snapshot = data["snapshot"]
    old, position = snapshot["findings"], snapshot["position"]
    automatic = data["identity"]["betas"] == data["identity"]["steps"] == "null"
    best = next((old[name] for name in _POINTS if old.get(name)), old["origin"])
    findings = {"origin": old["origin"], "limits": old["limits"], "best": {"x": best["x"]}}
    findings |= {"look": old.get("pilot") and _look(old["pilot"]), "done": _done(old, automatic)}
    findings["extended"] = automatic and bool(old.get("choice"))
    final = old.get("final") or _interrupted_final(data, old)
    if measured := final if final and final["fresh"] else old.get("earlier"):
        fun, stderr = measured["fun"], measured["stderr"]
        raw = [measured.get(name, math.nan) for name in ("raw", "raw_stderr")]
        raw = [fun, stderr] if math.isnan(raw[0]) else raw
        values = (measured["x"], fun, stderr, *raw, measured.get("message", ""))
        findings["final"] = dict(zip(Final._fields, values, strict=False))
    if final:
        findings["done"] = [*findings["done"], "descent", "measure"]
    if automatic and snapshot["steps"]:
        position = {**position, "blocks": [], "block_start": None}
    return {**data, "snapshot": {**snapshot, "findings": findings, "position": position}}


def _look(pilot: Data) -> Data:
    look = {name: value for name, value in pilot.items() if name in FirstLook._fields}
    hints = pilot["hints"]
    return {
        "point_error": 0.0,
        "good_start": hints["warm"],
        "frozen": hints.get("frozen", False),
    } | look


def _done(old: Data, automatic: bool) -> list[str]:
    done = ["first look"] * bool(old.get("pilot"))
    if automatic:
        return done + ["anneal"] * bool(old.get("steps") or old.get("hot_steps"))
    return done + ["anneal", "fit"] * bool(old.get("choice"))


def _interrupted_final(data: Data, old: Data) -> Data | None:
    """Return a function's last measurement from the values that were paid for, if enough were."""
    is_function = data["identity"]["ansatz, operator or source of shots"] == "null"
    values, measuring = data["answers"], old.get("check" if "steps" in old else "descent")
    if not (is_function and measuring and len(values) >= _LEAST_FINAL):
        return None
    stderr = float(values.std(ddof=1)) / math.sqrt(len(values))
    return {"x": measuring["x"], "fun": float(values.mean()), "stderr": stderr, "fresh": True}


def _from_version_1(data: Data) -> Data:
    """Return the data as version 2 holds it, but for the names of the stages."""
    old = data["driver"]
    journal = np.split(old["journal"], old["journal_ends"])[:-1]
    findings = {**old["notes"], "steps": old["steps"]}
    findings["origin"] = findings.get("start", {"x": old["x"][0], "reach": None})
    if pilot := findings.get("pilot"):
        hints = {"warm": pilot["hints"][1]}
        findings["pilot"] = {**pilot, "energy_range": pilot["relief"], "hints": hints}
    columns = _columns(data["columns"], data["trace"]["kernel"])
    tuning = dict(old["tuning"])
    tuning["node_variance"] = tuning.pop("ripple")
    findings["limits"] = {name: json.loads(data["identity"][name]) for name in _LIMITS}
    spent = np.add(old["spent"], [0, old["failed_jobs"], 0]).tolist()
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
        "journal": {"receipts": [{"shots": int(entry[0]), "job_id": ""} for entry in journal]},
        "answers": np.concatenate([np.empty(0), *(entry[1:] for entry in journal)]),
    }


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
