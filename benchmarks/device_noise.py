"""How far a fake backend's noise shifts the landscape, and the minimum with it."""

import numpy as np
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeJakartaV2

from qiskit_ppe import PauliEnergy, PPEAnnealer, chemistry

from .problems import hydrogen_chain
from .tools import timed


def main():
    for name, molecule in [("H2", hydrogen_chain(2, 0.735)), ("H3+", chemistry.h3_plus())]:
        sampler = SamplerV2(FakeJakartaV2())
        energy = PauliEnergy(molecule.ansatz, molecule.operator, sampler, measurement="groups")
        annealer = PPEAnnealer(energy, max_shots=300_000, max_jobs=40, seed=0, progress=False)
        result, seconds = timed(annealer.minimize, x0=np.zeros(energy.num_parameters))
        fci, ideal = molecule.fci_energy, energy.ideal(result.x)
        print(
            f"{name}, in mHa above FCI: measured {1e3 * (result.fun - fci):.0f} +/- "
            f"{1e3 * result.stderr:.0f}, ideal at that point {1e3 * (ideal - fci):.1f}"
            f", Hartree-Fock {1e3 * (molecule.hartree_fock_energy - fci):.1f} ({seconds:.0f} s)",
            flush=True,
        )


if __name__ == "__main__":
    main()
