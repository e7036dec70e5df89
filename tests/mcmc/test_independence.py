"""A whole chain from one job: detailed balance, the harness, and its uses."""

import numpy as np
import pytest
from qiskit_aer.primitives import SamplerV2
from scipy import stats

from qiskit_ppe import (
    FunctionEnergy,
    PauliEnergy,
    PoissonIndependence,
    PPEAnnealer,
    sample,
)
from qiskit_ppe.core.ledger import Ledger
from qiskit_ppe.core.space import make_space
from qiskit_ppe.core.user_energy import open_source
from qiskit_ppe.mcmc.kernels import independence_step as module
from qiskit_ppe.mcmc.kernels.base import State
from qiskit_ppe.mcmc.prior import prior_tuning

from ..harness import assert_same, misfit, usually
from ..problems import (
    PAIR,
    PAIR_MINIMUM,
    PERIOD,
    TILTED,
    one_qubit,
    pair_energy,
    shared,
    tilted,
)

BETA, ANCHOR, WIDTH = 0.8, 0.2, 1.0
FITTED = PoissonIndependence(anchor=3.6, width=0.47)
"""It fits TILTED at beta 4. Now and then a tuned width is so large that it hides a fault."""


def spoil(monkeypatch, fault):
    weight, density = module.anchored_log_weight, module.student_log_density
    if fault == "no exp(-C)":
        monkeypatch.setattr(module, "anchored_log_weight", lambda *each: weight(*each) + each[2])
    if fault == "q":
        monkeypatch.setattr(
            module, "student_log_density", lambda squares, *rest: density(squares / 1.03**2, *rest)
        )


class Script:
    """The generator and an energy without noise. It hands the kernel one outcome for each chain."""

    lower_bound, upper_bound, frequencies = -1.0, 1.0, ((1.0, 2),)

    def __init__(self, to, counts):
        self.to, self.counts = to, counts

    def estimate(self, points, counts, batch_size, rng):
        return self.energy(points[:, 0]).repeat(counts)

    @staticmethod
    def energy(x):
        return 0.5 * np.cos(x) + 0.4 * np.sin(2 * x + 0.3)

    def standard_normal(self, shape):
        return np.full(shape, (self.to - ANCHOR) / WIDTH)

    def chisquare(self, freedom, shape):
        self.freedom = freedom
        return np.full(shape, freedom)

    def poisson(self, rates):
        self.rates = rates
        return self.counts[: len(rates)]

    def random(self, size):
        return np.ones(size)

    def standard_exponential(self, size):
        return np.full(size, -np.inf)


def flow(x, y):
    """The probability of being at x in equilibrium and moving to y, summed over all counts.

    Both lie so far from the anchor that the kernel measures them directly.
    """
    new, kept = np.indices((25, 25)).reshape(2, -1)
    script, kernel = (
        Script(y, np.append(new, kept)),
        PoissonIndependence(anchor=ANCHOR, width=WIDTH),
    )
    source, space = open_source(script, Ledger()), make_space(None, 1, None)
    stepper = kernel.prepare(source, space, prior_tuning(source, kernel, space), BETA)
    _, info = stepper.step(State.at(np.full((len(new), 1), x)), script)
    there, here = script.rates[[0, -1]]
    # In equilibrium, a count is kept in proportion to the weight that it gives.
    gap = BETA * (script.energy(x) - script.energy(ANCHOR))
    guess = stepper._guesses(np.array([[x - ANCHOR]]))[0]
    held = stats.poisson.pmf(kept, here) * (1 - (gap - guess) / here) ** kept
    moves = np.average(info.chance, weights=held * stats.poisson.pmf(new, there))
    densities = stats.t.pdf(y, script.freedom, ANCHOR, WIDTH), 1 / (2 * np.pi)
    proposal = np.dot(densities, [1 - stepper._uniform, stepper._uniform])
    assert stepper._uniform > 0.1
    return np.exp(-BETA * script.energy(x)) * proposal * moves


@pytest.mark.parametrize("fault", [None, "no exp(-C)", "q"])
def test_detailed_balance(fault, monkeypatch):
    spoil(monkeypatch, fault)
    assert (flow(1.9, -2.6) == pytest.approx(flow(-2.6, 1.9), rel=1e-9)) == (fault is None)


