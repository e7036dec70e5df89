"""What every kernel offers the driver."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from ...core.arrays import Array
from ...core.energy import Source
from ...core.limits import limit_of
from ...core.shift_rule import Spectrum
from ...core.space import Space
from ..schedule import Block, split_level
from ..tuning import Tuning

MAX_ESTIMATES = 10_000_000
"""The most estimates that one step of all chains may need, on average."""

_SWEEPS_A_SAMPLE = 4.5
"""About how often every parameter has to be tried for one effective sample."""

Width = float | Sequence[float] | Array | Callable[[float], Any] | None


class State(NamedTuple):
    """Where the chains are.

    Attributes:
        x: Shape ``(chain, parameter)``.
        carry: Shape ``(chain, k)``. What the kernel keeps from step to step.
        setting: The numbers under which ``carry`` was made; empty at first.
    """

    x: Array
    carry: Array
    setting: tuple[float, ...] = ()

    @classmethod
    def at(cls, x: Array) -> State:
        """Return chains at ``x`` that carry nothing."""
        return cls(x, np.empty((len(x), 0)))


@dataclass(frozen=True, kw_only=True, eq=False)
class StepInfo:
    """What a step reports. Each array has a row for each chain.

    A block of steps has the same type, with a leading axis for the step.

    Attributes:
        x: The point after the step.
        accepted: Whether the move was taken.
        chance: The probability with which it would be taken, a quieter guide for tuning.
        energy: An unbiased estimate of the energy after the step.
        energy_before: One at the point before the step, or NaN. It is quieter than the previous
            step's ``energy``, and replaces that in the trace.
        scatter: The squared deviations between estimates at one point, scaled to a single shot.
        freedom: Their degrees of freedom.
        clipped: The number of estimates that broke the bound.
        suspect: Whether one did so close to the chain.
        void: Whether the chain had weight zero.
    """

    x: Array
    accepted: Array
    chance: Array
    energy: Array
    energy_before: Array
    scatter: Array
    freedom: Array
    clipped: Array
    suspect: Array
    void: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class NodeInfo(StepInfo):
    """A step that measured the nodes of a shift rule.

    Attributes:
        between: The squared deviations between the mean gaps at different nodes.
        between_freedom: Their degrees of freedom.
        shifted_copies: The number of copies, if they came from the shift rule.
    """

    between: Array
    between_freedom: Array
    shifted_copies: Array


Info = TypeVar("Info", bound=StepInfo)


class Stepper(ABC, Generic[Info]):
    """A kernel at one beta, with every setting frozen.

    Attributes:
        estimates: The mean number of estimates that a step of one chain takes.
        batch_size: The shots in an estimate.
        exact: Whether the step rests on no assumption about the noise.
        noiseless: Whether it is exact only as long as repeated estimates agree.
    """

    estimates: float
    batch_size: int
    exact: bool
    noiseless = False

    @abstractmethod
    def step(self, state: State, rng: np.random.Generator) -> tuple[State, Info]:
        """Advance all chains with one request to the source."""

    def steps(self, state: State, most: int, rng: np.random.Generator) -> tuple[State, list[Info]]:
        """Take at most so many steps, as far as one request to the source allows."""
        state, info = self.step(state, rng)
        return state, [info]

    @abstractmethod
    def learn(self, tuning: Tuning, block: Info) -> Tuning:
        """Return ``tuning`` updated with what a block of these steps reported."""


class Kernel(ABC):
    """A kernel's settings. Those left at ``None`` are tuned.

    Attributes:
        points_per_step: About how many points a step of one chain measures.
        most_warmup: The most steps that it needs for tuning.
        holds: Whether it can sample a basin with no warm-up but the widths in its tuning.
        roams: Whether its moves cross the ridges between basins at little cost.
        measures_slopes: Whether its steps report the slopes that they measured.
        info: What a step reports.
    """

    points_per_step: ClassVar[int] = 1
    most_warmup: ClassVar[float] = math.inf
    holds: ClassVar[bool] = True
    roams: ClassVar[bool] = False
    measures_slopes: ClassVar[bool] = False
    info: ClassVar[type[StepInfo]] = StepInfo

    @abstractmethod
    def tunes(self, source: Source) -> bool:
        """Return whether the kernel needs a pilot and warm-up steps."""

    @abstractmethod
    def prepare(self, source: Source, space: Space, tuning: Tuning, beta: float) -> Stepper[Any]:
        """Freeze the settings for one beta. This spends nothing, and raises on bad settings."""

    def steps_per_request(self, source: Source, space: Space) -> float:
        """Return the steps that one request to the source can serve."""
        return 1

    def steps_per_sample(self, source: Source, space: Space) -> float:
        """Return about how many steps in a basin give one effective sample."""
        size, spectra = len(space.free), source.structure.ideal_spectra or ()
        # Angles that many gates share act together, so each has to wait for the others.
        waiting = (1 + size) / 2 if any(each.shared for each in spectra) else 1
        # The worst of many parameters is slower than a typical one.
        return (_SWEEPS_A_SAMPLE + math.log(max(size, 1))) * size * waiting

    def for_few_jobs(self) -> Kernel:
        """Return the kernel to sample a basin with, where this one's jobs would be too many."""
        return self

    def blocks(self, beta: float, steps: int, warmup: int, size: int) -> list[Block]:
        """Split the steps at one beta into blocks, between which the kernel is tuned."""
        return split_level(beta, steps, warmup, size)

    def locate(
        self,
        source: Source,
        space: Space,
        tuning: Tuning,
        x: Array,
        beta: float,
        rng: np.random.Generator,
    ) -> Tuning:
        """Measure whatever the kernel needs before a block, for chains that stand near ``x``."""
        return tuning

    def first_widths(self, source: Source, space: Space) -> Array:
        """Guess widths for the beta at which the landscape's spread is one thermal energy."""
        return space.reach / math.sqrt(max(1, len(space.free)))


