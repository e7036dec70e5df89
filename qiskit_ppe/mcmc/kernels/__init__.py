"""Transition kernels, each of which advances all chains at once."""
