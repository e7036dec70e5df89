"""Measures several operators at one point. They share their jobs, and the shots of each basis."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Sequence

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

from ..circuit.operators import Terms
from ..core.arrays import Array
from ..core.energy import Measurement
from ..core.ledger import Cost, Ledger
from ..core.measure import MARGIN, least_reported
from ..core.requested import missed_stderr, refuse_too_many
from .source import CircuitSource, Readings

_PILOT_SHARE, _LEAST_READINGS = 0.05, 12
"""The pilot's share of the shots that a random state would take; and the readings of each basis
that give it a variance."""

_BALANCING_STEPS = 50


class Observables:
    """Operators on the qubits of one ansatz.

    Args:
        operators: They may be constants.
        stderrs: The error bar to reach for each, or ``None`` for what the shots give.
        open_source: Returns a source for an operator on those qubits.
    """

    def __init__(
        self,
        operators: Sequence[Terms],
        stderrs: Array | None,
        open_source: Callable[[SparsePauliOp], CircuitSource],
    ) -> None:
        self._offsets, self._stderrs = [each.offset for each in operators], stderrs
        self._varying = [i for i, each in enumerate(operators) if each.gamma]
        self._source: CircuitSource | None = None
        self._weights = np.empty(0)
        if varying := [operators[i] for i in self._varying]:
            gammas = np.array([each.gamma for each in varying])
            self._scales = gammas if stderrs is None else stderrs[self._varying]
            self._source = open_source(_joined(varying, self._scales))
            self._weights = _coefficients(varying, self._source.problem.terms)

    def __len__(self) -> int:
        """Count the operators that take shots."""
        return len(self._varying)

    @property
    def key(self) -> str:
        """A digest of what is asked for, which is the same in every process."""
        identity = "" if self._source is None else self._source.identity()
        parts = (
            self._weights,
            self._offsets,
            np.empty(0) if self._stderrs is None else self._stderrs,
        )
        numbers = b"".join(np.asarray(part, np.float32).tobytes() for part in parts)
        return hashlib.sha256(identity.encode() + numbers).hexdigest()

    def cost(self, shots: float = 0) -> Cost:
        """Return that of about so many shots, or the least."""
        if (source := self._source) is None:
            return Cost()
        requests = 1 if self._stderrs is None else 2
        shots = max(shots, requests * self._least(source))
        jobs = max(source.prices.report_cost.jobs, source.prices.jobs_for(shots, 1))
        return Cost(math.ceil(shots), requests * jobs)

    def expected_shots(self, *, limited: bool) -> float:
        """Return those that a random state would take. Unless ``limited``, refuse too many."""
        if (source := self._source) is None:
            return 0
        needs = _cheapest(source.operator_variances(self._weights), self._scales / MARGIN)
        if not limited:
            refuse_too_many(source, needs.sum(), "aux_stderr")
        return float((1 + _PILOT_SHARE) * needs.sum())

    def measure(
        self, ledger: Ledger, x: Array, rng: np.random.Generator, shots: float = math.inf
    ) -> list[Measurement]:
        """Return each operator's value, from at most so many shots and what the ledger allows.

        With error bars to reach, a pilot sizes the measurement and fresh shots make it.
        """
        found = [Measurement(offset, 0.0, offset, 0.0) for offset in self._offsets]
        if self._source is None:
            return found
        source, before = self._source.fork(ledger), ledger.spent
        least, shots = self._least(source), min(shots, ledger.left.shots)
        needs = _cheapest(source.operator_variances(self._weights), self._scales)
        if self._stderrs is not None:
            pilot = max(_PILOT_SHARE * min(needs.sum(), shots), _LEAST_READINGS / 2 * least)
            variances = self._read(source, x, needs, min(pilot, shots / 2), rng).variances
            needs = _cheapest(variances, self._scales / MARGIN).clip(_LEAST_READINGS)
            shots = min(needs.sum(), shots - (ledger.shots - before.shots))
        readings, spent = self._read(source, x, needs, shots, rng), ledger.spent.less(before)
        for i, each in zip(self._varying, readings.found, strict=True):
            each = each._replace(shots=int(spent.shots), jobs=int(spent.jobs))
            if self._stderrs is not None:
                each = missed_stderr(each, self._stderrs[i], capped=bool(shots < needs.sum()))
            found[i] = each.shifted(self._offsets[i])
        return found

    def _least(self, source: CircuitSource) -> float:
        units = source.operator_variances(self._weights).shape[1]
        alone = least_reported(source) * (len(self) if units == 1 else 1)
        return max(2 * units, alone, source.prices.report_cost.shots)

    def _read(
        self, source: CircuitSource, x: Array, needs: Array, shots: float, rng: np.random.Generator
    ) -> Readings:
        """Take so many shots, or as many as the jobs left can hold, in proportion to ``needs``."""
        shots = min(shots, source.ledger.left.jobs * source.prices.largest_job)
        shots = math.floor(max(shots, self._least(source)))
        return source.read_operators(x, self._weights, shots * (needs / needs.sum()), rng)


def _cheapest(variances: Array, stderrs: Array) -> Array:
    """Return about the fewest shots of each unit with which every operator has its error bar.

    For one operator they follow the standard deviations. For several they follow those of a mix, in
    which an operator's weight grows for as long as it is the one that misses.
    """
    loads, mix = variances / stderrs[:, None] ** 2, np.ones(len(stderrs))
    for _ in range(_BALANCING_STEPS):
        shots = np.sqrt(mix @ loads)
        misses = loads @ (1 / shots)
        mix = (mix * misses / misses.max()).clip(1e-12)
    return np.asarray(shots * misses.max())


def _keys(terms: Terms) -> list[bytes]:
    return [row.tobytes() for row in np.hstack([terms.x, terms.z])]


def _joined(operators: Sequence[Terms], scales: Array) -> SparsePauliOp:
    """Return a sum of all their strings, in which each is as large as it matters."""
    z, x = (np.vstack([getattr(each, part) for each in operators]) for part in "zx")
    pairs = zip(operators, scales, strict=True)
    sizes = np.abs(np.concatenate([each.coefficients / scale for each, scale in pairs]))
    # No string may be so small that it is dropped as rounding.
    return SparsePauliOp(PauliList.from_symplectic(z, x), (sizes / sizes.max()).clip(1e-9))


def _coefficients(operators: Sequence[Terms], joined: Terms) -> Array:
    """Return those of each operator, in the shape ``(operator, joined term)``."""
    place = {key: i for i, key in enumerate(_keys(joined))}
    weights = np.zeros((len(operators), len(place)))
    for row, terms in zip(weights, operators, strict=True):
        row[[place[key] for key in _keys(terms)]] = terms.coefficients
    return weights
