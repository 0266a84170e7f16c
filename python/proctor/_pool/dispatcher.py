"""The threads behind an Executor.

One thread owns the schedule and settles the futures. All others only put steps in its inbox, which
is safe even from a finalizer. Runners wait on the commands. All threads start at once, since some
Pythons can start none at exit, when there may still be work to finish.
"""

import atexit
import contextlib
import math
import os
import sys
import threading
import time
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import BrokenExecutor
from functools import partial
from queue import Empty, SimpleQueue

from .._command import Command
from .._errors import Error
from .._outcome import complaint
from .call import Call
from .job import Job
from .schedule import MAX_JOBS, Schedule
from .site import Site

# A loop of `submit` gets this long to fill a job.
_LINGER_SECONDS = 0.02
_CENSUS_SECONDS = 15
# One is for counting the workers.
_RUNNERS = MAX_JOBS + 1

Step = Callable[[], object]


class Dispatcher:
    def __init__(self, site: Site) -> None:
        self.schedule = Schedule(site.notes, is_serial=site.has_fixed_port)
        self.is_shut_down = False
        self._site, self._pid = site, os.getpid()
        self._inbox: SimpleQueue[Step] = SimpleQueue()
        self._slow_steps: SimpleQueue[Step | None] = SimpleQueue()
        self._is_closing, self._closed = False, threading.Event()
        self._launch_at, self._census_at = 0.0, 0.0
        self._inbox.put(partial(self._set_lanes, self._count_lanes()))
        self._thread = _start(self._dispatch)
        self._runners = [_start(self._take_slow_steps) for _ in range(_RUNNERS)]
        if site.devnet is not None:
            self._runners.append(_start(partial(self._watch, site.devnet)))
        atexit.register(self._finish_at_exit)

    def check(self) -> None:
        """Raises if no call could be run."""
        if self.schedule.broken is not None:
            raise BrokenExecutor(self.schedule.broken)
        if os.getpid() != self._pid:
            raise RuntimeError("this Executor belongs to the process before a fork")

    def add(self, kind: Hashable, calls: Sequence[Call], size: int | None) -> None:
        self._inbox.put(partial(self._add, kind, calls, size))

    def give_up(self, calls: Sequence[Call] | None = None) -> None:
        self._inbox.put(partial(self.schedule.give_up, calls))

    def close(self, cancel_pending: bool = False) -> None:
        """Ends everything once the calls so far are done, and does not wait for that."""
        self.is_shut_down = True
        self._inbox.put(partial(self._close, cancel_pending))

    def join(self) -> None:
        # A callback would wait for itself, and a fork has none of the threads.
        if threading.current_thread() is self._thread or os.getpid() != self._pid:
            return
        try:
            self._closed.wait()
        except KeyboardInterrupt:
            self.give_up()
            self._closed.wait()
            raise

    def _finish_at_exit(self) -> None:
        if isinstance(getattr(sys, "last_value", None), KeyboardInterrupt):
            self.give_up()
        self.close()
        self.join()

    def _add(self, kind: Hashable, calls: Sequence[Call], size: int | None) -> None:
        schedule = self.schedule
        if not schedule.backlog:
            self._launch_at = time.monotonic() + _LINGER_SECONDS
        schedule.backlog.add(kind, calls, size)
        if schedule.broken is not None:
            schedule.break_down(schedule.broken)

    def _close(self, cancel_pending: bool) -> None:
        self._is_closing = True
        if cancel_pending:
            self.schedule.give_up([it for it in self.schedule.backlog.calls() if not it.is_started])

    def _dispatch(self) -> None:
        schedule = self.schedule
        while not self._is_closing or schedule.backlog or schedule.jobs or not self._inbox.empty():
            try:
                self._turn()
            # No future may be left waiting.
            except BaseException as error:  # noqa: BLE001
                schedule.break_down(f"the Executor's thread has raised {error!r}")
        try:
            self._site.close()
            for _ in range(_RUNNERS):
                self._slow_steps.put(None)
            for runner in self._runners:
                runner.join()
        finally:
            self._closed.set()
            atexit.unregister(self._finish_at_exit)

    def _turn(self) -> None:
        """Takes what is in the inbox, or waits for that or for a timer, and starts what is due."""
        schedule, due = self.schedule, self.schedule.explain_at
        if schedule.backlog:
            due = min(due, self._launch_at if schedule.room() else self._census_at)
        timeout = None if due == math.inf else max(0, due - time.monotonic())
        with contextlib.suppress(Empty):
            self._inbox.get(timeout=timeout)()
        for _ in range(self._inbox.qsize()):
            self._inbox.get()()
        now = time.monotonic()
        schedule.explain_delay(now)
        if schedule.backlog and now >= self._launch_at and (job := schedule.next_job()):
            self._slow_steps.put(partial(self._run, job))
        if schedule.backlog and now >= self._census_at:
            self._census_at = math.inf
            self._slow_steps.put(
                lambda: self._inbox.put(partial(self._set_lanes, self._count_lanes()))
            )

    def _count_lanes(self) -> int:
        try:
            return self._site.count_lanes()
        # The next job will say what is wrong. A shutdown may close the answer as it is read.
        except (Error, OSError, ValueError):
            return self.schedule.pace.lanes

    def _set_lanes(self, lanes: int) -> None:
        self.schedule.pace.lanes = lanes
        self._census_at = time.monotonic() + _CENSUS_SECONDS

    def _take_slow_steps(self) -> None:
        while step := self._slow_steps.get():
            step()
            # An idle runner must not keep a job's arguments and results.
            del step

    def _run(self, job: Job) -> None:
        for news in job.run(self._site):
            self._inbox.put(partial(self.schedule.hear, job, news))

    def _watch(self, devnet: Command) -> None:
        """A job would wait for ever for its node to come back."""
        reason = f"the Executor's devnet has stopped: {complaint(devnet)}"
        self._inbox.put(partial(self.schedule.break_down, reason))


def _start(work: Step) -> threading.Thread:
    thread = threading.Thread(target=work, name="proctor", daemon=True)
    thread.start()
    return thread
