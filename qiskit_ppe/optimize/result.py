"""What an anneal returns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

from qiskit_algorithms.optimizers import OptimizerResult

from ..core.arrays import Array
from ..core.ledger import Cost
from ..mcmc.trace import Trace
from .anneal import Anneal
from .findings import Point


class PPEResult(OptimizerResult, Mapping[str, Any]):  # type: ignore[misc]
    """The lowest point that an anneal found, what it spent, and its trace.

    It also reads as SciPy's ``OptimizeResult``, so ``result["x"]`` is ``result.x``.

    Attributes:
        x: Shape ``(parameters,)``. The lowest-energy point found.
        fun: The energy at ``x``, from fresh shots that had no say in choosing it. It is
            mitigated if that was asked for.
        stderr: The standard error of ``fun``.
        raw_fun: ``fun`` as the device measured it. The two are equal without mitigation.
        raw_stderr: Its standard error.
        nfev: The calls of a function, one for each point in a batch; or the points at which a
            circuit was measured.
        nit: The steps of each chain.
        shots: All shots that were taken, by every stage of the run.
        jobs: All jobs that were sent, failed ones too.
        job_ids: Their ids on IBM's service; empty without one.
        success: False if a callback, an error or the budget cut the requested run short.
        status: 0 for a success, 99 if a callback stopped the run, and 1 otherwise.
        njev: 0, since no gradient function is called.
        message: How the run ended.
        kernel: The name of the kernel that ran.
        trace: Every step of every chain.
    """

    x: Array
    fun: float
    stderr: float
    raw_fun: float
    raw_stderr: float
    nfev: int
    nit: int
    shots: int
    jobs: int
    job_ids: list[str]
    success: bool
    status: int
    njev: int
    message: str
    kernel: str
    trace: Trace

    def __getitem__(self, name: str) -> Any:
        if name not in PPEResult.__annotations__:
            raise KeyError(name)
        return getattr(self, name)

    def __iter__(self) -> Iterator[str]:
        return iter(PPEResult.__annotations__)

    def __len__(self) -> int:
        return len(PPEResult.__annotations__)

    # A mapping would compare its arrays, and could not be hashed.
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __repr__(self) -> str:
        names = (
            "fun",
            "stderr",
            "x",
            "shots",
            "jobs",
            "nfev",
            "nit",
            "success",
            "message",
            "trace",
        )
        lines = "".join(f"    {name}={getattr(self, name, None)!r},\n" for name in names)
        return f"PPEResult(\n{lines})"

    __str__ = __repr__


def make_result(
    anneal: Anneal, final: Point, trace: Trace, extra: Cost, error: BaseException | None = None
) -> PPEResult:
    """Describe an anneal, beside which ``extra`` was spent, and which ``error`` may have ended."""
    driver, result = anneal.driver, PPEResult()
    result.x, result.fun = driver.space.fold(final.x.copy()), float(final.fun)
    result.stderr = float(final.stderr)
    raw = (result.fun, result.stderr) if math.isnan(final.raw) else (final.raw, final.raw_stderr)
    result.raw_fun, result.raw_stderr = raw
    result.shots, result.jobs, evaluations = (
        int(amount) for amount in driver.ledger.spent.plus(extra)
    )
    result.nfev, result.nit = evaluations, len(trace.beta)
    result.job_ids = list(driver.ledger.job_ids)
    result.kernel, result.trace = trace.kernel, trace
    # An automatic schedule is meant to use the budget up, so that is no failure.
    cut_short = driver.stopped == "budget" and not (anneal.request.betas is None and result.nit)
    result.success = final.fresh and driver.stopped != "callback" and not cut_short
    result.success &= error is None
    result.status = 99 if driver.stopped == "callback" else int(not result.success)
    result.njev = 0
    if error is not None:
        result.message = (
            f"Ended by {type(error).__name__} after {result.nit} steps. x is the best point so far"
            f"{', and its energy was not measured' if math.isnan(result.fun) else ''}."
        )
        return result
    if anneal.idle:
        result.message = "There was nothing to optimize, so x0 was measured. " + final.message
        result.message = result.message.strip()
        return result
    ending = "Annealed"
    if driver.stopped == "callback" or cut_short:
        ending = f"Stopped by the {driver.stopped}, having annealed"
    reached = f" to beta = {trace.beta[-1]:.4g}" if result.nit else ""
    result.message = f"{ending} with {trace.kernel}{reached} in {result.nit} steps."
    result.message += final.message and f" {final.message}"
    if not final.fresh:
        result.message += (
            " Failed jobs used up the budget, so fun is not from fresh shots. With a checkpoint, "
            "the same call with a larger budget goes on from here."
        )
    return result
