"""Molecules as qubit problems, computed by PySCF through Qiskit Nature."""

from .molecules import Molecule, from_fcidump, h3_plus, molecule

__all__ = ["Molecule", "from_fcidump", "h3_plus", "molecule"]
