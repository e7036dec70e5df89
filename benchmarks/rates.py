"""How often the runs succeed that the tests judge with `usually`. Each rate should reach 90%.

It takes about ten minutes. Arguments go to pytest, as in `-k valley`.
"""

import sys

import pytest

SEEDS = 40


class Counter:
    """Keeps the tests that call `usually`, and gives each of their trials all seeds."""

    def __init__(self):
        self.test, self.rates = "", []

    def usually(self, trial):
        self.rates.append((sum(bool(trial(seed)) for seed in range(SEEDS)), self.test))
        return True

    def pytest_collection_modifyitems(self, items):
        items[:] = [item for item in items if "usually" in item.function.__code__.co_names]

    def pytest_runtest_setup(self, item):
        self.test, item.module.usually = item.name, self.usually


def main():
    status = pytest.main(["-q", "-W", "ignore", *sys.argv[1:]], plugins=[counter := Counter()])
    for hits, test in sorted(counter.rates):
        print(f"{hits} of {SEEDS}: {test}")
    return status


if __name__ == "__main__":
    sys.exit(main())
