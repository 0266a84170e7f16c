"""From what a command says and how it ends to warnings, a report or an exception."""

import re
import warnings
from collections.abc import Callable
from typing import Any

from ._command import Command
from ._errors import Error, InputError, JobError

Listener = Callable[[dict[str, Any]], object]

_BAD_INPUT = 2
# Notes on flags have no event, nor have warnings in the log, such as where old results were moved.
_REMARK = re.compile(r"^(?:note:|\S+ +WARN) (.*)", re.MULTILINE)


def follow(command: Command, on_event: Listener | None = None) -> dict[str, Any]:
    """The report of a job's command. Warnings name the line that called our caller."""
    end: dict[str, Any] = {}
    noted = set()
    for event in command.events():
        if event["type"] == "note":
            warnings.warn(event["message"], stacklevel=3)
            noted.add(event["message"].partition("\n")[0])
        elif event["type"] == "end":
            end = event
        if on_event is not None:
            on_event(event)
    status = command.wait()
    for message in _REMARK.findall(command.stderr_tail()):
        if message not in noted:
            warnings.warn(message, stacklevel=3)
    if end.get("ok"):
        report: dict[str, Any] = end["report"]
        return report
    message = end.get("error") or complaint(command)
    raise InputError(message) if status == _BAD_INPUT else JobError(message, end.get("report"))


def failure(command: Command) -> Error:
    """The exception for a command that has no events and has failed."""
    return (InputError if command.wait() == _BAD_INPUT else Error)(complaint(command))


def complaint(command: Command) -> str:
    """Why a command has failed, without the advice that is for a shell's user."""
    status, said = command.wait(), command.stderr_tail()
    _, found, error = f"\n{said}".partition("\nerror: ")
    if found and status > 0:
        return re.split(r"\n+(?:Usage:|For more information)", error)[0]
    how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
    return f"proctor {how}\n{said}".strip()
