"""The ``qiskit-ppe`` command."""

from __future__ import annotations

import argparse
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qiskit.exceptions import QiskitError

from . import __version__, chemistry, paper
from .backends.primitives.named import MODES, named_backend
from .chemistry.electronic import Atoms
from .chemistry.fcidump import is_fcidump
from .chemistry.molecules import ANSATZES, H3_ATOMS
from .chemistry.xyz import read_xyz
from .cli_runs import solve, solve_levels
from .core.arrays import as_generator, whole
from .core.extras import require
from .core.storage import check_output, real_file

_BUILT_IN = {"h2": "H 0 0 0; H 0 0 0.735", "lih": "Li 0 0 0; H 0 0 1.595"}


def _count(text: str) -> int:
    try:
        return whole("It", float(text))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number") from None


def _pair(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"\(?(\d+)[, ]\s*(\d+)\)?", text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not electrons and orbitals, as in 4,4")
    return int(found[1]), int(found[2])


def _joined(words: list[str]) -> list[str]:
    """Let ``--active-space 4 4`` mean ``--active-space 4,4``."""
    for i, word in enumerate(words[:-2]):
        if word == "--active-space" and (words[i + 1] + words[i + 2]).isdecimal():
            return [*words[: i + 1], ",".join(words[i + 1 : i + 3]), *words[i + 3 :]]
    return words


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="qiskit-ppe", description="Exact annealing under noise.")
    parser.add_argument("--version", action="version", version=f"qiskit-ppe {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    anneal = commands.add_parser("anneal", help="find a molecule's ground-state energy")
    anneal.set_defaults(run=_anneal)
    add = anneal.add_argument
    add(
        "molecule",
        nargs="?",
        default="h3+",
        help="h3+ (the default), h2, lih, or an XYZ or FCIDUMP file",
    )
    add("--charge", type=int, help="the net charge (default: the file's, or 0)")
    add("--spin", type=int, help="the number of unpaired electrons (default: the file's, or 0)")
    add("--basis", default="sto3g", help="a basis set of PySCF (default: sto3g)")
    add(
        "--freeze-core",
        action="store_true",
        help="leave out core orbitals, which saves most of the shots (lih always does)",
    )
    add("--active-space", type=_pair, metavar="E,O", help="correlate E electrons in O orbitals")
    add("--ansatz", choices=ANSATZES, help="compact suits a noisy device (default: uccsd)")
    add("--states", type=_count, default=1, help="find so many of the lowest states of this spin")
    add("--observables", action="store_true", help="also measure <S^2> and the dipole")
    add("--aux-stderr", type=float, default=5e-3, help="their error bar (default: 5e-3 a.u.)")
    add("--mitigate", action="store_true", help="remove device noise from the final energy")
    add("--paper", action="store_true", help="use the paper's kernel, schedule and measurement")
    add(
        "--backend",
        help="aer, a fake backend's name, or a saved account's device (default: ideal shots)",
    )
    add("--mode", choices=MODES, default="job", help="IBM's execution mode (default: job)")
    add("--samples", type=int, help="go on until the trace holds so many effective samples")
    add("--tol", type=float, help="stop at this accuracy, in hartree (chemical: 1.59e-3)")
    add("--max-shots", type=_count, help="the budget (default: a million for each parameter)")
    add("--max-jobs", type=_count, help="the most jobs to send")
    add("--checkpoint", metavar="FILE", help="keep the run here; the same command resumes it")
    add("--dry-run", action="store_true", help="print the forecast and spend nothing")
    add("--save", metavar="FILE", help="write the trace")
    add("--save-result", metavar="FILE", help="write the whole result, with its trace and history")
    add("--json", action="store_true", help="print the result as JSON")

    well = commands.add_parser("double-well", help="compare the kernels on a noisy double well")
    well.set_defaults(run=_double_well)
    add = well.add_argument
    add("--evaluations", type=_count, default=2_000_000, help="for each run (the paper has 2e7)")
    add("--chains", type=_count, default=100, help="chains that share them (default: 100)")
    for command in (anneal, well):
        command.add_argument("--seed", type=int, help="makes the run repeatable")
        command.add_argument("--plot", metavar="FILE", help="write a figure (.png, .pdf or .svg)")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = _parser().parse_args(_joined(list(sys.argv[1:] if arguments is None else arguments)))
    try:
        _check_outputs(options)
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            options.run(options)
    except (
        KeyboardInterrupt,
        ValueError,
        ImportError,
        OSError,
        RuntimeError,
        QiskitError,
    ) as error:
        interrupted = isinstance(error, KeyboardInterrupt)
        print("Interrupted." if interrupted else f"qiskit-ppe: error: {error}", file=sys.stderr)
        _save_what_is_left(error, vars(options))
        if hasattr(error, "trace") and getattr(options, "checkpoint", None):
            print("Run the same command again to resume.", file=sys.stderr)
        return 130 if interrupted else 1
    return 0


def _save_what_is_left(ending: BaseException, given: dict[str, Any]) -> None:
    for part, name in (("trace", "save"), ("result", "save_result")):
        try:
            if hasattr(ending, part) and given.get(name):
                getattr(ending, part).save(given[name])
        except OSError as error:
            print(f"qiskit-ppe: error: The {part} could not be saved: {error}", file=sys.stderr)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"qiskit-ppe: warning: {message}", file=sys.stderr)


