"""The settings and figures of the paper (Sanderski, Gentinetta, Carleo, arXiv:2609.01204)."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypedDict

import numpy as np

from . import plots
from .core.arrays import Array, Seed
from .core.extras import require
from .core.function import FunctionEnergy
from .mcmc.kernels.base import Kernel
from .mcmc.kernels.penalty import Penalty, UnaveragedPenalty
from .mcmc.kernels.product import PoissonProduct
from .mcmc.sampling import sample
from .mcmc.trace import Trace

VARIANCES = (2.0, 12.0, 24.0)
_LIMITS = (-8.0, 8.0)
_SHIFT, _BOUND, _WIDTH = -5.0, 25.0, 3.0


def _paper_width(beta: float) -> float:
    return 0.1 * math.sqrt(1000 / beta)


class AnnealSettings(TypedDict):
    """Keyword arguments of the annealer."""

    kernel: Kernel
    betas: Array
    steps: int


def anneal_settings(shift: float = -1.237) -> AnnealSettings:
    """Return the annealer's options for the paper's run. Its shift is the Hartree-Fock energy."""
    kernel = PoissonProduct(shift=shift, rate_factor=2, batch_size=1000, width=_paper_width)
    return {"kernel": kernel, "betas": np.geomspace(1, 1000, 30), "steps": 50}


def double_well(s: Array) -> Array:
    """Return the potential of Ceperley and Dewing."""
    square = s * s
    potential: Array = square * (0.009 * square - 0.288)
    return potential


def _gaussian(deviation: float, points: Array, rng: np.random.Generator) -> Array:
    return double_well(points[:, 0]) + rng.normal(0, deviation, len(points))


def gaussian_well(variance: float) -> FunctionEnergy:
    """Return the double well with Gaussian noise, under the bound that the paper assumes."""
    return FunctionEnergy(
        partial(_gaussian, math.sqrt(variance)), upper_bound=_BOUND, vectorized=True
    )


def well_kernels(variance: float) -> dict[str, tuple[Kernel, int]]:
    """Return kernels with their evaluations a step: the paper's three, and a fair penalty."""
    return {
        "Poisson product": (
            PoissonProduct(shift=_SHIFT, rate_factor=1, batch_size=1, width=_WIDTH),
            30,
        ),
        "Penalty, known variance": (Penalty(variance=variance, estimates=1, width=_WIDTH), 2),
        "Penalty, estimated variance": (UnaveragedPenalty(estimates=64, width=_WIDTH), 128),
        "Penalty, 15 averaged": (Penalty(variance=variance, estimates=15, width=_WIDTH), 30),
    }


def sample_well(
    energy: FunctionEnergy, kernel: Kernel, steps: int, chains: int, seed: Seed
) -> Trace:
    """Sample the double well at beta 1, from the top of its barrier."""
    warmup = min(100, steps // 10)
    return sample(
        energy,
        1.0,
        [0.0],
        steps,
        kernel=kernel,
        chains=chains,
        seed=seed,
        warmup=warmup,
        progress=False,
    )


def ks_distance(trace: Trace) -> float:
    """Return the Kolmogorov-Smirnov distance of a trace from the double well's distribution."""
    grid = np.linspace(-12, 12, 24001)
    exact = np.exp(-double_well(grid)).cumsum()
    values = np.sort(trace.at(1).x.ravel())
    return float(np.abs(np.searchsorted(values, grid) / len(values) - exact / exact[-1]).max())


def _figure(width: float, height: float) -> Any:
    return require("matplotlib.figure", "plot").Figure(
        figsize=(width, height), layout="constrained"
    )


def well_figure(runs: Mapping[str, Mapping[float, Trace]]) -> Any:
    """Return histograms, quantile plots and acceptance rates, for runs by name and variance."""
    variances = list(next(iter(runs.values())))
    figure = _figure(3.3 * len(variances) + 4, 6)
    grid = figure.add_gridspec(2, len(variances) + 1, width_ratios=[1] * len(variances) + [1.2])
    for column, variance in enumerate(variances):
        top, bottom = figure.add_subplot(grid[0, column]), figure.add_subplot(grid[1, column])
        for i, traces in enumerate(runs.values(), 1):
            exact = double_well if i == len(runs) else None
            plots.histogram(traces[variance], top, potential=exact, limits=_LIMITS)
            plots.quantiles(traces[variance], bottom, potential=double_well, limits=_LIMITS)
        top.set(title=f"variance {variance:g}", ylim=(0, 0.35))
        for ax in (top, bottom):
            ax.get_legend().remove()
    right = figure.add_subplot(grid[:, -1])
    for name, traces in runs.items():
        plots.acceptance_against_noise(traces, right, label=name)
    return figure


def anneal_figure(trace: Trace, exact: Callable[[Array], Array], minimum: float) -> Any:
    """Return the energy and acceptance along an anneal, and its landscape at three betas."""
    betas = np.unique(trace.beta[~trace.warmup])
    has_map = trace.x.shape[2] > 1 and len(betas) > 0
    figure = _figure(12, 7 if has_map else 3.5)
    top, *bottom = np.atleast_1d(figure.subfigures(1 + has_map))
    left, right = top.subplots(1, 2, width_ratios=[2, 1])
    plots.energy(trace, left, reference=minimum).set(ylabel="energy (Ha)")
    plots.acceptance(trace, right)
    if has_map:
        # The two parameters that end furthest from where Hartree-Fock has them say the most.
        pair = sorted(np.argsort(-np.abs(trace.x[0, -1]))[:2].tolist())
        for ax, share in zip(bottom[0].subplots(1, 3), (0, 0.69, 1), strict=True):
            beta = betas[0] ** (1 - share) * betas[-1] ** share
            plots.landscape(
                trace,
                ax,
                beta=beta,
                exact=exact,
                parameters=pair,
                minimum=minimum,
                period=4 * np.pi,
            )
    return figure
