"""Measuring to a stated error bar, the dipole at a run's point, and what ADAPT costs."""

import warnings

import numpy as np
from pyscf import gto, mcscf, scf
from qiskit_algorithms import AdaptVQE
from qiskit_nature.second_q.circuit.library import UCCSD, HartreeFock
from qiskit_nature.second_q.mappers import JordanWignerMapper

from qiskit_ppe import PauliEnergy, PPEEigensolver, chemistry

from .problems import WATER
from .tools import print_results

ATOMS = {"LiH": "Li 0 0 0; H 0 0 1.595", "Water": WATER, "H2": "H 0 0 0; H 0 0 0.735"}


def stated_error_bar(name, stderr, seeds=200):
    """The least shots are those with which ``measure(x, shots)`` has that error bar."""
    molecule = chemistry.molecule(ATOMS[name], freeze_core=True)
    energy = PauliEnergy(molecule.ansatz, molecule.operator)
    x = np.full(energy.num_parameters, 0.02)
    runs = [energy.measure(x, stderr=stderr, seed=seed) for seed in range(seeds)]
    values, errors, shots = np.transpose([(run.value, run.stderr, run.shots) for run in runs])
    fixed = [energy.measure(x, int(shots.mean()), seed=seed).stderr for seed in range(20)]
    least = shots.mean() * np.mean(np.square(fixed)) / stderr**2
    bias = (values.mean() - energy.ideal(x)) / (values.std() / seeds**0.5)
    return (
        f"{name}, stderr={stderr}: the mean is {bias:+.1f} of its error bars off; "
        f"{np.mean(errors <= 1.1 * stderr):.1%} are met, for {shots.mean() / least:.2f} times the "
        f"least shots, which are {least:.2g}"
    )


def dipole(name, tol, seeds=5):
    field = scf.RHF(gto.M(atom=ATOMS[name], verbose=0)).run()
    space = mcscf.CASCI(field, field.mol.nao - 1, field.mol.nelectron - 2).run()
    exact = field.dip_moment(dm=space.make_rdm1(), unit="AU", verbose=0)
    molecule, errors = chemistry.molecule(ATOMS[name], freeze_core=True), []
    axes = [molecule.observables[f"dipole_{axis}"] for axis in "xyz"]
    for seed in range(seeds):
        solver = PPEEigensolver(None, molecule.ansatz, tol=tol, aux_stderr=1e-3, seed=seed)
        found = solver.compute_minimum_eigenvalue(molecule.operator, axes).aux_operators_evaluated
        errors.append(np.linalg.norm([value for value, _ in found] - exact))
    return f"{name}, tol={tol}: the dipole is {np.sqrt(np.mean(np.square(errors))):.3f} a.u. off"


def adapt_on_h4():
    warnings.simplefilter("ignore")
    h4 = chemistry.molecule("; ".join(f"H 0 0 {z}" for z in range(4)))
    shape = (4, (2, 2), JordanWignerMapper())
    solver = PPEEigensolver(None, HartreeFock(*shape), tol=1.59e-3, seed=0)
    options = {"operators": UCCSD(*shape).operators, "initial_state": HartreeFock(*shape)}
    adapt = AdaptVQE(solver, gradient_threshold=0.02, max_iterations=15, **options)
    result = adapt.compute_minimum_eigenvalue(h4.operator)
    return (
        f"ADAPT on H4: {1e3 * (result.eigenvalue - h4.fci_energy):+.1f} mHa off, with "
        f"{len(result.optimal_point)} excitations, {solver.shots:.2g} shots and {solver.jobs} jobs"
    )


if __name__ == "__main__":
    tasks = [(stated_error_bar, each) for each in (("H2", 1e-3), ("H2", 5e-3), ("LiH", 1e-3))]
    tasks += [(dipole, (name, tol)) for name in ("LiH", "Water") for tol in (1.59e-3, 4e-4)]
    print_results([*tasks, (adapt_on_h4, ())])
