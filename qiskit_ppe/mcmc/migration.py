"""Reads the spending and the chain in checkpoints of the format versions 1 to 4."""

from __future__ import annotations

import json
import uuid

import numpy as np

from ..core.ledger import Account, Cost, Journal
from ..core.storage import Data, from_data, to_data
from .trace import unexplained_jumps

OLD_LIMITS = ("max_shots", "max_jobs", "maxfev")
"""Version 1 kept these in its identity."""

FIRST_TAG = "qiskit-ppe-migrated"
"""How the tag of a run begins that started in version 1, which had none."""


def upgrade_chain(data: Data, version: int) -> Data:
    """Return the facts that any run has, and the chain."""
    data = _from_version_1(data) if version == 1 else data
    snapshot, steps, identity = data["snapshot"], data["columns"], data["identity"]
    account = _all_spending(data)
    if version < 3:
        # These did not record the spending after each step, so only that of the steps is known.
        jobs = (np.arange(len(steps["shots"])) + 1).clip(max=int(account.spent.jobs))
        steps = steps | {"run_shots": steps["shots"].cumsum(), "run_jobs": jobs}
    tuning = dict(snapshot["tuning"])
    if version < 4:
        free = np.flatnonzero(np.less(*json.loads(identity["number of parameters or bounds"])))
        tuning["parabola"] = tuning.pop("bowl", None)
        tuning["correlation"] = tuning["correlation"][np.ix_(free, free)]
    return {
        "facts": {"identity": identity, "account": to_data(account), "circuit": data["circuit"]},
        "chain": {
            **{name: snapshot[name] for name in ("state", "position")},
            "trace": data["trace"],
            "steps": steps,
            "tuning": tuning,
            "population": snapshot["findings"] if "population" in identity else None,
            "earlier": data.get("earlier"),
        },
    }


def is_of_a_function(data: Data) -> bool:
    """Return whether an older checkpoint's energy has no digest."""
    return bool(data["identity"]["ansatz, operator or source of shots"] == "null")


def _all_spending(data: Data) -> Account:
    """Book the jobs since the snapshot as spent, since this release asks for others."""
    receipts: list[Data] = [{"answer": None, **r} for r in data["journal"].get("receipts", [])]
    journal = from_data(Journal, {**data["journal"], "receipts": receipts})
    account: Account = from_data(Account, data["snapshot"]["account"])
    calls = sum(each["shots"] for each in receipts) * is_of_a_function(data)
    account = account._replace(spent=account.spent.plus(Cost(evaluations=calls)))
    return account.with_jobs(journal.receipts, journal.in_flight)


def _from_version_1(data: Data) -> Data:
    """Return the data as version 2 holds it."""
    old, columns = data["driver"], dict(data["columns"])
    if len(columns["beta"]):
        columns.setdefault("energy_before", np.full(columns["energy"].shape, np.nan))
        x, accepted = columns["x"].swapaxes(0, 1), columns["accepted"].T
        columns["moved"] = unexplained_jumps(x, accepted, data["trace"]["kernel"]).T
    last = columns["x"][-1] if old["steps"] else old["x"]
    position = {
        **{name: old[name] for name in ("level", "block_start", "stopped", "assumed")},
        "blocks": [dict(zip(("beta", "steps", "warmup"), b, strict=True)) for b in old["blocks"]],
        "moved": np.flatnonzero((last != old["x"]).any(axis=1)).tolist(),
    }
    spent = Cost(*old["spent"]).plus(Cost(jobs=old["failed_jobs"]))
    entries = np.split(old["journal"], old["journal_ends"])[:-1]
    dropped = (*OLD_LIMITS, "kept_calls")
    return {
        "identity": {k: v for k, v in data["identity"].items() if k not in dropped},
        "snapshot": {
            "state": {name: old[name] for name in ("x", "carry", "setting")},
            "tuning": {**old["tuning"], "node_variance": old["tuning"]["ripple"]},
            "position": position,
            "account": {"spent": spent._asdict(), "tag": f"{FIRST_TAG}-{uuid.uuid4().hex[:8]}"},
        },
        "columns": columns,
        "trace": data["trace"],
        "circuit": None,
        "journal": {"receipts": [{"shots": int(entry[0])} for entry in entries]},
    }
