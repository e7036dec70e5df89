"""Figures of traces."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from inspect import signature
from textwrap import fill
from typing import Any, ParamSpec

import numpy as np
from scipy.spatial import KDTree

from ..core.arrays import Array
from ..core.space import nearest_copy
from ..mcmc.diagnostics import count_walkers
from ..mcmc.trace import NO_SAMPLES, Trace
from .axes import axes_or_new

CHEMICAL_ACCURACY = 1.59e-3
_MOST_DOTS = 5000
_Arguments = ParamSpec("_Arguments")


def _coldest(trace: Trace, beta: float | None, *, fold: bool = False) -> Trace:
    """Return a level's samples. To fold brings angles that have wound into one period."""
    level = trace.at(np.inf if beta is None else beta)
    if not fold:
        return level
    if level._is_of_a_population:
        return level.folded()
    wound = np.ptp(level.x, axis=(0, 1)) > level.periods / 2
    return replace(level, x=np.where(wound, level.folded().x, level.x))


def _says_if_empty(draw: Callable[_Arguments, Any]) -> Callable[_Arguments, Any]:
    """Make a figure of samples explain itself if the trace has none."""

    @wraps(draw)
    def wrapped(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Any:
        given = signature(draw).bind(*arguments, **options).arguments
        if not given["trace"].warmup.all():
            return draw(*arguments, **options)
        ax = axes_or_new(given.get("ax"))
        ax.text(0.5, 0.5, fill(NO_SAMPLES, 40), ha="center", va="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
        return ax

    return wrapped


def _values(trace: Trace, parameter: int) -> Array:
    if not -trace.x.shape[2] <= parameter < trace.x.shape[2]:
        raise ValueError(f"There is no parameter {parameter}: the trace has {trace.x.shape[2]}.")
    return trace.x[..., parameter].ravel()


def level_means(trace: Trace, values: Array) -> tuple[Array, Array, Array]:
    """Return each level's beta, its middle step and its mean of ``values``.

    The warm-up is left out, unless a level has nothing else.
    """
    betas, steps = np.unique(trace.beta), []
    for level in (trace.beta == beta for beta in betas):
        steps.append(np.flatnonzero(level & (~trace.warmup | trace.warmup[level].all())))
    return (
        betas,
        np.array([s.mean() for s in steps]),
        np.array([values[:, s].mean() for s in steps]),
    )


def _density(potential: Callable[[Array], Array], beta: float, grid: Array) -> Array:
    energies = np.asarray(potential(grid), dtype=float)
    weights = np.exp(-beta * (energies - energies.min()))
    density: Array = weights / np.trapezoid(weights, grid)
    return density


def _grid(values: Array, limits: tuple[float, float] | None) -> Array:
    margin = 0.25 * np.ptp(values) or 1.0
    low, high = limits or (float(values.min() - margin), float(values.max() + margin))
    return np.linspace(low, high, 2001)


def _dot_size(count: int) -> float:
    return 2.5 if count > 500 else 5


def _running_mean(trace: Trace, beta: float) -> Array:
    """Return steps across a level, and the mean energy over the tenth of it around each."""
    steps = np.flatnonzero(trace.beta == beta)
    walkers = count_walkers(trace.moved[:, steps])
    by_age = trace.energy[:, steps].reshape(len(trace.x) * walkers, -1).mean(axis=0)
    window = max(len(by_age) // 10, min(len(by_age), 10))
    means = np.convolve(by_age, np.full(window, 1 / window), mode="valid")
    return np.array([steps[0] + (np.arange(len(means)) + (window - 1) / 2) * walkers, means])


def energy(trace: Trace, ax: Any = None, *, reference: float | None = None) -> Any:
    """Draw the energy estimates along the run, with the mean at each beta and a running mean.

    A running mean that is level shows that the energy has settled. Where walkers lie end to end, it
    is taken over all of them at the same age, and is drawn across their whole level.

    Args:
        trace: The run.
        ax: Matplotlib axes.
        reference: An energy to mark, such as FCI.
    """
    ax = axes_or_new(ax)
    stride = 1 + trace.energy.size // _MOST_DOTS
    steps = np.broadcast_to(np.arange(len(trace.beta)), trace.energy.shape)[:, ::stride]
    ax.plot(
        steps.ravel(),
        trace.energy[:, ::stride].ravel(),
        ".",
        ms=_dot_size(steps.size),
        alpha=0.4,
        label="estimate",
    )
    _, middles, means = level_means(trace, trace.energy)
    ax.plot(middles, means, "o", ms=4, zorder=4, label="mean at each β")
    if len(trace.beta):
        levels = [_running_mean(trace, beta) for beta in np.unique(trace.beta)]
        ax.plot(*np.hstack(levels), color="C3", lw=1.5, label="running mean")
    if reference is not None:
        ax.axhline(reference, color="k", ls="--", lw=1, label="reference")
    ax.set(xlabel="step", ylabel="energy")
    ax.legend(loc="upper right")
    return ax


@_says_if_empty
def thermal_energy(trace: Trace, ax: Any = None, *, reference: float | None = None) -> Any:
    """Draw the mean energy against beta, with the error bars of :meth:`Trace.summary`.

    Args:
        trace: The run.
        ax: Matplotlib axes.
        reference: An energy to mark, such as FCI.
    """
    ax = axes_or_new(ax)
    rows = [(beta, mixing.mean, mixing.stderr) for beta, _, mixing in trace._levels()]
    ax.errorbar(*np.transpose(rows), fmt="o-", ms=4, capsize=3, label="thermal mean")
    if reference is not None:
        ax.axhline(reference, color="k", ls="--", lw=1, label="reference")
    ax.set(xlabel="β", ylabel="energy", xscale="log")
    # An anneal spans about one decade, where Matplotlib's own labels run into each other.
    is_short = len(rows) > 0 and rows[-1][0] < 100 * rows[0][0]
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" * bool(is_short and f"{x:e}"[0] in "25"))
    ax.legend(loc="upper right")
    return ax


def acceptance(trace: Trace, ax: Any = None) -> Any:
    """Draw the acceptance rate against beta."""
    ax = axes_or_new(ax)
    betas, _, rates = level_means(trace, trace.accepted)
    ax.semilogx(betas, rates, "o-", ms=3)
    ax.set(xlabel="β", ylabel="acceptance rate", ylim=(0, 1))
    return ax


def acceptance_against_noise(
    traces: Mapping[float, Trace], ax: Any = None, *, label: str | None = None
) -> Any:
    """Draw one kernel's acceptance rate against the variance of the noise.

    Args:
        traces: A run for each variance.
        ax: Matplotlib axes.
        label: The name in the legend; by default the kernel's.
    """
    ax = axes_or_new(ax)
    variances = sorted(traces)
    rates = np.array([_coldest(traces[variance], None).accepted.mean() for variance in variances])
    label = label or traces[variances[0]].kernel
    ax.semilogy(variances, np.where(rates > 0, rates, np.nan), "o-", label=label)
    ax.set(xlabel="variance of the noise", ylabel="acceptance rate")
    ax.legend(fontsize="small")
    return ax


@_says_if_empty
def histogram(
    trace: Trace,
    ax: Any = None,
    *,
    parameter: int = 0,
    beta: float | None = None,
    potential: Callable[[Array], Array] | None = None,
    limits: tuple[float, float] | None = None,
    label: str | None = None,
) -> Any:
    """Draw the histogram of one parameter.

    Args:
        trace: The run.
        ax: Matplotlib axes.
        parameter: Its index.
        beta: The level; by default the coldest.
        potential: The exact energy of an array of the parameter's values, to draw its density.
        limits: The range to show; by default a little more than the samples'.
        label: The name in the legend; by default the kernel's.
    """
    ax, level = axes_or_new(ax), _coldest(trace, beta, fold=limits is None)
    values = _values(level, parameter)
    grid = _grid(values, limits)
    heights, edges = np.histogram(values, np.clip(len(values) // 40, 15, 80), (grid[0], grid[-1]))
    ax.stairs(heights / len(values) / np.diff(edges), edges, lw=1.5, label=label or trace.kernel)
    if potential is not None:
        ax.plot(grid, _density(potential, level.beta[0], grid), "k--", lw=1, label="exact")
    ax.set(xlabel=f"x[{parameter}]", ylabel="density")
    ax.legend(fontsize="small")
    return ax


@_says_if_empty
def quantiles(
    trace: Trace,
    ax: Any = None,
    *,
    potential: Callable[[Array], Array],
    parameter: int = 0,
    beta: float | None = None,
    limits: tuple[float, float] | None = None,
    label: str | None = None,
) -> Any:
    """Draw one parameter's quantiles against the exact ones. Arguments are as for the histogram."""
    ax, level = axes_or_new(ax), _coldest(trace, beta, fold=limits is None)
    values = _values(level, parameter)
    grid = _grid(values, limits)
    cumulative = _density(potential, level.beta[0], grid).cumsum()
    shares = np.linspace(0.005, 0.995, 100)
    exact = np.interp(shares, cumulative / cumulative[-1], grid)
    ax.plot(exact, np.quantile(values, shares), ".", ms=4, label=label or trace.kernel)
    ax.axline((exact[0], exact[0]), slope=1, color="k", ls="--", lw=1)
    ax.set(xlabel="exact quantile", ylabel="sampled quantile")
    ax.legend(fontsize="small")
    return ax


@_says_if_empty
def landscape(
    trace: Trace,
    ax: Any = None,
    *,
    beta: float | None = None,
    parameters: Sequence[int] = (0, 1),
    exact: Callable[[Array], Array] | None = None,
    minimum: float | None = None,
    tolerance: float = CHEMICAL_ACCURACY,
    period: float | None = None,
) -> Any:
    """Draw the samples of two parameters at one beta, over the exact Boltzmann weight.

    Args:
        trace: The run.
        ax: Matplotlib axes.
        beta: The level; by default the coldest.
        parameters: The indices of the two parameters.
        exact: The exact energy of points of shape ``(k, parameters)``, such as
            :meth:`PauliEnergy.ideal`. Any other parameters are held at their mean at the coldest
            level, so the background is then a slice and the samples are a projection.
        minimum: The energy from which the contour is measured; by default the lowest in view.
        tolerance: The height of the red contour; by default chemical accuracy, in hartree.
        period: If given, the parameters are angles, and are folded into one period near 0.
    """
    ax, level = axes_or_new(ax), _coldest(trace, beta, fold=True)
    cold, pair = _coldest(trace, None, fold=True).x[0], list(parameters)
    dots = np.column_stack([_values(level, i) for i in pair])
    dots = dots[:: 1 + 3 * len(dots) // _MOST_DOTS]
    centre = cold.mean(axis=0)
    if period is not None:
        centre = nearest_copy(nearest_copy(cold, cold[-1], period).mean(axis=0), 0, period)
        dots = nearest_copy(dots, centre[pair], period)
    if exact is not None:
        margin = np.maximum(0.15 * np.ptp(dots, axis=0), 0.05)
        low, high = dots.min(axis=0) - margin, dots.max(axis=0) + margin
        if period is not None:
            half = min(period / 2, np.abs(np.array([low, high]) - centre[pair]).max())
            low, high = centre[pair] - half, centre[pair] + half
        elif level._is_of_a_population and level.box is not None:
            low, high = level.box[:, pair]
        mesh = np.meshgrid(*np.linspace(low, high, 70).T)
        points = np.tile(centre, (mesh[0].size, 1))
        points[:, pair] = np.column_stack([axis.ravel() for axis in mesh])
        energies = np.reshape(exact(points), mesh[0].shape)
        weights = np.exp(-level.beta[0] * (energies - energies.min()))
        filled = ax.contourf(*mesh, weights, np.linspace(0, 1, 11), cmap="Blues", alpha=0.8)
        ax.figure.colorbar(filled, ax=ax, label="exact weight, relative to its peak")
        height = (energies.min() if minimum is None else minimum) + tolerance
        if energies.min() < height < energies.max():
            ax.contour(*mesh, energies, [height], colors="red", linestyles="solid", zorder=3)
    ax.plot(*dots.T, ".", color="darkorange", ms=_dot_size(len(dots)), alpha=0.7)
    ax.locator_params(nbins=5)
    ax.set(xlabel=f"x[{pair[0]}]", ylabel=f"x[{pair[1]}]", title=f"β = {level.beta[0]:.4g}")
    return ax


@_says_if_empty
def principal_axes(trace: Trace, ax: Any = None, *, beta: float | None = None) -> Any:
    """Draw the samples at one beta along the two directions in which they spread most.

    Each dot is coloured by the mean energy estimate of its nearest neighbours, since a single
    estimate is mostly noise.
    """
    ax, level = axes_or_new(ax), _coldest(trace, beta).folded()
    if (size := level.x.shape[2]) < 2:
        raise ValueError("Two axes need two parameters. Use histogram for one.")
    points = level.x.reshape(-1, size) - level.x.mean(axis=(0, 1))
    _, spreads, directions = np.linalg.svd(points, full_matrices=False)
    dots, shares = points @ directions[:2].T, spreads**2 / (spreads @ spreads)
    shown = dots[:: 1 + len(dots) // _MOST_DOTS]
    near = KDTree(dots).query(shown, np.arange(1, 2 + min(len(dots) // 50, 200)))[1]
    drawn = ax.scatter(
        *shown.T, c=level.energy.ravel()[near].mean(axis=1), s=_dot_size(len(shown)) ** 2
    )
    ax.figure.colorbar(drawn, ax=ax, label="energy")
    labels = [f"axis {i + 1} ({share:.0%} of the variance)" for i, share in enumerate(shares[:2])]
    ax.set(xlabel=labels[0], ylabel=labels[1], title=f"β = {level.beta[0]:.4g}")
    return ax


@_says_if_empty
def stiffness(trace: Trace, ax: Any = None, *, beta: float | None = None) -> Any:
    """Draw how firmly the energy holds the samples along each of their principal axes.

    The stiffness along an axis is ``1 / (beta variance)``, which in a cold basin is the curvature.
    Axes far below the others are valleys or redundant directions. Few samples spread the values
    apart, so take several times as many effective ones as there are parameters.
    """
    ax, level = axes_or_new(ax), _coldest(trace, beta).folded()
    points = level.x.reshape(-1, level.x.shape[2])
    points = points[:, np.ptp(points, axis=0) > 0]
    variances = np.linalg.svd(points - points.mean(axis=0), compute_uv=False) ** 2 / len(points)
    ax.semilogy(np.arange(len(variances)) + 1, 1 / (level.beta[0] * variances), "o-", ms=4)
    ax.locator_params(axis="x", integer=True)
    ax.set(
        xlabel="principal axis, the softest first",
        ylabel="stiffness",
        title=f"β = {level.beta[0]:.4g}",
    )
    return ax
