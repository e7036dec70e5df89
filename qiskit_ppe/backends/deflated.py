"""An energy in which some states are lifted, so that its minimum is an excited state."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..circuit.projectors import Projectors
from ..core.arrays import Array, Seed, as_generator, finite
from ..core.energy import Measurement, Openable
from ..core.ledger import Ledger
from ..core.limits import check_scale
from ..core.requested import measure_point
from ..core.space import as_points
from .primitives.overlaps import SampledOverlaps
from .primitives.sampler import SamplerSource
from .simulator.overlaps import SimulatedOverlaps
from .source import CircuitSource
from .sums import Chances, SumSource


class DeflatedEnergy(Openable):
    """An energy plus ``weight * |<state|psi(x)>|^2`` for each of some states.

    Every estimate reads the operator and each overlap, so it takes at least one shot for each.

    Attributes:
        num_parameters: The length of a point.
        lower_bound: That of the energy.
        upper_bound: That of the energy, plus the weights.
    """

    def __init__(
        self,
        open_energy: Callable[[Ledger, str | None], CircuitSource],
        ideal: Callable[[Any], Any],
        projectors: Projectors,
        weights: Array,
    ) -> None:
        self._open_energy, self._ideal = open_energy, ideal
        self._projectors, self._weights = projectors, weights
        self._simulated, self._sampled = SimulatedOverlaps(projectors), SampledOverlaps(projectors)
        self._reports_sum = True
        terms, self.num_parameters = projectors.problem.terms, len(projectors.problem.parameters)
        self.lower_bound = terms.offset - terms.gamma
        self.upper_bound = terms.offset + terms.gamma + float(weights.sum())

    def ideal(self, x: Any) -> Any:
        """Return the exact value, as :meth:`PauliEnergy.ideal` does."""
        energies = self._ideal(x)
        points = np.reshape(np.asarray(x, dtype=float), (np.size(energies), self.num_parameters))
        return energies + (self._weights @ self._simulated.exact(points)).reshape(
            np.shape(energies)
        )

    def measure(
        self, x: Any, shots: int | None = None, *, stderr: float | None = None, seed: Seed = None
    ) -> Measurement:
        """Measure one point, as :meth:`PauliEnergy.measure` does. No overlap is mitigated."""
        point = as_points(x, self.num_parameters, name="x")[0]
        return measure_point(self._open(Ledger(), None), point, shots, stderr, as_generator(seed))

    def _open(self, ledger: Ledger, default: str | None = "terms") -> SumSource:
        host = self._open_energy(ledger, default)
        host.place += f" deflated by {self._projectors.digest(self._weights)}"
        host.reports_its_mean, spectra = self._reports_sum, host.structure.spectra
        chances: Chances = self._simulated
        if isinstance(host, SamplerSource):
            chances, spectra = self._sampled, self._sampled.spectra(host)
        else:
            self._simulated.engine  # noqa: B018 (refuses early, and is built once for all workers)
        source = SumSource(host, chances, self._weights)
        source.structure = replace(source.structure, spectra=spectra, held=self._projectors.held)
        return source


def as_weights(weights: Any, count: int) -> Array:
    """Return a user's weights for so many states. One number serves all."""
    given = [finite("A weight", each) for each in np.atleast_1d(weights).tolist()]
    if np.ndim(weights) and len(given) != count:
        raise ValueError(f"There are {len(given)} weights for {count} states.")
    if min(given, default=0) < 0:
        raise ValueError(f"A weight must not be negative, as {min(given)} is.")
    check_scale("The sum of the weights", sum(given) or 1.0)
    return np.resize(given, count)
