"""The one test of the terrain: how much the parameters change each other's slopes.

A descent sees only the curvatures of single parameters. Where the coupling is strong, those can
hide a long valley or a saddle, and the descent's own estimate of its excess means nothing.

The test moves all parameters at once, each with a random sign and so far that it alone would raise
the energy by the same amount. Without coupling, every choice of signs gives the same rise. The
scatter of the rises thus measures the Hessian off its diagonal, and takes no gradient.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..core.arrays import Array
from ..core.compare import SIGMAS
from ..core.ledger import Cost
from ..core.measure import least_shots, measure
from .curvature import floored
from .estimate import Estimate
from .gradient import Probe

STRONG = 0.4
"""At their floors, ordinary molecules lie under 0.2, stretched ones between 0.3 and 0.7, and
layered circuits above 0.5."""

_MOVES_EACH, _MOST_MOVES = 10, 48
"""The moves for each parameter of a kind, and the most for a kind."""

_POINTS = 5
"""Each move is measured twice at either end, and the centre once for it."""

_LENGTH = 1.5
"""The length of a move within one light cone, in radians of the parameters' waves."""

_ERROR = 0.02
"""The error that the shots are sized for. The true one is about twice that, since a shot is noisier
at the end of a long move."""

_SINGLES = 0.25
"""The share of the shots for the curvatures of the held parameters, one at a time."""

_FALSE_ALARM = 1e-3
"""The chance that noise makes any of the held parameters seem to bend down."""


class Coupling(NamedTuple):
    """The squared change of the slopes that other parameters cause, over that from their own.

    Its size is infinite where the energy bends down, and its error where no rise was seen.
    """

    size: float = 0.0
    stderr: float = 0.0

    @property
    def is_strong(self) -> bool:
        """Whether single curvatures clearly do not describe the landscape."""
        return self.size - SIGMAS * self.stderr > STRONG


class Terrain(NamedTuple):
    """The test's findings around ``x``.

    Attributes:
        moving: The coupling among the parameters that descend.
        held: That among the ones that a symmetry holds still. If strong, ``x`` may be a saddle.
        curvature: Shape ``(parameters,)``. The descent's, with those of the held parameters.
        energy: That at ``x``, if it was measured.
        stderr: Its standard error.
    """

    x: Array
    moving: Coupling = Coupling()
    held: Coupling = Coupling()
    curvature: Array | None = None
    energy: float = math.nan
    stderr: float = math.nan

    @property
    def is_weak(self) -> bool:
        """Whether a descent's estimate of its excess holds here."""
        return all(kind.size + SIGMAS * kind.stderr < STRONG for kind in (self.moving, self.held))

    @property
    def is_strong(self) -> bool:
        """Whether it clearly does not."""
        return self.moving.is_strong or self.held.is_strong


