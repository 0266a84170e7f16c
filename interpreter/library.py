"""Compiles the standard library into `/library`. The new interpreter runs this in its source tree.

Only bytecode is kept: the library travels to every worker, and its sources would double it.
"""

import py_compile
import runpy
from pathlib import Path

SOURCES = Path("/Lib")
LIBRARY = Path("/library")
# Where a task finds it, for tracebacks.
MOUNTED = Path("/proctor/lib/python3.13")

# Tests, installers, and what needs a screen or a C library that the interpreter lacks.
LEFT_OUT = {
    *("test", "__phello__", "pydoc_data", "ensurepip", "venv", "site-packages", "antigravity"),
    *("idlelib", "tkinter", "turtle", "turtledemo", "curses", "ctypes", "sqlite3"),
}


def compile_module(source: Path, name: Path) -> None:
    py_compile.compile(
        str(source),
        cfile=str(LIBRARY / name.with_suffix(".pyc")),
        dfile=str(MOUNTED / name),
        doraise=True,
        # No time stamp, so that every build gives the same bytes.
        invalidation_mode=py_compile.PycInvalidationMode.UNCHECKED_HASH,
    )


def compile_settings() -> None:
    """The module behind `sysconfig`, without the paths of the machine that builds."""
    (source,) = Path("/", Path("/pybuilddir.txt").read_text()).glob("_sysconfigdata_*.py")
    settings = {
        name: value
        for name, value in runpy.run_path(str(source))["build_time_vars"].items()
        if "/" not in str(value) or value.startswith("/proctor")
    }
    source.write_text(f"build_time_vars = {settings!r}\n")
    compile_module(source, Path(source.name))


def allow_old_times_in_zip() -> None:
    """In a task every file and the clock say 1970, so `zipfile` would refuse to write anything."""
    source = SOURCES / "zipfile/__init__.py"
    refusal = "raise ValueError('ZIP does not support timestamps before 1980')"
    source.write_text(source.read_text().replace(refusal, "self.date_time = (1980, 1, 1, 0, 0, 0)"))


def main() -> None:
    allow_old_times_in_zip()
    for entry in sorted(SOURCES.iterdir()):
        if entry.stem not in LEFT_OUT:
            for source in [entry] if entry.suffix == ".py" else sorted(entry.glob("**/*.py")):
                compile_module(source, source.relative_to(SOURCES))
    compile_settings()


if __name__ == "__main__":
    main()
