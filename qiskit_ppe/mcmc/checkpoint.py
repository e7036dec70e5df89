"""The file from which an interrupted run goes on. It has three parts.

The *facts* and the *chain* are the format, which every later release reads. The *scratch* is all
else that an exact resume needs, and only the release that wrote it reads that.
"""

from __future__ import annotations

import json
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..core import storage
from ..core.arrays import Array
from ..core.ledger import Account, Journal
from ..core.parts import ANY_NOISE
from ..core.storage import Data
from ..core.version import __version__
from .kernels.base import State
from .landscape import Progress
from .migration import upgrade_chain
from .schedule import Position
from .trace import CHECKPOINT_VERSION, Trace
from .tuning import Tuning

_LEAST_INTERVAL = 0.2
_DAMAGE = (KeyError, TypeError, AttributeError, IndexError)

Upgrade = Callable[[Data, int], Data]
"""Takes the data of an older format and its version, and returns the facts and the chain."""


class NotStored(OSError):
    """A paid run has stopped before its next job, since its checkpoint cannot be written."""


class Facts(NamedTuple):
    """What holds of any run, whichever release goes on with it.

    Attributes:
        account: All that was sent, up to the moment of writing.
        circuit: The transpiled circuit, as the bytes of a QPY file, if the run is on a device.
        search: What an optimizer has found.
    """

    account: Account
    circuit: Array | None = None
    search: Any = None


class Chain(NamedTuple):
    """The trace, and the state that continues it.

    Attributes:
        steps: What each step reported, by the name of the field.
        earlier: While walkers run, ``steps`` are theirs, and these are the chains' earlier ones.
    """

    trace: Trace
    steps: dict[str, Array]
    state: State
    tuning: Tuning
    position: Position
    population: Progress | None = None
    earlier: dict[str, Array] | None = None


class Scratch(NamedTuple):
    """A run at the chain's last snapshot, from where it can ask the same questions again.

    Attributes:
        rng: The state of the generator.
        learnt: What the source had learnt.
        findings: The results of the stages that were done.
        account: What had been spent.
        journal: The jobs since then, with their answers.
    """

    rng: Any
    learnt: Any
    findings: Any
    account: Account
    journal: Journal


class Saved(NamedTuple):
    """All that a checkpoint holds. The scratch is ``None`` if another release wrote it."""

    facts: Facts
    chain: Chain
    scratch: Scratch | None


class Checkpoint:
    """Reads and writes one run's checkpoint.

    Args:
        path: The file.
        identity: Each thing that has to be the same for a run to resume, by its name in an error.
        eager: Whether to write at every chance. Otherwise writing takes at most about a
            twentieth of the time.
        study: What a task of several runs keeps among the facts. Its ``runs`` are those before
            this one, whose file this run takes over.

    Attributes:
        failure: A sentence on the latest write, if that failed; or nothing.
    """

    def __init__(
        self,
        path: storage.PathLike,
        identity: Mapping[str, object],
        *,
        eager: bool,
        study: Data | None = None,
    ) -> None:
        self.path = storage.as_path(path)
        self._identity = {name: _text(value) for name, value in identity.items()}
        self._eager, self._study = eager, study
        self._due = 0.0
        self._exists, self._changed, self.failure = self.path.exists(), False, ""

    def load(
        self, *, learnt: type, findings: type, search: Any = None, upgrade: Upgrade = upgrade_chain
    ) -> Saved | None:
        """Return the stored run, or ``None`` without a file. Refuse any other run's file.

        Args:
            learnt: The type of the scratch's ``learnt``.
            findings: The type of its ``findings``.
            search: The type of the facts' ``search``.
            upgrade: Reads an older format.
        """
        if not self._exists:
            return None
        _, version, data = storage.read(self.path, {"checkpoint": CHECKPOINT_VERSION})
        try:
            if self._study and len(data["facts"]["study"]["runs"]) < len(self._study["runs"]):
                return None
            data = upgrade(data, version) if version < CHECKPOINT_VERSION else data
            for name, value in data["facts"]["identity"].items():
                if self._identity.get(name) not in (value, _text(ANY_NOISE)):
                    raise self.refusal(name)
            facts: Facts = storage.from_data(Facts, data["facts"])
            facts = facts._replace(search=storage.from_data(search, facts.search))
            chain = storage.from_data(Chain, data["chain"])
        except _DAMAGE as error:
            raise ValueError(
                f"{self.path} is damaged: it does not hold a whole checkpoint."
            ) from error
        with suppress(*_DAMAGE):
            if data["scratch"]["version"] == __version__:
                return Saved(facts, chain, _decode(data["scratch"], findings, learnt))
        return Saved(facts, chain, None)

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
        start, (facts, chain, scratch) = time.monotonic(), gather()
        data = {
            "facts": {"identity": self._identity, "study": self._study, **storage.to_data(facts)},
            "chain": storage.to_data(chain),
            "scratch": scratch and _encode(scratch),
        }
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
    data = storage.read(path, {"checkpoint": CHECKPOINT_VERSION}, arrays=False).data
    identity = data.get("facts", data).get("identity", {})
    words = str(identity.get("ansatz, operator or source of shots")).split()
    names = {"False": "terms", "True": "groups", "commuting": "commuting"}
    return names.get(words[1]) if len(words) > 1 else None


def _text(value: object) -> str:
    """Return a setting as text that is the same in every process."""

    def plain(part: Any) -> Any:
        # A width that is a function of beta is known by its values.
        return [part(beta) for beta in (1.0, 100.0)] if callable(part) else part.tolist()

    return json.dumps(value, default=plain)


def _encode(scratch: Scratch) -> Data:
    # A function's journal can hold thousands of answers, so they share one array.
    receipts, in_flight = scratch.journal.receipts, scratch.journal.in_flight
    answers = [receipt.answer for receipt in receipts if receipt.answer is not None]
    lengths = [-1 if receipt.answer is None else len(receipt.answer) for receipt in receipts]
    bare = Journal([receipt._replace(answer=None) for receipt in receipts], in_flight)
    return {
        "version": __version__,
        **storage.to_data(scratch._replace(journal=bare)),
        "answers": np.concatenate([np.empty(0), *answers]),
        "answer_lengths": np.array(lengths, dtype=np.int64),
    }


def _decode(data: Data, findings: type, learnt: type) -> Scratch:
    scratch: Scratch = storage.from_data(Scratch, data)
    journal, lengths = scratch.journal, data["answer_lengths"]
    answers = np.split(data["answers"], lengths.clip(0).cumsum())
    journal.receipts = [
        receipt._replace(answer=None if length < 0 else answer)
        for receipt, length, answer in zip(journal.receipts, lengths, answers, strict=False)
    ]
    return scratch._replace(
        findings=storage.from_data(findings, scratch.findings),
        learnt=storage.from_data(learnt, scratch.learnt),
    )
