"""`proctor.audit`."""

import json
from typing import Any

from ._command import Scratch
from ._errors import AuditError
from ._flags import StrPath, flags, path
from ._outcome import complaint, failure


def audit(
    place: StrPath,
    *,
    head: str | None = None,
    genesis: str | None = None,
    job: int | None = None,
    html: StrPath | None = None,
) -> dict[str, Any]:
    """Checks a chain from its folder, its log or a node's URL, and returns the verdict.

    The options are the flags of `proctor audit`. Raises `AuditError` if the audit fails,
    `InputError` if there is no such file or job, and `Error` if no node answers.
    """
    page = None if html is None else path("html", html)
    options = flags(head=head, genesis=genesis, job=job, html=page, json=True)
    with Scratch() as scratch:
        command = scratch.start(["audit", path("place", place), *options])
        line = command.stdout.read()
        verdict: dict[str, Any] = json.loads(line) if line.endswith(b"\n") else {}
        if verdict and not verdict["ok"]:
            raise AuditError(complaint(command), verdict)
        if command.wait() != 0 or not verdict:
            raise failure(command)
        return verdict
