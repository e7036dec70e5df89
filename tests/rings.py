"""A ring of coupled angles, whose thermal figures a transfer matrix gives."""

import numpy as np
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import SparsePauliOp

from qiskit_ppe import PauliEnergy

FIGURES = ("energy", "log_volume", "dimension", "energy_variance")
_BOND, _FIELD = -0.5, -1.2


def ring(size, sampler=None):
    terms = [("ZZ", [i, (i + 1) % size], _BOND) for i in range(size)]
    terms += [("X", [i], _FIELD) for i in range(size)]
    operator = SparsePauliOp.from_sparse_list(terms, size)
    return PauliEnergy(real_amplitudes(size, reps=0), operator, sampler)


def exact_figures(size, beta, step=1e-3):
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    z, x = np.cos(angles), np.sin(angles)
    bond = _BOND * np.outer(z, z) + _FIELD * (x[:, None] + x) / 2
    low, log_z, high = (
        np.log(np.sum(np.linalg.eigvalsh(np.exp(-b * bond) / len(angles)) ** size))
        for b in (beta - step, beta, beta + step)
    )
    energy, variance = (low - high) / (2 * step), (low + high - 2 * log_z) / step**2
    return energy, log_z + beta * energy, 2 * beta**2 * variance, variance


def scores(summary, size):
    """The error of each figure over its error bar, in shape (level, figure), from beta 0 on."""
    exact = np.array([exact_figures(size, beta) for beta in summary["beta"]])
    found, bars = (np.array([summary[n + end] for n in FIGURES]).T for end in ("", "_stderr"))
    return (found - exact) / np.where(bars > 0, bars, np.inf)
