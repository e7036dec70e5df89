"""Finds the lowest levels one after another, each in an energy that lifts those below it."""

from __future__ import annotations

import hashlib
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from .backends.deflated import DeflatedEnergy
from .backends.pauli_energy import PauliEnergy
from .core.arrays import Array
from .core.energy import Measurement
from .core.ledger import Cost, Ledger
from .core.measure import least_shots, measure
from .core.space import as_points, make_space
from .core.user_energy import open_source
from .interop.call import Call, Part, prepare
from .interop.callbacks import Callbacks
from .interop.settings import Settings
from .mcmc.checkpoint import NotStored
from .mcmc.progress import ProgressBar, progress_bar
from .optimize import budget
from .optimize.context import Context
from .optimize.levels import Level, Record
from .optimize.sequel import Sequel, with_room_for
from .optimize.start import least_run
from .optimize.usage import check_new_run, fitted
from .solver import bounds_of, zero_point

_WEIGHT, _RAISED = 3, 4
"""A weight is so many times the expected gap, and a second try has so many times that. From twice
the true gap on, an overlap lowers a level by less than the point's own excess raises it."""

_LEAST_WEIGHT = 0.05
"""As a share of gamma. A degenerate level has no gap to go by."""

_LEAST_SURVIVAL = 0.05
"""An overlap that noise shrinks further cannot be made up for by its weight."""

_CHECK_SHOTS, _CHECK_SHARE = 4000, 0.05
"""The shots for an overlap or a start's energy, and the most of a run's shots for all of those."""


class Stage(NamedTuple):
    """What one level is looked for with.

    Attributes:
        start: The user's, if any.
        auxiliary: Returns the measurement of the auxiliary operators, for so many shots in all.
    """

    ansatz: QuantumCircuit
    energy: PauliEnergy
    start: Any
    auxiliary: Callable[[int | None], Sequel]


