"""What the sources that run on a user's primitive have in common."""

from __future__ import annotations

import math
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from ...core.arrays import Array
from ...core.energy import Source
from ...core.ledger import JobTooLarge, Ledger
from ...core.parts import Noise
from ...core.prices import JOB_SECONDS, Prices, Seconds
from ..simulator.ideal import Simulator
from ..simulator.source import SimulatorSource
from ..source import CircuitSource
from . import account, device
from .adapter import Adapter, JobOptions
from .compiler import Compiler
from .jobs import Reading, Work, run_job
from .noise import extrapolation_digest, noise_digest
from .vendor_limits import limits_of

_FEW_QUBITS = 12

_AER, _OTHER = Seconds(1e-6, 3e-4, 5e-3), Seconds(1e-6, 2e-3, 5e-3)
"""The CPU time of a small circuit on Aer's own primitives without noise, and on any other."""

_PURE, _MIXED = Seconds(2e-7, 5e-5, 2e-3), Seconds(2e-7, 3e-4, 3e-3)
"""The same where the shots are drawn from Aer's probabilities, without noise and with it."""

_IMITATED_ROW = 200
"""Where a primitive simulates a device, a row takes about as long as so many of its shots."""

_SLOWER = 1.1
"""A resumed run keeps its price, and so its jobs, unless a shot has become this much slower."""


