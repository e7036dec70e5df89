"""The file from which an interrupted run goes on."""

from __future__ import annotations

import json
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..core import storage
from ..core.arrays import Array
from ..core.ledger import Account, Cost, Journal
from ..core.parts import ANY_NOISE
from .kernels.base import State
from .schedule import Block
from .trace import CHECKPOINT_VERSION, Trace
from .tuning import Tuning

_LEAST_INTERVAL = 0.2


class NotStored(OSError):
    """A paid run has stopped before its next job, since its checkpoint cannot be written."""


class Position(NamedTuple):
    """Where a run is in its schedule.

    Attributes:
        level: The number of levels begun.
        blocks: The blocks of the present level that are not finished.
        block_start: The step at which the first of them began, if it has.
        stopped: Empty while the chains may go on; then ``"budget"`` or ``"callback"``.
        assumed: Whether any step so far was not exact.
        moved: The chains that have been put at another point since the last step.
        kernel: The name of the kernel of the latest block.
    """

    level: int = 0
    blocks: tuple[Block, ...] = ()
    block_start: int | None = None
    stopped: str = ""
    assumed: bool = False
    moved: tuple[int, ...] = ()
    kernel: str = ""


class Snapshot(NamedTuple):
    """A run between two steps or stages.

    Attributes:
        rng: The state of the generator.
        learnt: What the source has learnt.
        findings: The results of the stages that are done.
        steps: The steps taken.
    """

    rng: Any
    state: State
    tuning: Tuning
    position: Position
    learnt: Any
    findings: Any
    steps: int
    account: Account


class Saved(NamedTuple):
    """All that a checkpoint holds.

    Attributes:
        journal: The jobs since the snapshot.
        circuit: The transpiled circuit, as the bytes of a QPY file, if the run is on a device.
        columns: What each step reported, by the name of the field.
        earlier: While walkers run, ``columns`` are theirs, and these are the chains' earlier ones.
    """

    snapshot: Snapshot
    journal: Journal
    circuit: Array | None
    columns: dict[str, Array]
    trace: Trace
    earlier: dict[str, Array] | None = None


class Checkpoint:
    """Reads and writes one run's checkpoint.

    Args:
        path: The file.
        identity: Each thing that has to be the same for a run to resume, by its name in an error.
        eager: Whether to write at every chance. Otherwise writing takes at most about a
            twentieth of the time.

    Attributes:
        failure: A sentence on the latest write, if that failed; or nothing.
    """

    def __init__(
        self, path: storage.PathLike, identity: Mapping[str, object], *, eager: bool
    ) -> None:
        self.path = storage.as_path(path)
        self._identity = {name: _text(value) for name, value in identity.items()}
        self._eager = eager
        self._due = 0.0
        self._exists, self._changed, self.failure = self.path.exists(), False, ""

    def load(
        self, findings: type, learnt: type, upgrade: Callable[[storage.Data, int], storage.Data]
    ) -> Saved | None:
        """Return the stored run, or ``None`` without a file. Refuse any other run's file.

        Args:
            findings: The type of the snapshot's ``findings``.
            learnt: The type of its ``learnt``.
            upgrade: Takes the data of an older format version, and that version. It brings
                ``findings`` up to date, and all else to at least version 2.
        """
        if not self._exists:
            return None
        _, version, data = storage.read(self.path, {"checkpoint": CHECKPOINT_VERSION})
        try:
            data = upgrade(data, version) if version < CHECKPOINT_VERSION else data
            data = _from_version_2(data) if version < 3 else data
            data = _from_version_3(data) if version < 4 else data
            for name, value in data["identity"].items():
                if self._identity.get(name) not in (value, _text(ANY_NOISE)):
                    raise self.refusal(name)
            return _decode(data, findings, learnt)
        except (KeyError, TypeError, AttributeError) as error:
            raise ValueError(
                f"{self.path} is damaged: it does not hold a whole checkpoint."
            ) from error

    def refusal(self, difference: str) -> ValueError:
        """Return the error for a checkpoint of another problem."""
        return ValueError(
            f"{self.path} is the checkpoint of another problem or run: it differs in its "
            f"{difference}. Repeat the original call, or choose another path."
        )

    def offer(self, gather: Callable[[], Saved]) -> None:
        """Note that the run has changed, and write what ``gather`` returns if a write is due."""
        self._changed = True
        if self._eager or self.failure or time.monotonic() >= self._due:
            self.flush(gather)

    def flush(self, gather: Callable[[], Saved]) -> None:
        """Write now, unless the run has only been read.

        Only the first write of a new file raises an error, since nothing is spent before it. Later
        the run's memory holds paid work that the file lacks, so the run goes on.
        """
        if not self._changed:
            return
        start, data = time.monotonic(), {"identity": self._identity, **_encode(gather())}
        try:
            storage.write(self.path, "checkpoint", CHECKPOINT_VERSION, data)
            self._exists, self.failure = True, ""
        except OSError as error:
            if not self._exists:
                raise
            if not self.failure:
                words = f"The checkpoint {self.path} could not be written, and is tried again"
                warnings.warn(f"{words}: {error}", stacklevel=2)
            self.failure = (
                f"The checkpoint {self.path} could not be written, so it does not hold this "
                f"result: {str(error).rstrip('.')}."
            )
        end = time.monotonic()
        self._due = end + max(_LEAST_INTERVAL, 20 * (end - start))

    def require(self, gather: Callable[[], Saved]) -> None:
        """Raise :class:`NotStored` unless the file is up to date, or can be brought there."""
        if self.failure:
            self.flush(gather)
        if self.failure:
            raise NotStored(f"The run has stopped before its next job. {self.failure}")


