"""Chooses the descent that suits a circuit, a noisy function or a noiseless one."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.ledger import Cost
from ...descent.curvature import is_strongly_coupled, measure_coupling
from ...descent.estimate import Estimate
from ...descent.gradient import FiniteProbe, Probe, ShiftProbe
from ...descent.quasi_newton import quasi_newton
from ...descent.sinusoids import SINUSOID_TEST, is_sinusoid, sweep_sinusoids
from ..context import Context
from ..plan import ADAM_ROUNDS, FEW_PARAMETERS, NEWTON_ROUNDS
from ..state import Known
from .budgeted import CHECK, SADDLE_TEST, Descent

_COUPLING_TEST = 40
"""Strong coupling of n parameters shows after this many times n^2 variance / range^2 shots."""

_MOST_COUPLED, _HESSIAN = 40, 200
"""The whole Hessian of up to so many parameters is measured where they are strongly coupled. It
takes the second number times n^3 variance / depth^2 shots."""

_VALLEY_SHARE, _VALLEY_ROUNDS = 0.15, 40
"""The most shots for that Hessian, and likewise for the rounds of Adam that lead to it."""


def descent(context: Context, known: Known, allowance: Cost) -> Known:
    """Descend on a circuit, whose slopes the shift rule gives exactly."""
    run = Descent.of(context, known)
    if not known.planned.far:
        held = np.intersect1d(context.source.held(known.best.x), context.space.free)
        return _from_a_good_point(run, held)
    probe = ShiftProbe(context.source, context.space, rough=False)
    return run.from_afar(partial(run.adam, probe)) if len(probe.axes) else known


def _from_a_good_point(run: Descent, held: Array) -> Known:
    """Take Newton steps along all but the held parameters, unless the others need Adam."""
    context, known = run.context, run.known
    start = run.off_saddle(known.best, held)
    if not np.array_equal(start.x, known.best.x):
        return _anew(context, known, start)
    probe = ShiftProbe(context.source, context.space, rough=False, held=held.tolist())
    if not len(probe.axes):
        return replace(known, best=start._replace(excess=0.0))
    if start.coupling is None and _suits_adam(run, probe, 2 * _VALLEY_ROUNDS):
        shots = _COUPLING_TEST * len(probe.axes) ** 2 * known.seen.noise_ratio
        shots = max(min(shots, CHECK * run.left, run.planned_shots / 6), 48 * probe.least_shots)
        coupled = is_strongly_coupled(probe, start.x, shots, context.rng)
        end = _into_a_bowl(run, probe, start) if coupled else start
        if coupled and end.coupling is None and _may_hide_excess(run, end):
            return _anew(context, known, known.best if known.extended else Estimate(end.x))
        start = start if end.coupling is None else end
    if not len(held) or run.rounds(probe, math.inf, run.left) < NEWTON_ROUNDS:
        return run.from_near(probe, start, exact_slopes=True)
    # The way down may have turned a valley of the held parameters into a ridge.
    shorter = replace(run, end=run.end - SADDLE_TEST * run.planned_shots, spare=1)
    known = shorter.from_near(probe, start, exact_slopes=True)
    end = run.off_saddle(known.best, held)
    if np.array_equal(end.x, known.best.x):
        return replace(known, best=end)
    return _anew(context, known, end)


def _into_a_bowl(run: Descent, probe: Probe, start: Estimate) -> Estimate:
    """Follow coupled parameters with Adam, and add the Hessian if they end in a clear bowl."""
    size, most = len(probe.axes), _VALLEY_SHARE * run.left
    if size > _MOST_COUPLED or run.rounds(probe, math.inf, most) < 2 * _VALLEY_ROUNDS:
        return start
    end = run.adam(probe, start.x, min(run.planned_shots, most), _VALLEY_ROUNDS)
    assert end.curvature is not None
    depth = float(np.mean(end.curvature[probe.axes] / probe.frequencies**2))
    shots = min(_HESSIAN * size**3 * end.node_variance / depth**2, most)
    shots = max(shots, 2 * size * probe.least_shots)
    strict = _may_hide_excess(run, end)
    coupling = measure_coupling(probe, end.x, shots, run.context.rng, strict=strict)
    return Estimate(end.x, curvature=start.curvature, coupling=coupling)


def _may_hide_excess(run: Descent, end: Estimate) -> bool:
    """Return whether a flat valley would matter: for ``tol``, or if a long way has led there."""
    went_nowhere = np.array_equal(end.x, run.known.best.x)
    far = went_nowhere or not run.is_near(end.x, run.known.best.x)
    return run.context.goal.tol is not None or far


def _anew(context: Context, known: Known, start: Estimate) -> Known:
    """Descend from a point that has turned out to be far from a minimum."""
    plan = known.planned.as_far() if context.size > FEW_PARAMETERS else known.planned
    return descent(context, replace(known, best=start, plan=plan, unresolved=False), Cost())


def _suits_adam(run: Descent, probe: Probe, least: int) -> bool:
    """Return whether there may be long valleys, and the ``least`` rounds to follow them."""
    rounds = run.rounds(probe, ADAM_ROUNDS, run.left)
    return len(probe.axes) > FEW_PARAMETERS and rounds >= least


def blind_descent(context: Context, known: Known, allowance: Cost) -> Known:
    """Descend on a noisy function whose frequencies are not known."""
    run, source, rng = Descent.of(context, known), context.source, context.rng
    variance, many = context.driver.tuning.variance, context.size > FEW_PARAMETERS

    def probe(shots: float) -> Probe:
        return FiniteProbe(source, run.space, variance, known.seen.energy_range, max(shots, 1))

    def sweep(x: Array, shots: float) -> Estimate:
        watch = context.monitor.watch
        return Estimate(sweep_sinusoids(source, run.space, x, shots, variance, rng, watch))

    # Each move of a sweep is a request of its own, and the test must leave enough for the moves.
    may_sweep = source.tariff.free_jobs and context.left.jobs >= run.left >= 2 * SINUSOID_TEST
    far = replace(run, known=replace(known, plan=known.planned.as_far()))
    if many and may_sweep and is_sinusoid(source, run.space, known.best.x, variance, rng):
        known = far.from_afar(sweep)
    elif _suits_adam(run, probe(run.left), 2 * NEWTON_ROUNDS):
        known = far.from_afar(lambda x, shots: far.adam(probe(shots), x, shots))
    else:
        known = run.from_near(probe(run.planned_shots), known.best, exact_slopes=False)
    return replace(known, best=known.best._replace(x=run.space.fold(known.best.x)))


def noiseless_descent(context: Context, known: Known, allowance: Cost) -> Known:
    """Descend on a function that showed no noise at first."""
    if variance := context.driver.tuning.variance:
        noisy = replace(known, look=known.seen._replace(variance=variance))
        return blind_descent(context, noisy, allowance)
    space, watch = Descent.of(context, known).space, context.monitor.watch
    best = quasi_newton(context.source, space, known.best.x, context.rng, watch)
    return replace(known, best=best._replace(x=space.fold(best.x)))
