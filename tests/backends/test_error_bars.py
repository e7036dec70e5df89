"""An error bar holds where nearly all shots agree."""

import numpy as np
import pytest
from qiskit.primitives import StatevectorEstimator
from qiskit_aer.primitives import SamplerV2

from qiskit_ppe import Mitigation, PauliEnergy

from ..problems import one_qubit


@pytest.mark.parametrize(
    "options",
    [
        {"measurement": "terms"},
        {"measurement": "groups"},
        {"primitive": StatevectorEstimator()},
        {"primitive": SamplerV2()},
        {"primitive": SamplerV2(), "mitigation": Mitigation(reference=False)},
    ],
    ids=["terms", "groups", "Estimator", "Sampler", "mitigated"],
)
def test_one_expected_flip_in_all_shots_lies_within_the_error_bar(options):
    energy, angle = PauliEnergy(one_qubit(), "Z", **options), 2 / np.sqrt(2000)
    found = [energy.measure([angle], 2000, seed=seed) for seed in range(26)]
    assert any(each.raw == pytest.approx(1, abs=1e-12) for each in found)
    assert all(abs(each.value - np.cos(angle)) < 3 * each.stderr < 0.02 for each in found)
