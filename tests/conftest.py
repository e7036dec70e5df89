import gc
import importlib
import os
import sys
from functools import partial

# Tests run side by side, one to a core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("RAYON_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

import pytest
from hypothesis import settings

from . import streams  # noqa: F401

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    # Every full collection of garbage would otherwise walk through all the libraries.
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.hookimpl(wrapper=True)
def pytest_pyfunc_call(pyfuncitem):
    harness = importlib.import_module("tests.harness")
    try:
        # A repeat needs the fixtures' patches, but not those of the test itself.
        with pytest.MonkeyPatch.context() as pyfuncitem.funcargs["monkeypatch"]:
            return (yield)
    except harness.Miss:
        if not harness.usually(partial(harness.hits, pyfuncitem)):
            raise
        return True


@pytest.fixture(autouse=True, scope="session")
def real_shots():
    """Send every shot through the primitive, and return what would choose otherwise."""
    module = importlib.import_module("qiskit_ppe.backends.pauli_energy")
    chooses, module.sender_for = module.sender_for, lambda *_: None
    return chooses


@pytest.fixture(autouse=True)
def probabilities_where_marked(request, monkeypatch, real_shots):
    if request.node.get_closest_marker("probabilities"):
        monkeypatch.setattr("qiskit_ppe.backends.pauli_energy.sender_for", real_shots)


@pytest.fixture(autouse=True)
def nothing_left_behind():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
    # Not at the top, where the workers would wait for the main process to import it too.
    importlib.import_module("qiskit_algorithms.utils").algorithm_globals.random_seed = None
