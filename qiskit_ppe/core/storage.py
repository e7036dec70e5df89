"""Versioned files of nested numbers and arrays, written atomically and read without pickle.

A file is a NumPy ``.npz`` archive. Its member ``header`` is JSON text with the keys ``format``,
``version`` and ``data``. In ``data``, ``{"__array__": name}`` stands for the member ``name``.
"""

from __future__ import annotations

import json
import logging
import math
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import UnionType
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np
from filelock import FileLock, Timeout

PathLike = str | os.PathLike[str]
Data = dict[str, Any]
"""What a file holds. It exists only at the file's edge, and the rest of the code sees types."""

_LOGGER = logging.getLogger("qiskit_ppe")


class Contents(NamedTuple):
    """A file's kind, such as ``"trace"``, with its format version and its data."""

    kind: str
    version: int
    data: Data


def to_data(value: Any) -> Any:
    """Turn dataclasses and named tuples into dictionaries, at any depth."""
    if is_dataclass(value):
        return {field.name: to_data(getattr(value, field.name)) for field in fields(value)}
    if hasattr(value, "_asdict"):
        return {name: to_data(part) for name, part in value._asdict().items()}
    return [to_data(part) for part in value] if isinstance(value, list | tuple) else value


def from_data(kind: Any, data: Any) -> Any:
    """Undo :func:`to_data`, following the annotations of ``kind``."""
    if data is None:
        return None
    if isinstance(kind, UnionType):
        return from_data(get_args(kind)[0], data)
    if (origin := get_origin(kind)) in (tuple, list):
        return origin(from_data(get_args(kind)[0], part) for part in data)
    if isinstance(kind, type) and (is_dataclass(kind) or hasattr(kind, "_fields")):
        hints = get_type_hints(kind)
        known = hints.keys() & data.keys()
        return kind(**{name: from_data(hints[name], data[name]) for name in known})
    return data


def as_path(path: PathLike) -> Path:
    """Return a user's path, with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(
            f'A checkpoint, a trace or a result needs a path, such as "run.npz", not {path!r}.'
        )
    return Path(path).expanduser()


def real_file(path: PathLike) -> Path:
    """Return the file to write for a user's path, behind any links; or say why there is none."""
    target = Path(os.path.realpath(as_path(path)))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: there is no folder {target.parent}.")
    if target.exists() and not target.is_file():
        raise IsADirectoryError(f"Cannot write {path}: it is a folder or a device, and no file.")
    return target


def check_output(path: PathLike) -> None:
    """Refuse a path that cannot take a new file, or that holds a checkpoint with its paid work."""
    kind = None
    if (target := real_file(path)).exists():
        with suppress(ValueError, OSError):
            kind = read(target, {"checkpoint": math.inf}, arrays=False).kind
    if kind is not None:
        raise FileExistsError(f"{path} is a checkpoint, which would be lost. Choose another name.")


@contextmanager
def locked(path: PathLike | None) -> Iterator[None]:
    """Keep other runs away from a checkpoint. The system frees the lock if the process dies."""
    with ExitStack() as stack:
        if path is not None:
            target = real_file(path)
            try:
                stack.enter_context(FileLock(target.with_name(f".{target.name}.lock"), timeout=0))
            except Timeout:
                raise RuntimeError(
                    f"The checkpoint {path} is in use by another run. Wait for that run to end, "
                    "or choose another path."
                ) from None
            except (OSError, NotImplementedError) as error:
                # A finished run must stay readable in a folder that takes no new file.
                _LOGGER.warning("The checkpoint %s cannot be locked: %s.", path, error)
        yield


def write(path: PathLike, kind: str, version: int, data: Data) -> None:
    """Replace the file at ``path`` in one step, so that a crash leaves the old or the new one."""
    members: Data = {}

    def encode(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            name = f"array{len(members)}"
            members[name] = value
            return {"__array__": name}
        return value.item()

    header = {"format": f"qiskit-ppe {kind}", "version": version, "data": data}
    members["header"] = np.array(json.dumps(header, default=encode))
    target = real_file(path)
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with scratch.open("wb") as file:
            np.savez(file, **members)
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def read(path: PathLike, kinds: Mapping[str, float], *, arrays: bool = True) -> Contents:
    """Return what a file holds.

    Args:
        path: The file.
        kinds: The kinds of file to accept, each with the newest version that is understood.
        arrays: Whether to read those too. A long trace takes far more time than the header.

    Raises:
        ValueError: The file is damaged, of another kind, or from a newer release.
    """
    wanted = next(iter(kinds))
    with as_path(path).open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                header = json.loads(
                    str(archive["header"]),
                    object_hook=lambda d: (
                        archive[d["__array__"]] if arrays and "__array__" in d else d
                    ),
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
    return Contents(kind, version, data)
