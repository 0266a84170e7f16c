"""Run computations on workers that nobody trusts, and audit the schedule afterwards."""

from ._errors import AuditError, CannotTravel, Error, InputError, JobError

__all__ = [
    "AuditError",
    "CannotTravel",
    "Error",
    "InputError",
    "JobError",
]
