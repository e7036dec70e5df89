"""The one loop that moves the chains, for sampling and for annealing alike."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.energy import Source
from ..core.ledger import BudgetExhausted
from ..core.space import Space, periods_of
from . import parallel
from .audience import Audience, Shown
from .checkpoint import Chain, Checkpoint, Saved, Scratch
from .keeper import Keeper, Snapshot
from .kernels.base import Kernel, State, Stepper, check_size
from .landscape import Progress
from .parcel import Parcel
from .prior import prior_tuning
from .progress import Callback, ProgressBar
from .recorder import Labels, Marks, Recorder
from .schedule import Block, Position
from .trace import NO_FAMILY, Trace


class Driver:
    """Holds a run's whole state, and takes a snapshot of it after each step or stage.

    A resumed run executes the same code from the top. The caller skips the stages that are in
    ``findings``, :meth:`run` skips the steps, and the ledger's journal skips the jobs since the
    last snapshot.

    Attributes:
        findings: The caller's typed results so far. A checkpoint keeps them.
        population: What the chains have been through, if they are or were a population.
        resamples: Whether the chains are a population, whose caller retunes the source.
        audience: Those who are shown each step.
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
        self.recorder = Recorder(kernel.info, *x.shape)
        self.position = Position()
        self.findings: Any = None
        self.population: Progress | None = None
        self.resamples = False
        self.audience = Audience()
        self._executor = executor
        if isinstance(executor, ProcessPoolExecutor):
            Parcel((source, kernel), 0).pack()
        self._chains = len(x)
        self._earlier: Recorder | None = None
        self._keeper: Keeper | None = None

    @property
    def stopped(self) -> str:
        """Empty while the chains may go on; then ``"budget"`` or ``"callback"``."""
        return self.position.stopped

    @property
    def periods(self) -> Array:
        """The period of each parameter that is free to wind, and infinity for the others."""
        spans = self.space.high - self.space.low
        periods = periods_of(self.source.structure.spectra, len(spans))
        return np.where(spans >= periods * (1 - 1e-9), periods, np.inf)

    @property
    def unstored(self) -> str:
        """A sentence on a checkpoint whose latest write has failed; or nothing."""
        return "" if self._keeper is None else self._keeper.checkpoint.failure

    def prepare(self, beta: float, kernel: Kernel | None = None) -> Stepper[Any]:
        """Return a kernel, by default the run's own, as it would be frozen now for ``beta``."""
        return (kernel or self.kernel).prepare(self.source, self.space, self.tuning, beta)

    def trace(self) -> Trace:
        """Return the steps so far."""
        return self._trace(self.recorder, self._earlier, None)

    def _trace(self, recorder: Recorder, earlier: Recorder | None, stop: int | None) -> Trace:
        if earlier is not None:
            recorder, stop = earlier.followed_by(recorder, stop), None
        name = self.position.kernel or type(self.kernel).__name__
        labels = Labels(
            name, self.position.assumed, self.periods, self.population and self.population.box
        )
        trace = recorder.trace(labels, stop)
        return replace(trace, x=self.space.fold(trace.x))

    def mark_inexact(self) -> None:
        """Withdraw the trace's claim to be exact."""
        self._update(assumed=True)

    def resample(self, state: State) -> None:
        """Replace the chains by a sample of the same law. The trace marks the jumps."""
        moved = np.flatnonzero((state.x != self.state.x).any(axis=1))
        self.state = state
        self._update(moved=tuple(moved.tolist()))

    def reopen(self, *, repeat_level: bool) -> None:
        """Let chains that the budget stopped go on, and plan their last level anew if asked."""
        if self.stopped == "budget":
            self._update(stopped="")
        if repeat_level and self.position.level and not self.stopped:
            self._update(level=self.position.level - 1, blocks=(), block_start=None)

    def stop(self) -> None:
        """Take no more steps, because a callback has said so."""
        self._update(stopped="callback")

    def jump(self, x: Array) -> None:
        """Put the chains at ``x``, and drop the rest of their level. The trace marks the jump.

        With more rows than there are chains, each chain is split into walkers.
        """
        moved = np.arange(len(x)) if self.recorder.length else np.empty(0, int)
        if len(x) > len(self.state.x):
            self._earlier, self.recorder = self.recorder, Recorder(self.kernel.info, *x.shape)
        self.state = State.at(x)
        self._update(moved=tuple(moved.tolist()), blocks=(), block_start=None, stopped="")

    def join_walkers(self, *, quietly: bool = False) -> None:
        """Lay any walkers out in their chains, which go on from the last one."""
        if (earlier := self._earlier) is None:
            return
        reported, count = earlier.length + self.recorder.length, self._walkers
        self.recorder, self._earlier = earlier.followed_by(self.recorder), None
        self.state = State.at(self.state.x[count - 1 :: count])
        self._update(moved=(), blocks=(), block_start=None)
        if not quietly:
            steps, betas = self.recorder.steps(reported), self.recorder.marks().beta[reported:]
            shown = map(Shown, betas.tolist(), steps.x, steps.energy, steps.accepted)
            self._show(Audience(self.audience.callbacks), shown, reported)

    @contextmanager
    def as_population(self, space: Space) -> Iterator[None]:
        """Treat the chains as a population in this space, while the body runs."""
        own, self.space, self.resamples = self.space, space, True
        try:
            yield
        finally:
            self.space, self.resamples = own, False

    @property
    def has_walkers(self) -> bool:
        """Whether the chains are split into walkers."""
        return self._earlier is not None

    @property
    def _walkers(self) -> int:
        """Those of each chain."""
        return 1 if self._earlier is None else len(self.state.x) // self._chains

    @contextmanager
    def watched(
        self, callbacks: Sequence[Callback], bar: ProgressBar | None, *, closes: bool = True
    ) -> Iterator[None]:
        """Report steps while the body runs. An error leaves a checkpoint, and gains ``.trace``."""
        self.audience = Audience(callbacks, bar)
        try:
            try:
                yield
            finally:
                if self._keeper is not None:
                    self._keeper.flush()
        except BaseException as error:
            self.join_walkers(quietly=True)
            error.trace = self.trace()  # type: ignore[attr-defined]
            error.add_note(f"The {self.recorder.length} steps so far are in this error's .trace.")
            raise
        finally:
            if bar is not None and closes:
                bar.close()

    def note(self, findings: Any) -> None:
        """Keep the results of a finished stage, and take a snapshot."""
        self.findings = findings
        self._commit()

    def note_population(self, population: Progress) -> None:
        """Keep what a population has reached, and take a snapshot."""
        self.population = population
        self._commit()

    def run(
        self,
        schedule: Callable[[int], list[Block]],
        levels: int,
        kernel: Kernel | None = None,
        more: Callable[[], int] | None = None,
    ) -> None:
        """Take steps until ``levels`` levels are done, the budget ends or a callback says stop.

        Args:
            schedule: Returns the blocks of the level with the given index.
            levels: Counted from the start of the run.
            kernel: One to take in the place of the run's own. It may report no more than that.
            more: Returns the steps by which to prolong a level that has come to its end.
        """
        kernel = kernel or self.kernel
        while not self.stopped and (self.position.blocks or self.position.level < levels):
            try:
                self._run_block(schedule, kernel, more)
            except BudgetExhausted:
                self._update(stopped="budget")

    def _run_block(
        self, schedule: Callable[[int], list[Block]], kernel: Kernel, more: Callable[[], int] | None
    ) -> None:
        if (start := self.position.block_start) is None:
            start = self._begin_block(schedule, kernel)
        block, *later = self.position.blocks
        self.recorder.planned = start + sum(each.steps for each in self.position.blocks)
        stepper = self.prepare(block.beta, kernel)
        check_size(stepper, block.beta, len(self.state.x))
        if not stepper.exact:
            self.mark_inexact()
        while not self.stopped:
            if self.recorder.length < start + block.steps:
                # Walkers are there to share their jobs, which tasks would not.
                if self._executor is None or self.has_walkers:
                    self._walk(stepper, block, start)
                else:
                    self._scatter(self._executor, kernel, stepper, block, start)
            elif not later and more is not None and (steps := more()):
                # The same frozen kernel goes on, so these steps are samples too.
                block = block._replace(steps=block.steps + steps)
                self._update(blocks=(block,))
            else:
                break
        if not self.stopped:
            self.tuning = stepper.learn(self.tuning, self.recorder.steps(start))
            self._update(blocks=tuple(later), block_start=None)

    def _update(self, **changes: Any) -> None:
        self.position = self.position._replace(**changes)

    def _begin_block(self, schedule: Callable[[int], list[Block]], kernel: Kernel) -> int:
        if not self.resamples:
            self.source.learner.retune()
        if not self.position.blocks:
            blocks = tuple(schedule(self.position.level))
            self._update(blocks=blocks, level=self.position.level + 1)
        x, beta = self.state.x[0], self.position.blocks[0].beta
        self.tuning = kernel.locate(self.source, self.space, self.tuning, x, beta, self.rng)
        self._update(block_start=self.recorder.length, kernel=type(kernel).__name__)
        return self.recorder.length

    def _walk(self, stepper: Stepper[Any], block: Block, start: int) -> None:
        """Take the rest of a block, with one request for all chains at a time."""
        steps = start + block.steps - self.recorder.length
        for state, rows in parallel.walk(stepper, self.ledger, self.state, steps, self.rng):
            self.state = state
            for row in rows:
                self._record(stepper, row, block.beta, start + block.warmup)
            self._commit()
            self._show_rows(rows, block.beta)
            if self.stopped:
                break

    def _scatter(
        self, executor: Executor, kernel: Kernel, stepper: Stepper[Any], block: Block, start: int
    ) -> None:
        """Take the rest of a block, with a task for each chain."""
        steps = start + block.steps - self.recorder.length
        prepare = partial(kernel.prepare, space=self.space, tuning=self.tuning, beta=block.beta)
        at_stake = not self.recorder.length and stepper.exact and not stepper.noiseless
        if at_stake and not parallel.noise_is_fresh(executor, self.source, self.state.x, self.rng):
            self.mark_inexact()
        self.state, rows, error = parallel.scatter(
            executor, prepare, self.source, self.state, steps, self.rng
        )
        for row in rows:
            self._record(stepper, row, block.beta, start + block.warmup)
        if isinstance(error, BudgetExhausted):
            self._update(stopped="budget")
            error = None
        self._commit()
        if error is not None:
            raise error
        self._show_rows(rows, block.beta)

    def _record(self, stepper: Stepper[Any], row: parallel.Row, beta: float, settled: int) -> None:
        moved = np.zeros(len(row.info.x), dtype=bool)
        if self.position.moved:
            moved[list(self.position.moved)] = True
            self._update(moved=())
        if stepper.noiseless and row.info.scatter.any():
            self.mark_inexact()
        warmup = self.recorder.length < settled or not row.whole
        spent = self.ledger.shots, self.ledger.jobs
        family = self.population.family if self.resamples and self.population else NO_FAMILY
        self.recorder.append(row.info, Marks(beta, warmup, row.shots, moved, *spent, family))

    def _show_rows(self, rows: list[parallel.Row], beta: float) -> None:
        """Show the latest steps in the order of the trace.

        A population's walkers take turns there. Of other walkers only the first come now.
        """
        count, width = self._walkers, self._chains
        turns = [slice(None, None, count)]
        if self.resamples:
            turns = [slice(i * width, (i + 1) * width) for i in range(count)]
        shown = (
            Shown(beta, row.info.x[turn], row.info.energy[turn], row.info.accepted[turn])
            for row in rows
            for turn in turns
        )
        done = (self.recorder.length - len(rows)) * len(turns)
        self._show(self.audience, shown, done + (self._earlier.length if self._earlier else 0))

    def _show(self, audience: Audience, steps: Iterable[Shown], done: int) -> None:
        spent = self.ledger.spent
        if self.stopped != "callback" and audience.stops_at(steps, done, self.space, spent):
            self.stop()

    def attach(
        self, checkpoint: Checkpoint, saved: Saved | None, search: Callable[[], Any] = lambda: None
    ) -> None:
        """Keep ``checkpoint`` up to date from now on, and go on from ``saved`` if it is given.

        Args:
            checkpoint: The file.
            saved: What it holds.
            search: Returns the caller's own facts.
        """
        if saved is not None:
            self._restore(saved)
        self._keeper = Keeper(checkpoint, self.source, search, self._snapshot())
        if saved is None:
            self._commit()

    def _restore(self, saved: Saved) -> None:
        facts, chain, scratch = saved
        self._continue(chain)
        self.source.provenance.pin_circuit(facts.circuit)
        if scratch is None:
            self.ledger.add(facts.account)
            # The seed's own stream would repeat the noise of the run's first jobs.
            self.rng = np.random.default_rng([int(self.rng.integers(2**63)), self.ledger.shots])
        else:
            self.rng.bit_generator.state, self.findings = scratch.rng, scratch.findings
            self.source.learner.restore(scratch.learnt)
            self.ledger.add(scratch.account)
            self.ledger.journal = scratch.journal

    def _continue(self, chain: Chain) -> None:
        self.state, self.tuning, self.position = chain.state, chain.tuning, chain.position
        self.population = chain.population
        if chain.earlier is not None:
            self._earlier = self.recorder
            self._earlier.restore(chain.earlier)
            self.recorder = Recorder(self.kernel.info, *self.state.x.shape)
        self.recorder.restore(chain.steps)

    def offer(self) -> None:
        """Write the checkpoint if a write is due, since its facts or its journal have changed."""
        if self._keeper is not None:
            self._keeper.offer()

    def _commit(self) -> None:
        if self._keeper is not None:
            self.ledger.clear_journal()
            self._keeper.snapshot = self._snapshot()
            self._keeper.offer()

    def _snapshot(self) -> Snapshot:
        ledger, learnt, steps = self.ledger, self.source.learner.learnt(), self.recorder.length
        return Snapshot(
            state=self.state,
            tuning=self.tuning,
            position=self.position,
            population=self.population,
            recorder=self.recorder,
            earlier=self._earlier,
            steps=steps,
            trace=partial(self._trace, self.recorder, self._earlier, steps),
            scratch=Scratch(
                self.rng.bit_generator.state, learnt, self.findings, ledger.account, ledger.journal
            ),
        )
