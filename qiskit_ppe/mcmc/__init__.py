"""The exact chain. It knows of no qubit and no optimizer."""
