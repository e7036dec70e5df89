"""The proved frequencies and the shift rule, against exact energies."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import qaoa_ansatz
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import SamplerV2

from qiskit_ppe import PauliEnergy, PoissonDifference, PPEAnnealer, chemistry
from qiskit_ppe.circuit.rotations import Unproved, as_rotations
from qiskit_ppe.core.ledger import Ledger
from qiskit_ppe.core.shift_rule import Spectrum
from qiskit_ppe.core.user_energy import open_source

from ..problems import PAIR, TILTED, h3_plus, oracle, random_ansatz, random_operator, seeds, shared


def spectra(*arguments):
    return open_source(PauliEnergy(*arguments), Ledger()).structure.spectra


def rule_error(energy, spectrum, x, axis, distance):
    step = np.eye(len(x))[axis]
    gaps = [energy(x + t * step) - energy(x - t * step) for t in (distance / 2, *spectrum.nodes)]
    return abs(spectrum.difference_weights(np.array([distance]))[0] @ gaps[1:] - gaps[0])


@given(seeds, st.floats(0.01, 6), st.booleans())
def test_the_rule_is_exact_on_random_circuits(seed, distance, transpiled):
    rng = np.random.default_rng(seed)
    circuit, operator = random_ansatz(3, rng, 5), random_operator(3, rng)
    plain = transpile(circuit, basis_gates=["rz", "sx", "cx"], optimization_level=1)
    x, axis = rng.normal(size=3), rng.integers(3)
    spectrum = spectra(plain if transpiled else circuit, operator)[axis]
    assert rule_error(lambda y: oracle(plain, operator, y), spectrum, x, axis, distance) < 1e-9


def test_too_few_frequencies_break_the_rule():
    def energy(y):
        return oracle(shared(), PAIR, y)

    assert spectra(shared(), PAIR) == [(1, 3, True, 2)]
    assert rule_error(energy, Spectrum(1, 2), np.array([0.4]), 0, 0.5) > 1e-3


@given(st.integers(1, 12), st.floats(0.1, 5))
def test_slope_weights_differentiate_every_harmonic(order, base):
    spectrum, frequencies = Spectrum(base, order), base * np.arange(1, order + 1)
    slopes = 2 * np.sin(np.outer(frequencies, spectrum.nodes)) @ spectrum.slope_weights()
    np.testing.assert_allclose(slopes, frequencies)


def test_excitations_have_two_frequencies():
    chain = chemistry.molecule("H 0 0 0; H 0 0 0.8; H 0 0 1.7", spin=1)
    x = np.random.default_rng(0).normal(size=chain.ansatz.num_parameters)
    for axis, spectrum in enumerate(spectra(chain.ansatz, chain.operator)):
        assert spectrum.order == 2
        assert (
            rule_error(PauliEnergy(chain.ansatz, chain.operator).ideal, spectrum, x, axis, 0.7)
            < 1e-9
        )
    assert spectra(h3_plus().ansatz, h3_plus().operator) == [(0.5, 2, True, 0.5)] * 2


def test_qaoa_has_a_frequency_for_each_rotation_in_a_terms_cone():
    cost = SparsePauliOp(["ZZI", "IZZ"])
    assert spectra(qaoa_ansatz(cost), cost) == [(2, 2, True, 2), (2, 2, True, 2)]


@pytest.mark.parametrize(
    ("angles", "reason"),
    [
        (lambda t: [t * t], "not linear"),
        (lambda t: [t.sin()], "not linear"),
        (lambda t: [abs(t)], "not linear"),
    ],
)
@pytest.mark.parametrize("sampler", [None, SamplerV2()], ids=["built-in", "Aer"])
def test_unproved_frequencies_fall_back_or_are_refused(angles, reason, sampler):
    circuit = QuantumCircuit(1)
    for angle in angles(Parameter("t")):
        circuit.ry(angle, 0)
    energy = PauliEnergy(circuit, TILTED, sampler)
    result = PPEAnnealer(energy, betas=[1], steps=3, seed=0).minimize()
    assert result.kernel == "PoissonProduct"
    assert "PoissonProduct" in result.message
    with pytest.raises(ValueError, match=reason):
        PPEAnnealer(energy, kernel=PoissonDifference()).minimize()


def test_an_opaque_gate_is_not_taken_for_its_namesake():
    circuit = QuantumCircuit(1)
    circuit.append(Gate("rx", 1, [Parameter("t")]), [0])
    with pytest.raises(Unproved, match="no definition"):
        as_rotations(circuit, list(circuit.parameters))
