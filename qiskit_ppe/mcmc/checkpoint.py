"""The file from which an interrupted run goes on."""

from __future__ import annotations

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..core import storage
from .trace import CHECKPOINT_VERSION

_LEAST_INTERVAL = 0.2


def describe(settings: dict[str, Any]) -> dict[str, str]:
    """Return each setting as text that is the same in every process."""

    def plain(value: Any) -> Any:
        # A width that is a function of beta is known by its values.
        return [value(beta) for beta in (1.0, 100.0)] if callable(value) else value.tolist()

    return {name: json.dumps(value, default=plain) for name, value in settings.items()}


class Checkpoint:
    """Reads and writes one run's checkpoint.

    Args:
        path: The file.
        identity: Text for each thing that has to be the same for a run to resume.
        eager: Whether to write at every chance. Otherwise writing takes at most about a
            twentieth of the time.
    """

    def __init__(self, path: storage.PathLike, identity: dict[str, str], *, eager: bool) -> None:
        self.path = Path(path).expanduser()
        self._identity = identity
        self._eager = eager
        self._due = 0.0

    def load(self) -> dict[str, Any] | None:
        """Return the stored run, or ``None`` without a file. Refuse any other run's file."""
        if not self.path.exists():
            return None
        _, data = storage.read(self.path, {"checkpoint": CHECKPOINT_VERSION})
        if not {"identity", "driver", "columns", "trace"} <= data.keys():
            raise ValueError(f"{self.path} is damaged: it does not hold a whole checkpoint.")
        for name, value in self._identity.items():
            if data["identity"].get(name) != value:
                raise self.refusal(name)
        return data

    def refusal(self, difference: str) -> ValueError:
        """Return the error for a checkpoint of another problem."""
        return ValueError(
            f"{self.path} is the checkpoint of another problem or run: it differs in its "
            f"{difference}. Repeat the original call, or choose another path."
        )

    def offer(self, gather: Callable[[], dict[str, Any]], *, force: bool = False) -> None:
        """Write what ``gather`` returns, if a write is due."""
        start = time.monotonic()
        if force or self._eager or start >= self._due:
            data = {"identity": self._identity, **gather()}
            storage.write(self.path, "checkpoint", CHECKPOINT_VERSION, data)
            end = time.monotonic()
            self._due = end + max(_LEAST_INTERVAL, 20 * (end - start))
