"""A transpiled excitation has the landscape of the logical one, and the run knows that."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2

from qiskit_ppe import PauliEnergy, PPEAnnealer, chemistry
from qiskit_ppe.core.ledger import Ledger

from ..problems import TILTED, random_ansatz, random_operator, seeds

BASIS = ["rz", "sx", "x", "cx"]


@cache
def hydrogen(level=2):
    molecule = chemistry.molecule("H 0 0 0; H 0 0 0.735")
    options = {"basis_gates": BASIS, "optimization_level": level, "seed_transpiler": 0}
    return molecule, transpile(molecule.ansatz, **options)


@pytest.mark.parametrize("level", range(4))
def test_the_picture_is_that_of_the_logical_circuit(level):
    molecule, circuit = hydrogen(level)
    logical, cut = (
        PauliEnergy(each, molecule.operator)._open(Ledger(), None)
        for each in (molecule.ansatz, circuit)
    )
    for ideal, true in zip(cut.structure.ideal_spectra, logical.structure.spectra, strict=True):
        assert ideal.top == pytest.approx(true.top) and ideal.order == true.order
        assert not ideal.shared


@given(seeds)
def test_the_ideal_spectrum_holds_every_wave_of_the_landscape(seed):
    rng = np.random.default_rng(seed)
    circuit = transpile(random_ansatz(3, rng, gates=4), basis_gates=BASIS, optimization_level=1)
    energy = PauliEnergy(circuit, random_operator(3, rng))
    x = rng.uniform(-3, 3, energy.num_parameters)
    spectra = energy._open(Ledger(), None).structure.ideal_spectra
    for along, spectrum in zip(np.eye(len(x)), spectra, strict=True):
        if spectrum.whole and spectrum.order:
            up, down = (energy.ideal(x + np.outer(s * spectrum.nodes, along)) for s in (1, -1))
            slope = (energy.ideal(x + 1e-5 * along) - energy.ideal(x - 1e-5 * along)) / 2e-5
            assert spectrum.slope_weights() @ (up - down) == pytest.approx(slope, abs=1e-5)


def test_rotations_that_cancel_are_no_excitation():
    t, circuit = Parameter("t"), QuantumCircuit(1)
    circuit.rz(t, 0), circuit.rz(-t, 0), circuit.x(0), circuit.ry(t, 0)
    energy = PauliEnergy(circuit, TILTED)
    result = PPEAnnealer(energy, max_shots=1e5, seed=0).minimize(x0=[0.0])
    assert energy.ideal(result.x) == pytest.approx(0.3 - np.hypot(1, 0.5), abs=0.01)


@pytest.mark.probabilities
@pytest.mark.parametrize("noisy", [False, True])
def test_a_transpiled_molecule_gets_to_its_minimum_in_few_jobs(noisy):
    (molecule, circuit), noise = hydrogen(), NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.002, 2), "cx")
    sampler = SamplerV2(seed=1, options={"backend_options": {"noise_model": noise}})
    energy = PauliEnergy(circuit, molecule.operator, sampler if noisy else None)
    result = PPEAnnealer(energy, max_shots=1e5, max_jobs=15, seed=0).minimize(x0=np.zeros(3))
    # Hartree-Fock lies 0.02 above the minimum.
    assert result.success and energy.ideal(result.x) - molecule.fci_energy < 0.003