def stored_measurement(path: storage.PathLike | None) -> str | None:
    """Return how the circuit of a checkpoint was measured, so that a new default can resume it."""
    if path is None or not storage.as_path(path).exists():
        return None
    data = storage.read(path, {"checkpoint": CHECKPOINT_VERSION}).data
    words = str(data.get("identity", {}).get("ansatz, operator or source of shots")).split()
    names = {"False": "terms", "True": "groups", "commuting": "commuting"}
    return names.get(words[1]) if len(words) > 1 else None


def without_receipts(data: storage.Data) -> storage.Data:
    """Book the jobs since an older file's snapshot as spent, since this release asks for others."""
    account, receipts = data["snapshot"]["account"], data["journal"].get("receipts", [])
    shots = sum(receipt["shots"] for receipt in receipts)
    spent = Cost(shots, len(receipts), shots * _is_of_a_function(data))
    names = [*account.get("job_ids", ()), *filter(None, (each["job_id"] for each in receipts))]
    account = {**account, "spent": Cost(**account["spent"]).plus(spent)._asdict(), "job_ids": names}
    return {
        **data,
        "snapshot": {**data["snapshot"], "account": account},
        "journal": {**data["journal"], "receipts": []},
        "answers": np.empty(0),
        "answer_lengths": np.empty(0, dtype=int),
    }


def _is_of_a_function(data: storage.Data) -> bool:
    return bool(data["identity"]["ansatz, operator or source of shots"] == "null")


def _from_version_2(data: storage.Data) -> storage.Data:
    data = without_receipts(data)
    snapshot, columns = dict(data["snapshot"]), data["columns"]
    # A circuit's plan of measurement is learnt again.
    snapshot["learnt"] = snapshot["learnt"] if _is_of_a_function(data) else None
    # Version 2 did not record the spending after each step, so only that of the steps is known.
    sums = {
        "run_shots": columns["shots"].cumsum(),
        "run_jobs": np.arange(len(columns["shots"])) + 1,
    }
    sums["run_jobs"] = sums["run_jobs"].clip(max=int(snapshot["account"]["spent"]["jobs"]))
    return {**data, "snapshot": snapshot, "columns": columns | sums, "journal": {}}


def _from_version_3(data: storage.Data) -> storage.Data:
    """Rename a field, and keep a random walk's correlation only for the free parameters."""
    snapshot, tuning = data["snapshot"], dict(data["snapshot"]["tuning"])
    tuning["parabola"] = tuning.pop("bowl", None)
    bounds = data["identity"]["number of parameters or bounds"]
    free = np.flatnonzero(np.less(*json.loads(bounds)))
    tuning = {**tuning, "correlation": tuning["correlation"][np.ix_(free, free)]}
    return {**data, "snapshot": {**snapshot, "tuning": tuning}}


def _text(value: object) -> str:
    """Return a setting as text that is the same in every process."""

    def plain(part: Any) -> Any:
        # A width that is a function of beta is known by its values.
        return [part(beta) for beta in (1.0, 100.0)] if callable(part) else part.tolist()

    return json.dumps(value, default=plain)


def _encode(saved: Saved) -> storage.Data:
    # A function's journal can hold thousands of answers, so they share one array.
    receipts = saved.journal.receipts
    answers = [receipt.answer for receipt in receipts if receipt.answer is not None]
    lengths = [-1 if receipt.answer is None else len(receipt.answer) for receipt in receipts]
    bare = Journal([receipt._replace(answer=None) for receipt in receipts], saved.journal.in_flight)
    return {
        **storage.to_data(saved._replace(journal=bare)),
        "answers": np.concatenate([np.empty(0), *answers]),
        "answer_lengths": np.array(lengths, dtype=np.int64),
    }


def _decode(data: storage.Data, findings: type, learnt: type) -> Saved:
    snapshot: Snapshot = storage.from_data(Snapshot, data["snapshot"])
    snapshot = snapshot._replace(
        findings=storage.from_data(findings, snapshot.findings),
        learnt=storage.from_data(learnt, snapshot.learnt),
    )
    journal: Journal = storage.from_data(Journal, data["journal"])
    lengths = data["answer_lengths"]
    answers = np.split(data["answers"], lengths.clip(0).cumsum())
    journal.receipts = [
        receipt._replace(answer=None if length < 0 else answer)
        for receipt, length, answer in zip(journal.receipts, lengths, answers, strict=False)
    ]
    steps = (data["columns"], Trace(**data["trace"]), data.get("earlier"))
    return Saved(snapshot, journal, data["circuit"], *steps)
