"""What can be known of a user's primitive, and how to make its shots independent."""

from __future__ import annotations

import copy
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import (
    BackendEstimatorV2,
    BackendSamplerV2,
    BaseEstimatorV2,
    BaseSamplerV2,
    StatevectorEstimator,
    StatevectorSampler,
)
from qiskit.providers import BackendV2
from qiskit_aer import AerSimulator
from qiskit_aer import primitives as aer
from qiskit_aer.noise import NoiseModel

from .account import Account
from .faults import patiently
from .probabilities import ProbabilitySender
from .vendor import VendorSampler, is_runtime, is_vendor, read_rightly
from .vendor_limits import limits_of

MAX_ROW_SHOTS = 2000
"""Aer seeds row ``k`` with ``seed + 2113 k`` and may add the shot's index, so longer rows would
share their random numbers."""

_MOST_TAGS = 8
"""IBM's service takes so many on a job."""

_PRIMITIVES = (BaseSamplerV2, BaseEstimatorV2)
_REFERENCE = (StatevectorSampler, StatevectorEstimator)
_AER = (aer.SamplerV2, aer.EstimatorV2)
_ON_BACKEND = (BackendSamplerV2, BackendEstimatorV2)
_LOCK = threading.RLock()
"""A primitive reads its options without a lock, and threads may share it."""


class JobOptions(NamedTuple):
    """The primitive's settings for one job.

    Attributes:
        seed: A random 62-bit number. Seeds that lie close together overlap in Aer.
        block: The shots that share a randomization, if the primitive twirls.
        twirl: Whether to twirl the gates, whatever the user's options.
        aer: Extra run options, for an Aer primitive.
        tags: The job's tags on IBM's service.
    """

    seed: int
    block: int = 1
    twirl: bool = False
    aer: Mapping[str, int | str] = MappingProxyType({})
    tags: tuple[str, ...] = ()


def as_primitive(primitive: Any) -> Any:
    """Return a V2 primitive: the one given, or the Sampler for a backend, a session or a batch."""
    if isinstance(primitive, _ON_BACKEND) and type(primitive.backend).__name__ == "IBMBackend":
        raise TypeError(f"{type(primitive).__name__} cannot use a device. Pass the backend itself.")
    if type(primitive) is BackendSamplerV2 and is_vendor(primitive.backend):
        _check_classified(primitive)
        return VendorSampler(primitive.backend, primitive.options.run_options)
    if isinstance(primitive, _PRIMITIVES):
        return primitive
    if is_vendor(primitive):
        return VendorSampler(primitive)
    if isinstance(primitive, AerSimulator):
        return aer.SamplerV2.from_backend(primitive)
    name = type(primitive).__name__
    if is_runtime(primitive):
        runtime = sys.modules["qiskit_ibm_runtime"]
        if isinstance(primitive, BackendV2 | runtime.Session):
            return runtime.SamplerV2(primitive)
    if isinstance(primitive, BackendV2):
        return BackendSamplerV2(backend=primitive)
    if any(base.__name__.endswith("V1") for base in type(primitive).__mro__):
        raise TypeError(f"{name} is a V1 primitive. Use a SamplerV2 or an EstimatorV2.")
    what = f"the class {primitive.__name__}" if isinstance(primitive, type) else name
    raise TypeError(
        f"The primitive must be a SamplerV2, an EstimatorV2, a backend, a Session, a Batch or "
        f"None, not {what}."
    )


def evolves_exactly(primitive: Any) -> bool:
    """Return whether it runs a ``PauliEvolutionGate`` as the exact exponential."""
    return _held(primitive, lambda part: isinstance(part, _REFERENCE)) is not None


def _check_classified(core: Any) -> None:
    """Refuse a Sampler that would return the readout's raw signal in the place of bits."""
    options = getattr(core, "options", None)
    kind = getattr(getattr(options, "execution", None), "meas_type", None)
    if isinstance(kind, str) and kind != "classified":
        raise ValueError(f'meas_type="{kind}" gives no bits. Leave it at "classified".')
    if (getattr(options, "run_options", None) or {}).get("meas_level", 2) != 2:
        raise ValueError("This meas_level gives no bits. Leave it at 2.")


def _held(primitive: Any, is_it: Callable[[Any], bool], depth: int = 0) -> Any:
    """Return the first such thing that a primitive is or holds, inside wrappers too; or None."""
    if is_it(primitive):
        return primitive
    opens = depth < 5 and isinstance(primitive, _PRIMITIVES)
    parts = getattr(primitive, "__dict__", {}).values() if opens else ()
    found = (_held(part, is_it, depth + 1) for part in parts)
    return next((each for each in found if each is not None), None)


