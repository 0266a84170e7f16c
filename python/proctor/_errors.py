"""The exceptions. Each gives `proctor` as its module, so that tracebacks show its public name."""

from typing import Any


class Error(Exception):
    """The base of Proctor's own exceptions."""

    __module__ = "proctor"


class InputError(Error, ValueError):
    """An option, a file or an array was refused. No job was submitted."""

    __module__ = "proctor"


class JobError(Error):
    """A job failed, or no node answered. `report` has the figures, if there were any."""

    __module__ = "proctor"

    def __init__(self, message: str, report: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.report = report


class AuditError(Error):
    """A chain failed its audit. `verdict` says where."""

    __module__ = "proctor"

    def __init__(self, message: str, verdict: dict[str, Any]) -> None:
        super().__init__(message)
        self.verdict = verdict

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.verdict)


class CannotTravel(Error, TypeError):
    """A function or an argument cannot be sent to a worker. Nothing was submitted."""

    __module__ = "proctor"
