"""What users really pass: each input works, or is refused before a shot is spent."""

import re

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.circuit.library import RealAmplitudes
from qiskit.primitives import BaseSamplerV1, StatevectorEstimator, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_nature.second_q.operators import FermionicOp
from scipy.optimize import Bounds

from qiskit_ppe import (
    Mitigation,
    PauliEnergy,
    Penalty,
    PoissonProduct,
    PPEAnnealer,
    anneal_population,
    sample,
)

from .harness import by_chance, excess
from .problems import PAIR, PAIR_MINIMUM, oracle, pair_energy, two_qubits
from .wrappers import Counting

SOURCES = pytest.mark.parametrize(
    "primitive",
    [None, SamplerV2(), StatevectorSampler(), StatevectorEstimator()],
    ids=["built-in", "Aer", "statevector", "estimator"],
)


def assert_measures(energy, x, expected):
    values = energy.draw(x, 50, batch_size=100, seed=0)
    assert energy.ideal(x) == pytest.approx(expected)
    assert excess(values, expected) < 1 < excess(values, expected + energy.gamma / 4)


@pytest.mark.parametrize(
    ("operator", "plain"),
    [
        (Pauli("-XX"), SparsePauliOp("XX", -1)),
        (
            SparseObservable.from_list([("0+", 4), ("1I", 2)]),
            SparsePauliOp(["II", "IX", "ZX"], [2, 1, 1]),
        ),
        (SparsePauliOp(["ZZ", "XX", "ZZ"], [1, 1, -3]), SparsePauliOp(["ZZ", "XX"], [-2, 1])),
        (SparsePauliOp(["ZZ", "XY", "XY"], [1, 2j, -2j]), SparsePauliOp("ZZ")),
        (SparsePauliOp(["ZZ", "XX"], [1e6 + 1e-9j, 1e-10j]), SparsePauliOp("ZZ", 1e6)),
    ],
    ids=["Pauli", "projectors", "repeats", "imaginary parts cancel", "imaginary dust"],
)
def test_operators(operator, plain):
    energy, x = PauliEnergy(two_qubits(), operator), [0.7, 1.9]
    assert_measures(energy, x, oracle(two_qubits(), plain, x))
    assert energy.gamma + abs(energy.offset) == pytest.approx(np.abs(plain.coeffs).sum())


@pytest.mark.parametrize("measurement", ["terms", "groups"])
@pytest.mark.parametrize(
    ("operator", "value"),
    [(SparsePauliOp("II", 2.5), 2.5), (0 * PAIR, 0), (SparseObservable.zero(2), 0)],
)
def test_a_constant_costs_nothing(operator, value, measurement):
    counting = Counting()
    annealer = PPEAnnealer(PauliEnergy(two_qubits(), operator, counting, measurement=measurement))
    result = annealer.minimize()
    assert (result.fun, result.stderr, result.success) == (value, 0, True)
    assert result.shots == counting.jobs == annealer.forecast().shots == 0


@pytest.mark.parametrize("kernel", [None, PoissonProduct()], ids=["difference", "product"])
@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1e6, 0), (1, -1000)])
def test_scale_and_offset_cost_no_accuracy(scale, offset, kernel):
    plain, moved = (
        PPEAnnealer(
            PauliEnergy(two_qubits(), operator, measurement="groups"),
            kernel=kernel,
            max_shots=3e5,
            max_jobs=150,
            seed=0,
        ).minimize()
        for operator in (PAIR, scale * PAIR + SparsePauliOp("II", offset))
    )
    with by_chance():
        assert pair_energy().ideal(moved.x) - PAIR_MINIMUM < (5e-3 if kernel else 2e-3)
        assert moved.stderr / scale == pytest.approx(plain.stderr, rel=0.5)


@SOURCES
def test_measurements_barriers_registers_and_names(primitive):
    first, second = QuantumRegister(1, "a"), QuantumRegister(2, "b")
    circuit = QuantumCircuit(first, second, ClassicalRegister(1, "ppe"))
    for qubit, name in enumerate(["t1", "t2", "t10"]):
        circuit.ry(Parameter(name), qubit)
        circuit.barrier()
    circuit.measure_all()
    before, x = circuit.copy(), [0.2, 1.5, 3.0]
    energy = PauliEnergy(circuit, SparsePauliOp(["IIZ", "IZI", "ZII"], [1, 2, 4]), primitive)
    assert_measures(energy, x, np.cos(x) @ [1, 4, 2])
    assert circuit == before