def _is_core(thing: Any) -> bool:
    """Return whether this is a library's primitive, which does the work for any wrapper."""
    known = isinstance(thing, (*_REFERENCE, *_AER, *_ON_BACKEND, VendorSampler))
    return known or (isinstance(thing, _PRIMITIVES) and is_runtime(thing))


class Adapter:
    """A user's primitive, with the facts about it that measuring needs.

    Attributes:
        primitive: What receives the jobs.
        shortcut: What takes them in its place where it can, if anything.
        core: The library primitive that it is or wraps, if any.
        backend: The backend on which that runs, if any.
        remote: Whether the backend is IBM's service.
        vendor: Whether it may be another's.
        paid: Whether it is either.
        aer_binds: Whether Aer's own primitives bind the parameters.
        ideal: Whether it is known to simulate without noise.
        one_state: Whether all shots of a row come from one statevector.
    """

    def __init__(self, primitive: Any, shortcut: ProbabilitySender | None = None) -> None:
        self.primitive, self.shortcut = primitive, shortcut
        self.core = core = _held(primitive, _is_core)
        self.is_runtime = is_runtime(core)
        backend = (
            core._backend if isinstance(core, _AER) else getattr(core or primitive, "backend", None)
        )
        backend = backend() if callable(backend) else backend
        self.backend: Any = (
            backend if isinstance(backend, BackendV2) else _held(primitive, is_vendor)
        )
        runtime = sys.modules.get("qiskit_ibm_runtime")
        self.remote = runtime is not None and isinstance(backend, runtime.IBMBackend)
        self.vendor = is_vendor(self.backend)
        self.paid = self.remote or self.vendor
        self.aer_binds = isinstance(core, _AER) or (self.is_runtime and not self.remote)
        self.ideal = isinstance(core, _REFERENCE) or (
            isinstance(backend, AerSimulator) and not self.is_runtime and not self.noise_models
        )
        self.one_state = self.ideal and isinstance(core, (*_REFERENCE, aer.EstimatorV2))
        self._refuse_what_must_fail()

    def _refuse_what_must_fail(self) -> None:
        primitive, core = self.primitive, self.core
        _check_classified(core)
        if self.remote and core is not None and len(self._tags(core.options)) >= _MOST_TAGS:
            raise ValueError(
                f"A job takes at most {_MOST_TAGS} job_tags, and a run needs one. Set fewer."
            )
        seeds = (getattr(primitive, name, None) for name in ("seed", "_seed"))
        if core is None and any(isinstance(seed, int) for seed in seeds):
            raise ValueError(
                f"{type(primitive).__name__} has an integer seed, so its jobs would repeat their "
                "shots, and it is not a kind that can be reseeded. Make it without a seed."
            )

    @staticmethod
    def _tags(options: Any) -> list[str]:
        return list(options.environment.job_tags or [])

    @property
    def names_jobs(self) -> bool:
        """Whether a job outlives this process, under a name that a checkpoint can keep."""
        return self.remote or isinstance(self.primitive, VendorSampler)

    @property
    def noise_models(self) -> list[Any]:
        """Aer's noise models, wherever the user may have put them, unless they are empty."""
        options = getattr(self.core, "options", None)
        models = [
            (getattr(options, "run_options", None) or {}).get("noise_model"),
            getattr(getattr(options, "simulator", None), "noise_model", None),
            self.backend.options.noise_model if isinstance(self.backend, AerSimulator) else None,
        ]
        return [model for model in models if isinstance(model, NoiseModel) and not model.is_ideal()]

    @property
    def layer_noise(self) -> list[Any]:
        """The simulated noise of the runtime's primitives, as pairs of a layer and its errors."""
        simulator = getattr(getattr(self.core, "options", None), "simulator", None)
        return list(getattr(simulator, "layer_noise_model", None) or ())

    @property
    def aer_method(self) -> str:
        """The simulation method that the user has chosen, if the backend is Aer's."""
        options = getattr(getattr(self.core, "options", None), "run_options", None) or {}
        return str(options.get("method") or self.backend.options.method)

    @property
    def account(self) -> Account:
        """The user's account, if the backend is IBM's service."""
        return Account(self.backend, in_session=getattr(self.core, "mode", None) is not None)

    @property
    def noisy(self) -> bool:
        """Whether the primitive is known to run with device noise."""
        # A vendor's target may state no errors, although its device has them.
        if self.paid or self.noise_models or self.layer_noise:
            return True
        target = None if self.backend is None else self.backend.target
        imitates = target is not None and not isinstance(self.backend, AerSimulator)
        gates = [each for name in target or () for each in target[name].values()]  # type: ignore[index]
        return imitates and any(gate is not None and gate.error for gate in gates)

    @property
    def name(self) -> str:
        """The backend's name, for a checkpoint."""
        return "statevector" if self.backend is None else str(self.backend.name)

    @property
    def max_rows(self) -> int | None:
        """The most circuits in a job. Beyond it, a backend primitive would reuse its seed."""
        if self.vendor:
            return limits_of(self.backend).circuits
        return self.backend.max_circuits if isinstance(self.core, _ON_BACKEND) else None

    @property
    def min_row_shots(self) -> int:
        """The fewest shots in a row."""
        return limits_of(self.backend).least_shots if self.vendor else 1

    @property
    def max_row_shots(self) -> int:
        """The most shots in a row."""
        stated = limits_of(self.backend).most_shots if self.vendor else None
        return max(min(MAX_ROW_SHOTS, stated or MAX_ROW_SHOTS), self.min_row_shots)

    @property
    def twirls(self) -> bool:
        """Whether the runtime randomizes each circuit, and so runs several of them for a row."""
        if not self.is_runtime:
            return False
        twirling = getattr(self.core, "finalize_options", lambda: self.core.options)().twirling
        return True in (twirling.enable_gates, twirling.enable_measure)

    @property
    def decouples(self) -> bool:
        """Whether the runtime fills idle times with pulses."""
        return self.is_runtime and self.core.options.dynamical_decoupling.enable is True

    @property
    def private(self) -> bool:
        """Whether the service deletes a result once it has been read."""
        return self.is_runtime and getattr(self.core.options.environment, "private", None) is True

    @property
    def time_limit(self) -> float | None:
        """The seconds after which the user has the service end a job."""
        owners = (self.core.options, self.core.options.environment) if self.is_runtime else ()
        limits = [getattr(owner, "max_execution_time", None) for owner in owners]
        return min((limit for limit in limits if isinstance(limit, int | float)), default=None)

    def describe_options(self) -> str:
        """Return text that changes if the user changes what a source was prepared for."""
        with _LOCK:
            options = getattr(self.core, "options", None)
            gates = [sorted(model.basis_gates) for model in self.noise_models]
            gates += [[self.aer_method]] if isinstance(self.backend, AerSimulator) else []
            return repr(
                (options if self.is_runtime else getattr(options, "default_precision", None), gates)
            )

    def send(self, pubs: list[Any], job: JobOptions) -> Any:
        """Start a job that runs here: from Aer's probabilities, or else through the primitive."""
        shortcut = None if job.twirl else self.shortcut
        if shortcut is not None and all(shortcut.takes(pub.circuit) for pub in pubs):
            return shortcut.run(pubs, job.seed)
        return self.primitive.run(pubs)

    @contextmanager
    def settings(self, job: JobOptions, *, active: bool = True) -> Iterator[None]:
        """Give the primitive its settings for one job, and then put the user's back.

        An integer seed replays one stream in every job, so each job needs a new one. The object
        itself is used, and not a copy, because a wrapper or a subclass may count or route jobs.
        """
        with ExitStack() as stack:
            if active and self.vendor and not isinstance(self.core, VendorSampler):
                stack.enter_context(_LOCK)
                stack.enter_context(read_rightly(self.backend, partial(patiently, paid=True)))
            if active and self.core is not None:
                stack.enter_context(_LOCK)
                for owner, name, value in self._changes(job):
                    stack.callback(setattr, owner, name, getattr(owner, name))
                    setattr(owner, name, value)
            yield

    def _changes(self, job: JobOptions) -> list[tuple[Any, str, Any]]:
        core, seed = self.core, job.seed
        if isinstance(core, _REFERENCE):
            return [(core, "_seed", np.random.default_rng(seed))]
        if isinstance(core, _AER):
            merged = {**core.options.run_options, **job.aer, "seed_simulator": seed}
            return [
                (core.options, "run_options", merged),
                *[(core, "_seed", seed)] * hasattr(core, "_seed"),
            ]
        if isinstance(core, VendorSampler):
            return [(core, "seed_simulator", seed)]
        if isinstance(core, _ON_BACKEND):
            seeded = hasattr(self.backend.options, "seed_simulator")
            return [(core.options, "seed_simulator", seed)] if seeded else []
        # A copy, because the runtime's options remember which fields were ever set.
        options = copy.deepcopy(core.options)
        if self.remote:
            # The last tag finds the job again, so any other gives way first.
            own = self._tags(options)
            options.environment.job_tags = [*own, *job.tags[len(own) - _MOST_TAGS :]]
        else:
            options.simulator.seed_simulator = seed
        if job.twirl:
            options.twirling.enable_gates = True
        if job.twirl or self.twirls:
            options.twirling.num_randomizations = "auto"
            options.twirling.shots_per_randomization = job.block
        return [(core, "options" if "options" in vars(core) else "_options", options)]
