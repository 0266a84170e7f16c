"""Which batches go into the next job, and what follows from the news of a job.

It has no thread and starts no process: the dispatcher calls it, always from one thread.
"""

import contextlib
import itertools
import logging
import math
import sys
import time
from collections.abc import Iterable
from concurrent.futures import BrokenExecutor

from .._errors import JobError
from .backlog import Backlog, Batch, Line
from .call import Call, log
from .job import OUTAGE_SECONDS, Arrival, End, Job, News
from .pace import Pace
from .reply import Reply
from .totals import Totals

# An account may have 16 by default, which leaves room for a second Executor.
MAX_JOBS = 8
# Batches under way for each lane. A new job starts at half of that, so no lane waits for it.
_WINDOW_TURNS = 4
_MIN_WINDOW = 8
# A batch whose task has died is cut into so many.
_PIECES = 8
# Long calls are no reason for a word before this.
_PATIENCE_SECONDS = 60
# A blank task is back sooner, unless workers have yet to compile the interpreter.
_START_SECONDS = 3


class Schedule:
    def __init__(self, notes: Iterable[str] = (), *, is_serial: bool = False) -> None:
        """The user has heard the `notes` already."""
        self.backlog = Backlog()
        self.jobs: set[Job] = set()
        self.totals = Totals()
        # Why no more can be done, and whether even what was done cannot be trusted.
        self.broken: str | None = None
        self.is_void = False
        self.pace = Pace()
        # Whether no job has been on chain yet, and when to say why the first takes so long.
        self._is_cold, self.explain_at = True, math.inf
        self._said, self._max_jobs = set(notes), 1 if is_serial else MAX_JOBS
        self._job_numbers, self._batch_numbers = itertools.count(1), itertools.count()

    def room(self) -> int:
        """For how many batches a job could be started now."""
        # While one job starts, calls that trickle in gather for the next.
        if len(self.jobs) >= self._max_jobs or not all(job.is_on_chain for job in self.jobs):
            return 0
        window = max(_MIN_WINDOW, _WINDOW_TURNS * self.pace.lanes)
        room = window - sum(bool(it.calls) for job in self.jobs for it in job.open.values())
        return room if 2 * room >= window else 0

    def next_job(self) -> Job | None:
        batches = self.backlog.take(self.room())
        if not batches:
            return None
        if self._is_cold or any(it.line.calls and not it.line.is_fixed for it in batches):
            batches.insert(0, Batch([], Line()))
        numbered = {next(self._batch_numbers): it for it in batches}
        job = Job(next(self._job_numbers), numbered, is_patient=not self._is_cold)
        self.jobs.add(job)
        return job

    def hear(self, job: Job, news: News) -> None:
        if isinstance(news, Arrival | End):
            self.explain_at = math.inf
        match news:
            case Arrival() if news.batch in job.open:
                self._arrive(job, news)
                self._stop_if_needless(job)
            case End():
                self._end(job, news)
            case {"type": "job"}:
                job.is_on_chain = True
                if self._is_cold:
                    self.explain_at, self._is_cold = time.monotonic() + _START_SECONDS, False
            case {"type": "void", "reason": reason}:
                self._void(reason)
            case {"type": "note", "message": message} if message not in self._said:
                self._said.add(message)
                log.warning("proctor: %s", message)
            case {"type": "waiting", "cause": cause, "seconds": seconds, "message": message}:
                is_usual = cause == "tasks" and seconds < _PATIENCE_SECONDS
                log.log(logging.INFO if is_usual else logging.WARNING, "proctor: %s", message)
                if cause == "node" and seconds >= OUTAGE_SECONDS:
                    self._fail_all(JobError(message))

    def explain_delay(self, now: float) -> None:
        if now >= self.explain_at:
            self.explain_at = math.inf
            log.warning(
                "proctor: no task has come back yet. Workers compile the Python interpreter the "
                "first time that they meet it, which can take a minute."
            )

    def _arrive(self, job: Job, arrival: Arrival) -> None:
        batch, reply = job.open[arrival.batch], arrival.reply
        calls = batch.calls
        if not calls:
            self.pace.note_blank(job.lap, arrival.seconds)
        elif isinstance(reply, Reply):
            done = len(reply.outcomes)
            batch.line.learn(done, self.pace.load(job.lap, arrival.seconds), reply.size_bytes)
            _show(reply)
            for call, outcome in zip(calls, reply.outcomes, strict=False):
                call.settle(outcome)
            if done < len(calls):
                # Not smaller, or a task that stopped at its first call would cost a task a call.
                self.backlog.retry(calls[done:], max(done, len(calls) // _PIECES))
        elif len(calls) > 1:
            batch.line.learn(len(calls), _PIECES, 0)
            self.backlog.retry(calls, -(-len(calls) // _PIECES))
        else:
            calls[0].settle(JobError(f"the call's task {reply}"))
        del job.open[arrival.batch]

    def _end(self, job: Job, end: End) -> None:
        if end.report is not None:
            self.totals = self.totals.plus(end.report)
            # As between the jobs of one command. The bound may grow with the network.
            barred, liars = len(self.totals.barred), end.report["liars"]
            if liars is not None and barred > liars:
                self._void(f"{barred} workers have been outvoted, and at most {liars} may lie")
        if left := _unsettled(job):
            # The calls that wait would meet the same end, a few at a time.
            _fail([*left, *self.backlog.clear()], end.error)
        self.jobs.remove(job)

    def _void(self, reason: str) -> None:
        if not self.is_void:
            message = f"no result of this Executor can be trusted, not even earlier ones: {reason}"
            log.error("proctor: %s", message)
            self.broken, self.is_void = message, True
            self.break_down(message)

    def break_down(self, reason: str) -> None:
        self.broken = self.broken or reason
        self._fail_all(BrokenExecutor(self.broken))

    def _fail_all(self, error: Exception) -> None:
        for job in self.jobs:
            job.stop()
        _fail(self._withdraw_all(), error)

    def give_up(self, calls: Iterable[Call] | None = None) -> None:
        """Cancels these calls or all, even if they have started."""
        for call in self._withdraw_all() if calls is None else calls:
            call.give_up()
        for job in self.jobs:
            self._stop_if_needless(job)

    def _withdraw_all(self) -> list[Call]:
        return [*(call for job in self.jobs for call in _unsettled(job)), *self.backlog.clear()]

    def _stop_if_needless(self, job: Job) -> None:
        """A job that needs no stop ends by itself, and the chain then shows it as finished."""
        batches = [batch.calls for batch in job.open.values() if batch.calls]
        wanted = [calls for calls in batches if not all(it.is_done for it in calls)]
        unwanted = len(batches) - len(wanted)
        # No task can be cancelled alone, and so many could keep the others waiting for ever.
        if unwanted >= (self.pace.lanes if wanted else 1):
            job.stop()
            job.open.clear()
            for calls in wanted:
                self.backlog.retry(calls, len(calls))


def _unsettled(job: Job) -> list[Call]:
    return [call for batch in job.open.values() for call in batch.calls if not call.is_done]


def _fail(calls: Iterable[Call], error: Exception) -> None:
    for call in calls:
        call.settle(error)


def _show(reply: Reply) -> None:
    for text, stream in ((reply.stdout, sys.stdout), (reply.stderr, sys.stderr)):
        if text and stream is not None:
            encoding = getattr(stream, "encoding", None) or "utf-8"
            # A stream that is closed is no reason to lose results.
            with contextlib.suppress(OSError, ValueError):
                stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
                stream.flush()