@SOURCES
def test_no_parameters_are_measured_once(primitive):
    circuit = two_qubits().assign_parameters([1, 2])
    result = PPEAnnealer(PauliEnergy(circuit, PAIR, primitive), max_shots=5000, seed=0).minimize()
    assert (result.jobs, result.nit, result.x.shape) == (1, 0, (0,))
    assert result.fun == pytest.approx(oracle(circuit, PAIR, []), abs=4.5 * result.stderr)


@pytest.mark.parametrize("options", [{"max_shots": 20_000}, {"tol": 0.05}], ids=str)
@pytest.mark.parametrize("size", [1, 6])
def test_no_parameter_reaches_the_operator(size, options):
    circuit = QuantumCircuit(2)
    circuit.h(0)
    for i in range(size):
        circuit.ry(Parameter(f"t{i}"), 1)
    energy = PauliEnergy(circuit, SparsePauliOp(["IZ", "IX"]))
    result = PPEAnnealer(energy, seed=0, **options).minimize()
    assert result.success and result.excess == 0
    assert result.fun == pytest.approx(1, abs=4.5 * result.stderr)


@pytest.mark.parametrize("kernel", [None, PoissonProduct()], ids=["difference", "product"])
def test_parameters_that_change_nothing(kernel):
    circuit = QuantumCircuit(2, global_phase=Parameter("phase"))
    circuit.rz(Parameter("idle"), 0)
    circuit.compose(two_qubits(), inplace=True)
    energy = PauliEnergy(circuit, PAIR, measurement="groups")
    result = PPEAnnealer(energy, kernel=kernel, max_shots=5e5, max_jobs=300, seed=0).minimize()
    with by_chance():
        assert energy.ideal(result.x) < PAIR_MINIMUM + 0.01


def test_an_unsized_library_ansatz():
    ansatz = RealAmplitudes(reps=1)
    energy, x = PauliEnergy(ansatz, PAIR), [0.1, 0.9, 2.0, 1.0]
    assert_measures(energy, x, oracle(RealAmplitudes(2, reps=1), PAIR, x))
    assert ansatz.num_qubits == 0


@pytest.mark.parametrize("kernel", [None, PoissonProduct(), Penalty()], ids=repr)
@pytest.mark.parametrize(
    ("bounds", "low", "high"),
    [
        ([(None, 1), (0, None)], [-np.inf, 0], [1, np.inf]),
        ([(1, 1), (None, None)], [1, -np.inf], [1, np.inf]),
        ([(1, 1), (1, 1)], 1, 1),
        (Bounds(0, 2), 0, 2),
        (Bounds([0, 1], [np.inf, 1]), [0, 1], [np.inf, 1]),
    ],
)
def test_bounds_and_an_integer_start(bounds, low, high, kernel):
    annealer = PPEAnnealer(pair_energy(), kernel=kernel, max_shots=10_000, seed=0)
    result = annealer.minimize(x0=[1, 1], bounds=bounds)
    points = np.vstack([result.x, *result.trace.x])
    assert ((low <= points) & (points <= high)).all()
    with by_chance():
        assert pair_energy().ideal(result.x) <= pair_energy().ideal([1, 1]) + 5 * result.stderr
    assert result.x.dtype == float


class OldSampler(BaseSamplerV1):
    def _run(self, *arguments, **options):
        raise AssertionError


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"operator": SparsePauliOp(["ZZ", "XY"], [1, 0.1j])}, "not Hermitian: XY"),
        ({"operator": SparsePauliOp(["ZZ", "XY"], [1e-12, 1e-13j])}, "not Hermitian"),
        ({"operator": SparsePauliOp("ZZ", np.nan)}, "NaN"),
        ({"operator": SparsePauliOp("ZZ", np.array([Parameter("c")]))}, "unbound parameters.*c"),
        ({"operator": SparsePauliOp("ZZZ")}, "3 qubits, but the ansatz has 2"),
        ({"operator": FermionicOp({"+_0 -_0": 1}, 2)}, "Map it first"),
        ({"ansatz": PAIR}, "must be a QuantumCircuit"),
        ({"primitive": OldSampler()}, "V1 primitive"),
        ({"primitive": SamplerV2}, "the class SamplerV2"),
        ({"measurement": "group"}, "'group'"),
    ],
)
def test_refused_energies(change, words):
    with pytest.raises((ValueError, TypeError), match=words):
        PauliEnergy(**{"ansatz": two_qubits(), "operator": PAIR, **change})


