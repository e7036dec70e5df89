"""A population gives each basin its weight, and log Z with an honest error bar."""

import numpy as np
import pytest
from qiskit.circuit.library import qaoa_ansatz
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import SamplerV2
from scipy.special import logsumexp

from qiskit_ppe import FunctionEnergy, PauliEnergy, anneal_population
from qiskit_ppe.mcmc import cooling
from qiskit_ppe.mcmc.landscape import Estimates
from qiskit_ppe.mcmc.reweighting import Weights

from ..harness import assert_same, by_chance, excess, scatter_excess
from ..problems import PERIOD, TILTED, one_qubit, tilted

COST = SparsePauliOp(["ZZI", "IZZ", "IIZ"], [1.0, 2.0, 1.0])
GRID = np.stack(np.meshgrid(*[(np.arange(120) + 0.5) / 120 * np.pi - np.pi / 2] * 2), axis=-1)


def qaoa(sampler=None):
    return PauliEnergy(qaoa_ansatz(COST), COST, sampler, measurement="groups")


def deepest(x):
    """The quarter of the box that holds the four deepest basins."""
    return (np.abs(x[..., 0]) < np.pi / 4) & (x[..., 0] * x[..., 1] < 0)


def truth(beta):
    """log Z, and the weight of the deepest basins."""
    logs = -beta * qaoa().ideal(GRID)
    return logsumexp(logs) - np.log(logs.size), np.exp(
        logsumexp(logs[deepest(GRID)]) - logsumexp(logs)
    )


def findings(runs):
    return np.array([(run.log_z[-1], deepest(run.x).mean()) for run in runs])


def test_log_z_and_the_basins_weights_with_an_honest_error_bar():
    energy = qaoa()
    runs = [anneal_population(energy, 2.0, walkers=300, seed=seed) for seed in range(36)]
    assert excess(findings(runs), truth(2.0)) < 1 < excess(findings(runs), truth(2.11))
    assert excess(findings(runs)[:, 1], 0.87 * truth(2.0)[1]) > 1
    scores = np.array([(run.log_z[-1] - truth(2.0)[0]) / run.log_z_stderr[-1] for run in runs])
    assert scatter_excess(scores) < 1 < scatter_excess(4 * scores)
    assert all(run.trace.exact and run.betas[-1] == 2 for run in runs)


def test_the_exponential_of_a_noisy_energy_fails_the_same_test(monkeypatch):
    def naive(source, x, step, tuning, rng):
        counts = np.full(len(x), 8)
        values = source.estimate(x, counts, 1, rng)
        return Weights(-step * values[::8], 0, Estimates(values, counts))

    monkeypatch.setattr(cooling, "poisson_weights", naive)
    runs = [anneal_population(qaoa(), 2.0, walkers=200, seed=seed) for seed in range(8)]
    assert excess(findings(runs), truth(2.0)) > 1


def test_on_a_real_sampler():
    run = anneal_population(qaoa(SamplerV2(seed=1)), 0.8, walkers=64, max_jobs=16, seed=0)
    with by_chance():
        assert run.log_z[-1] == pytest.approx(truth(0.8)[0], abs=4.5 * run.log_z_stderr[-1])
        weight = truth(0.8)[1]
        error = np.sqrt(weight * (1 - weight) / run.families)
        assert deepest(run.x).mean() == pytest.approx(weight, abs=4.5 * error)
    assert run.jobs <= 16 and run.betas[-1] == 0.8


def test_an_energy_with_only_an_upper_bound():
    def noisy(points, rng):
        return tilted(points) + 1 - rng.exponential(1, len(points))

    energy = FunctionEnergy(noisy, upper_bound=2.5, vectorized=True)
    runs = [anneal_population(energy, 3.0, bounds=[PERIOD], seed=seed) for seed in range(30)]
    grid = tilted(np.linspace(*PERIOD, 200, endpoint=False)[:, None])

    def expected(beta):
        return np.log(np.exp(-beta * grid).mean()), np.average(grid, weights=np.exp(-beta * grid))

    found = [(run.log_z[-1], tilted(run.x).mean()) for run in runs]
    assert excess(found, expected(3.0)) < 1 < excess(found, expected(3.2))
    assert runs[0].trace.exact


@pytest.mark.parametrize("nit", [3, 8, 11])
def test_a_checkpoint_resumes_bit_for_bit(nit, tmp_path):
    def interrupt(step):
        if step.nit == nit:
            raise KeyboardInterrupt

    options = {"walkers": 60, "seed": 0, "checkpoint": tmp_path / "run"}
    with pytest.raises(KeyboardInterrupt):
        anneal_population(qaoa(), 1.0, callback=interrupt, **options)
    resumed, whole = (
        anneal_population(qaoa(), 1.0, **options),
        anneal_population(qaoa(), 1.0, walkers=60, seed=0),
    )
    assert_same(resumed.trace, whole.trace)
    assert (resumed.log_z == whole.log_z).all() and resumed.shots == whole.shots


def test_a_short_budget_and_a_collapse_are_named():
    with pytest.warns(UserWarning, match="short of 50"):
        assert anneal_population(qaoa(), 50, max_shots=100_000, seed=0).shots <= 100_000
    with by_chance(), pytest.warns(UserWarning, match="collapsed"):
        anneal_population(qaoa(), 5, walkers=12, seed=0)


@pytest.mark.parametrize(
    ("energy", "options", "words"),
    [
        (FunctionEnergy(tilted), {"bounds": [PERIOD]}, "upper bound"),
        (FunctionEnergy(tilted, upper_bound=2), {}, "Pass bounds"),
        (PauliEnergy(one_qubit(), TILTED), {"walkers": 1}, "walkers"),
        (PauliEnergy(one_qubit(), TILTED), {"max_shots": 100}, "too small"),
    ],
)
def test_refusals(energy, options, words):
    with pytest.raises(ValueError, match=words):
        anneal_population(energy, 1.0, **options)
