"""Markov chains on noisy energies. Nothing in this layer knows of qubits."""
