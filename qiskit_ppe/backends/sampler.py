"""Real shots from a Sampler, each used once."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import JobError

from ..circuit.plans import Orders
from ..core.arrays import Array, owners
from ..core.ledger import Ledger
from .compiler import REGISTER, Binder, Compiler
from .jobs import run_job
from .packing import MAX_EXECUTIONS, MAX_PADDING, row_length
from .primitive_source import PrimitiveSource
from .primitives import MAX_ROW_SHOTS, Access
from .simulator import Simulator

_DEVICE_ROW_SHOTS = 100_000
_CHUNK = 1 << 18


class SamplerSource(PrimitiveSource):
    """Sends each request as rows of one circuit, with one shot count."""

    overhead = 1 + MAX_PADDING

    def __init__(self, simulator: Simulator, access: Access, pass_manager: Any) -> None:
        problem = simulator.problem
        compiler = Compiler(problem, access, pass_manager)
        self._circuit, extra, self._angles = compiler.measuring()
        self._bind = Binder(self._circuit, problem.parameters + extra)
        spectra = compiler.spectra(self._circuit)
        super().__init__(simulator, Ledger(), spectra, access, by_group=problem.by_group)
        self._longest = _DEVICE_ROW_SHOTS if access.remote else MAX_ROW_SHOTS
        terms = problem.groups.terms
        # A BitArray holds the highest bit first, in whole bytes.
        self._masks = np.packbits(terms.x | terms.z, axis=1, bitorder="little")[:, ::-1]

    def _measure(
        self, points: Array, counts: Array, batch_size: int, rng: np.random.Generator
    ) -> Array:
        plan, groups = self.plan, self.problem.groups
        estimates = int(counts.sum())
        orders = plan.orders(estimates, batch_size, rng)
        basis = orders.unit if plan.by_group else groups.of_term[orders.unit]
        cell = owners(counts)[orders.estimate] * len(groups) + basis
        order = np.argsort(cell, kind="stable")
        orders = Orders(*(part[order] for part in orders))
        cells, first, cell_of = np.unique(cell[order], return_index=True, return_inverse=True)

        # Lay all shots out in a line: each cell's orders in turn, padded to whole rows.
        needs = np.add.reduceat(orders.shots, first)
        length = row_length(needs, self._longest)
        rows = -(-needs // length)
        padding = rows * length - needs
        starts = orders.shots.cumsum() - orders.shots + (padding.cumsum() - padding)[cell_of]
        point, basis = np.divmod(cells.repeat(rows), len(groups))

        size = min(MAX_EXECUTIONS // length, self._access.max_rows or len(point))
        self.ledger.require(len(point) * length, -(-len(point) // size), len(points))
        totals = np.zeros(estimates)
        for start in range(0, len(point), size):
            part = slice(start, start + size)
            bindings = self._bind(points[point[part]], self._angles[basis[part]])
            answer = run_job(
                self._access,
                self.ledger,
                SamplerPub(self._circuit, bindings, length, validate=False),
                partial(self._read, orders, starts - start * length, length, estimates),
                seed=int(rng.integers(2**62)),
                shots=bindings.size * length,
                **self._run_options,
            )
            totals += answer[:estimates]
            self._note(answer[estimates:].reshape(3, -1))
        self.ledger.charge(0, 0, len(points))
        return plan.base + totals / batch_size

    def _read(
        self, orders: Orders, starts: Array, length: int, estimates: int, result: Any
    ) -> tuple[int, Array]:
        """Return the shots in a job's result, and each estimate's total score with the tally."""
        plan, bits = self.plan, result.data[REGISTER]
        if bits.num_shots < length:
            raise JobError(f"The sampler returned {bits.num_shots} shots a row, not {length}.")
        line = bits.array[..., :length, :].reshape(-1, bits.array.shape[-1])
        totals = np.zeros(estimates)
        tally = np.zeros((3, len(plan.shares) if self.adapts else 0))
        for begin in range(0, len(line), _CHUNK):
            places = np.arange(begin, min(begin + _CHUNK, len(line)))
            which = np.searchsorted(starts, places, side="right") - 1
            used = places < starts[which] + orders.shots[which]
            which = which[used]
            unit = orders.unit[which]
            values = self._values(unit, line[places[used]])
            totals += np.bincount(orders.estimate[which], plan.scores(unit, values), estimates)
            if self.adapts:
                tally += plan.tally(unit, values)
        return bits.size * bits.num_shots, np.append(totals, tally)

    def _values(self, unit: Array, outcomes: Array) -> Array:
        """Return the value of each shot's unit."""
        groups = self.problem.groups
        coefficients = groups.terms.coefficients
        if not self.plan.by_group:
            values: Array = coefficients[unit] * _signs(outcomes & self._masks[unit])
            return values
        values = np.zeros(len(unit))
        order = np.argsort(unit, kind="stable")
        present, first = np.unique(unit[order], return_index=True)
        for group, shots in zip(present, np.split(order, first[1:]), strict=False):
            members = groups.members[group]
            size = max(1, 8 * _CHUNK // len(shots))
            for start in range(0, len(members), size):
                part = members[start : start + size]
                values[shots] += (
                    _signs(outcomes[shots, None] & self._masks[part]) @ coefficients[part]
                )
        return values


def _signs(masked: Array) -> Array:
    """Return 1 or -1 by the parity of the bits along the last axis."""
    signs: Array = 1.0 - 2.0 * (np.bitwise_count(np.bitwise_xor.reduce(masked, axis=-1)) & 1)
    return signs
