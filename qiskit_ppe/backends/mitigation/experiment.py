"""One mitigated measurement in three requests: two pilots, and the shots that give the value."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.energy import Measurement
from ..primitives.sampler import SamplerSource
from .analysis import Analysis, Level
from .cells import LEAST_PAIRS, Batch, Cell, calibration, folded, run_cells
from .references import References, candidates_near, choose_references
from .settings import Mitigation

PILOTS = 0.02, 0.05
"""The shares of the shots for the pilot at the point, and for that at the references."""

_LEAST_SURVIVAL = 0.1
"""A term of which less survives is not divided by its own factor."""

_SIGMAS = 5
"""A factor to divide by has to be this many error bars from zero."""

_STRENGTHS = 0.0, *np.linspace(0.2, 1, 9)
"""The shares of the extrapolation to choose from. A smaller one would not pay for its rows."""

_LOOK_ROOM, _ROOM = 1.5, 4
"""The rows of a pilot and of the last request, over the least. More follow the cells' needs better,
and take longer to simulate."""

_WIDEST_LABEL = 12


class Setup(NamedTuple):
    """What the measurement is allowed.

    Attributes:
        settings: The user's.
        given: The user's reference points, in shape ``(point, parameter)``, if any.
        factors: The noise factors.
        twirl: Whether to twirl the gates.
        most_cells: The most cells at references, for each noise factor.
        pilot_rows: The rows that a pilot should keep to.
    """

    settings: Mitigation
    given: Array | None
    factors: tuple[int, ...]
    twirl: bool
    most_cells: int
    pilot_rows: float

    @property
    def wants_references(self) -> bool:
        """Whether the user allows reference points."""
        return self.settings.reference is not False and self.settings.reference is not None


class Experiment:
    """The pilots choose the steps of mitigation, and share the shots out.

    The value comes from fresh shots alone, so those choices cannot bias it.
    """

    def __init__(
        self, source: SamplerSource, setup: Setup, x: Array, rng: np.random.Generator
    ) -> None:
        self._source, self._setup, self._x, self._rng = source, setup, x, rng
        self._coefficients = source.problem.terms.coefficients
        self._notes: list[str] = []

    def run(self, shots: float, rows: float, weights: Array) -> list[Measurement]:
        """Return sums of the terms, without a constant.

        Args:
            shots: The most to take.
            rows: The most in the last request.
            weights: Shape ``(operator, term)``. The coefficients of each sum.
        """
        end = self._source.ledger.shots + shots
        first = self._pilot_at_references(
            self._pilot_at_point(PILOTS[0] * shots), PILOTS[1] * shots
        )
        pilot = _without_erased_terms(self._with_usable_factors(self._with_clear_references(first)))
        left = end - self._source.ledger.shots
        if not (strength := self._strength(pilot, left)):
            pilot = replace(pilot, levels=pilot.levels[:1])
        found = self._measure(
            *self._split(pilot, pilot.deviations(pilot.blend(strength))), left, rows
        )
        found = _without_erased_terms(found)
        if found.assumption_fails:
            strength = 1.0
            self._notes.append(
                "The noise shrinks the terms differently at the references, so it extrapolated."
            )
        each = (replace(found, coefficients=row) for row in weights)
        return [self._measurement(first, analysis, strength, shots) for analysis in each]

    def _measurement(
        self, pilot: Analysis, found: Analysis, strength: float, shots: float
    ) -> Measurement:
        blend, raw = found.blend(strength), found.raw()
        missed = self._left_in(pilot, found)
        stderr = math.hypot(found.stderr(blend), found.bias(strength), found.hidden, missed)
        # Shots that all agree do not show that the next one would, so allow for one that does not.
        least = 2 * np.abs(found.coefficients).sum() / shots
        return Measurement(
            value=blend.signal,
            stderr=max(stderr, least),
            raw=raw.signal,
            raw_stderr=max(found.stderr(raw), least),
            message=self._message(found, strength, found.stderr(blend), missed),
        )

    def _left_in(self, pilot: Analysis, found: Analysis) -> float:
        """Return the error bar for the noise that the steps which were dropped would have removed.

        References are dropped for being faint, so their terms shrink more than the others do.
        """
        dropped, share = pilot.served & ~found.served, _LEAST_SURVIVAL
        if (weight := pilot.weight * dropped).any():
            shares, errors = pilot.shares_at_references(0)
            share = max(share, weight @ (shares - errors) / weight.sum())
        if not found.served.any():
            wanted = self._setup.wants_references or len(self._setup.factors) > 1
            # An extrapolation needs no reference. Without either, no term is corrected.
            dropped = np.full(len(dropped), wanted and len(found.levels) == 1)
        return found.undercorrected(dropped, share) * self._source.noisy_gates

    def _cells(self, references: References) -> list[Cell]:
        bases = list(zip(self._source.angles, self._source.problem.groups.members, strict=True))
        cells = [Cell("point", self._x, *basis) for basis in bases]
        for i, point in enumerate(references.points):
            for angles, members in bases:
                if len(terms := members[references.of_term[members] == i]):
                    cells.append(Cell("reference", point, angles, terms))
        return cells

    def _split(self, pilot: Analysis, needs: Array) -> tuple[Analysis, Array]:
        """Read the point by the split of coefficients that the run has learnt, if there is one."""
        source, bases = self._source, self._source.bases
        if bases is None or not source.learner.plan_version:
            return pilot, needs
        fractions = source.plan.groups.terms.coefficients / self._coefficients[bases.term]
        parts = zip(
            source.angles, bases.members, np.split(fractions, bases.starts[1:-1]), strict=True
        )
        cells = [Cell("point", self._x, *each) for each in parts]
        levels = [each._replace(cells=[*cells, *each.cells[len(cells) :]]) for each in pilot.levels]
        for level in np.split(needs[self._setup.settings.readout :], len(levels)):
            level[: len(cells)] = level[: len(cells)].sum() * source.plan.shares
        return replace(pilot, levels=levels), needs

    def _measure(self, plan: Analysis, needs: Array | None, shots: float, rows: float) -> Analysis:
        """Measure the cells of ``plan`` afresh, with shots in proportion to their ``needs``."""
        source, setup = self._source, self._setup
        batches = [
            Batch(folded(source.circuit, level.factor), source.bind, level.cells)
            for level in plan.levels
        ]
        if setup.settings.readout:
            batches.insert(0, calibration(source.circuit, source.compiler, len(plan.weight)))
        cells = [cell for batch in batches for cell in batch.cells]
        room = _LOOK_ROOM if needs is None else _ROOM
        if needs is None or not needs.any():
            needs = np.sqrt([np.abs(self._coefficients[cell.terms]).sum() for cell in cells])
        # The least rows of each cell come first, whatever its share.
        least = 2 * LEAST_PAIRS
        each = least + max(shots - least * len(cells), 0) * needs / needs.sum()
        options = {"flip": setup.settings.readout, "twirl": setup.twirl}
        read, pair_shots = run_cells(source, batches, each, rows, self._rng, room=room, **options)
        readings = iter(read)
        factors = [0] * setup.settings.readout + [level.factor for level in plan.levels]
        levels = [
            Level(factor, batch.cells, [next(readings) for _ in batch.cells])
            for factor, batch in zip(factors, batches, strict=True)
        ]
        readout = levels.pop(0) if setup.settings.readout else None
        return replace(plan, calibration=readout, levels=levels, pair_shots=pair_shots)

    def _pilot(self, plan: Analysis, factors: Sequence[int], shots: float) -> Analysis:
        levels = [Level(factor, self._cells(plan.references), ()) for factor in factors]
        return self._measure(replace(plan, levels=levels), None, shots, self._setup.pilot_rows)

    def _pilot_at_point(self, shots: float) -> Analysis:
        size = len(self._coefficients)
        none = References(np.empty((0, len(self._x))), np.full(size, -1), np.ones(size))
        plan = Analysis(self._coefficients, none, np.ones(size), np.zeros(size, bool), None, ())
        return self._pilot(plan, [1], shots)

    def _pilot_at_references(self, pilot: Analysis, shots: float) -> Analysis:
        """Choose references that suit what was seen, and measure them at every noise factor."""
        source, setup, seen = self._source, self._setup, pilot.means[0].point
        pilot = replace(pilot, weight=np.abs(self._coefficients * seen))
        if setup.wants_references:
            candidates = setup.given
            if candidates is None:
                candidates = candidates_near(source.simulator, self._x, self._rng)
            cells_at_point = len(pilot.levels[0].cells) + setup.settings.readout
            noise = math.sqrt(cells_at_point * PILOTS[1] / PILOTS[0] / shots)
            chosen = choose_references(source.simulator, self._x, candidates, seen, noise)
            cells = [cell for cell in self._cells(chosen) if cell.kind == "reference"]
            for cell in sorted(cells, key=lambda c: -pilot.weight[c.terms].sum())[
                setup.most_cells :
            ]:
                chosen.of_term[cell.terms] = -1
            pilot = replace(pilot, references=chosen)
        if not pilot.served.any() and len(setup.factors) == 1:
            return pilot
        return self._pilot(pilot, setup.factors, shots)

    def _with_clear_references(self, pilot: Analysis) -> Analysis:
        """Drop faint references. A term is lost if it is also fainter than the others."""
        faint = _faint(pilot, 0)
        shares, errors = pilot.shares_at_references(0)
        clear = pilot.weight * (pilot.served & ~faint)
        usual = clear @ shares / clear.sum() if clear.any() else 1.0
        pilot = replace(_unserved(pilot, faint), lost=faint & (shares + 2 * errors < usual / 2))
        if self._setup.wants_references and not pilot.served.any():
            self._notes.append(
                "It left out the reference, since none near the point has enough signal."
            )
        return pilot

    def _with_usable_factors(self, pilot: Analysis) -> Analysis:
        """Keep the higher noise factors only if enough signal is left at them."""
        if len(pilot.levels) == 1:
            if self._setup.settings.noise_factors not in (None, (1,)):
                self._notes.append(
                    "It left out the extrapolation, since there is no two-qubit gate to repeat."
                )
            return pilot
        faint = _faint(pilot, -1)
        if pilot.served.any():
            usable = pilot.weight @ faint <= 0.25 * (pilot.weight @ pilot.served)
        else:
            raws = [pilot.raw(i) for i in range(len(pilot.levels))]
            sign = np.sign(raws[0].signal)
            usable = all(raw.signal * sign > _SIGMAS * pilot.stderr(raw) for raw in raws)
            if not usable and pilot.terms_are_clear(_SIGMAS):
                # The terms cancel, so their sum shows no exponential.
                return replace(pilot, linear=True)
        if usable:
            return _unserved(pilot, faint)
        self._notes.append("It left out the extrapolation, since too little signal is left.")
        return replace(pilot, levels=pilot.levels[:1])

    def _strength(self, pilot: Analysis, shots: float) -> float:
        """Return the share of the extrapolation that gives the least total error."""
        if len(pilot.levels) == 1:
            return 0.0
        if self._setup.settings.noise_factors or not pilot.served.any() or pilot.assumption_fails:
            return 1.0
        errors = [
            pilot.deviations(pilot.blend(each)).sum() ** 2 / shots + pilot.bias(each) ** 2
            for each in _STRENGTHS
        ]
        return float(_STRENGTHS[np.argmin(errors)])

    def _message(self, found: Analysis, strength: float, noise: float, missed: float) -> str:
        count = len(set(found.references.of_term[found.served].tolist()))
        factors = [level.factor for level in found.levels]
        steps = [
            *["readout"] * self._setup.settings.readout,
            *[f"{count} reference point{'s' * (count > 1)}"] * bool(count),
            *[f"noise factors {factors}"] * (len(factors) > 1),
        ]
        notes = list(self._notes)
        if missed > noise:
            notes.append(
                f"The error bar has grown by {missed:.2g} for terms that it could not fully "
                "correct. More shots may lessen that."
            )
        if (lost := found.lost & (found.coefficients != 0)).any():
            notes.append(
                f"It left out {self._names(lost)}, whose signal is too faint to correct, and "
                f"widened the error bar by {found.hidden:.2g} for that."
            )
        if (bias := found.bias(strength)) > noise:
            notes.append(
                f"Most of the error bar, {bias:.2g}, is for noise that it may have missed."
            )
        return " ".join([f"Mitigation used {', '.join(steps) or 'no step'}.", *notes])

    def _names(self, which: Array) -> str:
        if which.all() and len(which) > 1:
            return "every term"
        terms = self._source.problem.terms.normalized()[np.flatnonzero(which)]
        names = terms.paulis.to_labels()
        if terms.num_qubits > _WIDEST_LABEL:
            names = [f"{letters} on {qubits}" for letters, qubits, _ in terms.to_sparse_list()]
        return f"the term{'s' * (len(names) > 1)} {', '.join(names)}"


def _faint(pilot: Analysis, index: int) -> Array:
    """Return which served terms are too faint to divide by, at one noise factor."""
    shares, errors = pilot.shares_at_references(index)
    return np.asarray(pilot.served & (shares < np.maximum(_LEAST_SURVIVAL, _SIGMAS * errors)))


def _without_erased_terms(found: Analysis) -> Analysis:
    """Leave out the terms that would be divided by a factor near zero."""
    shares = np.array([np.where(found.served, m.reference, m.readout) for m in found.means])
    erased = (shares[0] < _LEAST_SURVIVAL) | (shares <= 0).any(axis=0)
    erased |= found.means[0].readout <= 0
    return replace(found, lost=found.lost | erased)


def _unserved(pilot: Analysis, terms: Array) -> Analysis:
    """Take the references of these terms away, and the cells that then serve none."""
    of_term = np.where(terms, -1, pilot.references.of_term)
    kept = [
        i
        for i, cell in enumerate(pilot.levels[0].cells)
        if cell.kind == "point" or (of_term[cell.terms] >= 0).any()
    ]
    levels = [
        Level(factor, [cells[i] for i in kept], [readings[i] for i in kept])
        for factor, cells, readings in pilot.levels
    ]
    return replace(pilot, references=pilot.references._replace(of_term=of_term), levels=levels)
