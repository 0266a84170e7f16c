"""One job of an Executor: a command that runs some batches, and what it says of them."""

import base64
import threading
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any

from .._command import Command
from .._errors import JobError
from .._outcome import complaint
from .backlog import Batch
from .decode import Malformed
from .pace import Lap
from .reply import Reply, read_reply
from .site import Site


@dataclass(frozen=True)
class Arrival:
    """The outcome of a task, so many `seconds` after its job was on chain."""

    batch: int
    # Or why there is none, as the rest of a sentence about the task.
    reply: Reply | str
    seconds: float


@dataclass(frozen=True)
class End:
    # For the calls that are left, if there are any.
    error: Exception
    report: dict[str, Any] | None = None


# Other events are passed on as they are.
News = Arrival | End | dict[str, Any]


class Job:
    def __init__(self, number: int, batches: dict[int, Batch]) -> None:
        self.number = number
        # The batches that have no outcome yet. Only the dispatcher's thread may touch this.
        self.open = dict(batches)
        self.is_on_chain = False
        self.lap = Lap()
        self._calls = {number: batch.calls for number, batch in batches.items()}
        self._lock = threading.Lock()
        self._command: Command | None = None
        self._is_stopped = False

    def stop(self) -> None:
        """Cancels the job on chain, or as soon as it has begun."""
        with self._lock:
            self._is_stopped = True
            if self._command is not None:
                self._command.stop()

    def run(self, site: Site) -> Iterator[News]:
        """Blocks between one piece of news and the next. The last is always an `End`."""
        try:
            end = yield from self._follow(site)
        except Exception as error:  # noqa: BLE001 (the futures get it: a full disk, say)
            end = End(error)
            self.stop()
        if self._command is not None:
            self._command.stdout.close()
            self._command.wait()
        site.remove_job(self.number)
        yield end

    def _follow(self, site: Site) -> Generator[News, None, End]:
        command = site.start_job(self.number, self._calls)
        with self._lock:
            self._command = command
            if self._is_stopped:
                command.stop()
        began, end = time.monotonic(), {}
        for event in command.events():
            if event["type"] in ("result", "failure"):
                seconds, batch = time.monotonic() - began, int(event["task"].partition("/")[2])
                yield Arrival(batch, self._reply(batch, event), seconds)
            elif event["type"] == "end":
                end = event
            elif event["type"] != "progress":
                began = time.monotonic() if event["type"] == "job" else began
                yield event
        report = end.get("report")
        return End(JobError(end.get("error") or complaint(command), report), report)

    def _reply(self, batch: int, event: dict[str, Any]) -> Reply | str:
        if event["type"] == "failure":
            return str(event["reason"])
        text = event["text"]
        data = base64.b64decode(event["base64"] or "") if text is None else text.encode()
        try:
            return read_reply(data, len(self._calls[batch]))
        except Malformed as cause:
            return f"exited early, or its output is forged: {cause}"
