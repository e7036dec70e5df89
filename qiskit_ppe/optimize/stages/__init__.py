"""The stages of a run. Each takes what is known and an allowance, and returns a new state."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ...core.ledger import Cost
from ..context import Context
from ..findings import Findings
from .anneal import anneal
from .basin import fit, fourier_search, ranking, search
from .descend import blind_descent, descent, noiseless_descent
from .hold import hold, settle
from .measure import first_look, measure


class Stage(NamedTuple):
    """A stage, with its name in the history and on the progress bar."""

    label: str
    run: Callable[[Context, Findings, Cost], Findings]


STAGES = {
    "first look": Stage("first look", first_look),
    "anneal": Stage("anneal", anneal),
    "fit": Stage("search", fit),
    "search": Stage("search", search),
    "Fourier search": Stage("search", fourier_search),
    "ranking": Stage("search", ranking),
    "descent": Stage("descent", descent),
    "blind descent": Stage("descent", blind_descent),
    "quasi-Newton": Stage("descent", noiseless_descent),
    "settle": Stage("hold", settle),
    "hold": Stage("hold", hold),
    "measure": Stage("measure", measure),
}
"""The stages by their names in a plan and in a checkpoint."""
