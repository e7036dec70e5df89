"""Reads what the optimizer had found, in checkpoints of the format versions 1 to 4."""

from __future__ import annotations

import json
import math

import numpy as np

from ...core.storage import Data, from_data
from ...descent.estimate import Estimate
from ...mcmc.migration import OLD_LIMITS, is_of_a_function, upgrade_chain

_POINTS = ("final", "check", "polish", "descent", "choice", "regroup", "restart")
"""The stages of versions 1 and 2 that chose a point, the latest first."""

_DESCENTS = {"descent", "blind descent", "quasi-Newton"}
_SEARCHES = {"search", "Fourier search", "ranking"}
"""What versions 3 and 4 called these stages."""

_LEAST_FINAL = 8
"""The calls of an interrupted last measurement that are worth keeping."""


def upgrade(data: Data, version: int) -> Data:
    """Return the facts and the chain of an older checkpoint."""
    new = upgrade_chain(data, version)
    if "beta, steps or chains" in data["identity"] or "population" in data["identity"]:
        return new
    search = _from_stages(data, version) if version < 3 else _from_findings(data["snapshot"])
    if search["progress"] == "point chosen" and is_of_a_function(data):
        search["measurement"] = _interrupted_final(data, search) or search["measurement"]
    if look := search["first_look"]:
        search["first_look"] = {"point_error": 0.0, **look.get("hints", {}), **look}
    new["facts"]["search"] = search
    return new


def _from_findings(snapshot: Data) -> Data:
    """Read version 3 or 4."""
    old = snapshot["findings"]
    done = set(old["done"])
    milestones = {
        "finished": "measure" in done,
        "point chosen": done & _DESCENTS,
        "basin found": old["extended"] or done & _SEARCHES,
        "started": True,
    }
    return {
        "limits": old["limits"],
        "start": old["origin"],
        "best": old["best"]["x"],
        "progress": next(name for name, is_past in milestones.items() if is_past),
        "first_look": old["look"],
        "excess": from_data(Estimate, old["best"]).median_excess,
        "ending": "unresolved" if old["unresolved"] else None,
        "measurement": old["final"],
        "history": old["rounds"],
        "hold_from": old["anneal_steps"],
        "held_shots": old.get("held_shots", 0),
    }


def _from_stages(data: Data, version: int) -> Data:
    """Read version 1 or 2."""
    if version == 1:
        old = dict(data["driver"]["notes"])
        old["origin"] = old.get("start", {"x": data["driver"]["x"][0], "reach": None})
        old["limits"] = {name: json.loads(data["identity"][name]) for name in OLD_LIMITS}
        old["pilot"] = old.get("pilot") and {**old["pilot"], "hints": {}}
    else:
        old = data["snapshot"]["findings"]
    final = old.get("final")
    milestones = {
        "finished": final,
        "point chosen": old.get("check" if version == 1 else "descent"),
        "basin found": old.get("choice"),
        "started": True,
    }
    if measured := final if final and final["fresh"] else old.get("earlier"):
        unmitigated = math.isnan(measured.get("raw", math.nan))
        measured |= (
            {"raw": measured["fun"], "raw_stderr": measured["stderr"]} if unmitigated else {}
        )
    return {
        "limits": old["limits"],
        "start": old["origin"],
        "best": next((old[name] for name in _POINTS if old.get(name)), old["origin"])["x"],
        "progress": next(name for name, is_past in milestones.items() if is_past),
        "first_look": old.get("pilot"),
        "measurement": measured,
    }


def _interrupted_final(data: Data, search: Data) -> Data | None:
    """Return a function's last measurement from the values that were paid for, if enough were."""
    if "driver" in data:
        journal, ends = data["driver"]["journal"], data["driver"]["journal_ends"]
        # Each entry of version 1 begins with its shots.
        values = np.delete(journal, np.append(0, ends)[:-1].astype(int))
    else:
        values = data["answers"]
    if len(values) < _LEAST_FINAL:
        return None
    fun, variance = float(values.mean()), float(values.var(ddof=1))
    stderr = math.sqrt(variance / len(values))
    measured = {"fun": fun, "stderr": stderr, "raw": fun, "raw_stderr": stderr}
    return {"x": search["best"], "variance": variance, **measured}
