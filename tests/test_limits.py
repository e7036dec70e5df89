"""An input past a limit is refused before anything large is made."""

import numpy as np
import pytest
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import PauliList, SparseObservable, SparsePauliOp

from qiskit_ppe import PauliEnergy, Penalty, PPEAnnealer, anneal_population, chemistry, sample
from qiskit_ppe.chemistry.xyz import read_xyz

from .problems import PAIR, pair_energy, two_qubits


def many_terms():
    return SparsePauliOp(PauliList.from_symplectic(*np.ones((2, 200_000, 2), dtype=bool)))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sample(pair_energy(), 1, [0, 0], 1e9), "steps are too many"),
        (lambda: sample(pair_energy(), 1, [0, 0], 10**5, chains=10**4), "steps are too many"),
        (lambda: sample(pair_energy(), 1, [0, 0], 10, chains=10**6), "chains"),
        (lambda: PPEAnnealer(pair_energy(), steps=1e9).minimize(), "steps are too many"),
        (lambda: PPEAnnealer(pair_energy(), betas=[1], steps=1e9).forecast(), "steps are too many"),
        (lambda: PPEAnnealer(chains=10**6), "chains"),
        (lambda: PPEAnnealer(max_shots=1e30), "shots"),
        (lambda: PPEAnnealer().minimize(np.sum, np.zeros(10**6)), "parameters"),
        (lambda: anneal_population(pair_energy(), 1, walkers=10**8), "walkers"),
        (lambda: pair_energy().draw([0, 0], 1e10), "estimates"),
        (lambda: pair_energy().measure([0, 0], 1e30), "shots"),
        (lambda: PauliEnergy(two_qubits(), many_terms()), "terms"),
        (lambda: PauliEnergy(real_amplitudes(40), SparseObservable("0" * 40)), "terms"),
        (lambda: PauliEnergy(real_amplitudes(10, reps=499), "Z" * 10), "parameters"),
        (lambda: sample(pair_energy(), 1e300, [0, 0], 10), "beta"),
        (lambda: sample(pair_energy(), 1e-300, [0, 0], 10), "beta"),
        (lambda: sample(pair_energy(), 1e12, [0, 0], 10, kernel=Penalty()), "beta.*shots"),
        (lambda: anneal_population(pair_energy(), 1e300), "beta"),
        (lambda: PPEAnnealer(betas=[1, 1e300]), "betas"),
        (lambda: PPEAnnealer(maxfev=10**30).minimize(np.sum, [0.0]), "shots"),
        (lambda: PauliEnergy(two_qubits(), 1e200 * PAIR), "coefficients"),
        (lambda: chemistry.molecule([("H", (0, 0, i)) for i in range(40_000)]), "atoms"),
        (lambda: chemistry.molecule("H 0 0 0\n" * 40_000), "atoms"),
        (lambda: chemistry.molecule("Ne 0 0 0;" * 100), "basis functions"),
    ],
)
def test_a_refusal_names_the_limit(call, words):
    with pytest.raises(ValueError, match=f"{words}.*the limit is"):
        call()


@pytest.mark.parametrize("name", ["max_jobs", "maxfev", "maxiter"])
def test_a_cap_beyond_any_reach_is_still_a_whole_number(name):
    first, second = (
        PPEAnnealer(pair_energy(), max_shots=5000, seed=0, **{name: cap}).minimize()
        for cap in (10**30, 10**400)
    )
    assert first.fun == second.fun and 4000 < first.shots <= 5000


def test_a_budget_may_end_a_run_of_endless_steps():
    trace = sample(pair_energy(), 1, [0, 0], 1e9, warmup=5, max_shots=5000, seed=0)
    assert len(trace.beta) > 5 and trace.shots.sum() <= 5000


def test_a_huge_file_is_not_read(tmp_path):
    with (path := tmp_path / "huge.xyz").open("wb") as file:
        file.truncate(200_000_000)
    with pytest.raises(ValueError, match="limit is 1,000,000"):
        read_xyz(path)
