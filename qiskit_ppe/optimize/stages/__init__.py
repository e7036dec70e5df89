"""The stages of a run. Each states its need, and adds to the findings within its allowance."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ..budget import Allowance, Need
from ..context import Context
from ..findings import Findings
from . import anneal, basin, descend, hold, measure, search


class Stage(NamedTuple):
    """A stage, with its name in the history."""

    label: str
    need: Callable[[Context, Findings], Need]
    run: Callable[[Context, Findings, Allowance], Findings]


STAGES = {
    "first look": Stage("first look", measure.look_need, measure.first_look),
    "anneal": Stage("anneal", anneal.need, anneal.anneal),
    "fit": Stage("search", basin.fit_need, basin.fit),
    "ranking": Stage("search", search.blind_need, search.blind_search),
    "search": Stage("search", search.need, search.search),
    "descent": Stage("descent", descend.need, descend.descent),
    "hold": Stage("hold", hold.need, hold.hold),
    "measure": Stage("measure", measure.need, measure.measure),
}
"""The stages by their names in a route and in a checkpoint."""
