"""Carries a task to another process, and gives it random numbers of its own there.

A copy of a function's generator would draw the same noise in every task, and the kernels need
independent estimates. An executor that runs tasks in this process never packs a parcel.
"""

from __future__ import annotations

import io
import os
import pickle
import random
import sys
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


class Parcel:
    """A call, as a tuple of a function and its arguments, with a seed for the noise in it."""

    def __init__(self, contents: tuple[Any, ...], seed: int) -> None:
        self.contents, self._seed = contents, seed

    def pack(self) -> bytes:
        """Return the contents with every generator in them replaced, or say why they cannot go."""
        file = io.BytesIO()
        try:
            _Reseeding(file, np.random.default_rng(self._seed)).dump(self.contents)
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            raise TypeError(
                f"The energy cannot be sent to another process, because it cannot be pickled: "
                f"{error}. Make that object inside the function, or use a ThreadPoolExecutor."
            ) from error
        return file.getvalue()

    def __reduce__(self) -> tuple[Callable[..., Parcel], tuple[Any, ...]]:
        return _unpack, (self.pack(), self._seed, os.getpid())


class _Arrived(Parcel):
    """A parcel in another process, whose global generators may be copies of the sender's."""


def _unpack(packed: bytes, seed: int, sender: int) -> Parcel:
    kind = Parcel if sender == os.getpid() else _Arrived
    return kind(pickle.loads(packed), seed)


def deliver(parcel: Parcel) -> Any:
    """Make the call in a parcel."""
    function, *arguments = parcel.contents
    if isinstance(parcel, _Arrived):
        _reseed_globals(arguments, np.random.default_rng([parcel._seed, 1]))
    return function(*arguments)


class _Reseeding(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, seeds: np.random.Generator) -> None:
        super().__init__(file)
        self._seeds = seeds

    def reducer_override(self, thing: Any) -> Any:
        if type(thing) in _GENERATORS:
            make = np.random.default_rng if isinstance(thing, np.random.Generator) else type(thing)
            return make, (int(self._seeds.integers(2**32)),)
        return super().reducer_override(thing)


def _reseed_globals(arguments: list[Any], seeds: np.random.Generator) -> None:
    """Reseed the standard global generators, and those in the modules of the user's code."""
    np.random.seed(seeds.integers(2**32))  # noqa: NPY002
    random.seed(int(seeds.integers(2**32)))
    held = [part for argument in arguments for part in getattr(argument, "__dict__", {}).values()]
    for name in sorted({str(getattr(part, "__module__", "")) for part in held}):
        for thing in list(getattr(sys.modules.get(name), "__dict__", {}).values()):
            seed = int(seeds.integers(2**32)) if type(thing) in _GENERATORS else None
            if isinstance(thing, np.random.Generator):
                thing.bit_generator.state = type(thing.bit_generator)(seed).state
            elif seed is not None:
                thing.seed(seed)
