"""Measurements of accuracy, cost and speed. Run each as ``python -m benchmarks.NAME``."""

import os

# One thread for each process, so that times and the two worker processes are comparable.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