class PrimitiveSource(CircuitSource):
    """A source whose jobs go to a Sampler or an Estimator, as rows of one circuit."""

    _prices = Prices(largest_job=device.MAX_EXECUTIONS, spare_jobs=2)
    _entangles = False

    def __init__(self, simulator: Simulator, adapter: Adapter, compiler: Compiler) -> None:
        super().__init__(simulator.problem, Ledger(), simulator.problem.groups)
        self.simulator, self.adapter, self.compiler = simulator, adapter, compiler
        self.remote, self.noisy_gates = adapter.paid, not adapter.ideal
        self._aer_options: dict[str, int | str] = {}
        if adapter.ideal and simulator.qubits <= _FEW_QUBITS:
            # Aer's threads gain nothing here, and spin for ten times as long on a busy machine.
            self._aer_options["max_parallel_threads"] = 1
        self._reprice(seconds=_AER if adapter.ideal and adapter.aer_binds else _OTHER)
        if adapter.noisy:
            self.caveat = (
                "The energy holds device noise, which its error bar does not. To remove it, use a "
                "Sampler with mitigation=True, or --mitigate on the command line."
            )
        self.place = f"{type(self).__name__} on {adapter.name}"

    @abstractmethod
    def _bind_to(self, circuit: QuantumCircuit) -> None:
        """Prepare whatever else depends on the transpiled circuit."""

    def _use(self, circuit: QuantumCircuit, earlier_seconds: float | None = None) -> None:
        """Send this transpiled circuit from now on, at an earlier process's price if it is near."""
        self.circuit = circuit
        self._adopt(self.compiler.analyse(circuit, cones=not self._entangles))
        shortcut = self.adapter.shortcut
        if self.compiler.is_device:
            if dead := device.dead_gate(circuit, self.adapter.backend):
                raise ValueError(f"The circuit needs {dead}. Choose other qubits.")
            seconds = self.seconds_of(circuit)
            if earlier_seconds is not None and seconds < _SLOWER * earlier_seconds:
                seconds = earlier_seconds
            self.stored_circuit = device.store(circuit, seconds)
            is_quick = self.remote or (shortcut is not None and shortcut.takes(circuit))
            times = Seconds(seconds, seconds if is_quick else _IMITATED_ROW * seconds, JOB_SECONDS)
            self._reprice(shot_seconds=seconds, seconds=times, is_device=True)
        elif shortcut is not None and shortcut.takes(circuit):
            self._reprice(seconds=_PURE if self.adapter.ideal else _MIXED)
        if self.adapter.vendor and (most := limits_of(self.adapter.backend).job_shots):
            self._reprice(largest_job=most)
        if self.adapter.is_runtime:
            size = device.largest_job(self.prices.shot_seconds, self.adapter.time_limit)
            self._reprice(largest_job=size)
        self._bind_to(circuit)

    def seconds_of(self, circuit: QuantumCircuit) -> float:
        """Return the QPU time of a shot of a transpiled circuit."""
        execution = getattr(getattr(self.adapter.core, "options", None), "execution", None)
        delay = getattr(execution, "rep_delay", None)
        given = delay if isinstance(delay, float) else None
        return device.shot_seconds(circuit, self.adapter.backend, given) or Prices.shot_seconds

    def pin_circuit(self, stored: Array | None) -> None:
        """Stay on the qubits of the checkpoint, whatever today's calibration would choose."""
        if stored is not None:
            self._use(*device.restore(stored, self.adapter.backend))
        elif self.remote:
            warnings.warn(
                "This checkpoint is from a release that did not keep the layout. If the device has "
                "been recalibrated, the run may go on on other qubits.",
                stacklevel=2,
            )

    def seconds_left(self) -> float:
        """Ask the service. If it does not say, the run goes on as it would without a limit."""
        return account.seconds_left(self.adapter.account) if self.adapter.remote else math.inf

    def noise_identity(self) -> Noise:
        """Return digests of the simulated noise and of the options that change a shot's law."""
        return Noise(noise_digest(self.adapter), extrapolation_digest(self.adapter))

    def stand_in(self, ledger: Ledger) -> Source | None:
        """Return the ideal simulator, billed as this source bills, if the circuit is small."""
        if self.simulator.qubits > _FEW_QUBITS:
            return None
        try:
            self.simulator.check()
        except ValueError:
            return None
        twin = SimulatorSource(self.simulator, ledger, self.measurement)
        twin._prices = self._prices
        twin._restructure(spectra=self.structure.spectra)
        if self.structure.locality is None:
            twin._restructure(locality=None)
        return twin

    def most_rows(self, circuit: QuantumCircuit, *, twirled: bool, runs: float = 1) -> float:
        """Return the rows that a job may hold, if each runs the circuit so many times."""
        most = float(self.adapter.max_rows or math.inf)
        if self.adapter.is_runtime:
            weight = device.instructions(circuit, twirled=twirled, decoupled=self.adapter.decouples)
            most = min(most, device.MAX_INSTRUCTIONS // (weight * runs))
        return max(most, 1)

    def _in_jobs(
        self,
        rows: int,
        row_shots: int,
        most_rows: float,
        make: Callable[[slice], tuple[list[Any], Reading]],
        options: Callable[[], JobOptions],
        job_shots: int = 0,
    ) -> Iterator[Array]:
        """Send rows in as few jobs as the limits allow, and yield each job's answer.

        Args:
            rows: Their number.
            row_shots: What each is billed as.
            most_rows: The most in a job.
            make: Returns the pubs for some of the rows, and the function that reads their result.
            options: Returns those of a new job.
            job_shots: What each job is billed besides its rows.
        """
        start, shrunk = 0, False
        while start < rows:
            size = int(
                max(
                    1,
                    min(
                        rows, most_rows, min(self.prices.largest_job - job_shots, 1e18) // row_shots
                    ),
                )
            )
            jobs = -(-(rows - start) // size)
            self.ledger.require((rows - start) * row_shots + jobs * job_shots, jobs, 0)
            size = min(size, rows - start)
            shots = size * row_shots + job_shots
            try:
                work = Work(*make(slice(start, start + size)), shots, options(), size > 1)
                yield run_job(self.adapter, self.ledger, work)
            except JobTooLarge as error:
                # A smaller job that fails as well shows that size is not the cause.
                if shrunk and error.__cause__ is not None:
                    raise error.__cause__ from None
                shrunk = error.__cause__ is not None
            else:
                start, shrunk = start + size, False

    def _job_options(self, rng: np.random.Generator, block: int, twirl: bool = False) -> JobOptions:
        return JobOptions(int(rng.integers(2**62)), block, twirl, self._aer_options)
