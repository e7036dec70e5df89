"""The annealer as an eigensolver for the lowest few levels."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit_algorithms import Eigensolver
from qiskit_algorithms.eigensolvers import VQDResult

from .backends.deflated import as_weights
from .core.arrays import Array, whole
from .core.limits import check_limit
from .interop import auxiliary
from .optimize.levels import Level
from .optimize.report.forecast import Forecast, forecast
from .optimize.usage import fitted
from .solver import Solver, circuit_of
from .study import Stage, Study


class PPEDeflationResult(VQDResult):  # type: ignore[misc]
    """A ``VQDResult`` whose levels are in rising order.

    Its ``eigenvalues`` are real, and each is the bare energy from fresh shots. Each of its
    ``optimizer_results`` is a :class:`~qiskit_ppe.PPEResult`, with that level's ``success``,
    ``ending``, ``message`` and ``trace``.

    Attributes:
        stderrs: Shape ``(k,)``. The standard errors of the eigenvalues.
        overlaps: Shape ``(k, k)``. Row ``i`` has the measured ``|<j|i>|^2`` for each lower level
            ``j``, and then zeros. They are not mitigated.
        overlap_stderrs: Their standard errors.
        shots: All shots, those for overlaps and auxiliary operators too.
        jobs: All jobs, likewise.
    """

    stderrs: Array
    overlaps: Array
    overlap_stderrs: Array
    shots: int
    jobs: int


class PPEDeflation(Solver, Eigensolver):  # type: ignore[misc]
    """Finds an operator's lowest levels within an ansatz. It takes the place of ``VQD``.

    Each level minimizes the energy plus a weight times the overlap with each lower level.

    Args:
        primitive: A Sampler or a backend, as for :class:`PauliEnergy`. ``None`` simulates ideal
            shots.
        ansatz: One circuit, or a list with one for each level.
        k: The number of levels. The default is 2, or the list's length.
        weights: One number, or one for each lower level, which has to exceed the gap to it.
            ``None`` chooses them, and raises them once if a level falls onto a lower one.
        options: The arguments of :class:`PPEEigensolver`. ``tol`` holds for each level, and the
            limits for all together. ``initial_point`` may be a list with one for each level. By
            default a circuit starts at zeros the first time, and after that at random.
    """

    def __init__(
        self,
        primitive: Any,
        ansatz: QuantumCircuit | Sequence[QuantumCircuit],
        k: int | None = None,
        *,
        weights: Any = None,
        **options: Any,
    ) -> None:
        super().__init__(primitive, ansatz, **options)
        self.k = (
            (len(ansatz) if isinstance(ansatz, Sequence) else 2) if k is None else whole("k", k)
        )
        self.weights = weights

    def forecast(self, operator: Any, aux_operators: Any = None) -> Forecast:
        """Return the cost to expect for all levels, and the largest error bar, for free."""
        parts = []
        for context, sequel in self._study(operator, aux_operators).rehearsals():
            run = forecast(fitted(context, context.source.provenance.seconds_left() / self.k))
            parts.append(
                (
                    run.shots + sequel.wanted.shots,
                    run.jobs + sequel.wanted.jobs,
                    run.rows,
                    run.stderr,
                )
            )
        shots, jobs, rows, _ = np.sum(parts, axis=0)
        return Forecast(
            int(shots), int(jobs), int(rows), run.shot_seconds, max(p[-1] for p in parts)
        )

    def compute_eigenvalues(self, operator: Any, aux_operators: Any = None) -> PPEDeflationResult:
        """Find the levels, and measure any auxiliary operators in each.

        Args:
            operator: A Hermitian qubit operator.
            aux_operators: As for :meth:`PPEEigensolver.compute_minimum_eigenvalue`.

        Returns:
            The result. If an error ends the study, that error has the finished runs as ``levels``.
        """
        study = self._study(operator, aux_operators)
        try:
            study.run()
        except BaseException as error:
            error.levels = [level.result for level in study.record.latest]  # type: ignore[attr-defined]
            raise
        finally:
            self._bill |= {
                run.tag: (run.result.shots, run.result.jobs) for run in study.record.runs
            }
        levels = study.record.latest
        for level in levels:
            _fail_if_fallen(level, levels[: level.number])
        result = _in_rising_order(levels, study.stages, aux_operators)
        result.shots, result.jobs, _ = map(int, study.record.spent)
        return result

    def _study(self, operator: Any, aux_operators: Any) -> Study:
        k, given = whole("k", self.k), self._initial_point
        check_limit("levels", k)
        ansatzes = list(self.ansatz) if isinstance(self.ansatz, Sequence) else [self.ansatz] * k
        each_its_own = isinstance(given, Sequence | np.ndarray) and any(map(np.ndim, given))
        starts = list(given) if each_its_own else [given] * k
        for name, values in (("circuits", ansatzes), ("initial points", starts)):
            if len(values) < k:
                raise ValueError(f"There are {len(values)} {name} for k={k} levels.")
        # An overlap spans all qubits, so light cones are of no use.
        energies = {id(each): each for each in ansatzes[:k]}
        energies = {
            i: self._energy(each, operator, light_cones=False) for i, each in energies.items()
        }
        if math.log2(k) > (qubits := energies[id(ansatzes[0])]._problem.circuit.num_qubits):
            raise ValueError(f"{qubits} qubits have fewer than k={k} levels.")
        stages = [
            Stage(each, energies[id(each)], start, partial(self._auxiliary, each, aux_operators))
            for each, start in zip(ansatzes[:k], starts, strict=False)
        ]
        # VQD's users often give one weight more than is needed.
        weights = self.weights[: k - 1] if np.ndim(self.weights) else self.weights
        return Study(
            stages,
            self._settings,
            None if weights is None else as_weights(weights, k - 1),
            self._book,
        )


def _fail_if_fallen(level: Level, lower: list[Level]) -> None:
    if (other := level.fallen_onto(lower)) is None:
        return
    words = (
        f"Level {level.number} overlaps level {other} by {level.overlaps[other].value:.2g}, so it "
        "is no level of its own: the weight is too small, the ansatz too poor or the shots too few."
    )
    warnings.warn(words, stacklevel=3)
    level.result.update(success=False, status=1, ending="unsettled", excess=math.nan, message=words)


def _in_rising_order(
    levels: list[Level], stages: Sequence[Stage], aux_operators: Any
) -> PPEDeflationResult:
    order = np.argsort([level.result.fun for level in levels], kind="stable")
    pairs = np.zeros((len(levels), len(levels), 2))
    for level in levels[1:]:
        pairs[level.number, : level.number] = [each[:2] for each in level.overlaps]
    pairs = (pairs + pairs.swapaxes(0, 1))[np.ix_(order, order)]
    levels, stages = [levels[i] for i in order], [stages[i] for i in order]
    runs, result = [level.result for level in levels], PPEDeflationResult()
    result.overlaps, result.overlap_stderrs = np.tril(pairs.transpose(2, 0, 1))
    result.eigenvalues = result.optimal_values = np.array([run.fun for run in runs])
    result.stderrs, result.optimizer_results = np.array([run.stderr for run in runs]), runs
    points = [run.x for run in runs]
    result.optimal_points = np.array(points) if len(set(map(len, points))) == 1 else points
    result.optimal_parameters = [
        dict(zip(stage.energy._problem.parameters, x, strict=True))
        for stage, x in zip(stages, points, strict=True)
    ]
    result.optimal_circuits = [circuit_of(stage.ansatz, stage.energy) for stage in stages]
    result.cost_function_evals = np.array([run.nfev for run in runs])
    result.optimizer_times = np.array([level.seconds for level in levels])
    if aux_operators is not None:
        result.aux_operators_evaluated = [
            auxiliary.evaluated(aux_operators, each.auxiliary) for each in levels
        ]
    return result
