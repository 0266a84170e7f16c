"""Processes of the `proctor` binary in a scratch folder, all of which end with the rig."""

import json
import os
import random
import select
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

PROCTOR = str(Path(os.environ.get("PROCTOR", "target/release/proctor")).resolve())
SEED = int(os.environ.get("PROCTOR_SEED", "1"))
PATIENCE_SECONDS = 300

Json = dict[str, Any]
T = TypeVar("T")


class Fault(Exception):
    """A promise was broken."""


def require(holds: object, promise: str) -> None:
    if not holds:
        raise Fault(promise)


def until(what: str, look: Callable[[], T]) -> T:
    """Polls until `look` gives something."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := look()):
        require(time.monotonic() < deadline, f"waited in vain for {what}")
        time.sleep(0.02)
    return found


@dataclass
class Process:
    child: subprocess.Popen[bytes]
    stderr: Path

    def line(self) -> str:
        """What a service prints once it is ready."""
        assert self.child.stdout
        ready = select.select([self.child.stdout], [], [], PATIENCE_SECONDS)[0]
        line = self.child.stdout.readline().decode().strip() if ready else ""
        require(line, f"{self.child.args!r} did not start: {self.said()}")
        return line

    def output(self) -> bytes:
        """Its standard output, once it has succeeded."""
        try:
            stdout, _ = self.child.communicate(timeout=PATIENCE_SECONDS)
        except subprocess.TimeoutExpired:
            raise Fault(f"{self.child.args!r} does not end: {self.said()}") from None
        require(self.child.returncode == 0, f"{self.child.args!r} failed: {self.said()}")
        return stdout

    def said(self) -> str:
        return self.stderr.read_text()

    def require_alive(self) -> bool:
        require(self.runs(), f"{self.child.args!r} has ended: {self.said()}")
        return True

    def runs(self) -> bool:
        return self.child.poll() is None

    def kill(self) -> None:
        self.child.kill()
        self.child.communicate()


class Rig:
    def __init__(self) -> None:
        self.dir = Path(tempfile.mkdtemp(prefix="proctor-faults-"))
        self.random = random.Random(SEED)
        self.processes: list[Process] = []
        lines = [f"{self.random.getrandbits(64):x}\n" for _ in range(20_000)]
        (self.dir / "lines.txt").write_text("".join(lines))
        #: What `proctor sort lines.txt` must give.
        self.sorted = "".join(sorted(lines)).encode()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.processes:
            if process.runs():
                process.kill()
        shutil.rmtree(self.dir)

    def spawn(self, line: str, prefix: str = "") -> Process:
        """`prefix` is a command that becomes the binary, as `env` and `ip netns exec` do."""
        environment = os.environ | {"XDG_STATE_HOME": str(self.dir / "state")}
        environment |= {"PROCTOR_CACHE_DIR": str(self.dir / "cache")}
        with tempfile.NamedTemporaryFile(dir=self.dir, suffix=".stderr", delete=False) as stderr:
            command = [*prefix.split(), PROCTOR, *line.split()]
            child = subprocess.Popen(
                command, cwd=self.dir, env=environment, stdout=subprocess.PIPE, stderr=stderr
            )
        self.processes.append(process := Process(child, Path(stderr.name)))
        return process

    def serve(self, line: str, prefix: str = "") -> Process:
        process = self.spawn(line, prefix)
        process.line()
        return process

    def text(self, line: str, prefix: str = "") -> str:
        return self.spawn(line, prefix).output().decode().strip()

    def json(self, line: str, prefix: str = "") -> Json:
        found: Json = json.loads(self.text(f"{line} --json", prefix))
        return found

    def admit(self, names: list[str], flags: str, prefix: str = "") -> None:
        """Makes `NAME.key` for each name, and lets it work and submit."""
        addresses = " ".join(self.text(f"keygen {name}.key") for name in names)
        self.text(f"admit {addresses} --worker --submitter {flags}", prefix)

    def report(self) -> Json:
        """The figures of the job that was given `--report report.json`."""
        found: Json = json.loads((self.dir / "report.json").read_text())
        return found
