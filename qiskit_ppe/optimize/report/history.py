"""The record of a whole run, for a convergence curve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...mcmc.recorder import Marks
from ...mcmc.trace import Trace


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """A row for each step of the first chain and each round of the other stages, in their order.

    The last row is the result.

    Attributes:
        stage: Shape ``(row,)``. ``"first look"``, ``"anneal"``, ``"search"``, ``"descent"``,
            ``"hold"`` or ``"measure"``.
        shots: Shape ``(row,)``. All shots spent so far.
        jobs: Shape ``(row,)``. All jobs sent so far.
        x: Shape ``(row, parameter)``. Where the run stood.
        energy: Shape ``(row,)``. An unbiased estimate there, or NaN if none was measured.
        stderr: Shape ``(row,)``. Its standard error, which is NaN for a step of the chain.
    """

    stage: Array
    shots: Array
    jobs: Array
    x: Array
    energy: Array
    stderr: Array

    def __len__(self) -> int:
        return len(self.stage)

    def __repr__(self) -> str:
        return f"History(rows={len(self)}, stages={list(dict.fromkeys(self.stage.tolist()))})"


class Rounds(NamedTuple):
    """One row, or columns of them, with the ``steps`` that the chain had taken by then."""

    stage: Any
    shots: Any
    jobs: Any
    x: Array
    energy: Any
    stderr: Any
    steps: Any


def joined(columns: Rounds | None, rows: Sequence[Rounds]) -> Rounds | None:
    """Return the columns with these rows added."""
    parts = [columns] if columns is not None else []
    parts += [Rounds(*map(np.array, zip(*rows, strict=True)))] if rows else []
    return Rounds(*map(np.concatenate, zip(*parts, strict=True))) if parts else None


def make_history(rounds: Rounds, trace: Trace, marks: Marks, anneal_steps: int | None) -> History:
    """Merge the rounds with the steps of the trace."""
    index = np.arange(len(trace.beta))
    stage = np.where(
        index < (len(index) if anneal_steps is None else anneal_steps), "anneal", "hold"
    )
    unknown = np.full(len(index), np.nan)
    steps = History(stage, marks.run_shots, marks.run_jobs, trace.x[0], trace.energy[0], unknown)
    order = np.argsort(np.append(rounds.steps, index), kind="stable")
    names = (field.name for field in fields(History))
    return History(*(np.concatenate([getattr(rounds, n), getattr(steps, n)])[order] for n in names))
