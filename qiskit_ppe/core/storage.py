"""Versioned files of nested numbers and arrays, written atomically and read without pickle.

A file is a NumPy ``.npz`` archive. Its member ``header`` is JSON text with the keys ``format``,
``version`` and ``data``. In ``data``, ``{"__array__": name}`` stands for the member ``name``.
"""

from __future__ import annotations

import json
import os
import uuid
from pathlib import Path
from typing import Any

import numpy as np

PathLike = str | os.PathLike[str]


def write(path: PathLike, kind: str, version: int, data: dict[str, Any]) -> None:
    """Replace the file at ``path`` in one step, so that a crash leaves the old or the new one."""
    members: dict[str, Any] = {}

    def encode(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            name = f"array{len(members)}"
            members[name] = value
            return {"__array__": name}
        return value.item()

    header = {"format": f"qiskit-ppe {kind}", "version": version, "data": data}
    members["header"] = np.array(json.dumps(header, default=encode))
    target = Path(path).expanduser()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {target}: there is no folder {target.parent}.")
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with scratch.open("wb") as file:
            np.savez(file, **members)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def read(path: PathLike, kinds: dict[str, int]) -> tuple[str, dict[str, Any]]:
    """Return a file's kind and data.

    Args:
        path: The file.
        kinds: The kinds of file to accept, each with the newest version that is understood.

    Raises:
        ValueError: The file is damaged, of another kind, or from a newer release.
    """
    wanted = next(iter(kinds))
    with Path(path).expanduser().open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                header = json.loads(
                    str(archive["header"]),
                    object_hook=lambda d: archive[d["__array__"]] if "__array__" in d else d,
                )
            kind = header["format"].removeprefix("qiskit-ppe ")
            version, data = int(header["version"]), dict(header["data"])
        except Exception as error:
            # Damage shows as errors of zipfile, zlib, NumPy or json, by where it lies.
            raise ValueError(f"{path} is damaged, or is not a qiskit-ppe {wanted}.") from error
    if kind not in kinds:
        raise ValueError(f"{path} is a {kind}, not a {wanted}.")
    if version > kinds[kind]:
        raise ValueError(
            f"{path} has {kind} format version {version}, and this release reads up to version "
            f"{kinds[kind]}. Upgrade qiskit-ppe."
        )
    return kind, data
