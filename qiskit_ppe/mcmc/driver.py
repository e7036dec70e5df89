"""The one loop that moves the chains, for sampling and for annealing alike."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.energy import Source
from ..core.ledger import BudgetExhausted
from ..core.space import Space
from . import parallel
from .checkpoint import Checkpoint
from .kernels.base import Kernel, State, Stepper, check_size
from .prior import prior_tuning
from .progress import Callback, ProgressBar, Step
from .recorder import Recorder
from .schedule import Block
from .trace import Trace
from .tuning import Tuning


class Driver:
    """Holds a run's whole state, and takes a snapshot of it after each step or stage.

    A resumed run executes the same code from the top. :meth:`once` skips the stages that are
    done, :meth:`run` the steps, and the ledger's journal the jobs since the last snapshot.

    Attributes:
        stopped: Empty while the chains may go on; then ``"budget"`` or ``"callback"``.
        level: The number of levels begun.
        notes: The results of the stages that are done.
    """

    def __init__(
        self,
        source: Source,
        kernel: Kernel,
        space: Space,
        x: Array,
        rng: np.random.Generator,
        executor: Executor | None = None,
    ) -> None:
        self.source, self.ledger = source, source.ledger
        self.kernel, self.space, self.rng = kernel, space, rng
        self.state = State.at(x)
        self.tuning = prior_tuning(source, kernel, space)
        self.recorder = Recorder(*x.shape)
        self.stopped = ""
        self.level = 0
        self.notes: dict[str, dict[str, Any]] = {}
        self._executor = executor
        self._callbacks: Sequence[Callback] = ()
        self._bars: list[ProgressBar] = []
        self._blocks: list[Block] = []
        self._block_start: int | None = None
        self._assumed = False
        self._checkpoint: Checkpoint | None = None
        self._snapshot: dict[str, Any] = {}

    def prepare(self, beta: float) -> Stepper:
        """Return the kernel as it would be frozen now for ``beta``."""
        return self.kernel.prepare(self.source, self.space, self.tuning, beta)

    def trace(self, stop: int | None = None) -> Trace:
        """Return the steps so far."""
        name = type(self.kernel).__name__
        return self.recorder.trace(kernel=name, assumed=self._assumed, stop=stop)

    @contextmanager
    def watched(
        self, callbacks: Sequence[Callback], *, bar: bool, total: int | None
    ) -> Iterator[None]:
        """Report steps while the body runs. An error leaves a checkpoint, and gains ``.trace``."""
        self._bars = [ProgressBar(total)] if bar else []
        self._callbacks = [*self._bars, *callbacks]
        try:
            yield
        except BaseException as error:
            error.trace = self.trace()  # type: ignore[attr-defined]
            error.add_note(f"The {self.recorder.length} steps so far are in this error's .trace.")
            raise
        finally:
            for shown in self._bars:
                shown.close()
            if self._checkpoint is not None:
                self._checkpoint.offer(self._gather, force=True)

    def once(self, name: str, stage: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """Return what ``stage`` returns, running it only if this run has not done so before."""
        if name not in self.notes:
            for shown in self._bars:
                shown.announce(name)
            self.notes = {**self.notes, name: stage()}
            self._commit()
        return self.notes[name]

    def run(self, schedule: Callable[[int], list[Block]], levels: int) -> None:
        """Take steps until ``levels`` levels are done, the budget ends or a callback says stop.

        Args:
            schedule: Returns the blocks of the level with the given index.
            levels: Counted from the start of the run.
        """
        while not self.stopped and (self._blocks or self.level < levels):
            if self._block_start is None:
                self.source.retune()
                if not self._blocks:
                    self._blocks = schedule(self.level)
                    self.level += 1
                self._block_start = self.recorder.length
            block, start = self._blocks[0], self._block_start
            self.recorder.planned = start + sum(later.steps for later in self._blocks)
            stepper = self.prepare(block.beta)
            check_size(stepper, block.beta, len(self.state.x))
            self._assumed |= not stepper.exact
            try:
                while not self.stopped and self.recorder.length < start + block.steps:
                    self._advance(stepper, block, start)
            except BudgetExhausted:
                self.stopped = "budget"
            if not self.stopped:
                self.tuning = stepper.learn(self.tuning, self.recorder.columns(start))
                self._blocks, self._block_start = self._blocks[1:], None

    def _advance(self, stepper: Stepper, block: Block, start: int) -> None:
        steps, settled = start + block.steps - self.recorder.length, start + block.warmup
        if self._executor is None:
            for state, row in parallel.walk(stepper, self.ledger, self.state, steps, self.rng):
                self.state = state
                self._record(row, block.beta, settled)
                self._commit()
                if self._callbacks:
                    self._report(row, block.beta, self.recorder.length)
                    if self.stopped:
                        return
            return
        prepare = partial(
            self.kernel.prepare, space=self.space, tuning=self.tuning, beta=block.beta
        )
        self.state, rows, error = parallel.scatter(
            self._executor, prepare, self.source, self.state, steps, self.rng
        )
        done = self.recorder.length
        for row in rows:
            self._record(row, block.beta, settled)
        if isinstance(error, BudgetExhausted):
            self.stopped, error = "budget", None
        self._commit()
        if error is not None:
            raise error
        for nit, row in enumerate(rows, done + 1):
            if self.stopped != "callback":
                self._report(row, block.beta, nit)

    def _record(self, row: parallel.Row, beta: float, settled: int) -> None:
        warmup = self.recorder.length < settled or not row.whole
        self.recorder.append(row.info, beta, warmup, row.shots)

    def _report(self, row: parallel.Row, beta: float, nit: int) -> None:
        x, energy, accepted = (row.info[name].copy() for name in ("x", "energy", "accepted"))
        step = Step(nit, beta, x, energy, accepted, self.ledger.shots, int(self.ledger.spent.jobs))
        try:
            for callback in self._callbacks:
                answer = callback(step)
                if isinstance(answer, bool | np.bool_) and answer:
                    self.stopped = "callback"
        except StopIteration:
            self.stopped = "callback"

    def attach(self, checkpoint: Checkpoint, stored: dict[str, Any] | None) -> None:
        """Keep ``checkpoint`` up to date from now on, and go on from ``stored`` if it is given."""
        self._checkpoint = checkpoint
        self.ledger.on_job = partial(checkpoint.offer, self._gather)
        if stored is None:
            self._commit()
            return
        saved = stored["driver"]
        self.rng.bit_generator.state = saved["rng"]
        self.state = State(saved["x"], saved["carry"], tuple(saved["setting"]))
        self.tuning = Tuning(**saved["tuning"])
        self.source.restore(saved["source"])
        self.recorder.restore(stored["columns"])
        self.stopped, self.level, self.notes = saved["stopped"], saved["level"], saved["notes"]
        self._blocks = [Block(*block) for block in saved["blocks"]]
        self._block_start, self._assumed = saved["block_start"], saved["assumed"]
        self.ledger.charge(*saved["spent"])
        self.ledger.failed_jobs = saved["failed_jobs"]
        self.ledger.journal = np.split(saved["journal"], saved["journal_ends"])[:-1]
        self._snapshot = {**saved, "journal": self.ledger.journal}

    def _commit(self) -> None:
        if self._checkpoint is None:
            return
        ledger = self.ledger
        ledger.clear_journal()
        # One assignment, so that Ctrl-C leaves either the old snapshot with its journal, or this.
        self._snapshot = {
            "rng": self.rng.bit_generator.state,
            **self.state._asdict(),
            "tuning": vars(self.tuning),
            "source": self.source.state(),
            "steps": self.recorder.length,
            "stopped": self.stopped,
            "level": self.level,
            "notes": self.notes,
            "blocks": self._blocks,
            "block_start": self._block_start,
            "assumed": self._assumed,
            "spent": [ledger.shots, ledger.jobs, ledger.evaluations],
            "journal": ledger.journal,
        }
        self._checkpoint.offer(self._gather)

    def _gather(self) -> dict[str, Any]:
        journal, steps = self._snapshot["journal"], self._snapshot["steps"]
        return {
            "driver": {
                **self._snapshot,
                "failed_jobs": self.ledger.failed_jobs,
                "journal": np.concatenate([np.empty(0), *journal]),
                "journal_ends": np.cumsum([len(entry) for entry in journal], dtype=np.int64),
            },
            "columns": self.recorder.columns(stop=steps),
            "trace": asdict(self.trace(steps)),
        }
