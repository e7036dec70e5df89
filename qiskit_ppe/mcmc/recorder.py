"""Collects what the steps report, and turns it into a trace."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from .kernels.base import StepInfo
from .schedule import WARMUP_SHARE
from .trace import NO_FAMILY, Trace


class Marks(NamedTuple):
    """What the driver adds to a step, or to each of many along a leading axis.

    Attributes:
        beta: The inverse temperature.
        warmup: Whether the step is no sample.
        shots: What the step of all chains took.
        moved: For each chain, whether it was put at another point just before the step.
        run_shots: All that the run had spent after the step, and likewise ``run_jobs``.
        family: For each chain, its first ancestor in a population.
    """

    beta: Any
    warmup: Any
    shots: Any
    moved: Array
    run_shots: Any
    run_jobs: Any
    family: Any


@dataclass(frozen=True)
class Labels:
    """What a trace says about its steps as a whole. The fields are those of :class:`Trace`."""

    kernel: str
    assumed: bool
    periods: Array
    box: Array | None


class Recorder:
    """Columns of leading shape ``(step, chain)``, or ``(step,)``, that grow as steps arrive.

    Rows are never changed once written, so a length is a snapshot.

    Attributes:
        planned: The length to expect, beyond which little room is kept.
    """

    def __init__(self, info: type[StepInfo], chains: int, size: int) -> None:
        self.length = self.planned = 0
        self._info = info
        self._columns = {field.name: np.zeros((0, chains)) for field in fields(info)}
        self._columns |= {
            "x": np.zeros((0, chains, size)),
            **{name: np.zeros((0, chains), dtype=bool) for name in ("accepted", "moved")},
            "family": np.zeros((0, chains), dtype=np.int32),
            "beta": np.zeros(0),
            "warmup": np.zeros(0, dtype=bool),
            **{name: np.zeros(0, dtype=np.int64) for name in ("shots", "run_shots", "run_jobs")},
        }

    def append(self, info: StepInfo, marks: Marks) -> None:
        """Add one step."""
        columns, row = self._columns, self.length
        if not row:
            for name, value in vars(info).items():
                kind = bool if value.dtype == bool else float
                columns[name] = np.zeros((len(columns["beta"]), *value.shape), dtype=kind)
        if row == len(columns["beta"]):
            self._grow(min(64 + row // 2, max(self.planned - row, 1024)))
        for name, value in (*vars(info).items(), *zip(marks._fields, marks, strict=True)):
            columns[name][row] = value
        self.length += 1

    def _grow(self, rows: int) -> None:
        for name, old in self._columns.items():
            more = np.zeros((rows, *old.shape[1:]), dtype=old.dtype)
            self._columns[name] = np.concatenate([old, more])

    def steps(self, start: int = 0, stop: int | None = None) -> StepInfo:
        """Return views of what the kernel reported, from ``start`` up to ``stop``."""
        part = slice(start, self.length if stop is None else stop)
        return self._info(**{f.name: self._columns[f.name][part] for f in fields(self._info)})

    def marks(self, stop: int | None = None) -> Marks:
        """Return views of the marks up to ``stop``."""
        stop = self.length if stop is None else stop
        return Marks(*(self._columns[name][:stop] for name in Marks._fields))

    def restore(self, columns: dict[str, Array]) -> None:
        """Go on from a file's columns. Those that its release did not record hold zeros."""
        self._grow(len(columns["beta"]))
        self._columns["family"][:] = NO_FAMILY
        self._columns.update(columns)
        self.length = len(columns["beta"])

    def columns(self, stop: int | None = None) -> dict[str, Array]:
        """Return views of the steps and the marks up to ``stop``, as a checkpoint holds them."""
        return {**vars(self.steps(stop=stop)), **self.marks(stop)._asdict()}

    def followed_by(self, walkers: Recorder, stop: int | None = None) -> Recorder:
        """Return a record in which each chain goes on with the steps of its walkers."""
        own, new = self.columns(), walkers.columns(stop)
        chains = own["moved"].shape[1]
        new = (_in_turns if (new["family"] != NO_FAMILY).any() else _end_to_end)(new, chains)
        new["moved"][: 1 - bool(self.length)] = False
        joined = Recorder(self._info, chains, own["x"].shape[2])
        joined.restore(
            {
                name: np.concatenate([own[name], new[name]]) if self.length else new[name]
                for name in own
            }
        )
        return joined

    def trace(self, labels: Labels, stop: int | None = None) -> Trace:
        """Return the steps up to ``stop`` as a trace."""
        steps, marks = self.steps(stop=stop), self.marks(stop)
        energy = _quietest(steps.energy, steps.energy_before, marks.moved)
        return Trace(
            x=steps.x.swapaxes(0, 1).copy(),
            energy=energy.T.copy(),
            accepted=steps.accepted.T.copy(),
            beta=marks.beta.copy(),
            warmup=marks.warmup.copy(),
            shots=marks.shots.copy(),
            clips=steps.clipped.sum(axis=1).astype(np.int64),
            moved=marks.moved.T.copy(),
            family=marks.family.T.copy(),
            **vars(labels),
        )

    def warn_of_bias(self) -> None:
        """Warn of clipping, or zero weights, where the chains lived."""
        steps = self.steps()
        if not (kept := ~self.marks().warmup).any():
            return
        if (share := steps.suspect[kept].mean()) > 1e-3:
            warnings.warn(
                f"Estimates broke the bound in {share:.1%} of the steps, close to the chain. They "
                "were clipped, so the trace is biased. Raise upper_bound or rate_factor.",
                stacklevel=2,
            )
        if (share := steps.void[kept].mean()) > 0.05:
            warnings.warn(
                f"The chain had weight zero in {share:.0%} of the steps and moved blindly there. "
                "Raise rate_factor or batch_size.",
                stacklevel=2,
            )


