"""Takes up a *program set*, which is Amazon Braket's one task for several circuits."""

from __future__ import annotations

from typing import Any

from qiskit.result import Result


def retrieved(job: Any, circuits: int) -> Any:
    """Return a job that ``retrieve_job`` gave, in a form whose result has all its circuits."""
    is_braket = type(job).__module__.startswith("qiskit_braket_provider")
    return _ProgramSet(job) if is_braket and len(job._tasks) == 1 < circuits else job


class _ProgramSet:
    """The provider would read it as a single circuit."""

    def __init__(self, job: Any) -> None:
        self._task, self.job_id, self.status = job._tasks[0], job.job_id, job.status

    def result(self) -> Result:
        """Return each circuit's shots. Braket lists qubit 0 first."""
        tables = (program[0].measurements for program in self._task.result() or ())
        memories = (["".join(map(str, shot[::-1])) for shot in table] for table in tables)
        results = [
            {"shots": len(each), "success": True, "data": {"memory": each}} for each in memories
        ]
        return Result.from_dict({"results": results, "success": bool(results)})
