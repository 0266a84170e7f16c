"""Child processes and their temporary folder, none of which outlives the interpreter.

Two kinds of pipe see to that, since the system closes them however Python ends. A child stops when
its standard input closes. A watcher removes the folder when Python and all the children have let
go of another pipe, so nothing is written there afterwards.
"""

import atexit
import contextlib
import io
import json
import os
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ._binary import find_binary
from ._errors import Error

# How long children may take to cancel their jobs before they are killed.
_PATIENCE_SECONDS = 30
_TAIL_BYTES = 16 << 10
# A signal to every process of a login or a service must leave the watcher time for its work.
_WATCHER = """trap '' HUP INT TERM; read -r _; command -p rm -rf -- "$1" """

# Held while pipes are made or closed, and across a fork, which thus knows each pipe that it got.
_lock = threading.RLock()
_open: set["Scratch"] = set()


class Command:
    """A running `proctor` command. `Scratch.start` makes it."""

    def __init__(self, args: Sequence[str], folder: Path, held_fd: int) -> None:
        binary = find_binary()
        # A file, unlike a pipe, needs no reader to keep the child going.
        self._stderr = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        self._tail = ""
        try:
            self._process = subprocess.Popen(
                [str(binary), args[0], "--watch-stdin", *args[1:]],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._stderr,
                pass_fds=[held_fd],
                env={**os.environ, "TMPDIR": str(folder)},
                # A terminal's Ctrl-C is for Python, which may catch it and carry on.
                start_new_session=True,
            )
        except OSError as cause:
            self._stderr.close()
            raise Error(f"{binary} cannot be started: {cause.strerror}") from None
        assert self._process.stdin and isinstance(self._process.stdout, io.FileIO)
        self._stdin = self._process.stdin
        self.stdout = io.BufferedReader(self._process.stdout)

    def events(self) -> Iterator[dict[str, Any]]:
        """The events of a command with `--events -`, until it exits or its `Scratch` is closed."""
        while True:
            try:
                line = self.stdout.readline()
            except ValueError:  # Another thread has closed it.
                return
            # A process that is killed may leave half a line.
            if not line.endswith(b"\n"):
                self.stdout.close()
                return
            yield json.loads(line)

    def stop(self) -> None:
        """Asks the command to end as Ctrl-C does, and does not wait."""
        with _lock:
            self._stdin.close()

    def wait(self) -> int:
        """The exit status, or minus the signal that killed the command."""
        status = self._process.wait()
        with _lock:
            self.stderr_tail()
            self._stderr.close()
            self._stdin.close()
        return status

    def stderr_tail(self) -> str:
        """The end of what the command has written to standard error."""
        with _lock:
            if not self._stderr.closed:
                fd = self._stderr.fileno()
                start = max(0, os.fstat(fd).st_size - _TAIL_BYTES)
                self._tail = os.pread(fd, _TAIL_BYTES, start).decode(errors="replace").strip()
            return self._tail

    def _is_spent(self) -> bool:
        return self._stderr.closed and self.stdout.closed

    def _await_exit(self, deadline: float) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(max(0, deadline - time.monotonic()))

    def _kill(self) -> None:
        self._process.kill()
        self.wait()
        self.stdout.close()

    def _disown(self) -> None:
        # The buffer's lock may be held by a thread that the fork did not copy.
        for file in (self._stdin, self.stdout.raw, self._stderr):
            file.close()
        self._process.returncode = 0


class Scratch:
    """A private temporary folder, and the commands that use it."""

    def __init__(self) -> None:
        self.path = Path(tempfile.gettempdir(), f"proctor-{os.urandom(12).hex()}")
        self._commands: list[Command] = []
        with _lock:
            # The watcher comes first, so that the folder is never without one.
            self._watcher = subprocess.Popen(
                ["/bin/sh", "-c", _WATCHER, "proctor-watcher", self.path],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd="/",
                start_new_session=True,
            )
            assert self._watcher.stdin
            self._held = self._watcher.stdin
            _open.add(self)
        try:
            self.path.mkdir(mode=0o700)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> "Scratch":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def start(self, args: Sequence[str]) -> Command:
        """Starts `proctor` with these arguments, of which the first is the subcommand."""
        with _lock:
            if self._held.closed:
                raise Error("this has been shut down, or belongs to the process before a fork")
            command = Command(args, self.path, self._held.fileno())
            self._commands = [*(it for it in self._commands if not it._is_spent()), command]
        return command

    def close(self) -> None:
        """Stops the commands and removes the folder. Ctrl-C meanwhile kills them."""
        with _lock:
            self._held.close()
            commands = self._commands
        deadline = time.monotonic() + _PATIENCE_SECONDS
        try:
            # The newest first: a job can be cancelled only while its devnet is there.
            for command in reversed(commands):
                command.stop()
                command._await_exit(deadline)
        finally:
            for command in commands:
                command._kill()
            # Bounded, since Ctrl-C within `start` may have left a child that is not listed.
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._watcher.wait(_PATIENCE_SECONDS)
            with _lock:
                _open.discard(self)

    def _disown(self) -> None:
        for command in self._commands:
            command._disown()
        self._commands = []
        self._held.close()
        self._watcher.returncode = 0


def _disown_all() -> None:
    """A fork must neither keep its parent's children alive nor stop them when it exits."""
    global _lock
    _lock = threading.RLock()
    while _open:
        _open.pop()._disown()


@atexit.register
def _close_all() -> None:
    for scratch in list(_open):
        scratch.close()


os.register_at_fork(
    before=lambda: _lock.acquire(),
    after_in_parent=lambda: _lock.release(),
    after_in_child=_disown_all,
)
