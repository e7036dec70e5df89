"""The command line's figure of a default run."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .chemistry import Molecule
from .core.arrays import Array
from .core.extras import require
from .optimize.result import PPEResult
from .plots import CHEMICAL_ACCURACY


def run_figure(result: PPEResult, ideal: Callable[[Array], Any], molecule: Molecule) -> Any:
    """Show how far the chain and the result lie above FCI, and the energy that was reported."""
    figure = require("matplotlib.figure", "plot").Figure(figsize=(9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[5, 2])
    trace, fci = result.trace, molecule.fci_energy
    stride = 1 + len(trace.beta) // 500
    if len(trace.beta):
        errors = 1e3 * (ideal(trace.x[0, ::stride]) - fci)
        left.loglog(
            trace.shots.cumsum()[::stride], errors, ".", ms=4, label="the chain, as it cools"
        )
    error = max(1e3 * (ideal(result.x) - fci), 1e-4)
    left.loglog(result.shots, error, "*", ms=14, color="C3", label="the result, after the descent")
    left.axhline(1e3 * CHEMICAL_ACCURACY, color="grey", ls=":", label="chemical accuracy")
    left.set(xlabel="shots", ylabel="true energy above FCI (mHa)", title="The point")
    left.legend(loc="lower left")

    right.axhline(molecule.hartree_fock_energy, color="grey", ls="--", label="Hartree-Fock")
    right.axhline(fci, color="k", lw=1, label="FCI")
    right.errorbar(
        0,
        result.fun,
        np.nan_to_num(result.stderr),
        fmt="o",
        color="C3",
        capsize=5,
        label="measured",
    )
    right.set(xticks=[], ylabel="energy (Ha)", title="The energy reported")
    right.legend(loc="center")
    return figure
