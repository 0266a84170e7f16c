"""Python scripts as tasks, beside native CPython of the same version.

NATIVE_PYTHON names that, or else it is `python3.13`. To be a fair peer it must be an optimised
build, as those of python.org, Debian and conda-forge are.
"""

import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

from measure import Run, cpu, medians, proctor, row, run, wall
from python_programs import PROGRAMS

#: Seconds of native work, so that a whole run's CPU is little but the program's.
ROUNDS = 30
PATH_TASKS = 50


def job(name: str, flags: str = "--liars 0") -> Run:
    return proctor(f"run {name}.toml --quiet {flags}")


def native_python() -> str:
    python = shutil.which(os.environ.get("NATIVE_PYTHON", "python3.13"))
    version = python and subprocess.run([python, "-V"], capture_output=True, check=False).stdout
    if not python or not version or not version.startswith(b"Python 3.13."):
        sys.exit("put python3.13 on PATH, or name it in NATIVE_PYTHON")
    return python


def write_path(name: str, task_count: int) -> None:
    """Each task waits for the one before, and prints one line."""
    tasks = [f"[tasks.t{at}]\nscript = 'line.py'\n" for at in range(task_count)]
    waits = ["", *(f"inputs = ['t{at}']\n" for at in range(task_count - 1))]
    Path(f"{name}.toml").write_text("".join(map(str.__add__, tasks, waits)))


def python_start() -> None:
    proctor("setup python")
    Path("line.py").write_text("print('one line')\n")
    write_path("one", 1)
    write_path("path", 1 + PATH_TASKS)
    cold = job("one", "")
    standalone, one, path = medians(
        lambda: job("one", ""), lambda: job("one"), lambda: job("path"), by=wall
    )
    if {each.stdout for each in (cold, standalone, one, path)} != {b"one line\n"}:
        sys.exit("a task printed something else")
    each_seconds = (wall(path) - wall(one)) / PATH_TASKS
    row("A Python task that prints one line, wall", "s", each_seconds, None, "≤ 0.1")
    row("A whole run of it, start to exit", "s", wall(standalone), None, "≤ 1")
    row("The first run, which compiles Python", "s", wall(cold))


def python() -> None:
    native = native_python()
    proctor("setup python")
    shutil.copy(Path(__file__).with_name("python_programs.py"), "programs.py")
    for name in PROGRAMS:
        task = f"[tasks.t]\nscript = 'programs.py'\nargs = ['{name}', {ROUNDS}]\n"
        Path(f"{name}.toml").write_text(task)
        theirs, ours = medians(
            partial(run, native, "programs.py", name, ROUNDS), partial(job, name), by=cpu
        )
        if ours.stdout != theirs.stdout:
            sys.exit(f"the results of {name} differ")
        row(f"Python: {name}, CPU", "s", cpu(ours), ("CPython", cpu(theirs)), "≤ 4.5")
