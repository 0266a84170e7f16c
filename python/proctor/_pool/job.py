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

# A job would wait for ever for its node, and so would an interpreter that is to exit.
OUTAGE_SECONDS = 600
# Why a job cannot begin while a node or workers restart. One that has begun waits for them.
_OUTAGES = ("no node answers", "too few workers:")
_RETRY_SECONDS = 2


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

    @property
    def is_outage(self) -> bool:
        """Only a command that had no job may run again: the report of one that had must count."""
        return self.report is None and str(self.error).startswith(_OUTAGES)


# Other events are passed on as they are.
News = Arrival | End | dict[str, Any]


class Job:
    def __init__(self, number: int, batches: dict[int, Batch], *, is_patient: bool) -> None:
        """It `is_patient` if the network has taken a job before, and so is likely to again."""
        self.number, self._is_patient = number, is_patient
        # The batches that have no outcome yet. Only the dispatcher's thread may touch this.
        self.open = dict(batches)
        self.is_on_chain = False
        self.lap = Lap()
        self._calls = {number: batch.calls for number, batch in batches.items()}
        self._lock = threading.Lock()
        self._command: Command | None = None
        self._stopped = threading.Event()

    def stop(self) -> None:
        """Cancels the job on chain, or as soon as it has begun."""
        with self._lock:
            self._stopped.set()
            if self._command is not None:
                self._command.stop()

    def run(self, site: Site) -> Iterator[News]:
        """Blocks between one piece of news and the next. The last is always an `End`."""
        deadline = time.monotonic() + OUTAGE_SECONDS
        end = yield from self._attempt(site)
        if self._is_patient and end.is_outage:
            message = f"a job waits to begin: {end.error}"
            yield {"type": "waiting", "cause": "start", "seconds": 0, "message": message}
            while end.is_outage and time.monotonic() < deadline:
                if self._stopped.wait(_RETRY_SECONDS):
                    break
                end = yield from self._attempt(site)
        yield end

    def _attempt(self, site: Site) -> Generator[News, None, End]:
        try:
            end = yield from self._follow(site)
        except Exception as error:  # noqa: BLE001 (the futures get it: a full disk, say)
            end = End(error)
            self.stop()
        if self._command is not None:
            self._command.stdout.close()
            self._command.wait()
        site.remove_job(self.number)
        return end

    def _follow(self, site: Site) -> Generator[News, None, End]:
        command = site.start_job(self.number, self._calls)
        with self._lock:
            self._command = command
            if self._stopped.is_set():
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
