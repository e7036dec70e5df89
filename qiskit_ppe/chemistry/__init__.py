"""Molecules as qubit problems, computed by PySCF through Qiskit Nature."""

from .molecules import Molecule, h3_plus, molecule

__all__ = ["Molecule", "h3_plus", "molecule"]
