"""Turns a circuit and an operator into noisy energies."""
