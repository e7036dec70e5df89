"""What the sources that run on a user's primitive have in common."""

from __future__ import annotations

from ..core.energy import Source
from ..core.ledger import Ledger
from ..core.shift_rule import Spectrum
from .noise import noise_digest
from .packing import MAX_EXECUTIONS
from .primitives import Access
from .simulator import Simulator, SimulatorSource
from .source import CircuitSource

_FEW_QUBITS = 12


class PrimitiveSource(CircuitSource):
    """A source whose jobs go to a Sampler or an Estimator."""

    job_size: float = MAX_EXECUTIONS
    spare_jobs = 2

    def __init__(
        self,
        simulator: Simulator,
        ledger: Ledger,
        spectra: list[Spectrum] | str,
        access: Access,
        *,
        by_group: bool,
    ) -> None:
        super().__init__(simulator.problem, ledger, spectra, by_group=by_group)
        self._simulator, self._access = simulator, access
        self.remote, self.noisy_gates = access.remote, not access.ideal
        self._run_options: dict[str, int | str] = {}
        if access.ideal and simulator.qubits <= _FEW_QUBITS:
            # Aer's threads gain nothing here, and spin for ten times as long on a busy machine.
            self._run_options["max_parallel_threads"] = 1
        self.place = f"{type(self).__name__} on {access.name}"

    def noise_identity(self) -> str:
        """Return a digest of the simulated noise and of the options that change a shot's law."""
        return noise_digest(self._access)

    def stand_in(self, ledger: Ledger) -> Source | None:
        """Return the ideal simulator, billed as this source bills, if the circuit is small."""
        if self._simulator.qubits > _FEW_QUBITS:
            return None
        try:
            self._simulator.check()
        except ValueError:
            return None
        twin = SimulatorSource(self._simulator, ledger, by_group=self.plan.by_group)
        twin.spectra, twin.overhead, twin.min_batch = self.spectra, self.overhead, self.min_batch
        twin.job_size, twin.spare_jobs = self.job_size, self.spare_jobs
        return twin