@pytest.mark.parametrize(
    ("options", "call", "words"),
    [
        ({}, {"x0": [0, 0, 0]}, "3 values, but the energy has 2"),
        ({}, {"x0": [0, np.nan]}, "finite"),
        ({}, {"x0": [0, 5], "bounds": [(0, 1)] * 2}, r"x0\[1\] = 5.0 is outside"),
        ({}, {"bounds": [(1, 0)] * 2}, "not in order"),
        ({}, {"bounds": [(0, 1)]}, "each of the 2"),
        ({}, {"fun": [0, 0]}, "Pass a start as x0="),
        ({"betas": [0, 1]}, {}, "positive"),
        ({"betas": [2, 1]}, {}, "2 comes before 1"),
        ({"chains": 0}, {}, "chains must be"),
        ({"max_shots": 1000.5}, {}, "whole number"),
        ({"kernel": "product"}, {}, "kernel must be"),
        ({"kernel": PoissonProduct(shift=1.1)}, {}, "below the energy's upper bound"),
        ({"kernel": PoissonProduct(width=[1, 1, 1])}, {}, "width has 3"),
        (
            {"kernel": PoissonProduct(batch_size=1), "betas": [1, 1e6], "steps": 1},
            {},
            "limit is 10,000,000",
        ),
        ({"checkpoint": "no/such/folder"}, {}, "no folder"),
    ],
)
def test_refused_runs_spend_nothing(options, call, words):
    counting = Counting()
    with pytest.raises((ValueError, TypeError, FileNotFoundError), match=words):
        PPEAnnealer(pair_energy(counting, "terms"), **options).minimize(**call)
    assert counting.jobs == 0


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: PoissonProduct(rate_factor=0.9), "at least 1"),
        (lambda: PoissonProduct(width=0), "positive"),
        (lambda: Penalty(estimates=1), "at least 2"),
        (lambda: sample(np.cos, 1, [0], 10), "FunctionEnergy"),
        (lambda: sample(pair_energy(), -1, [0, 0], 10), "positive"),
        (lambda: PPEAnnealer().minimize(), "nothing to minimize"),
    ],
)
def test_refused_settings(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make()


@pytest.mark.parametrize("name", ["max_shots", "max_jobs", "maxfev"])
@pytest.mark.parametrize("black_box", [False, True])
def test_a_budget_too_small_names_the_least_that_would_do(name, black_box):
    def run(value):
        energy = None if black_box else pair_energy()
        return PPEAnnealer(energy, seed=0, **{name: value}).minimize(
            pair_energy().ideal if black_box else None, [0, 0]
        )

    with pytest.raises(ValueError, match="least that would do") as caught:
        run(2)
    least = int(re.findall(r"\d+", str(caught.value))[-1])
    assert np.isfinite(run(least).fun)
    with pytest.raises(ValueError, match=f"={least}"):
        run(least - 1)


@pytest.mark.parametrize("backend", [AerSimulator(), BasicSimulator()], ids=["Aer", "basic"])
def test_a_backend_stands_for_its_sampler(backend):
    assert_measures(pair_energy(backend), [0.7, 1.9], oracle(two_qubits(), PAIR, [0.7, 1.9]))


@pytest.mark.parametrize(
    "run",
    [
        lambda energy, **options: PPEAnnealer(energy, **options).minimize(),
        lambda energy, **options: sample(energy, 1.0, [0, 0], 10, **options),
        lambda energy, **options: anneal_population(energy, 1.0, **options),
    ],
    ids=["annealer", "sample", "population"],
)
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("callback", 3),
        ("callback", lambda: None),
        ("executor", 2),
        ("seed", -1),
        ("seed", "one"),
        ("checkpoint", True),
    ],
)
def test_every_way_in_names_a_bad_option_before_a_job(run, name, value):
    counting = Counting()
    with pytest.raises((TypeError, ValueError), match=name):
        run(pair_energy(counting), **{name: value})
    assert counting.jobs == 0


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: PauliEnergy(two_qubits(), PAIR, light_cones="off"), "light_cones must be True"),
        (lambda: Mitigation(readout="no"), "readout must be True"),
        (lambda: Mitigation(twirl="no"), "twirl must be True"),
        (
            lambda: PauliEnergy(
                two_qubits(), PAIR, SamplerV2(), mitigation=Mitigation(reference=[0.0])
            ),
            "reference has 1 values",
        ),
        (lambda: pair_energy().measure([0.0], 100), "x has 1 values"),
    ],
)
def test_an_error_names_the_argument_that_was_passed(make, words):
    with pytest.raises((TypeError, ValueError), match=words):
        make()
