"""The Poisson difference kernel: exact moves from shift-rule estimates of an energy difference."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...core.arrays import Array, moments, optional_whole, owners
from ...core.energy import Source
from ...core.shift_rule import Spectrum
from ...core.space import Space
from ..tuning import Columns, Tuning, learn_noise, width_factor
from .base import Kernel, State, Stepper, Width, chance, check_width, given_widths, metropolis

_LOG_VARIANCE = 1.5
"""The variance of the log-ratio to aim for."""

_ACCEPTANCE = 0.36
"""The rate that the widths are tuned to; the noise alone would allow 0.54."""

_LEAST_LEVEL = 0.7
"""The least ``L``, as a multiple of the bound ``B``. Exactness needs more than a half."""

_JITTER = 0.3
_ENERGY_SHARE = 0.04
"""The shots at the current point, for the trace, as a share of those for the move."""

_JUMP_SHARE = 0.25
"""The share of moves that go anywhere in the period, while such moves are cheap."""


@dataclass(frozen=True, kw_only=True, eq=False)
class PoissonDifference(Kernel):
    """Exact moves of one parameter at a time, for a cost that grows only as fast as beta.

    The shift rule estimates the energy difference with noise in proportion to the move, and a
    Poisson number of such estimates decides it. The energy must have both bounds and proved
    frequencies. A setting left at ``None`` is tuned at each beta.

    Args:
        batch_size: The shots that are averaged for one estimate.
        width: The length of a move, which is jittered by 30%: a number, one for each parameter,
            or a function of beta that returns either.
    """

    batch_size: int | None = None
    width: Width = None
    points_per_step: ClassVar[int] = 5

    def __post_init__(self) -> None:
        object.__setattr__(self, "batch_size", optional_whole("batch_size", self.batch_size))
        check_width(self.width)

    def tunes(self, source: Source) -> bool:
        """Return true: the Poisson rate always follows the noise.

        :meta private:
        """
        return True

    def first_widths(self, source: Source, space: Space) -> Array:
        """Guess the widths from the frequencies.

        :meta private:
        """
        pace = [s.base * math.sqrt(s.order) if s.order else 1.0 for s in spectra_of(source)]
        widths: Array = 1.2 / np.array(pace)
        return widths

    def prepare(self, source: Source, space: Space, tuning: Tuning, beta: float) -> Stepper:
        """Freeze the settings for one beta.

        :meta private:
        """
        return _DifferenceStepper(self, source, space, tuning, beta)


def allows_differences(source: Source) -> bool:
    """Return whether :class:`PoissonDifference` can run on ``source``."""
    return source.spectra is not None and bool(np.isfinite(source.bounds()).all())


def spectra_of(source: Source) -> list[Spectrum]:
    """Return the source's frequencies, or say why the Poisson difference cannot run."""
    if source.spectra is None or not allows_differences(source):
        reason = source.unproved if source.spectra is None else "this energy lacks a bound"
        raise ValueError(
            f"PoissonDifference needs proved frequencies and both bounds, but {reason}. "
            "Use PoissonProduct, or leave kernel=None."
        )
    return list(source.spectra)


