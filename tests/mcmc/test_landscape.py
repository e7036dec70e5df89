"""A population's figures of a landscape, their error bars, and its price."""

import re
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import SamplerV2

from qiskit_ppe import FunctionEnergy, PauliEnergy, anneal_population
from qiskit_ppe.mcmc import landscape
from qiskit_ppe.mcmc.landscape import Ancestry, Estimates, figures_of

from ..harness import by_chance, excess, scatter_excess
from ..problems import PERIOD, tilted
from ..rings import FIGURES, ring, scores


def test_the_figures_of_a_ring_have_true_error_bars():
    energy = ring(3)
    runs = [anneal_population(energy, 1.2, walkers=200, seed=seed) for seed in range(30)]
    first, last = (np.array([scores(run.summary(), 3)[i] for run in runs]) for i in (0, -1))
    assert excess(first, 0) < 1 and excess(last, 0) < 1
    for column in (*first.T[[0, 3]], *last.T):
        assert scatter_excess(column, 1.1) < 1 < scatter_excess(3 * column, 1.1)
    summary = runs[0].summary()
    assert list(summary) == ["beta", *(name + end for name in FIGURES for end in ("", "_stderr"))]
    np.testing.assert_array_equal(summary["beta"], [0, *runs[0].betas])
    assert summary["log_volume"][0] == summary["dimension"][0] == 0


def copied_walkers(rng, families=300, copies=3):
    """Energies of variance 1, to which the shots add about 4%."""
    family = np.arange(families).repeat(copies)
    counts = rng.poisson(5, len(family))
    values = rng.normal(size=families)[family].repeat(counts) + rng.normal(0, 0.42, counts.sum())
    return figures_of(Estimates(values, counts), Ancestry(family, np.zeros(len(family))), 1, 0)


def test_the_shots_scatter_is_taken_out_and_copies_count_once(monkeypatch):
    rng = np.random.default_rng(0)
    rows = [copied_walkers(rng) for _ in range(500)]
    assert excess([row.energy_variance for row in rows], 1) < 1
    in_error_bars = np.array([row.energy / row.energy_stderr for row in rows])
    assert scatter_excess(in_error_bars) < 1 < scatter_excess(3**0.5 * in_error_bars)
    monkeypatch.setattr(landscape, "_noise_of_means", lambda *_: 0)
    assert excess([copied_walkers(rng).energy_variance for _ in range(500)], 1) > 1


def test_luck_in_z_and_in_the_energy_cancel_in_the_volume():
    """Gaussian energies, cooled in one stride to 0.5, where the log of the volume is -1/8."""
    rng, size, errors = np.random.default_rng(0), 1000, []
    for energies in rng.normal(size=(300, size)):
        weights = np.exp(-0.5 * energies)
        family = rng.choice(size, size, p=weights / weights.sum())
        row = figures_of(
            Estimates(energies[family].repeat(2), np.full(size, 2)),
            Ancestry(family, weights / weights.sum() - 1 / size),
            0.5,
            np.log(weights.mean()),
        )
        errors.append((row.log_volume + 1 / 8) / row.log_volume_stderr)
    assert scatter_excess(errors, 1.05) < 1 < scatter_excess(1.7 * np.array(errors), 1.05)


def test_the_cold_dimension_is_the_rank_of_the_hessian():
    """Two angles turn the first qubit alike, and the last one changes nothing."""
    t, circuit = ParameterVector("t", 4), QuantumCircuit(2)
    circuit.ry(t[0], 0), circuit.ry(t[1], 0), circuit.ry(t[2], 1), circuit.rz(t[3], 1)
    energy = PauliEnergy(circuit, SparsePauliOp(["ZI", "IZ", "IX"], [1, 0.8, 0.6]))
    summary = anneal_population(energy, 25, walkers=4000, seed=0).summary()
    dimension, stderr = summary["dimension"][-1], summary["dimension_stderr"][-1]
    with by_chance():
        assert abs(dimension - 2) < 4.5 * stderr < 1.2


def test_the_figures_hold_through_aers_sampler():
    run = anneal_population(ring(3, SamplerV2()), 0.6, walkers=150, max_jobs=12, seed=0)
    assert run.jobs <= 12
    with by_chance():
        assert np.abs(scores(run.summary(), 3)).max() < 5.5


def test_a_function_gets_the_figures_too():
    def noisy(points, rng):
        return tilted(points) + rng.uniform(-1, 1, len(points))

    energy = FunctionEnergy(noisy, upper_bound=2.5, vectorized=True)
    summary = anneal_population(energy, 2.0, bounds=[PERIOD], walkers=1000, seed=0).summary()
    heights = tilted(np.linspace(*PERIOD, 200, endpoint=False)[:, None])
    exact = [np.cov(heights, aweights=np.exp(-b * heights), ddof=0) for b in summary["beta"]]
    with by_chance():
        assert (
            abs(summary["energy_variance"] - exact) < 5 * summary["energy_variance_stderr"]
        ).all()


def test_a_cap_names_the_price_and_keeps_the_figures_and_a_larger_one_goes_on(tmp_path):
    energy, options = ring(3), {"seed": 0, "walkers": 200, "checkpoint": tmp_path / "run"}
    with pytest.warns(UserWarning, match="short of 20, which needs about") as caught:
        short = anneal_population(energy, 20, max_shots=100_000, **options)
    assert short.shots <= 100_000 and np.isfinite(list(short.summary().values())).all()
    whole = anneal_population(energy, 20, **options)
    price = float(re.search(r"about (\S+) shots", str(caught[0].message))[1])
    with by_chance():
        assert whole.betas[-1] == 20 and 1 / 3 < price / whole.shots < 3
    np.testing.assert_array_equal(whole.betas[: len(short.betas)], short.betas)
    assert np.isfinite(list(whole.summary().values())).all()


def test_the_bar_names_the_price(capsys):
    anneal_population(ring(3), 1, walkers=50, seed=0, progress=True)
    assert re.search(r"needs about \S+ shots", capsys.readouterr().err)


@pytest.mark.filterwarnings("error")
def test_the_trace_of_a_population_is_judged_by_its_families():
    trace = (population := anneal_population(ring(3), 1, walkers=100, seed=0)).trace
    for summary in (trace.summary(), trace.at(1).summary()):
        assert summary["ess"][-1] == pytest.approx(population.families)
        assert np.isnan(summary["rhat"]).all() and np.isfinite(summary["stderr"]).all()
    older = replace(trace, family=None, box=None).summary()
    assert np.isnan([older["stderr"], older["ess"]]).all() and np.isfinite(older["energy"]).all()
