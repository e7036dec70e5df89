"""Runs and reads the jobs of a backend that is neither IBM's nor a known simulator.

Qiskit's ``BackendSamplerV2`` takes every shot for hexadecimal, invents zeros where there is none,
and never asks a job twice. Other vendors return binary strings or only counts, and bill each job.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from http import HTTPStatus
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.exceptions import QiskitError
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2, JobError
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer.backends.aerbackend import AerBackend

from .braket import retrieved
from .faults import Fault, JobCancelled, MaybeSent, NoAnswer, classify, http_status

_ROUNDING = 0.1
"""Counts that are rounded probabilities may lack this share of the shots."""


def is_runtime(thing: Any) -> bool:
    """Return whether an object is from IBM's runtime library, which is not imported for this."""
    return any(base.__module__.startswith("qiskit_ibm_runtime") for base in type(thing).__mro__)


def is_vendor(backend: Any) -> bool:
    """Return whether a backend may be another vendor's paid service."""
    known = isinstance(backend, AerBackend) or type(backend) in (BasicSimulator, GenericBackendV2)
    return isinstance(backend, BackendV2) and not known and not is_runtime(backend)


class VendorJob:
    """A vendor's job, which can be asked again after an error.

    Args:
        job: The vendor's own.
        circuits: How many it holds.
        shots: Those of each circuit.
    """

    def __init__(self, job: Any, circuits: int, shots: int) -> None:
        self._job, self._circuits, self._shots = job, circuits, shots

    def job_id(self) -> str:
        """Return the vendor's name for it, if it has one."""
        return str(self._job.job_id() or "") if hasattr(self._job, "job_id") else ""

    def _status(self) -> str:
        try:
            return str(self._job.status().name)
        except Exception:
            return ""

    def _answer(self) -> Any:
        """Return the vendor's result, or raise an error that says what has become of the job."""
        try:
            result = self._job.result()
        except Exception as error:
            status = self._status()
            if status == "CANCELLED" or re.search("cancell?ed", str(error), re.IGNORECASE):
                raise JobCancelled(f"The backend has cancelled a job: {error}") from error
            if status == "ERROR":
                raise JobError(f"The backend's job failed: {error}") from error
            failed = not status and isinstance(error, JobError)
            if classify(error) is Fault.FAILED and not failed:
                raise NoAnswer(f"The backend did not answer: {error}") from error
            raise
        entries = getattr(result, "results", None) or ()
        # Braket has None in the place of a circuit that failed or was cancelled.
        if (finished := sum(bool(each and each.success) for each in entries)) == self._circuits:
            return result
        status = self._status()
        failure: Exception = JobCancelled(
            "The backend returned no results, as for a cancelled job."
        )
        if status == "ERROR" or (entries and status != "CANCELLED"):
            failure = JobError(f"The backend's job failed: {getattr(result, 'status', None)}")
        failure.finished_shots = finished * self._shots  # type: ignore[attr-defined]
        raise failure

    def _outcomes(self, result: Any, index: int) -> list[int]:
        """Return a circuit's shots as numbers, from its memory or else from its counts."""
        memory = getattr(result.results[index].data, "memory", None) or ()
        if len(memory) >= self._shots:
            return [_number(word) for word in memory[: self._shots]]
        try:
            counts = {_number(word): round(n) for word, n in result.get_counts(index).items()}
        except QiskitError as error:
            raise ValueError(f"The backend returned neither shots nor counts: {error}") from error
        seen = [outcome for outcome, count in counts.items() for _ in range(count)]
        if not seen or self._shots - len(seen) > max(_ROUNDING * self._shots, len(counts)):
            raise ValueError(f"The backend returned {len(seen)} shots, not {self._shots}.")
        # Which shots make up for the rounding must not depend on their values.
        order = np.random.default_rng([index, *counts.values()]).permutation(len(seen))
        return [seen[i] for i in np.resize(order, self._shots)]

    def result(self) -> Any:
        """Return the vendor's result, with each shot in the hexadecimal form of Qiskit's own."""
        result = self._answer()
        shots = [self._outcomes(result, index) for index in range(self._circuits)]
        for entry, outcomes in zip(result.results, shots, strict=True):
            entry.data.memory = [hex(outcome) for outcome in outcomes]
        return result


def _number(word: Any) -> int:
    """Read one shot. Registers may be set apart by spaces."""
    text = str(word).replace(" ", "")
    if not re.fullmatch("0x[0-9a-f]+|[01]+", text, re.IGNORECASE):
        raise ValueError(f"The backend returned the shot {word!r}, which is no string of bits.")
    return int(text, 16 if "x" in text.lower() else 2)