def _quietest(energy: Array, before: Array, moved: Array) -> Array:
    """Return each step's energy, from the next step's estimate of it where there is one."""
    energy = energy.copy()
    np.copyto(energy[:-1], before[1:], where=~(np.isnan(before[1:]) | moved[1:]))
    return energy


def _end_to_end(new: dict[str, Array], chains: int) -> dict[str, Array]:
    """Return the columns of walkers as those of so many chains, with one walker after another."""
    steps, width = new["moved"].shape
    count = width // chains
    for name, column in new.items():
        if column.ndim > 1:
            split = column.reshape(steps, chains, count, *column.shape[2:])
            new[name] = np.moveaxis(split, 2, 0).reshape(-1, chains, *column.shape[2:])
    age = np.tile(np.arange(steps), count)
    # The walkers share each job, so its cost is spread over them, and never falls back.
    shots = (new["shots"] + np.arange(count)[:, None]) // count
    new |= {name: new[name].repeat(count) for name in ("run_shots", "run_jobs")}
    new |= {"shots": shots.ravel(), "beta": new["beta"][age]}
    new["warmup"] = new["warmup"][age] | (age < WARMUP_SHARE * steps)
    new["moved"] = np.repeat((age == 0)[:, None], chains, axis=1)
    return new


def _in_turns(new: dict[str, Array], chains: int) -> dict[str, Array]:
    """Return the same for a population. Its walkers take turns, so that beta never falls."""
    count = new["moved"].shape[1] // chains
    new["energy"] = _quietest(new["energy"], new["energy_before"], new["moved"])
    shots = (new["shots"][:, None] + np.arange(count)) // count
    new = {
        name: column.reshape(-1, chains, *column.shape[2:])
        if column.ndim > 1
        else column.repeat(count)
        for name, column in new.items()
    }
    return new | {"shots": shots.ravel(), "moved": np.ones_like(new["moved"])}
