"""Keeps a checkpoint up to date with the latest snapshot of a run."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from ..core.energy import Source
from .checkpoint import Chain, Checkpoint, Facts, Saved, Scratch
from .kernels.base import State
from .landscape import Progress
from .recorder import Recorder
from .schedule import Position
from .trace import Trace
from .tuning import Tuning


class Snapshot(NamedTuple):
    """A run between two steps or stages. Recorders only grow, so ``steps`` fixes their content."""

    state: State
    tuning: Tuning
    position: Position
    population: Progress | None
    recorder: Recorder
    earlier: Recorder | None
    steps: int
    trace: Callable[[], Trace]
    scratch: Scratch


class Keeper:
    """Writes the latest snapshot with the facts of the moment, also between two jobs of a step.

    Args:
        checkpoint: The file.
        source: The run's energy, whose ledger tells of each job.
        search: Returns the caller's own facts.
        snapshot: The first. One assignment replaces it, so Ctrl-C cannot leave half of one.
    """

    def __init__(
        self, checkpoint: Checkpoint, source: Source, search: Callable[[], Any], snapshot: Snapshot
    ) -> None:
        self.checkpoint, self.snapshot = checkpoint, snapshot
        self._source, self._search = source, search
        source.ledger.on_job = self.offer
        if source.provenance.remote:
            source.ledger.before_job = self._require

    def offer(self) -> None:
        """Write the file if a write is due."""
        self.checkpoint.offer(self._gather)

    def flush(self) -> None:
        """Write whatever the file still lacks."""
        self.checkpoint.flush(self._gather)

    def _require(self) -> None:
        self.checkpoint.require(self._gather)

    def _gather(self) -> Saved:
        then, source = self.snapshot, self._source
        chain = Chain(
            trace=then.trace(),
            steps=then.recorder.columns(then.steps),
            state=then.state,
            tuning=then.tuning,
            position=then.position,
            population=then.population,
            earlier=then.earlier.columns() if then.earlier else None,
        )
        facts = Facts(source.ledger.sent, source.provenance.stored_circuit, self._search())
        return Saved(facts, chain, then.scratch)
