"""A trace that says it is exact is so, and what is reported about it can be trusted."""

import numpy as np
import pytest

from qiskit_ppe import (
    FunctionEnergy,
    PauliEnergy,
    Penalty,
    PoissonDifference,
    PoissonProduct,
    PPEAnnealer,
    sample,
)

from ..harness import by_chance, excess
from ..problems import PERIOD, TILTED, one_qubit, pair_energy, tilted


def thermal_mean(beta):
    energies = tilted(np.linspace(*PERIOD, 400, endpoint=False)[:, None])
    return np.average(energies, weights=np.exp(-beta * energies))


def quiet_near_zero(points, rng):
    return tilted(points) + rng.choice([-1, 1], len(points)) * (np.cos(points[:, 0]) < 0.9)


def test_silence_at_the_start_is_no_proof_of_no_noise():
    trace = sample(FunctionEnergy(quiet_near_zero, vectorized=True), 2, [0], 200, chains=4, seed=0)
    assert not trace.exact


def test_noise_that_the_pilot_missed_is_noticed():
    rng = np.random.default_rng(0)

    def noisy_in_the_basin(x):
        return x[0] ** 2 + rng.normal(0, 1e-3) * (abs(x[0]) < 1e-2)

    result = PPEAnnealer(seed=0).minimize(noisy_in_the_basin, [2.0])
    with by_chance():
        assert not result.trace.exact and result.stderr > 0


def seeded_shots(x):
    return np.random.default_rng(7).binomial(64, (1 + np.cos(x[0])) / 2) / 32 - 1


def hashed_noise(x):
    return np.cos(x[0]) + np.random.default_rng(x.view(np.uint64)).normal(0, 0.1)


@pytest.mark.parametrize("fun", [seeded_shots, hashed_noise])
def test_frozen_noise_is_named(fun):
    with pytest.warns(UserWarning, match="seed"):
        result = PPEAnnealer(maxfev=300, seed=0).minimize(fun, [1.0])
    assert not result.trace.exact and np.isnan(result.stderr)
    with pytest.warns(UserWarning, match="seed"):
        assert not sample(FunctionEnergy(fun), 1, [1.0], 100, seed=0).exact


@pytest.mark.parametrize(
    ("kernel", "chains"),
    [
        (PoissonDifference(), 350),
        (PoissonProduct(), 850),
        (PoissonProduct(shift=-0.5, rate_factor=1, batch_size=16, width=2.0), 1700),
        (PoissonProduct(shift=-0.5, rate_factor=1.5, batch_size=2, width=2.0), 850),
    ],
    ids=["difference", "product", "least rate", "small batches"],
)
def test_energies_in_the_trace_and_in_callbacks_are_unbiased(kernel, chains):
    steps, energy = [], PauliEnergy(one_qubit(), TILTED)
    options = {"kernel": kernel, "chains": chains, "warmup": 150, "callback": steps.append}
    trace = sample(energy, 1.0, [1.0], 900, seed=0, **options)
    seen = np.mean([step.energy for step in steps[150:]], axis=0)
    means = np.column_stack([seen, trace.at(1).energy.mean(axis=1)])
    assert excess(means, thermal_mean(1.0)) < 1 < excess(means, thermal_mean(1.07))


def test_the_penalty_shows_a_callback_no_energy_that_its_decision_chose():
    steps, energy = [], PauliEnergy(one_qubit(), TILTED)
    options = {"kernel": Penalty(variance=2, estimates=4, width=1.5), "callback": steps.append}
    trace = sample(energy, 1.0, [1.0], 400, chains=300, seed=0, **options)
    seen = np.transpose([step.energy for step in steps[1:]])
    errors = (seen - tilted(trace.x[:, :-1])).mean(axis=1)
    assert excess(errors, 0) < 1 < excess(errors, 0.02)


def test_the_summarys_error_bar_is_honest():
    trace = sample(PauliEnergy(one_qubit(), TILTED), 1.0, [1.0], 500, chains=600, seed=0)
    level = trace.at(1)
    scatter = level.energy.mean(axis=1).std(ddof=1) / np.sqrt(600)
    # The scatter of 600 independent chains is itself known to 3%.
    with by_chance():
        assert trace.summary()["stderr"][0] == pytest.approx(scatter, rel=4.5 / np.sqrt(2 * 599))


def test_diagnostics_fold_angles_and_still_see_separate_basins():
    energy = PauliEnergy(one_qubit(), TILTED)
    trace = sample(energy, 0.5, [1.0], 1000, chains=4, seed=0)
    assert np.ptp(trace.x) > 4 * np.pi >= 2 * np.ptp(trace.folded().x)
    with by_chance():
        assert trace.summary()["rhat"][0] < 1.05 and trace.summary()["ess"][0] > 300
    trace.x[:2] = trace.x[:2] % 1 + 2
    trace.x[2:] %= 1
    # Chains that never meet are worth about one sample each, which is too few to judge.
    with pytest.warns(UserWarning, match="too short"):
        assert np.isnan(trace.summary()["rhat"][0])


def test_a_move_by_the_optimizer_is_marked_and_followed_by_warmup():
    energy = pair_energy()
    trace = PPEAnnealer(energy, max_shots=1e6, trace_share=0.2, seed=0).minimize(x0=[3, 3]).trace
    steps = np.flatnonzero(trace.moved[0])
    assert len(steps) > 1 and trace.warmup[steps + 2 * energy.num_parameters].all()
    changed = np.count_nonzero(np.diff(trace.x[0], axis=0), axis=1)
    assert np.flatnonzero(changed != trace.accepted[0, 1:]).tolist() == list(steps - 1)
    assert len(trace.at(np.inf).beta)
