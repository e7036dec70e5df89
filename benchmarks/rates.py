"""How often the runs succeed that the tests judge with `usually` or `by_chance`.

Each rate should reach 90%. It takes over an hour. Arguments go to pytest, as in `-k valley`.
"""

import sys
from functools import partial
from inspect import getsource

import pytest

from tests import conftest  # noqa: F401  # It gives each library one thread.
from tests.harness import hits

SEEDS, STREAMS = 40, 20
"""For each trial of `usually`, and for each test that has only one run."""


def has_one_run(item):
    return any(name in getsource(item.obj) for name in ("by_chance(", "assert_success("))


class Counter:
    """Keeps the tests that can miss by chance, and gives each of their trials all seeds."""

    def __init__(self):
        self.test, self.rates = "", []

    def count(self, trial, seeds=SEEDS):
        self.rates.append((sum(bool(trial(seed)) for seed in range(seeds)), seeds, self.test))
        return True

    def pytest_collection_modifyitems(self, items):
        runs = (item for item in items if item.path.name != "test_harness.py")
        items[:] = [item for item in runs if has_one_run(item) or "usually(" in getsource(item.obj)]

    def pytest_pyfunc_call(self, pyfuncitem):
        self.test, pyfuncitem.module.usually = pyfuncitem.name, self.count
        if has_one_run(pyfuncitem):
            return self.count(partial(hits, pyfuncitem), STREAMS)
        return None


def main():
    status = pytest.main(["-q", "-W", "ignore", *sys.argv[1:]], plugins=[counter := Counter()])
    for count, seeds, test in sorted(counter.rates, key=lambda rate: rate[0] / rate[1]):
        print(f"{count} of {seeds}: {test}")
    return status


if __name__ == "__main__":
    sys.exit(main())
