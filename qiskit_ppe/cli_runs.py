"""The command line's runs on a molecule, and what it prints of them."""

from __future__ import annotations

import json
import sys
from argparse import Namespace
from typing import Any

import numpy as np

from . import paper, plots
from .annealer import PPEAnnealer
from .backends.pauli_energy import PauliEnergy
from .chemistry import Molecule
from .core.arrays import as_generator
from .core.extras import require
from .deflation import PPEDeflation
from .eigensolver import PPEEigensolver
from .optimize.report.forecast import Forecast
from .optimize.report.result import PPEResult
from .plots.run_figure import run_figure

_SETTINGS = ("tol", "samples", "max_shots", "max_jobs", "seed", "checkpoint")


def solve(molecule: Molecule, sampler: Any, options: Namespace) -> None:
    """Find the ground state."""
    is_h3 = options.molecule.lower() == "h3+" and options.ansatz is None
    ways: dict[str, Any] = {
        "measurement": "terms" if options.paper else None,
        "mitigation": options.mitigate,
    }
    energy = PauliEnergy(molecule.ansatz, molecule.operator, sampler, **ways)
    settings = {key: getattr(options, key) for key in _SETTINGS}
    if options.paper:
        settings |= paper.anneal_settings(*(() if is_h3 else (molecule.hartree_fock_energy,)))
    # H3+ starts at random, as in the paper, and UCCSD at Hartree-Fock.
    start, observed = None if is_h3 else np.zeros(energy.num_parameters), None
    if options.dry_run:
        _print_forecast(PPEAnnealer(energy, **settings).forecast(start), options)
        return
    if options.observables:
        start = as_generator(options.seed).uniform(-np.pi, np.pi, 2) if is_h3 else start
        settings |= ways | {"initial_point": start, "aux_stderr": options.aux_stderr}
        solver = PPEEigensolver(sampler, molecule.ansatz, **settings)
        found = solver.compute_minimum_eigenvalue(molecule.operator, molecule.observables)
        result, observed = found.optimizer_result, found.aux_operators_evaluated
    else:
        result = PPEAnnealer(energy, **settings).minimize(x0=start)

    figures = _figures(result, energy.ideal(result.x), molecule.fci_energy, observed)
    figures["hartree_fock_energy"] = molecule.hartree_fock_energy
    print(json.dumps(figures) if options.json else f"{_text(figures, options)}{_spent(result)}")
    if options.save:
        result.trace.save(options.save)
    if options.save_result:
        result.save(options.save_result)
    if options.plot and options.paper:
        _save(paper.anneal_figure(result.trace, energy.ideal, molecule.fci_energy), options)
    elif options.plot:
        _save(run_figure(result, energy.ideal, molecule), options)


def solve_levels(molecule: Molecule, sampler: Any, options: Namespace) -> None:
    """Find the lowest few states."""
    if options.paper or options.save or options.save_result:
        raise ValueError("--paper, --save and --save-result are for one state. Leave --states out.")
    settings = {key: getattr(options, key) for key in (*_SETTINGS, "aux_stderr")}
    solver = PPEDeflation(sampler, molecule.ansatzes, mitigation=options.mitigate, **settings)
    operators = molecule.operator, molecule.observables if options.observables else None
    if options.dry_run:
        _print_forecast(solver.forecast(*operators), options)
        return
    found, levels = solver.compute_eigenvalues(*operators), []
    for i, result in enumerate(found.optimizer_results):
        ideal = PauliEnergy(found.optimal_circuits[i], molecule.operator).ideal(result.x)
        observed = found.aux_operators_evaluated[i] if options.observables else None
        levels.append(_figures(result, ideal, float(molecule.fci_energies[i]), observed))
        levels[i]["overlaps"] = found.overlaps[i, :i].tolist()
    whole = {"levels": levels, "shots": found.shots, "jobs": found.jobs}
    whole["hartree_fock_energy"] = molecule.hartree_fock_energy
    text = "".join(f"Level {i}: {_text(each, options)}\n" for i, each in enumerate(levels))
    print(json.dumps(whole) if options.json else f"{text}{_spent(found)}")
    if options.plot:
        figure = require("matplotlib.figure", "plot").Figure(layout="constrained")
        plots.levels(found, figure.subplots(), exact=molecule.fci_energies)
        _save(figure, options)


def _print_forecast(expected: Forecast, options: Namespace) -> None:
    figures = {n: getattr(expected, n) for n in ("shots", "jobs", "rows", "qpu_seconds", "stderr")}
    print(json.dumps(figures) if options.json else f"Forecast: {expected}. Nothing was spent.")


def _figures(result: PPEResult, ideal: float, fci: float, observed: Any) -> dict[str, Any]:
    names = ("stderr", "shots", "jobs", "kernel", "success", "ending", "message", "job_ids")
    figures = {"energy": result.fun, **{name: result[name] for name in names}}
    figures |= {"raw_energy": result.raw_fun, "raw_stderr": result.raw_stderr}
    figures |= {"ideal_energy": ideal, "fci_energy": fci, "exact": result.trace.exact}
    figures |= {"x": result.x.tolist(), "excess": result.excess if result.excess >= 0 else None}
    if observed is not None:
        figures["observables"] = {
            name: {"value": v, **more} for name, (v, more) in observed.items()
        }
    return figures


def _text(figures: dict[str, Any], options: Namespace) -> str:
    energy, ideal, fci = (figures[name] for name in ("energy", "ideal_energy", "fci_energy"))
    verdict = "within" if abs(ideal - fci) <= plots.CHEMICAL_ACCURACY else "outside"
    raw = f"Energy, raw       {figures['raw_energy']:.6f} +/- {figures['raw_stderr']:.6f} Ha\n"
    observed = (
        f"{name:18}{each['value']:.4f} +/- {each['stderr']:.4f} a.u. {each['message']}".strip()
        + "\n"
        for name, each in figures.get("observables", {}).items()
    )
    return (
        f"{figures['message']}\n{raw if options.mitigate else ''}"
        f"Energy, measured  {energy:.6f} +/- {figures['stderr']:.6f} Ha, "
        f"{1e3 * (energy - fci):+.3f} mHa from FCI\n"
        f"Energy, ideal     {ideal:.6f} Ha at the same point, {1e3 * (ideal - fci):+.3f} mHa "
        f"from FCI: {verdict} chemical accuracy\n"
        f"FCI               {fci:.6f} Ha\n{''.join(observed)}"
    )


def _spent(result: Any) -> str:
    return f"Spent             {result.shots:,} shots in {result.jobs:,} jobs"


def _save(figure: Any, options: Namespace) -> None:
    figure.savefig(options.plot)
    print(f"The plot is in {options.plot}.", file=sys.stderr)
