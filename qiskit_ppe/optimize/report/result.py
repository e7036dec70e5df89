"""What an anneal returns."""

from __future__ import annotations

import math
from typing import Any, get_type_hints

from qiskit_algorithms.optimizers import OptimizerResult
from scipy.optimize import OptimizeResult

from ...core import storage
from ...core.arrays import Array
from ...core.ledger import Cost
from ...descent.estimate import Estimate
from ...mcmc.kernels.stored import kernel_from_data, kernel_to_data
from ...mcmc.trace import RESULT_VERSION, Trace
from ..context import Context
from ..convergence import Ending
from ..findings import Final, Findings
from ..stages.anneal import chain_points
from .history import History, Rounds, joined, make_history
from .messages import describe, ending_of

_SHOWN = "fun stderr excess x shots jobs nfev nit ending success message trace"


def _entry(name: str) -> Any:
    """Return a property that reads the dictionary, where Qiskit's class has one of its own."""
    return property(lambda self: self.get(name))


class PPEResult(OptimizeResult, OptimizerResult):  # type: ignore[misc]
    """The lowest point that an anneal found, what it spent, and its trace.

    It is both Qiskit's ``OptimizerResult`` and SciPy's ``OptimizeResult``, so ``result["x"]`` is
    ``result.x``.

    Attributes:
        x: Shape ``(parameters,)``. The lowest-energy point found.
        fun: The energy at ``x``, from fresh shots that took no part in choosing it. It is
            mitigated if that was asked for.
        stderr: The standard error of ``fun``.
        excess: An estimate of how far the true energy at ``x`` lies above the floor of its basin;
            NaN if the run could not show that.
        raw_fun: ``fun`` as the device measured it. The two are equal without mitigation.
        raw_stderr: Its standard error.
        nfev: The calls of a function, one for each point in a batch; or the points at which a
            circuit was measured.
        nit: The steps of each chain.
        shots: All shots that were taken, by every stage of the run.
        jobs: All jobs that were sent, failed ones too.
        job_ids: Their ids on IBM's service; empty without one.
        ending: ``"converged"`` if the run has shown that ``x`` lies about ``excess`` above its
            floor, and within ``tol`` if that is set. ``"settled"`` if it has stopped since it gains
            no more, and claims no ``excess``. ``"unsettled"`` if it ended before either.
            ``"unresolved"`` if the shots could tell nothing. ``"annealed"`` if a schedule of your
            own ran to its end. ``"stopped"`` if a callback, an error or the budget cut it short.
        success: False if ``tol`` was not reached, if the shots could resolve nothing, or if a
            callback, an error or the budget cut the requested run short.
        status: 0 for a success, 99 if a callback stopped the run, and 1 otherwise.
        njev: 0, since no gradient function is called.
        message: How the run ended, and what limits its accuracy.
        kernel: The name of the kernel that took the last steps of the chain.
        trace: Every step of every chain.
        history: Every step and round of every stage, for a convergence curve.
        settings: The arguments with which ``PPEAnnealer(energy, **settings)`` repeats the run, if
            :meth:`~PPEAnnealer.minimize` is called as before. They hold any seed that was drawn.
        version: The release that made the result. This and ``settings`` are empty before 0.5.
    """

    x: Array = _entry("x")
    fun: float = _entry("fun")
    stderr: float
    excess: float
    raw_fun: float
    raw_stderr: float
    nfev: int = _entry("nfev")
    nit: int = _entry("nit")
    shots: int
    jobs: int
    job_ids: list[str]
    ending: Ending
    success: bool
    status: int
    njev: int = _entry("njev")
    message: str
    kernel: str
    trace: Trace
    history: History
    settings: dict[str, Any]
    version: str
    jac = _entry("jac")

    # A dictionary would compare its arrays, could not be hashed, and would list only its keys.
    __eq__, __ne__, __hash__ = object.__eq__, object.__ne__, object.__hash__

    def __dir__(self) -> list[str]:
        return [*self, "jac", "save", "load", "combine"]

    def __repr__(self) -> str:
        lines = "".join(f"    {name}={self.get(name)!r},\n" for name in _SHOWN.split())
        return f"PPEResult(\n{lines})"

    __str__ = __repr__

    def save(self, path: storage.PathLike) -> None:
        """Write the whole result to one file, with its trace and its history, and no pickle.

        It replaces any file but a checkpoint.
        """
        storage.check_output(path)
        storage.write(path, "result", RESULT_VERSION, result_to_data(self))

    @classmethod
    def load(cls, path: storage.PathLike) -> PPEResult:
        """Read a file that :meth:`save` wrote."""
        data = storage.read(path, {"result": RESULT_VERSION}).data
        try:
            return result_from_data(data)
        except (KeyError, TypeError, AttributeError) as error:
            raise ValueError(f"{path} is damaged: it does not hold a whole result.") from error


