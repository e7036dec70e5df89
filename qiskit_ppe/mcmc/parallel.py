"""Runs each chain's next steps as a task of a user's executor."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from ..core.energy import Source
from ..core.ledger import Cost, Ledger
from .kernels.base import State, Stepper
from .tuning import Columns

TASK_STEPS = 200
"""The most steps in a task. Callbacks and checkpoints wait for the tasks in flight."""


class Row(NamedTuple):
    """One step of all chains. It is ``whole`` unless a chain had stopped and was padded."""

    info: Columns
    shots: int
    whole: bool = True


class _Report(NamedTuple):
    state: State
    rows: list[Row]
    ledger: Ledger
    learnt: dict[str, Any]
    error: BaseException | None


def walk(
    stepper: Stepper, ledger: Ledger, state: State, steps: int, rng: np.random.Generator
) -> Iterator[tuple[State, Row]]:
    """Yield the state and the report of each step."""
    for _ in range(steps):
        before = ledger.shots
        state, info = stepper.step(state, rng)
        yield state, Row(info, ledger.shots - before)


def _task(
    prepare: Callable[[Source], Stepper],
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
    return _Report(state, rows, source.ledger, source.state(), error)


def scatter(
    executor: Executor,
    prepare: Callable[[Source], Stepper],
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
    rows = [r.rows[step] if step < len(r.rows) else _standing(r) for r in reports]
    examples = {name: value for row in rows for name, value in row.info.items()}
    info = {
        name: np.concatenate([row.info.get(name, np.zeros_like(example)) for row in rows])
        for name, example in examples.items()
    }
    if "energy_before" in info:
        standing = np.array([not row.whole for row in rows])
        info["energy_before"] = np.where(standing, info["energy"], info["energy_before"])
    return Row(info, sum(row.shots for row in rows), all(row.whole for row in rows))


def _standing(report: _Report) -> Row:
    energy = report.rows[-1].info["energy"] if report.rows else np.full(1, np.nan)
    return Row({"x": report.state.x, "energy": energy}, 0, whole=False)
