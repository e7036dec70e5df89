"""The largest inputs that are taken. Beyond them a run would seem to hang, or run out of memory."""

from __future__ import annotations

from .arrays import finite

_LIMITS = {
    "parameters": (3_000, "Use an ansatz with fewer."),
    "terms": (100_000, "Merge repeated terms with simplify(), or drop small ones with chop()."),
    "chains": (100_000, "Take fewer."),
    "levels": (50, "Take fewer."),
    "walkers": (100_000, "Take fewer."),
    "estimates": (10**8, "Draw them in several calls, or average them with batch_size."),
    "shots": (10**15, "Take fewer."),
    "qubits in an exact PauliEvolutionGate": (12, "Decompose it, to run its product formula."),
    "bytes in an XYZ file": (10**6, "It should hold a single small molecule."),
    "bytes in an FCIDUMP file": (10**8, "Write only an active space to it."),
    "orbitals in an FCIDUMP file": (50, "Write only an active space to it."),
    "atoms": (300, "Take a smaller molecule, or bring an active space as an FCIDUMP file."),
    "basis functions": (300, "Take a smaller basis, or bring an active space as an FCIDUMP file."),
}

_LARGEST = 1e100

MAX_TRACE_NUMBERS = 500_000_000
"""These take 4 GB."""

_COLUMNS = 10
"""About how many numbers a step of a chain records besides its point."""


def limit_of(what: str) -> int:
    """Return the most of something that is taken."""
    return _LIMITS[what][0]


def check_limit(what: str, amount: float) -> None:
    """Refuse an amount that is past its limit."""
    most, advice = _LIMITS[what]
    if amount > most:
        raise ValueError(f"There are too many {what}: the limit is {most:,}. {advice}")


def check_scale(name: str, value: float) -> None:
    """Refuse a positive number whose square, or that of its inverse, would overflow."""
    if not 1 / _LARGEST <= value <= _LARGEST:
        raise ValueError(
            f"{name} is {value:g}, which is out of range: the limit is {1 / _LARGEST:g} to "
            f"{_LARGEST:g}. Give the energy in another unit."
        )


def as_beta(beta: object) -> float:
    """Return a user's inverse temperature, or say what is wrong with it."""
    if (value := finite("beta", beta)) <= 0:
        raise ValueError(f"beta must be positive, not {beta}.")
    check_scale("beta", value)
    return value


def most_steps(chains: int, size: int) -> int:
    """Return the steps of each chain that a trace can hold, with ``size`` parameters."""
    return MAX_TRACE_NUMBERS // (chains * (size + _COLUMNS))


def check_steps(steps: float, chains: int, size: int) -> None:
    """Refuse a run whose trace would not fit in memory."""
    if steps > (most := most_steps(chains, size)):
        raise ValueError(
            f"{steps:,.0f} steps are too many to keep in memory: with {chains:,} chains and "
            f"{size:,} parameters, the limit is {most:,}. Take fewer steps or chains, or end the "
            "run with max_shots."
        )