@pytest.mark.parametrize("fault", [None, "no exp(-C)", "q"])
def test_the_harness(fault, monkeypatch):
    spoil(monkeypatch, fault)
    energy = PauliEnergy(one_qubit(), TILTED)
    chains = 100 if fault == "no exp(-C)" else 900
    trace = sample(energy, 4.0, [2.0], 800, kernel=FITTED, chains=chains, seed=0)
    assert trace.exact and (misfit(trace, tilted, [PERIOD]) < 1) == (fault is None)


@pytest.mark.parametrize(
    ("make", "x0", "beta", "bounds"),
    [
        (pair_energy, [2.5, 2.5], 6.0, None),
        (pair_energy, [2.0, 1.0], 2.5, [(-1.0, 2.5), (0.0, 2.5)]),
        (lambda: PauliEnergy(shared(), PAIR), [0.3], 20.0, [(-0.5, 1.2)]),
    ],
    ids=["two parameters", "walls", "three frequencies"],
)
def test_the_harness_on_other_landscapes(make, x0, beta, bounds):
    energy, options = make(), {"chains": 160, "seed": 1, "bounds": bounds}
    trace = sample(energy, beta, x0, 400, kernel=PoissonIndependence(), **options)
    box = bounds or [PERIOD] * len(x0)
    assert (
        misfit(trace, energy.ideal, box) < 1 < misfit(trace, lambda x: 1.3 * energy.ideal(x), box)
    )


@pytest.mark.probabilities
def test_the_harness_on_aer(monkeypatch):
    def misfit_on(primitive, kernel):
        energy = PauliEnergy(one_qubit(), TILTED, primitive)
        options = {"kernel": kernel, "chains": 60, "callback": steps.append}
        return misfit(sample(energy, 4.0, [2.0], 40, seed=0, **options), tilted, [PERIOD])

    steps = []
    assert misfit_on(SamplerV2(seed=1), PoissonIndependence()) < 1 and steps[-1].jobs <= 8
    assert misfit_on(None, FITTED) < 1
    spoil(monkeypatch, "no exp(-C)")
    assert misfit_on(None, FITTED) > 1


def test_a_budget_cuts_the_chain_short():
    options, steps = {"kernel": PoissonIndependence(), "seed": 0, "max_shots": 600_000}, []
    trace = sample(pair_energy(), 30, [2, 0], 10_000, callback=steps.append, **options)
    assert 100 < len(trace.beta) < 10_000 and 570_000 < steps[-1].shots <= 600_000


@pytest.mark.parametrize("schedule", [{}, {"betas": [5, 50]}, {"betas": [5, 50], "steps": 100}])
def test_the_annealer_takes_the_kernel_with_a_budget_and_a_checkpoint(schedule, tmp_path):
    def interrupt(step):
        if step.nit == 120:
            raise KeyboardInterrupt

    def run(seed=0, **options):
        options |= {"kernel": PoissonIndependence(), "max_shots": 1e6, "max_jobs": 40, **schedule}
        return PPEAnnealer(pair_energy(), seed=seed, **options).minimize(x0=[2, 1])

    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=tmp_path / "run", callback=interrupt)
    assert_same(run(checkpoint=tmp_path / "run").trace, run().trace)

    def trial(seed):
        result = run(seed)
        assert result.kernel == "PoissonIndependence" and result.shots <= 1e6
        return result.success and pair_energy().ideal(result.x) < PAIR_MINIMUM + 0.01

    assert usually(trial)


@pytest.mark.parametrize(
    ("energy", "options", "words"),
    [
        (FunctionEnergy(tilted), {}, "PoissonIndependence needs proved frequencies"),
        (PauliEnergy(one_qubit(), TILTED), {"anchor": [0, 0]}, "anchor has 2 values"),
        (PauliEnergy(one_qubit(), TILTED), {"anchor": [2]}, "outside the bounds"),
    ],
)
def test_bad_input_is_named(energy, options, words):
    with pytest.raises(ValueError, match=words):
        sample(energy, 1, [0], 10, kernel=PoissonIndependence(**options), bounds=[(-1, 1)])
