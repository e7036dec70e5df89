"""A device that changes during a run."""

import numpy as np
import pytest
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2

from qiskit_ppe import PPEAnnealer
from qiskit_ppe.descent.estimate import Estimate
from qiskit_ppe.optimize.drift import drift_of
from qiskit_ppe.optimize.findings import Final, Findings
from qiskit_ppe.optimize.report.history import Rounds

from ..harness import by_chance
from ..problems import pair_energy
from ..wrappers import Counting


class Worsening(Counting):
    """Its readout error grows with the shots."""

    def __init__(self, flips_a_shot):
        super().__init__(SamplerV2())
        self.rate = flips_a_shot
        self._worsen(0)

    def _worsen(self, shots):
        flip, noise = 0.01 + self.rate * shots, NoiseModel()
        noise.add_all_qubit_readout_error(ReadoutError([[1 - flip, flip], [flip, 1 - flip]]))
        self.inner.options.run_options["noise_model"] = noise

    def run(self, pubs, *, shots=None):
        self._worsen(self.shots + sum(pub.size * pub.shots for pub in pubs) / 2)
        return super().run(pubs, shots=shots)


@pytest.mark.parametrize("rate", [0, 2e-6])
def test_a_drift_is_named_at_no_cost(rate):
    annealer = PPEAnnealer(
        pair_energy(sampler := Worsening(rate)), max_shots=1e5, max_jobs=12, seed=0
    )
    result = annealer.minimize(x0=[3, 3])
    assert sampler.jobs <= 12
    with by_chance():
        assert ("has drifted" in result.message) == (rate > 0)
        assert not rate or (result.ending == "unsettled" and "exactness" in result.message)


@pytest.mark.parametrize(
    ("shift", "least", "most"), [(0, 0, 4), (0.02, 180, 200), (-0.02, 180, 200)]
)
def test_rounds_beside_the_point_count_with_their_rise(shift, least, most):
    rng, alarms, curvature = np.random.default_rng(0), 0, np.array([1.0, 4.0])
    for _ in range(200):
        x = rng.normal(0, np.geomspace(0.5, 0.003, 20)[:, None], (20, 2))
        # The two parameters are coupled, which their curvatures do not show.
        energy = x**2 @ curvature / 2 + x.prod(axis=1) + rng.normal(0, 0.01, 20)
        rounds = Rounds(np.full(20, "descent"), 0, 0, x, energy, np.full(20, 0.01), 0)
        findings = Findings(None, None, Estimate(np.zeros(2), curvature=curvature), rounds=rounds)
        final = Final(np.zeros(2), *[shift + rng.normal(0, 1e-3), 1e-3] * 2)
        alarms += drift_of(findings, final) != 0
    assert least <= alarms <= most