class Study:
    """Runs the levels within the user's limits.

    Args:
        stages: One for each level.
        settings: The user's.
        weights: One for each level but the last, or ``None`` to choose them.
        book: Is given each run's ledger, however that run ends.

    Attributes:
        stages: As given.
        record: The runs so far.
    """

    def __init__(
        self,
        stages: Sequence[Stage],
        settings: Settings,
        weights: Array | None,
        book: Callable[[Ledger], None],
    ) -> None:
        self.stages, self._settings, self._weights, self._book = stages, settings, weights, book
        sources = [stage.energy._open(Ledger(), None) for stage in stages]
        self._source, self._least = sources[0], Cost()
        seed = settings.seed if isinstance(settings.seed, int) else None
        parts = [each.identity() for each in sources] + [
            stages[0].auxiliary(settings.max_shots).key
        ]
        parts.append(repr((settings.tol, seed, None if weights is None else weights.tolist())))
        identity = hashlib.sha256(" ".join(parts).encode()).hexdigest()
        self.record = Record(len(stages), identity, settings.whole_seed(), [])

    def rehearsals(self) -> list[tuple[Context, Sequel]]:
        """Return a run for each level, on stand-ins for the lower ones, or refuse the budget."""
        count = len(self.stages)
        unlimited = replace(self._settings, max_shots=None, max_jobs=None, maxfev=None)
        needs = [
            least_run(context).less(context.request.kept).plus(sequel.least)
            for context, sequel in (self._rehearsal(n, unlimited) for n in range(count))
        ]
        self._least = Cost(*np.ceil(np.max(needs, axis=0)))
        for name, given, need in zip(
            budget.NAMES, self._settings.request.limits.given, self._least, strict=True
        ):
            if given < count * need:
                raise ValueError(
                    f"{name}={given} is too small a budget for {count} levels. The least that "
                    f"would do is {name}={count * need:.0f}."
                )
        return [self._rehearsal(n, self._settings.share(Cost(), count)) for n in range(count)]

    def _rehearsal(self, number: int, settings: Settings) -> tuple[Context, Sequel]:
        stage = self.stages[number]
        lower = [self._state(n, self._start(n)) for n in range(number)]
        energy = self._energy(number, lower, np.full(number, stage.energy.gamma / _WEIGHT))
        settings = replace(settings, energy=energy, checkpoint=None, seed=0)
        sequel, source = self._sequel(number, lower, settings), open_source(energy, Ledger())
        context = prepare(
            settings, source, self._start(number), bounds_of(stage.ansatz), sequel.least
        )
        return with_room_for(sequel, context), sequel

    def run(self) -> None:
        """Run every level that the checkpoint does not hold."""
        settings, self.record = self._settings, self.record.resumed(self._settings.checkpoint)
        for context, _ in self.rehearsals():
            if self._source.remote and not settings.resumes:
                seconds = self._source.seconds_left() / len(self.stages)
                check_new_run(
                    fitted(context, seconds), seconds, resumable=bool(settings.checkpoint)
                )
        total = None if settings.tol else settings.max_shots
        bar = progress_bar(settings.progress, Ledger(), total, of_shots=True)
        try:
            while (following := self._next()) is not None:
                level = self._run(*following, bar)
                self.record = self.record._replace(runs=[*self.record.runs, level])
        finally:
            if bar is not None:
                bar.close()

    def _next(self) -> tuple[int, bool] | None:
        """Return the level to run now and whether with raised weights, unless all are done."""
        levels, count = self.record.latest, len(self.stages)
        if levels and self._weights is None and not levels[-1].raised:
            share = self._settings.share(self.record.spent, count - len(levels) + 1)
            affordable = budget.covers(share.request.limits.given, self._least)
            if affordable and levels[-1].fallen_onto(levels[:-1]) is not None:
                return len(levels) - 1, True
        return (len(levels), False) if len(levels) < count else None

    def _run(self, number: int, raised: bool, bar: ProgressBar | None) -> Level:
        began, record, stage = time.monotonic(), self.record, self.stages[number]
        below, left = record.latest[:number], len(self.stages) - number
        lower = [self._state(level.number, level.result.x) for level in below]
        energy = self._energy(number, lower, self._weights_for(below) * _RAISED**raised)
        seed = int(np.random.default_rng([record.seed, len(record.runs)]).integers(2**63))
        settings = replace(self._settings.share(record.spent, left), energy=energy, seed=seed)

        def shown(ledger: Ledger) -> ProgressBar | None:
            if bar is not None:
                bar.follow(ledger, record.spent, f"level {number}")
            return bar

        sequel = self._sequel(number, lower, settings)
        part = Part(record.to_data(), shown, 1 / left)
        call = Call(settings, Callbacks().plus(settings.callback), sequel=sequel, part=part)
        try:
            result = call.minimize(None, self._start(number), bounds_of(stage.ansatz))
        finally:
            self._book(call.ledger)
        if call.observed is None:
            error = NotStored(result.message)
            error.result = result  # type: ignore[attr-defined]
            raise error
        *seen, own, following = call.observed
        auxiliary, overlaps = tuple(seen[: len(seen) - number]), tuple(seen[len(seen) - number :])
        found = result, time.monotonic() - began, auxiliary, overlaps, own.value, following.value
        return Level(number, raised, call.ledger.tag, *found)

    def _energy(
        self, number: int, lower: list[QuantumCircuit], weights: Array
    ) -> PauliEnergy | DeflatedEnergy:
        if not lower:
            return self.stages[number].energy
        energy = self.stages[number].energy.deflated(lower, weights)
        # The last measurement, which takes most of the shots, is then that of the level itself.
        energy._reports_sum = False
        return energy

    def _weights_for(self, below: list[Level]) -> Array:
        if self._weights is not None or not below:
            return np.empty(0) if self._weights is None else self._weights[: len(below)]
        gap = np.nan_to_num(below[-1].next_start - min(level.result.raw_fun for level in below))
        weight = max(_WEIGHT * gap, _LEAST_WEIGHT * self.stages[0].energy.gamma)
        return np.asarray(weight / np.clip([level.survival for level in below], _LEAST_SURVIVAL, 1))

    def _state(self, number: int, x: Any) -> QuantumCircuit:
        ansatz, energy = self.stages[number][:2]
        point = np.reshape(x, (-1, energy.num_parameters))[0] if energy.num_parameters else []
        return (ansatz if ansatz.num_qubits else energy._problem.circuit).assign_parameters(point)

    def _shares_its_ansatz(self, number: int) -> bool:
        return any(self.stages[number].ansatz is lower.ansatz for lower in self.stages[:number])

    def _start(self, number: int) -> Array:
        """Return the user's, or zeros; or a random point where a lower level began at those."""
        ansatz, energy, given, _ = self.stages[number]
        if given is not None:
            return np.asarray(as_points(given, energy.num_parameters, name="initial_point")[0])
        zeros = zero_point(ansatz, energy)
        if not self._shares_its_ansatz(number):
            return zeros
        rng = np.random.default_rng([self.record.seed, number, 1])
        return np.asarray(make_space(bounds_of(ansatz), len(zeros)).scatter(zeros, 1, rng)[0])

    def _sequel(self, number: int, lower: list[QuantumCircuit], settings: Settings) -> Sequel:
        """Return the measurement of the auxiliary operators, the overlaps and the next start."""
        auxiliary = self.stages[number].auxiliary(settings.max_shots or self._settings.max_shots)
        following = number + 1
        is_last = following == len(self.stages)
        own = self._source.noisy_gates and not is_last
        start = not is_last and self._weights is None and not self._shares_its_ansatz(following)
        count, least = number + own + start, 4 * least_shots(self._source)
        each = min(_CHECK_SHOTS, _CHECK_SHARE * (settings.max_shots or math.inf) / max(count, 1))
        jobs = bool(number + own) + start * self._source.prices.jobs_for(0, 1)

        def measured(ledger: Ledger, x: Array, rng: np.random.Generator) -> list[Measurement]:
            room = ledger.left.less(auxiliary.least).shots
            shots = min(max(each, least), room / max(count, 1))
            states, found = [*lower, *[self._state(number, x)] * own], []
            if states:
                source = self.stages[number].energy.deflated(states, 1)._open(ledger, None)
                found = source.measure_chances(x, shots * len(states), rng)
            found += [_exact(1.0)] * (not own)
            if start:
                found.append(self._next_start(ledger, following, shots, rng))
            else:
                # A random start is expected at the operator's mean, which costs no shot.
                found.append(_exact(self.stages[0].energy.offset))
            return [*auxiliary.measure(ledger, x, rng), *found]

        fewest = auxiliary.least.plus(Cost(count * least, jobs, start))
        wanted = auxiliary.wanted.plus(Cost(math.ceil(count * max(each, least)), jobs, start))
        return Sequel(auxiliary.key, fewest, wanted, measured)

    def _next_start(
        self, ledger: Ledger, number: int, shots: float, rng: np.random.Generator
    ) -> Measurement:
        source = self.stages[number].energy._open(ledger, None)
        return _exact(float(measure(source, self._start(number)[None], shots, rng).mean[0]))


def _exact(value: float) -> Measurement:
    return Measurement(value, 0.0, value, 0.0)