class CouplingTest:
    """Tests the terrain of one problem.

    Args:
        moving: Measures the slopes of the parameters that descend.
        held: The same for the held ones, if there are any.
    """

    def __init__(self, moving: Probe, held: Probe | None) -> None:
        self._moving, self._held, self._source = moving, held, moving.source
        self._kinds = [moving] if held is None else [moving, held]

    def cost(self, depth: float, variance: float) -> Cost:
        """Return the work for an error of about a tenth; none if there is nothing to test.

        Args:
            depth: A typical curvature, over the square of its frequency.
            variance: That of one shot near the point.
        """
        sizes = [len(kind.axes) for kind in self._kinds]
        if not (points := _POINTS * sum(map(_count, sizes))) and self._held is None:
            return Cost()
        # The held parameters can do with a larger error.
        size = max(sizes[0], sizes[-1] / 2, 2)
        rise = depth * size * self._phase(size) ** 2 / 2
        each = max(
            size * variance / (4 * rise**2 * _ERROR * max(_count(int(size)), 1) ** 0.5),
            least_shots(self._source),
        )
        singles = 0 if self._held is None else self._held.points
        jobs = sum(self._source.prices.jobs_for(each * n, n) for n in (points, singles) if n)
        return Cost(
            each * max(points, singles) / (1 - _SINGLES * bool(singles)), jobs, points + singles
        )

    def __call__(self, start: Estimate, shots: float, rng: np.random.Generator) -> Terrain:
        """Test around a point, whose curvatures are known for the moving parameters."""
        x, curvature, held = start.x, start.curvature, self._held
        if held is not None:
            found = held(x[None], held.frequencies**2, _SINGLES * shots, rng)
            shots -= _SINGLES * shots
            bend, noise = found.curvature[0], np.sqrt(found.curvature_variance[0])
            curvature = held.spread(floored(np.hypot(bend, noise), held.frequencies), curvature)
            if (bend < -stats.norm.isf(_FALSE_ALARM / len(bend)) * noise).any():
                return Terrain(x, held=Coupling(math.inf), curvature=curvature)
        assert curvature is not None
        moves = [self._moves(kind, x, curvature, rng) for kind in self._kinds]
        if not (count := sum(map(len, moves))):
            return Terrain(x, curvature=curvature)
        space, twice = self._moving.space, np.vstack(moves * 2)
        points = space.fold(space.clip(x + twice))
        self._source.learner.retune()
        energies, errors, _ = measure(self._source, points, shots, rng)
        parts = np.split(energies.reshape(2, count), [len(moves[0])], axis=1)[: len(moves)]
        kinds = [
            _coupling(part, int(m.any(axis=0).sum())) for part, m in zip(parts, moves, strict=True)
        ]
        here = ~twice.any(axis=1)
        return Terrain(
            x,
            moving=kinds[0],
            held=kinds[1] if held else Coupling(),
            curvature=curvature,
            energy=float(energies[here].mean()),
            stderr=float(np.linalg.norm(errors[here]) / here.sum()),
        )

    def _phase(self, size: float) -> float:
        """Return each parameter's move, in radians of its wave."""
        lanes = len(self._source.structure.lanes(self._moving.space))
        return _LENGTH / math.sqrt(max(min(size, lanes), 4))

    def _moves(self, kind: Probe, x: Array, curvature: Array, rng: np.random.Generator) -> Array:
        """Return random moves, their opposites, and half as many that stay at ``x``."""
        # A parameter that rests on a wall stays there.
        free = ((x > kind.space.low) & (x < kind.space.high))[kind.axes]
        axes, count = kind.axes[free], _count(int(free.sum()))
        moves = np.zeros((count, len(x)))
        if count:
            depth = np.mean(curvature[axes] / kind.frequencies[free] ** 2)
            lengths = self._phase(len(axes)) * np.sqrt(depth / curvature[axes])
            moves[:, axes] = rng.choice([-1, 1], (count, len(axes))) * lengths
        return np.vstack([moves, -moves, 0 * moves[: count // 2]])


def _count(size: int) -> int:
    """Return the moves for a kind of so many parameters. A single one has no coupling."""
    return 0 if size < 2 else min(_MOVES_EACH * size, _MOST_MOVES)


def _coupling(energies: Array, size: int) -> Coupling:
    """Return the coupling of so many parameters.

    Args:
        energies: Shape ``(repeat, point)``, at the points of :meth:`CouplingTest._moves`.
        size: The parameters that moved.
    """
    if not (count := energies.shape[1] * 2 // 5):
        return Coupling()
    forth, back, centre = np.split(energies, [count, 2 * count], axis=1)
    rises, centre_error = (forth + back) / 2 - centre.mean(), stats.sem(centre, axis=None)
    rise, (first, second) = rises.mean(), rises - rises.mean(axis=1, keepdims=True)
    # The two repeats share no noise, not even a mean, so their covariance is free of it.
    products = first * second * count / (count - 1)
    error = max(stats.sem(products), first.std() * second.std() / math.sqrt(count))
    rise_error = math.hypot(stats.sem(rises.mean(axis=0)), centre_error)
    if not rise > 2 * SIGMAS * rise_error:
        return Coupling(math.inf) if products.mean() > SIGMAS * error else Coupling(0, math.inf)
    coupling, error = np.array([products.mean(), error]) * size / (2 * rise**2)
    return Coupling(float(coupling), math.hypot(error, 2 * coupling * centre_error / rise))