def _check_outputs(options: argparse.Namespace) -> None:
    """Refuse, before the run, a file that could not be written after it, or only over another."""
    given, uses = vars(options), {}
    if Path(given.get("molecule", "")).is_file():
        uses[real_file(options.molecule)] = "the molecule"
    for name in filter(given.get, ("checkpoint", "save", "save_result", "plot")):
        flag = f"--{name.replace('_', '-')}"
        if (use := uses.setdefault(real_file(given[name]), flag)) != flag:
            raise ValueError(f"{given[name]} is the file of both {use} and {flag}. Rename one.")
        if name != "checkpoint":
            check_output(given[name])
    if options.plot:
        canvas = require("matplotlib.backend_bases", "plot").FigureCanvasBase
        if Path(options.plot).suffix[1:].lower() not in canvas.get_supported_filetypes():
            raise ValueError(f"Cannot write {options.plot}: end its name in .png, .pdf or .svg.")


def _molecule(options: argparse.Namespace) -> chemistry.Molecule:
    name = options.molecule.lower()
    if name == "h3+":
        changed = options.basis != "sto3g" or options.spin or options.active_space
        if changed or options.charge not in (None, 0, 1):
            raise ValueError("h3+ is the paper's fixed problem. To change it, give an XYZ file.")
        if options.ansatz is None and options.states == 1:
            return chemistry.h3_plus()
        return chemistry.molecule(
            H3_ATOMS, charge=1, ansatz=options.ansatz or "uccsd", states=options.states
        )
    atoms: Atoms
    if name in _BUILT_IN:
        atoms, charge, spin = _BUILT_IN[name], options.charge, options.spin
    elif Path(options.molecule).exists():
        if Path(options.molecule).is_file() and is_fcidump(options.molecule):
            return _from_fcidump(options)
        atoms, charge, spin = read_xyz(options.molecule, options.charge, options.spin)
    else:
        raise ValueError(f"{options.molecule!r} is neither h3+, h2 or lih, nor a file.")
    return chemistry.molecule(
        atoms,
        basis=options.basis,
        charge=charge or 0,
        spin=spin or 0,
        freeze_core=options.freeze_core or (name in _BUILT_IN and not options.active_space),
        ansatz=options.ansatz or "uccsd",
        active_space=options.active_space,
        states=options.states,
    )


def _from_fcidump(options: argparse.Namespace) -> chemistry.Molecule:
    stated = (options.charge, options.spin, options.basis, options.freeze_core)
    if stated != (None, None, "sto3g", False):
        raise ValueError(
            "An FCIDUMP file fixes the basis, the charge and the spin, so leave those options out. "
            "In place of --freeze-core, use --active-space."
        )
    ansatz = options.ansatz or "uccsd"
    return chemistry.from_fcidump(
        options.molecule, ansatz=ansatz, active_space=options.active_space, states=options.states
    )


def _anneal(options: argparse.Namespace) -> None:
    molecule = _molecule(options)
    # A forecast opens no session.
    with named_backend(options.backend, "job" if options.dry_run else options.mode) as sampler:
        (solve if options.states == 1 else solve_levels)(molecule, sampler, options)


def _double_well(options: argparse.Namespace) -> None:
    rng = as_generator(options.seed)
    runs: dict[str, dict[float, Any]] = {}
    print(f"{'variance':>8}  {'kernel':28}{'samples':>11}{'acceptance':>12}{'KS distance':>13}")
    for variance in paper.VARIANCES:
        for name, (kernel, cost) in paper.well_kernels(variance).items():
            steps = max(1, options.evaluations // (cost * options.chains))
            with warnings.catch_warnings():
                # The table shows which chains are stuck; that is its point.
                warnings.filterwarnings("ignore", "A chain was stuck")
                trace = paper.sample_well(
                    paper.gaussian_well(variance), kernel, steps, options.chains, rng
                )
            accepted = trace.at(1).accepted
            print(
                f"{variance:8g}  {name:28}{accepted.size:11,}{accepted.mean():12.3g}"
                f"{paper.ks_distance(trace):13.4f}"
            )
            if options.plot:
                runs.setdefault(name, {})[variance] = trace
    if options.plot:
        paper.well_figure(runs).savefig(options.plot)
