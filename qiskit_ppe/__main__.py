"""Runs the command line as ``python -m qiskit_ppe``."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
