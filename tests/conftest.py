import gc
import importlib
import os

# Tests run side by side, one to a core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("RAYON_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

import pytest
from hypothesis import settings
from qiskit_algorithms.utils import algorithm_globals

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    # ArviZ writes a file on its first import of a day, and fails if two workers do so at once.
    if not hasattr(config, "workerinput") and getattr(config.option, "numprocesses", None):
        importlib.import_module("arviz")


def pytest_collection_finish():
    # Every full collection of garbage would otherwise walk through all the libraries.
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def no_global_seed():
    yield
    algorithm_globals.random_seed = None
