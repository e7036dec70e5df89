"""Hard molecules: do the references agree with PySCF's, and does a run keep its spin?"""

import warnings

import numpy as np
from pyscf import fci, gto, mcscf, scf

from qiskit_ppe import PauliEnergy, PPEAnnealer, chemistry

from .tools import print_results

# Nothing was tuned on these. Each has its atoms, charge, spin and active space.
MOLECULES = {
    "H2 at 2.5": ("H 0 0 0; H 0 0 2.5", 0, 0, (2, 2)),
    "HF at 2.2": ("F 0 0 0; H 0 0 2.2", 0, 0, (6, 4)),
    "Li2 at 5": ("Li 0 0 0; Li 0 0 5", 0, 0, (2, 2)),
    "Water at 1.9": ("O 0 0 0; H 1.5 1.17 0; H -1.5 1.17 0", 0, 0, (4, 4)),
    "Square H4": ("H 0 0 0; H 1.2 0 0; H 0 1.2 0; H 1.2 1.2 0", 0, 0, (4, 4)),
    "Singlet NH": ("N 0 0 0; H 0 0 1.04", 0, 0, (2, 2)),
    "Singlet SiH2": ("Si 0 0 0; H 1.3 0.75 0; H -1.3 0.75 0", 0, 0, (2, 2)),
    "OH": ("O 0 0 0; H 0 0 1.6", 0, 1, (7, 5)),
    "H3 at 1.8": ("H 0 0 0; H 0 0 1.8; H 0 0 3.6", 0, 1, (3, 3)),
    "Triplet BH": ("B 0 0 0; H 0 0 1.5", 0, 2, (4, 5)),
    "Fe3+": ("Fe 0 0 0", 3, 5, (5, 5)),
    "ScH+": ("Sc 0 0 0; H 0 0 1.8", 1, 1, (3, 3)),
}


def reference(atoms, charge, spin, space):
    """Return PySCF's stable Hartree-Fock energy, and its lowest CASCI root of this spin."""
    field = scf.RHF(gto.M(atom=atoms, charge=charge, spin=spin, verbose=0)).run(max_cycle=200)
    for _ in range(6):
        field = field.newton().run(field.stability()[0], field.mo_occ, conv_tol=1e-11)
    active = mcscf.CASCI(field, space[1], space[0])
    active.fcisolver.nroots = 8
    active.kernel(field.mo_coeff[:, np.argsort(-field.mo_occ, kind="stable")])
    roots = zip(
        np.atleast_1d(active.e_tot), np.reshape(active.ci, (np.size(active.e_tot), -1)), strict=True
    )
    wanted = [e for e, c in roots if fci.spin_square(c, space[1], active.nelecas)[1] < spin + 1.01]
    return field.e_tot, min(wanted)


def row(name):
    warnings.simplefilter("ignore")
    atoms, charge, spin, space = MOLECULES[name]
    molecule = chemistry.molecule(atoms, charge=charge, spin=spin, active_space=space)
    ours = np.array([molecule.hartree_fock_energy, molecule.fci_energy])
    hartree_fock, exact = 1e3 * (ours - reference(*MOLECULES[name]))
    energy = PauliEnergy(molecule.ansatz, molecule.operator)
    result = PPEAnnealer(energy, tol=1.59e-3, seed=0).minimize(x0=np.zeros(energy.num_parameters))
    found = PauliEnergy(molecule.ansatz, molecule.observables["spin_squared"]).ideal(result.x)
    return (
        f"{name}: {hartree_fock:+.3f} and {exact:+.3f} mHa from PySCF's Hartree-Fock and CASCI; "
        f"the run is {1e3 * (result.fun - molecule.fci_energy):+.1f} mHa off, {result.ending}, "
        f"and its <S^2> {found - spin * (spin + 2) / 4:+.3f}"
    )


if __name__ == "__main__":
    print_results([(row, (name,)) for name in MOLECULES])