def check_width(width: Width) -> None:
    """Refuse a width that is wrong whatever the problem."""
    if width is not None and not callable(width):
        _positive(width)


def given_widths(width: Width, beta: float, space: Space) -> Array:
    """Return the user's widths at ``beta``, one for each parameter, and 0 for a fixed one."""
    widths = _positive(width(beta) if callable(width) else width)
    if widths.size not in (1, len(space.reach)):
        raise ValueError(
            f"width has {widths.size} values, but there are {len(space.reach)} parameters."
        )
    return np.where(space.reach > 0, widths, 0.0)


def _positive(width: Any) -> Array:
    widths = np.asarray(width, dtype=float)
    if widths.ndim > 1 or not (np.isfinite(widths) & (widths > 0)).all():
        raise ValueError(f"width must be a positive number, or one a parameter, not {width!r}.")
    return widths


def check_size(stepper: Stepper[Any], beta: float, chains: int) -> None:
    """Refuse a step that would not fit in memory, or would never end."""
    if stepper.estimates * chains > MAX_ESTIMATES:
        raise ValueError(
            f"At beta = {beta:g} a step would need about {stepper.estimates * chains:.2g} "
            f"estimates, and the limit is {MAX_ESTIMATES:,}. Lower beta, the width or the number "
            "of chains, or raise batch_size."
        )
    if (shots := stepper.estimates * stepper.batch_size * chains) > limit_of("shots"):
        raise ValueError(
            f"At beta = {beta:g} a step would need about {shots:.2g} shots, and the limit is "
            f"{limit_of('shots'):,}. Lower beta, or leave the kernel's settings at None."
        )


def metropolis(log_ratio: Array, rng: np.random.Generator) -> Array:
    """Return whether each move is accepted, with probability ``min(1, exp(log_ratio))``."""
    accepted: Array = rng.standard_exponential(len(log_ratio)) > -log_ratio
    return accepted


def chance(log_ratio: Array) -> Array:
    """Return the probability with which :func:`metropolis` accepts."""
    probability: Array = np.exp(np.minimum(log_ratio, 0))
    return probability


def allows_differences(source: Source) -> bool:
    """Return whether :class:`PoissonDifference` can run on ``source``."""
    return source.structure.spectra is not None and bool(np.isfinite(source.bounds()).all())


def spectra_of(source: Source, kernel: str = "PoissonDifference") -> list[Spectrum]:
    """Return the source's frequencies, or say why a kernel that needs them cannot run."""
    if source.structure.spectra is None or not allows_differences(source):
        reason = (
            source.structure.unproved
            if source.structure.spectra is None
            else "this energy lacks a bound"
        )
        raise ValueError(
            f"{kernel} needs proved frequencies and both bounds, but {reason}. "
            "Use PoissonProduct, or leave kernel=None."
        )
    return list(source.structure.spectra)
