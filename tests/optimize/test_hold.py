"""The thermal samples of a run from a good start, and what can be done with them."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from qiskit_ppe import PauliEnergy, PPEAnnealer, plots, sample

from ..harness import by_chance, misfit, mostly, usually
from ..problems import PERIOD, pair_energy, two_qubits
from .test_defaults import case


def run(seed=0, **options):
    return PPEAnnealer(pair_energy(), seed=seed, **options).minimize(x0=[3, 3])


@pytest.mark.parametrize(
    ("options", "kernel"), [({}, "PoissonDifference"), ({"max_jobs": 20}, "PoissonIndependence")]
)
def test_the_last_beta_holds_a_hundred_samples(options, kernel):
    def trial(seed):
        trace = (result := run(seed, **options)).trace
        assert result.kernel == kernel and trace.exact and (np.diff(trace.beta) >= 0).all()
        return "effective samples at beta" in result.message and trace.summary()["ess"][-1] > 90

    assert usually(trial)


@pytest.mark.parametrize("jobs", [None, 20])
def test_the_samples_are_thermal(jobs):
    energy = pair_energy()
    trace = (
        PPEAnnealer(energy, chains=24, max_jobs=jobs, max_shots=4e6, seed=1)
        .minimize(x0=[3, 3])
        .trace
    )
    assert misfit(trace, energy.ideal, [PERIOD] * 2) < 1
    assert misfit(trace, lambda x: 1.5 * energy.ideal(x), [PERIOD] * 2) > 1


def test_a_larger_share_buys_a_colder_beta():
    usual, larger = run(max_jobs=20), run(max_jobs=20, trace_share=0.5)
    with by_chance():
        assert larger.trace.beta[-1] > 2 * usual.trace.beta[-1] and larger.stderr > usual.stderr


def test_a_share_that_buys_no_equilibrium_leaves_no_samples_and_says_so():
    energy, start, _ = case("LiH")
    result = PPEAnnealer(energy, max_shots=1e5, seed=0).minimize(x0=start)
    assert result.trace.warmup.all() and "no thermal samples" in result.message
    assert "would take about" in result.message
    for draw in (plots.histogram, plots.landscape, plots.principal_axes):
        assert "trace_share" in draw(result.trace).texts[0].get_text()
    with pytest.raises(ValueError, match="no thermal samples"):
        energy.average(result.trace, 10_000)


def test_a_thermal_mean_has_an_error_bar_for_both_shots_and_correlation():
    operator = PauliEnergy(two_qubits(), SparsePauliOp(["XX", "ZI"], [1.0, 0.5]))
    grid = np.stack(np.meshgrid(*[np.linspace(*PERIOD, 90, endpoint=False)] * 2), axis=-1)
    truth = np.average(operator.ideal(grid), weights=np.exp(-4 * pair_energy().ideal(grid)))
    trace = sample(pair_energy(), 4, [3, 0], 700, chains=160, seed=0)
    names = ("x", "energy", "accepted", "moved")
    chains = [
        type(trace)(**vars(trace) | {name: getattr(trace, name)[[i]] for name in names})
        for i in range(160)
    ]
    for shots in (1200, 300_000):
        found = [operator.average(each, shots, seed=i) for i, each in enumerate(chains)]
        judged = [each for each in found if "too short" not in each.message]
        scores = np.array([(each.value - truth) / each.stderr for each in judged])
        assert len(judged) >= 0.9 * len(chains)
        # The error bar allows for a tail that the trace may have missed, so it is rather wide.
        assert mostly(abs(scores) < 2, 0.95) and not mostly(abs(2.5 * scores) < 2, 0.95)
        assert {each.jobs for each in found} == {1} and found[0].shots <= shots


def test_a_thermal_mean_names_bad_input():
    result = run(max_jobs=20)
    with pytest.raises(TypeError, match="needs a Trace"):
        pair_energy().average(result, 1000)
    with pytest.raises(ValueError, match="has 2 parameters"):
        case("LiH")[0].average(result.trace, 1000)
    with pytest.raises(ValueError, match="least that would do"):
        pair_energy().average(result.trace, 10)


def test_plots_fold_angles_that_have_wound():
    trace = sample(pair_energy(), 0.3, [0, 0], 600, seed=0)
    assert np.ptp(trace.x[..., 0]) > 4 * np.pi
    assert np.ptp(plots.landscape(trace).lines[0].get_xdata()) <= 2 * np.pi
