"""`proctor.Executor` beside `ProcessPoolExecutor` and Dask, from start to exit.

The peers run on this Python. To be fair to them it must be an optimised build.
"""

import sys
import time
from functools import partial
from pathlib import Path

from calls import POOLS, walk
from measure import PROCTOR, Run, medians, proctor, row, run, wall

CALLS = Path(__file__).resolve().with_name("calls.py")
TRIAL_STEPS = 5_000_000


def calls(pool: str, *size: int) -> Run:
    return run("env", f"PROCTOR={PROCTOR}", sys.executable, CALLS, pool, *size)


def prepare() -> None:
    """Compiles the interpreter, which happens once on a machine and has a row of its own."""
    proctor("setup python")
    calls("Proctor", 1)


def compare(what: str, runs: dict[str, Run], goals: dict[str, str]) -> None:
    ours = runs.pop("Proctor")
    for name, theirs in runs.items():
        if ours.stdout != theirs.stdout:
            sys.exit(f"the results of {what} differ from those of {name}")
        row(f"{what}, wall", "s", wall(ours), (name, wall(theirs)), goals.get(name, ""))


def tiny_calls(count: int = 100_000) -> None:
    prepare()
    runs = medians(*(partial(calls, pool, count) for pool in POOLS), by=wall)
    compare(f"{count:,} tiny calls", dict(zip(POOLS, runs, strict=True)), {"Dask": "≤ 1"})


def steps_per_second() -> int:
    def trial_seconds() -> float:
        began = time.process_time()
        walk(TRIAL_STEPS, 0)
        return time.process_time() - began

    return round(TRIAL_STEPS / min(trial_seconds() for _ in range(3)))


def long_calls(count: int = 100) -> None:
    """One run of each, as it takes minutes. Chunks of such calls could only leave a core idle."""
    prepare()
    steps = steps_per_second()
    pools = ("Proctor", "`ProcessPoolExecutor`", "Dask")
    compare(f"{count} calls of a second", {pool: calls(pool, count, steps) for pool in pools}, {})