def _submit(
    backend: Any, run: Callable[..., Any], circuits: list[QuantumCircuit], **options: Any
) -> VendorJob:
    """Send bound circuits, with only those options of a Sampler that the backend knows."""
    if any(hasattr(backend, f"get_{each}_stage_plugin") for each in ("translation", "scheduling")):
        # A plugin may fold angles into the device's ranges, which it can do only to numbers.
        circuits = [
            transpile(each, backend, initial_layout=[*range(each.num_qubits)], optimization_level=0)
            for each in circuits
        ]
    for name in ("memory", "seed_simulator"):
        if not hasattr(backend.options, name):
            options.pop(name, None)
    shots = options.get("shots") or backend.options.shots
    with ExitStack() as stack:
        if hasattr(backend.options, "sampler_seed"):
            # A fixed one would repeat the shots. IonQ's noisy simulator reads the backend's own.
            stack.callback(setattr, backend.options, "sampler_seed", backend.options.sampler_seed)
            backend.options.sampler_seed = options["sampler_seed"] = None
        try:
            return VendorJob(run(circuits, **options), len(circuits), shots)
        except Exception as error:
            refused = (
                isinstance(error, ConnectionRefusedError)
                or http_status(error) == HTTPStatus.TOO_MANY_REQUESTS
            )
            if refused or classify(error) not in (Fault.UNREACHABLE, Fault.RUNNING):
                raise
            raise MaybeSent(f"The reply to a submission was lost ({error}).") from error


class VendorSampler(BaseSamplerV2):  # type: ignore[misc]
    """A Sampler that makes one job of a vendor for each call. All pubs have the same shots.

    Attributes:
        seed_simulator: That of the next job, for a backend that takes one.
    """

    def __init__(self, backend: Any, run_options: Mapping[str, Any] | None = None) -> None:
        self.backend, self._run_options = backend, dict(run_options or {})
        self.seed_simulator: int | None = None

    def run(self, pubs: Iterable[SamplerPub], *, shots: int | None = None) -> SamplerJob:
        """Bind the rows, and send them."""
        pubs = [SamplerPub.coerce(pub, shots) for pub in pubs]
        rows = [row for pub in pubs for row in pub.parameter_values.bind_all(pub.circuit).flat]
        options = {"memory": True, "seed_simulator": self.seed_simulator, "shots": pubs[0].shots}
        job = _submit(self.backend, self.backend.run, rows, **(self._run_options | options))
        return SamplerJob(job, pubs)

    def retrieve(self, job_id: str, pubs: list[SamplerPub]) -> SamplerJob:
        """Return the job that an earlier process has sent."""
        if not (job_id and hasattr(self.backend, "retrieve_job")):
            raise MaybeSent("The run was cut off with a job in flight, which cannot be looked up.")
        rows = sum(pub.size for pub in pubs)
        job = retrieved(self.backend.retrieve_job(job_id), rows)
        return SamplerJob(VendorJob(job, rows, pubs[0].shots), pubs)


class SamplerJob:
    """A vendor's job, read as the rows of some pubs."""

    def __init__(self, job: VendorJob, pubs: list[SamplerPub]) -> None:
        self._job, self._pubs, self.job_id = job, pubs, job.job_id

    def result(self) -> PrimitiveResult:
        """Wait for the bits of each pub."""
        entries, answers = iter(self._job.result().results), []
        for pub in self._pubs:
            words = [word for _ in range(pub.size) for word in next(entries).data.memory]
            width, find = pub.circuit.num_clbits, pub.circuit.find_bit
            if max(int(word, 16) for word in set(words)) >> width:
                raise ValueError(f"The backend returned a shot of more than {width} bits.")
            bits = BitArray.from_samples(words, width).reshape(*pub.shape, pub.shots)
            registers = {
                register.name: bits.slice_bits([find(bit).index for bit in register])
                for register in pub.circuit.cregs
            }
            answers.append(SamplerPubResult(DataBin(**registers, shape=pub.shape)))
        return PrimitiveResult(answers)


class _PatientJob:
    """A job for a primitive that asks only once."""

    def __init__(self, job: VendorJob, patiently: Callable[[Callable[[], Any]], Any]) -> None:
        self._job, self._patiently = job, patiently

    def __getattr__(self, name: str) -> Any:
        return getattr(self._job._job, name)

    def result(self, *_: Any, **__: Any) -> Any:
        """Wait through passing faults."""
        return self._patiently(self._job.result)


@contextmanager
def read_rightly(backend: Any, patiently: Callable[[Callable[[], Any]], Any]) -> Iterator[None]:
    """Put a backend's jobs into Qiskit's own form, while another primitive sends them."""
    run, own = backend.run, vars(backend).get("run")

    def wrapped(run_input: Any, **options: Any) -> _PatientJob:
        circuits = [run_input] if isinstance(run_input, QuantumCircuit) else list(run_input)
        return _PatientJob(_submit(backend, run, circuits, **options), patiently)

    backend.run = wrapped
    try:
        yield
    finally:
        del backend.run
        if own is not None:
            backend.run = own
