import numpy as np
import pytest
from matplotlib.figure import Figure

from qiskit_ppe import PPEAnnealer, anneal_population, paper, plots

from .harness import by_chance
from .problems import PAIR_MINIMUM, pair_energy


@pytest.fixture(scope="module")
def trace():
    return PPEAnnealer(pair_energy(), betas=[1, 10, 300], steps=100, seed=0).minimize().trace


@pytest.fixture
def ax():
    return Figure().subplots()


def test_energy_and_acceptance_show_each_level(trace, ax):
    levels = [trace.at(beta) for beta in (1, 10, 300)]
    assert plots.energy(trace, ax) is ax
    np.testing.assert_allclose(ax.lines[1].get_ydata(), [level.energy.mean() for level in levels])
    rates = plots.acceptance(trace).lines[0].get_ydata()
    np.testing.assert_allclose(rates, [level.accepted.mean() for level in levels])


def test_the_landscape_shows_the_chosen_pair_and_the_contour(trace, ax):
    plots.landscape(trace, ax, beta=300, parameters=(1, 0), exact=pair_energy().ideal)
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), trace.at(300).x[0, :, ::-1])
    assert len(ax.collections) == 2
    with pytest.raises(ValueError, match="no parameter 5"):
        plots.landscape(trace, ax, parameters=(0, 5))


def test_histogram_and_quantiles(ax):
    kernel, _ = paper.well_kernels(2.0)["Poisson product"]
    trace = paper.sample_well(paper.gaussian_well(2.0), kernel, 300, 20, 0)
    heights, edges, _ = (
        plots.histogram(trace, ax, potential=paper.double_well).patches[0].get_data()
    )
    assert heights @ np.diff(edges) == pytest.approx(1)
    exact = plots.quantiles(trace, potential=paper.double_well, limits=(-8, 8)).lines[0].get_xdata()
    np.testing.assert_allclose(exact, -exact[::-1], atol=0.05)


def test_the_pictures_of_a_population():
    population = anneal_population(pair_energy(), 6.0, seed=0)
    (line,), (band,) = (drawn := plots.heat_capacity(population)).lines, drawn.collections
    summary = population.summary()
    top = (summary["dimension"] + summary["dimension_stderr"]).max() / 2
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(top)
    with by_chance():
        assert 0.3 < np.median(line.get_ydata()[-3:]) < 2.5
    free = plots.free_energy(population).lines[0].get_ydata()
    assert PAIR_MINIMUM < free[-1] < free[0]
    dots = plots.principal_axes(population.trace).collections[0].get_offsets()
    assert dots[:, 0].var() > dots[:, 1].var()


def test_volumes_side_by_side(ax):
    runs = {f"seed {s}": anneal_population(pair_energy(), 1.0, seed=s) for s in range(2)}
    assert plots.volume(runs, ax) is ax and len(ax.collections) == 2
    for line, (label, run) in zip(ax.lines, runs.items(), strict=True):
        assert line.get_label() == label
        np.testing.assert_array_equal(line.get_ydata(), run.summary()["log_volume"])
    assert plots.volume(runs["seed 0"]).lines[0].get_label() == "2 parameters"
    with pytest.raises(ValueError, match="1 labels for 2"):
        plots.volume(list(runs.values()), labels=["one"])
    with pytest.raises(TypeError, match="anneal_population"):
        plots.volume([runs["seed 0"].trace])


def test_the_thermal_energy_is_that_of_the_summary(trace, ax):
    drawn = plots.thermal_energy(trace, ax).lines[0].get_xydata()
    summary = trace.summary()
    np.testing.assert_allclose(drawn.T, [summary["beta"], summary["energy"]])
