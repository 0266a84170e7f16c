"""Run computations on workers that nobody trusts, and audit the schedule afterwards."""

from ._audit import audit
from ._errors import AuditError, CannotTravel, Error, InputError, JobError
from ._matmul import matmul
from ._pool.executor import Executor
from ._run import run

__all__ = [
    "AuditError",
    "CannotTravel",
    "Error",
    "Executor",
    "InputError",
    "JobError",
    "audit",
    "matmul",
    "run",
]
