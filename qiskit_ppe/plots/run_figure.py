"""The command line's figure of a default run."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import plots
from ..chemistry import Molecule
from ..core.arrays import Array
from ..core.extras import require
from ..optimize.report.result import PPEResult

_ACCURACY = 1e3 * plots.CHEMICAL_ACCURACY


def run_figure(result: PPEResult, ideal: Callable[[Array], Any], molecule: Molecule) -> Any:
    """Show the whole run and the energy that it reported, below its thermal samples."""
    trace, fci = result.trace, molecule.fci_energy
    betas = np.unique(trace.beta[~trace.warmup])
    figure = require("matplotlib.figure", "plot").Figure(figsize=(11, 6.6), layout="constrained")
    upper, lower = figure.subfigures(2)
    shown = (
        np.unique(betas[np.linspace(0, len(betas) - 1, 3).astype(int)]) if len(betas) else [None]
    )
    for beta, ax in zip(shown, upper.subplots(1, len(shown), squeeze=False)[0], strict=True):
        if len(result.x) > 1:
            plots.landscape(
                trace, ax, beta=beta, exact=ideal, minimum=fci, parameters=_pair(result)
            )
        else:
            plots.histogram(trace, ax, beta=beta, potential=lambda x: ideal(x[:, None]))
    upper.suptitle("Thermal samples on the exact landscape", fontsize="medium")

    thermal, run, reported = lower.subplots(1, 3, width_ratios=[4, 5, 2])
    plots.thermal_energy(trace, thermal, reference=fci)
    plots.convergence(result, run, exact=lambda x: 1e3 * np.abs(ideal(x) - fci) + 1e-6, reference=0)
    run.axhspan(0, _ACCURACY, color="0.92", zorder=0)
    run.set(ylabel="true energy above FCI (mHa)")

    error, stderr = 1e3 * np.nan_to_num([result.fun - fci, result.stderr])
    reported.axhspan(-_ACCURACY, _ACCURACY, color="0.92")
    reported.axhline(0, color="k", lw=1)
    reported.errorbar(0, error, stderr, fmt="o", color="C3", capsize=5)
    reach = 1.3 * max(_ACCURACY, abs(error) + stderr)
    reported.set(xticks=[], ylim=(-reach, reach), ylabel="above FCI (mHa)")
    reported.set_xlabel("grey: chemical\naccuracy")
    reported.set_title("Reported energy", fontsize="medium")
    return figure


def _pair(result: PPEResult) -> list[int]:
    """Return the two parameters that ended farthest from zero."""
    return sorted(np.argsort(-np.abs(result.x))[:2].tolist())
