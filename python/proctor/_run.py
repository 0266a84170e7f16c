"""`proctor.run`."""

from collections.abc import Sequence
from typing import Any, Literal

from ._command import Scratch
from ._flags import StrPath, flags, path
from ._network import Network
from ._outcome import Listener, follow


def run(
    job: StrPath,
    output: StrPath,
    *,
    keep_going: bool = False,
    cache: StrPath | None = None,
    logs: StrPath | None = None,
    on_event: Listener | None = None,
    liars: int | None = None,
    tolerate: float | None = None,
    risk: float | None = None,
    shape: Literal["lean", "paper"] | None = None,
    relays: int | None = None,
    policy: Literal["auto", "rollback"] | None = None,
    slack: float | None = None,
    lease: float | None = None,
    workers: int | None = None,
    byzantine: float | None = None,
    strategy: str | None = None,
    dir: StrPath | None = None,
    node: str | Sequence[str] | None = None,
    key: StrPath | None = None,
    listen: str | None = None,
    advertise: str | Sequence[str] | None = None,
) -> dict[str, Any]:
    """Runs a job file, writes its results to the folder `output`, and returns the report.

    The options are the flags of `proctor run`. `on_event` is called on this thread with each event
    as it happens. If it raises, or at Ctrl-C, the job is cancelled, and the same call carries on
    from the results so far.

    Raises `InputError` for a bad job file or option, and `JobError` if the job fails. With
    `keep_going` that comes once the other results are written, and its `report` names the tasks
    that failed.
    """
    network = Network(
        workers=workers, byzantine=byzantine, strategy=strategy, dir=dir, node=node, key=key
    )
    args = [
        "run",
        path("job", job),
        *flags(output=path("output", output), events="-", quiet=True),
        *flags(keep_going=bool(keep_going), cache=cache, logs=logs),
        *flags(liars=liars, tolerate=tolerate, risk=risk, shape=shape, relays=relays),
        *flags(policy=policy, slack=slack, lease=lease, listen=listen, advertise=advertise),
    ]
    with Scratch() as scratch:
        return follow(scratch.start(args + network.job_flags(scratch.path)), on_event)
