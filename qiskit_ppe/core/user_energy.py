"""Connects a run to an energy, which may be a user's own."""

from __future__ import annotations

import math

import numpy as np

from .arrays import Array, finite
from .energy import NoisyEnergy, Openable, Source, checked
from .ledger import Ledger
from .parts import Structure
from .shift_rule import Spectrum


class _UserSource(Source):
    """Adapts a user's own :class:`NoisyEnergy`."""

    def __init__(self, energy: NoisyEnergy, ledger: Ledger) -> None:
        super().__init__(ledger)
        self._energy = energy
        low, high = getattr(energy, "lower_bound", None), energy.upper_bound
        self._bounds = (
            -math.inf if low in (None, -math.inf) else finite("lower_bound", low),
            math.inf if high in (None, math.inf) else finite("upper_bound", high),
        )
        self.structure = Structure(getattr(energy, "num_parameters", None))
        if (frequencies := getattr(energy, "frequencies", None)) is not None:
            spectra = [Spectrum(float(base), int(order)) for base, order in frequencies]
            self.structure = Structure(len(spectra), spectra=spectra)

    def bounds(self, batch_size: int = 1) -> tuple[float, float]:
        return self._bounds

    def _draw(
        self, points: Array, counts: Array, batch_size: int, rng: np.random.Generator
    ) -> Array:
        self.ledger.pay(int(counts.sum()) * batch_size, 1, len(points))
        values = self._energy.estimate(points.copy(), counts.copy(), batch_size, rng)
        return checked(values, points.repeat(counts, axis=0), "The energy's estimate()")


def open_source(energy: object, ledger: Ledger, default: str | None = None) -> Source:
    """Connect one run to ``energy``. ``default`` is as for :meth:`Openable._open`."""
    if isinstance(energy, Openable) and type(energy).estimate is Openable.estimate:
        return energy._open(ledger, default)
    if isinstance(energy, NoisyEnergy):
        return _UserSource(energy, ledger)
    raise TypeError(
        "The energy must be a PauliEnergy, a FunctionEnergy or another NoisyEnergy (with "
        f"upper_bound and estimate()), not {type(energy).__name__}. Wrap a plain function in "
        "FunctionEnergy."
    )
