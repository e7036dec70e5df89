"""Clocks and gauges."""

import multiprocessing
import re
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def timed(function, *arguments, **options):
    """Return the result and the seconds."""
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def _gauged(function, arguments):
    result = function(*arguments)
    # Not getrusage, whose peak starts at that of the parent process.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return result, int(peak[1]) / 1024


def isolated(function, *arguments):
    """Return the result, and the peak MB of a fresh process, imports included. Linux only."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_gauged, function, arguments).result()


def in_parallel(function, tasks):
    """Return the function's result for each tuple of arguments, from two processes."""
    with ProcessPoolExecutor(2) as pool:
        return list(pool.map(function, *zip(*tasks, strict=True)))


def _print_result(function, arguments):
    warnings.simplefilter("ignore")
    print(function(*arguments), flush=True)


def print_results(tasks):
    """Print the result of each pair of a function and its arguments.

    Names on the command line choose some of the functions.
    """
    in_parallel(
        _print_result, [t for t in tasks if t[0].__name__ in sys.argv or len(sys.argv) == 1]
    )
