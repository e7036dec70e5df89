"""Light cones, shared moves, the rule for any frequencies, and wide circuits."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

from qiskit_ppe import PauliEnergy, PoissonDifference, PPEAnnealer, sample
from qiskit_ppe.backends.simulator import ideal as simulator
from qiskit_ppe.circuit import parts
from qiskit_ppe.core import shift_rule
from qiskit_ppe.core.ledger import Ledger
from qiskit_ppe.core.locality import Wanted
from qiskit_ppe.core.shift_rule import Spectrum, endless_weights

from ..harness import by_chance, excess, misfit
from ..problems import TILTED, oracle, random_ansatz, seeds

FIELD = 0.7


def ring(sites, sampler=None, **options):
    """One layer of ry, so that the energy is -sum(cos a cos b) - FIELD sum(sin a)."""
    terms = [("ZZ", [i, (i + 1) % sites], -1) for i in range(sites)]
    terms += [("X", [i], -FIELD) for i in range(sites)]
    operator = SparsePauliOp.from_sparse_list(terms, sites)
    return PauliEnergy(
        real_amplitudes(sites, reps=0), operator, sampler, measurement="groups", **options
    )


def transfer_matrix(sites, beta):
    """The thermal means of a bond and of a site."""
    a = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    bond, site = np.outer(np.cos(a), np.cos(a)), np.sin(a)[:, None]
    step = np.exp(beta * (bond + FIELD * site)) / 64
    rest = np.linalg.matrix_power(step, sites - 1)
    return [np.trace(step * each @ rest) / np.trace(step @ rest) for each in (bond, site)]


def ring_means(trace):
    x = trace.at(np.inf).x
    bond, site = np.cos(x) * np.cos(np.roll(x, 1, axis=2)), np.sin(x)
    return np.column_stack([bond.mean(axis=(1, 2)), site.mean(axis=(1, 2))])


def test_shared_moves_sample_a_wide_ring():
    trace = sample(ring(24), 1.0, np.zeros(24), 24 * 50, chains=120, seed=0, warmup=24 * 15)
    means = ring_means(trace)
    assert excess(means, transfer_matrix(24, 1.0)) < 1 < excess(means, transfer_matrix(24, 1.12))
    assert excess(trace.at(1).energy.mean(axis=1) / 24 + means @ [1, FIELD], 0) < 1
    assert trace.exact and (np.count_nonzero(np.diff(trace.x, axis=1), axis=2) <= 1).all()


def test_shared_moves_on_a_real_sampler():
    steps = []
    trace = sample(
        ring(9, SamplerV2(seed=1)),
        1.0,
        np.ones(9),
        9 * 20,
        chains=16,
        seed=0,
        callback=steps.append,
    )
    means = ring_means(trace)
    assert excess(means, transfer_matrix(9, 1.0)) < 1 < excess(means, transfer_matrix(9, 3))
    assert steps[-1].jobs < len(steps) / 2


def test_parts_from_a_sampler_are_right_to_a_few_percent():
    energy, x = ring(9, SamplerV2(seed=1)), np.linspace(0.2, 1, 9)
    source = energy._open(Ledger())
    lane = source.structure.locality.lanes[0]
    wanted = Wanted(0 * lane, lane, np.full(len(lane), 6500))
    values = (
        source.estimate_parts(x[None], wanted, 20, np.random.default_rng(0))
        .reshape(len(lane), -1)
        .T
    )
    exact = -(np.cos(x) * (np.cos(np.roll(x, 1)) + np.cos(np.roll(x, -1))) + FIELD * np.sin(x))[
        lane
    ]
    assert excess(values, exact) < 1 < excess(values, 1.02 * exact)
    assert source.ledger.shots < 1.2 * 6500 * 20


def test_moves_with_overlapping_cones_are_rejected(monkeypatch):
    monkeypatch.setattr(parts, "disjoint_classes", lambda masks: [list(range(len(masks)))])
    trace = sample(ring(6), 1.5, np.zeros(6), 6 * 40, chains=40, seed=0)
    assert excess(ring_means(trace), transfer_matrix(6, 1.5)) > 1


def test_disjoint_terms_are_not_enough_to_share_a_job():
    a, b = ParameterVector("t", 2)
    circuit = QuantumCircuit(8)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.ry(a, 0)
    circuit.ry(b, 1)
    operator = SparsePauliOp.from_sparse_list([("Z", [i], 1) for i in range(8)], 8)
    assert len(PauliEnergy(circuit, operator)._open(Ledger()).structure.locality.lanes) == 2
    assert (
        PauliEnergy(circuit, operator, light_cones=False)._open(Ledger()).structure.locality is None
    )


def test_a_noisy_gate_is_in_the_cone_even_if_it_commutes():
    circuit, angles = QuantumCircuit(12), ParameterVector("t", 12)
    for qubit, angle in enumerate(angles):
        circuit.ry(angle, qubit)
    circuit.cz(range(0, 12, 2), range(1, 12, 2))
    operator = SparsePauliOp.from_sparse_list([("Z", [i], 1) for i in range(12)], 12)
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "cz")
    lanes = [
        len(PauliEnergy(circuit, operator, p)._open(Ledger()).structure.locality.lanes)
        for p in (None, SamplerV2(options={"backend_options": {"noise_model": model}}))
    ]
    # Without noise, cz commutes with Z.
    assert lanes == [1, 2]


def sparse_operator(qubits, rng):
    terms = [
        ("".join(rng.choice(list("XYZ"), 2)), rng.choice(qubits, 2, replace=False), rng.normal())
        for _ in range(6)
    ]
    return SparsePauliOp.from_sparse_list(terms, qubits)


@given(seeds)
def test_cone_by_cone_gives_the_exact_energy_and_frequencies(seed):
    rng = np.random.default_rng(seed)
    circuit, operator, x = (
        random_ansatz(7, rng, gates=4),
        sparse_operator(7, rng),
        rng.normal(size=3),
    )
    circuit.cz(0, 6)
    circuit.sx(3)
    energy = PauliEnergy(circuit, operator)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simulator, "_MOST_WHOLE", 0)
        assert energy._simulator.is_wide
    assert energy.ideal(x) == pytest.approx(oracle(circuit, operator, x))
    for axis, spectrum in enumerate(energy._open(Ledger()).structure.spectra):
        line = x + np.outer(np.arange(64) / 64 * spectrum.period, np.eye(3)[axis])
        assert np.abs(np.fft.rfft(energy.ideal(line))[spectrum.order + 1 :]).max() < 1e-9


def test_outcomes_that_share_a_qubit_keep_their_correlation():
    circuit = QuantumCircuit(40)
    circuit.h(range(0, 40, 2))
    circuit.cx(range(0, 40, 2), range(1, 40, 2))
    operator = SparsePauliOp.from_sparse_list([("Z", [i], 1) for i in range(40)], 40)
    values = PauliEnergy(circuit, operator, measurement="groups").draw([], 80_000, seed=0)
    assert excess(values**2, 80) < 1 < excess(values**2, 85)


def test_wide_cones_are_refused_with_the_way_out():
    operator = SparsePauliOp.from_sparse_list([("Z", [29], 1)], 30)
    with pytest.raises(ValueError, match="matrix_product_state"):
        PauliEnergy(real_amplitudes(30, reps=1, entanglement="linear"), operator).ideal(
            np.zeros(60)
        )


def test_a_wide_ring_is_optimized_in_few_jobs():
    energy = ring(40)
    result = PPEAnnealer(energy, max_shots=200_000, max_jobs=60, seed=0).minimize(
        x0=np.full(40, 1.0)
    )
    with by_chance():
        assert energy.ideal(result.x) < -0.995 * 40 * (1 + FIELD**2 / 4)


@given(st.floats(0.01, 0.99), st.floats(0, 1))
def test_the_endless_rule_is_exact_for_any_frequency(reach, frequency):
    k = np.arange(200_000)
    weights = endless_weights(reach, k)
    assert weights @ np.sin(frequency * (2 * k + 1) * np.pi / 2) == pytest.approx(
        np.sin(frequency * reach * np.pi / 2), abs=1e-5
    )
    assert np.abs(weights).sum() == pytest.approx(np.sin(np.pi * reach / 2), abs=1e-5)


def test_nodes_are_drawn_from_the_whole_tail():
    moves, rng = 30_000, np.random.default_rng(0)
    nodes = Spectrum(1.0, 1, False).draw_nodes(np.full(moves, 1.5), np.full(moves, 30.0), rng)
    counts = np.zeros((moves, 4))
    np.add.at(counts, (nodes.move, np.minimum(nodes.index, 3)), nodes.count)
    shares = np.abs(endless_weights(1.5 / np.pi, np.arange(3))) / np.sin(0.75)
    expected = 30 * np.append(shares, 1 - shares.sum())
    assert excess(counts, expected) < 1 < excess(counts, expected * [1, 1, 1, 1.04])


def incommensurate():
    circuit, t = QuantumCircuit(1), Parameter("t")
    circuit.ry(t, 0)
    circuit.ry(np.sqrt(2) * t, 0)
    return PauliEnergy(circuit, TILTED)


def test_real_slopes_pass_the_harness_and_a_cut_off_tail_does_not(monkeypatch):
    energy, box = incommensurate(), [(0.0, 2.5)]
    options = {"kernel": PoissonDifference(width=0.5), "chains": 300, "seed": 0, "bounds": box}
    assert misfit(sample(energy, 1.5, [1.0], 400, **options), energy.ideal, box) < 1
    draw = shift_rule._draw_endless

    def cut_off(*arguments):
        nodes = draw(*arguments)
        return nodes._replace(sign=nodes.sign * (nodes.index < 2))

    monkeypatch.setattr(shift_rule, "_draw_endless", cut_off)
    assert misfit(sample(energy, 1.5, [1.0], 400, **options), energy.ideal, box) > 1


def test_on_a_device_the_cones_follow_the_swaps():
    circuit = QuantumCircuit(8)
    circuit.compose(real_amplitudes(8, reps=0), inplace=True)
    circuit.cx(0, 4)
    operator = SparsePauliOp.from_sparse_list([("Z", [i], 1) for i in range(8)], 8)
    manager = generate_preset_pass_manager(0, backend := FakeGuadalupeV2(), initial_layout=range(8))
    ideal, routed = (
        PauliEnergy(circuit, operator, *primitive, pass_manager=manager)
        ._open(Ledger())
        .structure.locality
        for primitive in ([], [backend])
    )
    assert len(ideal.lanes) == 2 < len(routed.lanes)
