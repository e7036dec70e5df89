"""Runs each chain's next steps as a task of a user's executor."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..core.energy import Source
from ..core.ledger import Cost, Ledger
from .kernels.base import State, StepInfo, Stepper

TASK_STEPS = 200
"""The most steps in a task. Callbacks and checkpoints wait for the tasks in flight."""


class Row(NamedTuple):
    """One step of all chains. It is ``whole`` unless a chain had stopped and was padded."""

    info: StepInfo
    shots: int
    whole: bool = True


class _Report(NamedTuple):
    state: State
    rows: list[Row]
    ledger: Ledger
    learnt: Any
    error: BaseException | None


def walk(
    stepper: Stepper[Any], ledger: Ledger, state: State, steps: int, rng: np.random.Generator
) -> Iterator[tuple[State, Row]]:
    """Yield the state and the report of each step."""
    for _ in range(steps):
        before = ledger.shots
        state, info = stepper.step(state, rng)
        yield state, Row(info, ledger.shots - before)


def _task(
    prepare: Callable[[Source], Stepper[Any]],
    source: Source,
    state: State,
    steps: int,
    seed: np.random.SeedSequence,
) -> _Report:
    rows, error = [], None
    steps_taken = walk(prepare(source), source.ledger, state, steps, np.random.default_rng(seed))
    try:
        for state, row in steps_taken:  # noqa: B007
            rows.append(row)
    except (Exception, KeyboardInterrupt) as caught:
        # Returned and not raised, so that the steps already paid for reach the parent.
        error = caught
    return _Report(state, rows, source.ledger, source.learnt(), error)


def scatter(
    executor: Executor,
    prepare: Callable[[Source], Stepper[Any]],
    source: Source,
    state: State,
    steps: int,
    rng: np.random.Generator,
) -> tuple[State, list[Row], BaseException | None]:
    """Advance each chain in its own task, with its own seed and an equal share of the budget.

    Returns:
        The new state, the steps taken, and the first error that cut a chain short.
    """
    ledger, chains = source.ledger, len(state.x)
    share = Cost(*(left if math.isinf(left) else left // chains for left in ledger.left))
    seeds = np.random.SeedSequence(int(rng.integers(2**63))).spawn(chains)
    futures = [
        executor.submit(
            _task,
            prepare,
            source.fork(Ledger(share)),
            State(state.x[i : i + 1], state.carry[i : i + 1], state.setting),
            min(steps, TASK_STEPS),
            seed,
        )
        for i, seed in enumerate(seeds)
    ]
    try:
        reports: list[_Report] = [future.result() for future in futures]
    finally:
        for future in futures:
            if not future.done():
                future.cancel()
    for report in reports:
        ledger.charge(report.ledger.shots, report.ledger.jobs, report.ledger.evaluations)
        ledger.failed_jobs += report.ledger.failed_jobs
    source.absorb([report.learnt for report in reports])

    lengths = [len(report.rows) for report in reports]
    rows = [_merge(reports, step) for step in range(max(lengths))]
    state = State.at(np.concatenate([report.state.x for report in reports]))
    if min(lengths) == max(lengths):
        carry = np.concatenate([report.state.carry for report in reports])
        state = State(state.x, carry, reports[0].state.setting)
    return state, rows, next((r.error for r in reports if r.error is not None), None)


def _merge(reports: list[_Report], step: int) -> Row:
    example = next(r.rows[step].info for r in reports if step < len(r.rows))
    rows = [r.rows[step] if step < len(r.rows) else _standing(r, example) for r in reports]
    joined = {
        name: np.concatenate([getattr(row.info, name) for row in rows]) for name in vars(example)
    }
    shots, whole = sum(row.shots for row in rows), all(row.whole for row in rows)
    return Row(replace(example, **joined), shots, whole)


def _standing(report: _Report, example: StepInfo) -> Row:
    """Return the row of a chain that has stopped."""
    unknown = np.full(1, np.nan)
    info = replace(
        replace(example, **{name: np.zeros_like(value) for name, value in vars(example).items()}),
        x=report.state.x,
        energy=report.rows[-1].info.energy if report.rows else unknown,
        energy_before=unknown,
    )
    return Row(info, 0, whole=False)
