"""The runs of a study of several levels: what each has found, and how a checkpoint keeps them."""

from __future__ import annotations

from typing import NamedTuple

from ..core import storage
from ..core.energy import Measurement
from ..core.ledger import Cost
from ..mcmc.trace import CHECKPOINT_VERSION
from . import budget
from .report.result import PPEResult, result_from_data, result_to_data

_CLEAR_OVERLAP, _SIGMAS = 0.02, 3
"""A point near a true level overlaps a lower one by less than this, within so many error bars."""


class Level(NamedTuple):
    """One run.

    Attributes:
        number: That of its level, from 0.
        raised: Whether it repeats a run with larger weights.
        tag: Its ledger's.
        overlaps: Those of its point with each lower level's.
        survival: Its point's overlap with itself, which only noise takes below 1.
        next_start: The raw energy at which the next level starts.
    """

    number: int
    raised: bool
    tag: str
    result: PPEResult
    seconds: float
    auxiliary: tuple[Measurement, ...]
    overlaps: tuple[Measurement, ...]
    survival: float
    next_start: float

    @property
    def spent(self) -> Cost:
        """What it has cost."""
        return Cost(self.result.shots, self.result.jobs, self.result.nfev)

    def fallen_onto(self, lower: list[Level]) -> int | None:
        """Return a lower level that this one clearly overlaps, if there is any."""
        for level, overlap in zip(lower, self.overlaps, strict=True):
            # Noise adds no more than it takes from a whole overlap.
            allowed = min(_CLEAR_OVERLAP + 1 - level.survival, level.survival / 2)
            if overlap.value - _SIGMAS * overlap.stderr > allowed:
                return level.number
        return None


class Record(NamedTuple):
    """What a study's checkpoint holds besides its latest run.

    Attributes:
        levels: How many are wanted.
        identity: A digest of all else that has to be the same to resume.
        runs: Those before the latest.
    """

    levels: int
    identity: str
    seed: int
    runs: list[Level]

    def to_data(self) -> storage.Data:
        """Return it as the file holds it."""
        runs = [storage.to_data(run) | {"result": result_to_data(run.result)} for run in self.runs]
        return {**self._asdict(), "runs": runs}

    def resumed(self, path: storage.PathLike | None) -> Record:
        """Return the record in a checkpoint, or this one without a file. Refuse any other's."""
        if path is None or not storage.as_path(path).exists():
            return self
        data = storage.read(path, {"checkpoint": CHECKPOINT_VERSION}).data
        study = data.get("facts", {}).get("study") or {}
        if (study.get("levels"), study.get("identity")) != self[:2]:
            raise ValueError(
                f"{path} is the checkpoint of another problem or run: it differs in its levels, "
                "ansatz, operators, source of shots, weights, seed or tol. Repeat the original "
                "call, or choose another path."
            )
        runs = [
            storage.from_data(Level, run)._replace(result=result_from_data(run["result"]))
            for run in study["runs"]
        ]
        return self._replace(seed=study["seed"], runs=runs)

    @property
    def latest(self) -> list[Level]:
        """The last run of each level so far."""
        return list({run.number: run for run in self.runs}.values())

    @property
    def spent(self) -> Cost:
        """What all runs have cost."""
        return budget.total([run.spent for run in self.runs])
