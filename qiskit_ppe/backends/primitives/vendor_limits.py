"""What another vendor's backend takes in one job, wherever it states that."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, NamedTuple


class Limits(NamedTuple):
    """The shots of a circuit, and the circuits and all shots of a job. ``None`` is no limit."""

    least_shots: int
    most_shots: int | None
    circuits: int | None
    job_shots: int | None


def limits_of(backend: Any) -> Limits:
    """Read Qiskit's own fields, and the properties of the device behind a Braket backend."""
    ranges: list[Any] = [
        getattr(backend.options, "validator", {}).get("shots"),
        (1, getattr(backend, "max_shots", None)),
    ]
    circuits, job_shots = [backend.max_circuits], []
    with suppress(AttributeError, NotImplementedError):
        ranges.append((1, backend.configuration().max_shots))
    with suppress(AttributeError):
        properties = backend._device.properties
        ranges.append(properties.service.shotsRange)
        circuits += [
            getattr(each, "maximumExecutables", None) for each in properties.action.values()
        ]
        job_shots = [
            getattr(each, "maximumTotalShots", None) for each in properties.action.values()
        ]
    ranges = [each for each in ranges if isinstance(each, tuple | list) and None not in each]
    least = max([1, *map(min, ranges)])
    return Limits(least, _tightest([*map(max, ranges)]), _tightest(circuits), _tightest(job_shots))


def _tightest(limits: list[Any]) -> int | None:
    return min((each for each in limits if isinstance(each, int) and each > 0), default=None)
