"""Clocks and gauges."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from unittest.mock import patch


def timed(function, *arguments, **options):
    """Return the result and the seconds."""
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def _gauged(function, arguments):
    return function(*arguments), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def isolated(function, *arguments):
    """Return the result, and the peak MB of a fresh process, imports included (Linux's units)."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_gauged, function, arguments).result()


@contextmanager
def clock(owner, name):
    """Yield a list that gains the seconds of each call of a method."""
    original, seconds = getattr(owner, name), []

    def method(*arguments, **options):
        result, taken = timed(original, *arguments, **options)
        seconds.append(taken)
        return result

    with patch.object(owner, name, method):
        yield seconds