class _DifferenceStepper(Stepper):
    """Sweeps the parameters in turn.

    Each chain keeps a direction for each parameter and reverses it on rejection. That leaves the
    target unchanged and travels further than a coin does. The carry holds those directions and,
    in its last column, the place in the sweep.
    """

    def __init__(
        self, kernel: PoissonDifference, source: Source, space: Space, tuning: Tuning, beta: float
    ) -> None:
        self._source, self._space, self._tuning, self._beta = source, space, tuning, beta
        self._spectra = spectra_of(source)
        self._sweep = space.free if len(space.free) else np.zeros(1, dtype=int)
        self._tune_widths = kernel.width is None
        self.exact = source.bounds_hold
        tops = np.array([spectrum.top for spectrum in self._spectra])
        boxes = (space.high - space.low) / 2
        self._half_periods = np.minimum([np.pi / s.base for s in self._spectra], boxes)
        if self._tune_widths:
            self._widths = tuning.widths_at(beta, 0.75 * self._half_periods)
            # A move costs the square of its length, so a flat direction may not run away.
            if (paces := (self._widths * tops)[self._widths * tops > 0]).size:
                cap = 2.5 * np.median(paces) / np.where(tops > 0, tops, 1e-300)
                self._widths = np.minimum(self._widths, cap)
        else:
            self._widths = given_widths(kernel.width, beta, space)

        norms = np.minimum(1, self._widths * tops / 2)[self._sweep]
        self.batch_size = kernel.batch_size or self._pick_batch_size(float(np.median(norms)))
        low, high = source.bounds(self.batch_size)
        self._range = high - low
        rate = float(self._rates(norms, norms < 1)[1].mean())
        jump_rate = float(self._rates(np.ones(1), np.zeros(1, dtype=bool))[1][0])
        self._jumps = _JUMP_SHARE if self._tune_widths and jump_rate <= 4 * rate else 0.0
        rate += self._jumps * (jump_rate - rate)
        self._fresh = max(1, round(2 * rate * _ENERGY_SHARE))
        self.estimates = 2 * rate + self._fresh

    def _pick_batch_size(self, norm: float) -> int:
        """Return a batch size at which the noise, and not the bound, sets the Poisson rate."""
        low, high = self._source.bounds()
        pair = 2 * self._tuning.variance
        if not pair or high == low:
            return self._source.min_batch
        batch = self._beta * norm * pair / (_LOG_VARIANCE * 3 * (high - low))
        if self._tuning.ripple:
            # Batches do not average the ripple away; only more copies do. Their number is capped.
            needed = (self._beta * norm) ** 2 * pair / _LOG_VARIANCE
            batch = min(batch, max(0.3 * pair / self._tuning.ripple, needed / 20_000))
        return max(self._source.min_batch, int(batch))

    def _rates(self, norms: Array, shifted: Array) -> tuple[Array, Array]:
        """Return ``L`` and the Poisson rate ``L + B/2`` for rules with these sums of weights."""
        scale = self._beta * norms
        bound = scale * self._range
        variance = 2 * self._tuning.variance / self.batch_size + self._tuning.ripple * shifted
        level = np.maximum(_LEAST_LEVEL * bound, scale**2 * variance / _LOG_VARIANCE)
        return level, level + bound / 2

    def _rule(self, axis: int, lengths: Array) -> tuple[Array, Array, Array]:
        """Return each move's nodes and weights, and whether they are the shift rule's."""
        spectrum = self._spectra[axis]
        if not spectrum.order:
            nothing = np.zeros((len(lengths), 1))
            return nothing, nothing.copy(), np.zeros(len(lengths), dtype=bool)
        weights = spectrum.difference_weights(lengths)
        nodes = np.tile(spectrum.nodes, (len(lengths), 1))
        # For a long move the two ends themselves are the quieter rule.
        shifted = np.abs(weights).sum(axis=1) < 1
        if not shifted.all():
            weights[~shifted] = np.arange(spectrum.order) == 0
            nodes[~shifted, 0] = lengths[~shifted] / 2
        return nodes, weights, shifted

    def step(self, state: State, rng: np.random.Generator) -> tuple[State, Columns]:
        x = state.x
        chains, size = x.shape
        if state.setting:
            carry = state.carry.copy()
        else:
            carry = np.column_stack([rng.choice([-1.0, 1.0], x.shape), np.zeros(chains)])
        place = int(carry[0, -1])
        axis = int(self._sweep[place])
        draws = rng.random((2, chains))
        jumped = draws[0] < self._jumps
        lengths = np.where(
            jumped,
            draws[1] * self._half_periods[axis],
            (1 + _JITTER * (2 * draws[1] - 1)) * self._widths[axis],
        )
        signs = carry[:, axis]
        target = x[:, axis] + signs * lengths
        inside = (target >= self._space.low[axis]) & (target <= self._space.high[axis])

        # Everything below depends on the move only through its midpoint and its length, apart
        # from the sign of the estimates. Exactness rests on that.
        nodes, weights, shifted = self._rule(axis, lengths)
        sizes = np.abs(weights)
        norms = sizes.sum(axis=1)
        level, rate = self._rates(norms, shifted)
        # Each copy takes one pair of nodes, in proportion to its weight.
        copies = rng.poisson(sizes * (inside * rate / np.maximum(norms, 1e-300))[:, None])
        pairs, total = copies.size, int(copies.sum())
        middle = ((x[:, axis] + target) / 2)[:, None]
        around = x.repeat(copies.shape[1], axis=0)
        points = np.concatenate([around, around, x])
        points[:pairs, axis] = (middle + nodes).ravel()
        points[pairs : 2 * pairs, axis] = (middle - nodes).ravel()
        flat = copies.ravel()
        counts = np.concatenate([flat, flat, np.full(chains, self._fresh)])
        values = self._source.estimate(points, counts, self.batch_size, rng)

        pair = owners(flat)
        chain = pair // copies.shape[1]
        gaps = (values[:total] - values[total : 2 * total]) * np.sign(weights).ravel()[pair]
        clipped = np.bincount(chain, np.abs(gaps) > self._range * (1 + 1e-9), chains)
        half = gaps.clip(-self._range, self._range) * (signs * norms * (self._beta / 2))[chain]
        forward, backward = level[chain] + half, level[chain] - half
        kept = rng.random(total) * rate[chain] < forward
        log_ratio = np.bincount(chain, kept * np.log(backward / forward), chains)
        log_ratio = np.where(inside, log_ratio, -np.inf)
        accepted = metropolis(log_ratio, rng)

        x = x.copy()
        x[accepted, axis] = target[accepted]
        carry[~accepted, axis] *= -1
        carry[:, size] = (place + 1) % len(self._sweep)
        before = values[2 * total :].reshape(chains, -1).mean(axis=1)
        means, scatter = (a.reshape(copies.shape) for a in moments(gaps, flat))
        number = copies.sum(axis=1)
        mean = (means * copies).sum(axis=1) / np.maximum(number, 1)
        visited = np.count_nonzero(copies, axis=1)
        return State(x, carry, (1.0,)), {
            "x": x,
            "accepted": accepted,
            "energy": before + accepted * signs * norms * mean,
            "energy_before": before,
            "clipped": clipped,
            "suspect": clipped > 0,
            "axis": np.where(jumped, -1, axis),
            "chance": chance(log_ratio),
            "scatter": scatter.sum(axis=1) * (self.batch_size / 2),
            "freedom": number - visited,
            "between": (copies * (means - mean[:, None]) ** 2).sum(axis=1),
            "between_freedom": np.maximum(visited - 1, 0),
            "shifted_copies": number * shifted,
        }

    def learn(self, tuning: Tuning, columns: Columns) -> Tuning:
        tuning = learn_noise(tuning, columns)
        if (copies := columns["shifted_copies"].sum()) > 100:
            noise = columns["between_freedom"].sum() * 2 * tuning.variance / self.batch_size
            ripple = max(0.0, float((columns["between"].sum() - noise) / copies))
            tuning = replace(tuning, ripple=ripple)
        if not self._tune_widths:
            return tuning
        axes, chances = columns["axis"], columns["chance"]
        live = [axis for axis in self._sweep if self._spectra[axis].order]
        common = width_factor(chances[np.isin(axes, live)], _ACCEPTANCE)
        widths = self._widths.copy()
        for axis in live:
            own = chances[axes == axis]
            # With few moves of its own, a parameter follows the others.
            widths[axis] *= common ** (6 / (own.size + 6)) * width_factor(own, _ACCEPTANCE)
        return replace(tuning, widths=widths, beta=self._beta)
