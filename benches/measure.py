"""Times whole processes, and prints the rows of the table."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

RELEASE = Path(os.environ.get("CARGO_TARGET_DIR", Path(__file__).parents[1] / "target"), "release")
RELEASE = RELEASE.resolve()
PROCTOR = str(RELEASE / "proctor")
PEERS = [sys.executable, str(Path(__file__).resolve().with_name("peers.py"))]
RUNS = 3


@dataclass(frozen=True)
class Run:
    seconds: float
    cpu_seconds: float
    peak_bytes: int
    stdout: bytes

    def __getitem__(self, key: str) -> Any:
        """A figure of the JSON that the process printed."""
        return json.loads(self.stdout)[key]


def run(*command: object) -> Run:
    """Runs a command in the working directory, which must be the scratch folder."""
    # Settings that hold OpenBLAS to an older kernel would flatter us.
    environment = {key: value for key, value in os.environ.items() if "OPENBLAS" not in key}
    environment |= {"LC_ALL": "C", "XDG_STATE_HOME": str(Path.cwd() / "state")}
    environment |= {"PROCTOR_CACHE_DIR": str(Path.cwd() / "cache")}
    began = time.perf_counter()
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, env=environment
    ) as child:
        assert child.stdout
        stdout = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status != 0:
        sys.exit(f"failed: {command}")
    cpu_seconds = usage.ru_utime + usage.ru_stime
    return Run(time.perf_counter() - began, cpu_seconds, usage.ru_maxrss * 1024, stdout)


def proctor(line: str) -> Run:
    return run(PROCTOR, *line.split())


def peer(line: str) -> Run:
    return run(*PEERS, *line.split())


def example(line: str) -> Run:
    name, *words = line.split()
    return run(RELEASE / "examples" / name, *words)


def medians(*contenders: Callable[[], Run], by: Callable[[Run], float]) -> list[Run]:
    """The middle run of each contender. They take turns, so all meet the same machine."""
    rounds = [[contender() for contender in contenders] for _ in range(RUNS)]
    return [sorted(runs, key=by)[RUNS // 2] for runs in zip(*rounds, strict=True)]


def wall(one: Run) -> float:
    return one.seconds


def cpu(one: Run) -> float:
    return one.cpu_seconds


def inner(one: Run) -> float:
    """The time that the process measured itself, without its set-up."""
    return float(one["seconds"])


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def row(
    what: str, unit: str, ours: float, beside: tuple[str, float] | None = None, goal: str = ""
) -> None:
    """`goal` is `≤ N` or `≥ N`: of the ratio if there is something beside, and else of `ours`."""
    figure = ours / beside[1] if beside else ours
    other = f"{beside[0]}: {number(beside[1])} {unit} | {number(figure)}×" if beside else " | "
    if goal:
        bound = float(goal[2:])
        is_met = figure <= bound if goal[0] == "≤" else figure >= bound
        goal += ("×" if beside else f" {unit}") + ("" if is_met else ", **missed**")
    print(f"| {what} | {number(ours)} {unit} | {other} | {goal} |", flush=True)
