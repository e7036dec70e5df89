"""Collects what the steps report, and turns it into a trace."""

from __future__ import annotations

import warnings

import numpy as np

from .trace import Trace
from .tuning import Columns


class Recorder:
    """Columns of leading shape ``(step, chain)``, or ``(step,)``, that grow as steps arrive.

    A step may leave a column out, which then holds zeros. Rows are never changed once written, so
    a length is a snapshot.

    Attributes:
        planned: The length to expect, beyond which little room is kept.
    """

    def __init__(self, chains: int, size: int) -> None:
        self.length = self.planned = 0
        self._columns: Columns = {
            "x": np.zeros((0, chains, size)),
            "energy": np.zeros((0, chains)),
            "accepted": np.zeros((0, chains), dtype=bool),
            "clipped": np.zeros((0, chains)),
            "suspect": np.zeros((0, chains), dtype=bool),
            "void": np.zeros((0, chains), dtype=bool),
            "beta": np.zeros(0),
            "warmup": np.zeros(0, dtype=bool),
            "shots": np.zeros(0, dtype=np.int64),
        }

    def append(self, info: Columns, beta: float, warmup: bool, shots: int) -> None:
        """Add one step."""
        columns, row = self._columns, self.length
        if row == len(columns["beta"]):
            self._grow(min(64 + row // 2, max(self.planned - row, 1024)))
        for name, value in info.items():
            if name not in columns:
                kind = float if value.dtype != bool else bool
                columns[name] = np.zeros((len(columns["beta"]), *value.shape), dtype=kind)
            columns[name][row] = value
        columns["beta"][row], columns["warmup"][row], columns["shots"][row] = beta, warmup, shots
        self.length += 1

    def _grow(self, rows: int) -> None:
        for name, old in self._columns.items():
            more = np.zeros((rows, *old.shape[1:]), dtype=old.dtype)
            self._columns[name] = np.concatenate([old, more])

    def columns(self, start: int = 0, stop: int | None = None) -> Columns:
        """Return views of the steps from ``start`` up to ``stop``."""
        stop = self.length if stop is None else stop
        return {name: column[start:stop] for name, column in self._columns.items()}

    def restore(self, columns: Columns) -> None:
        """Go on from what :meth:`columns` returned."""
        self._columns, self.length = dict(columns), len(columns["beta"])

    def trace(self, *, kernel: str, assumed: bool, stop: int | None = None) -> Trace:
        """Return the steps up to ``stop`` as a trace."""
        columns = self.columns(stop=stop)
        energy = columns["energy"].copy()
        if "energy_before" in columns:
            energy[:-1] = columns["energy_before"][1:]
        return Trace(
            x=columns["x"].swapaxes(0, 1).copy(),
            energy=energy.T.copy(),
            accepted=columns["accepted"].T.copy(),
            beta=columns["beta"].copy(),
            warmup=columns["warmup"].copy(),
            shots=columns["shots"].copy(),
            clips=columns["clipped"].sum(axis=1).astype(np.int64),
            assumed=assumed,
            kernel=kernel,
        )

    def warn_of_bias(self) -> None:
        """Warn of clipping, or zero weights, where the chains lived."""
        columns = self.columns()
        if not (kept := ~columns["warmup"]).any():
            return
        if (share := columns["suspect"][kept].mean()) > 1e-3:
            warnings.warn(
                f"Estimates broke the bound in {share:.1%} of the steps, close to the chain. They "
                "were clipped, so the trace is biased. Raise upper_bound or rate_factor.",
                stacklevel=2,
            )
        if (share := columns["void"][kept].mean()) > 0.05:
            warnings.warn(
                f"The chain had weight zero in {share:.0%} of the steps and moved blindly there. "
                "Raise rate_factor or batch_size.",
                stacklevel=2,
            )
