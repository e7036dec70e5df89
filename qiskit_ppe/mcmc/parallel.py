"""Runs each chain's next steps as a task of a user's executor."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.energy import Source
from ..core.ledger import Cost, Ledger
from .kernels.base import State, StepInfo, Stepper
from .parcel import Parcel, deliver

TASK_STEPS = 200
"""The most steps in a task. Callbacks and checkpoints wait for the tasks in flight."""


_PROBES, _MOST_PROBED = 24, 4
"""The estimates that each of a few tasks draws, to show that their noise differs."""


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


def check_executor(executor: object) -> None:
    """Refuse what can take no tasks, unless it is ``None``."""
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}."
        )


def walk(
    stepper: Stepper[Any], ledger: Ledger, state: State, steps: int, rng: np.random.Generator
) -> Iterator[tuple[State, list[Row]]]:
    """Yield the state after each request, and the reports of its steps, which share its shots."""
    while steps > 0:
        before = ledger.shots
        state, infos = stepper.steps(state, steps, rng)
        each, rest = divmod(ledger.shots - before, len(infos))
        yield state, [Row(info, each + (i < rest)) for i, info in enumerate(infos)]
        steps -= len(infos)


def _task(
    prepare: Callable[[Source], Stepper[Any]],
    source: Source,
    state: State,
    steps: int,
    seed: np.random.SeedSequence,
) -> _Report:
    rows: list[Row] = []
    error = None
    steps_taken = walk(prepare(source), source.ledger, state, steps, np.random.default_rng(seed))
    try:
        for state, taken in steps_taken:  # noqa: B007
            rows += taken
    except (Exception, KeyboardInterrupt) as caught:
        # Returned and not raised, so that the steps already paid for reach the parent.
        error = caught
    return _Report(state, rows, source.ledger, source.learner.learnt(), error)


def _submit(executor: Executor, seed: np.random.SeedSequence, *call: Any) -> Future[Any]:
    return executor.submit(deliver, Parcel(call, int(seed.generate_state(9)[-1])))


def _probe(source: Source, x: Array, seed: np.random.SeedSequence) -> Array:
    return source.estimate(x[None], np.array([_PROBES]), 1, np.random.default_rng(seed))


def noise_is_fresh(executor: Executor, source: Source, x: Array, rng: np.random.Generator) -> bool:
    """Return whether the workers draw different noise at one point, and warn if they do not."""
    if source.provenance.reseeds or isinstance(executor, ThreadPoolExecutor):
        return True
    tasks = min(max(len(x), 2), _MOST_PROBED)
    cost = source.prices.bill(Cost(_PROBES, 1, 1))
    if any(4 * tasks * each > left for each, left in zip(cost, source.ledger.left, strict=True)):
        warnings.warn(
            "The budget is too small to test the workers' noise, so the trace is marked inexact.",
            stacklevel=2,
        )
        return False
    seeds = np.random.SeedSequence(int(rng.integers(2**63))).spawn(tasks)
    futures = [_submit(executor, s, _probe, source.fork(Ledger()), x[0], s) for s in seeds]
    source.ledger.charge(*(math.ceil(tasks * each) for each in cost))
    draws = np.array([future.result() for future in futures])
    distinct = np.unique(draws, axis=0)
    shares = np.unique(distinct, return_counts=True)[1] / distinct.size
    # Noise with few values can agree by chance.
    if len(distinct) == tasks or (shares @ shares) ** _PROBES * tasks**2 > 1e-3:
        return True
    warnings.warn(
        "The workers drew the same noise, because each has a copy of one random generator. So the "
        "trace is marked inexact. Use FunctionEnergy(..., vectorized=True), and draw from the "
        "generator that it hands you.",
        stacklevel=2,
    )
    return False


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
        _submit(
            executor,
            seed,
            _task,
            prepare,
            source.fork(ledger.fork(share)),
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
        ledger.add(report.ledger.account)
    source.learner.absorb([report.learnt for report in reports])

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