def result_to_data(result: PPEResult) -> storage.Data:
    """Return a result as a file holds it."""
    data = {name: storage.to_data(result[name]) for name in PPEResult.__annotations__}
    if (kernel := result.settings.get("kernel")) is not None:
        data["settings"] = result.settings | {"kernel": kernel_to_data(kernel)}
    return data


def result_from_data(data: storage.Data) -> PPEResult:
    """Undo :func:`result_to_data`, of any release."""
    data = {"settings": {}, "version": "", **data}
    if (kernel := data["settings"].get("kernel")) is not None:
        data["settings"] = data["settings"] | {"kernel": kernel_from_data(kernel)}
    kinds = get_type_hints(PPEResult).items()
    return PPEResult({name: storage.from_data(kind, data[name]) for name, kind in kinds})


def make_result(context: Context, extra: Cost, error: BaseException | None = None) -> PPEResult:
    """Describe a run, beside which ``extra`` was spent, and which ``error`` may have ended."""
    driver, monitor, result = context.driver, context.monitor, PPEResult()
    findings: Findings = driver.findings
    context = context.under(findings.limits)
    measured = "measure" in findings.done and bool(findings.final)
    best = monitor.latest or findings.best
    if error is not None and "anneal" not in findings.done and findings.anneal_steps is None:
        best = Estimate(chain_points(context)[0]) if driver.recorder.length else best
    final = findings.final if findings.final and (measured or monitor.latest is None) else None
    final = final or Final(driver.space.fold(best.x))
    result.x, result.fun, result.stderr = final.x.copy(), float(final.fun), float(final.stderr)
    result.raw_fun, result.raw_stderr = float(final.raw), float(final.raw_stderr)
    # Within a stage, the descent's own excess has not been tested yet.
    unproved = findings.unresolved or best.guessed or monitor.latest is not None
    result.excess = math.nan if unproved else float(best.median_excess)
    result.shots, result.jobs, result.nfev = map(int, driver.ledger.spent.plus(extra))
    result.job_ids, result.trace = list(driver.ledger.job_ids), driver.trace()
    result.nit, result.njev, result.kernel = len(result.trace.beta), 0, result.trace.kernel

    rounds = joined(findings.rounds, monitor.rows)
    if rounds is not None and rounds.stage[-1] == "measure" and rounds.steps[-1] == result.nit:
        rounds = Rounds(*(column[:-1] for column in rounds))
    last = Rounds(
        "measure", result.shots, result.jobs, result.x, final.fun, final.stderr, result.nit
    )
    rounds = joined(rounds, [last])
    assert rounds is not None
    result.history = make_history(
        rounds, result.trace, driver.recorder.marks(), findings.anneal_steps
    )

    if error is None:
        result.ending = ending_of(context, findings, measured=measured)
        result.message = describe(context, findings, result.ending, measured=measured)
    else:
        result.ending, result.message = "stopped", _ended_by(error, result)
    result.message = f"{result.message} {driver.unstored}".strip()
    result.success = context.goal.is_success(result.ending)
    result.status = 99 if driver.stopped == "callback" else int(not result.success)
    return result


def _ended_by(error: BaseException, result: PPEResult) -> str:
    unmeasured = ", and its energy was not measured" if math.isnan(result.fun) else ""
    ending = f"Ended by {type(error).__name__} after {result.nit} steps of the chain."
    return f"{ending} x is the best point so far{unmeasured}."
