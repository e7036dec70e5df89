"""The quick imitation of a fake device, on which the mitigation benchmark rests."""

import numpy as np
from qiskit import transpile
from qiskit.circuit.library import efficient_su2
from qiskit_aer.primitives import SamplerV2
from scipy import stats

from benchmarks.density import outcome_probabilities
from benchmarks.fakes import Noise, device

from .harness import FALSE_ALARM


def test_it_agrees_with_aer():
    name, shots, circuit = "FakeManilaV2", 150_000, efficient_su2(3, reps=2, entanglement="full")
    circuit.measure_all()
    circuit = transpile(circuit, device(name), seed_transpiler=0)
    rows = np.random.default_rng(0).uniform(-3, 3, (3, circuit.num_parameters))
    rows[1, :9] = rows[0, :9]
    sampler = SamplerV2.from_backend(device(name), seed=0)
    sampler.options.run_options["method"] = "density_matrix"
    bits = sampler.run([(circuit, rows, shots)]).result()[0].data.meas.array[..., 0]
    counts = [np.bincount(row, minlength=8) for row in bits]

    def chance(excess):
        expected = shots * outcome_probabilities(circuit, rows, Noise(name, 0, excess))
        return stats.chi2.sf(np.sum((counts - expected) ** 2 / expected), 3 * 7)

    assert chance(0) > FALSE_ALARM > chance(0.1)
