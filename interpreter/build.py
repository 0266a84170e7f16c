"""Builds CPython for WASI preview 1, from sources and tools that are pinned by hash.

It needs Python 3.9, make and the network. FOLDER gets `python.wasm`, the standard library in
`lib`, and `licences`. It appears whole or not at all.
"""

from __future__ import annotations

import argparse
import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from sources import BuildError, fetch

HERE = Path(__file__).resolve().parent
RECIPE_FILES = ["build.py", "library.py", "sources.json", "sources.py", "wasi.py"]
# The file in the result that says which recipe made it.
RECIPE = "recipe"
# What wasmtime's package needs, and what macOS comes with.
OLDEST_PYTHON = (3, 9)

# Without bulk memory, since `memory.copy` leaves the sandbox even for a few bytes.
COMPILER = "cc -target wasm32-wasi -mcpu=lime1+simd128-bulk_memory_opt -O3 -g0 -s -Wno-date-time"

# The stack comes first in memory, so to overflow it is a trap. CPython counts its C calls, and
# raises RecursionError well before that.
STACK_BYTES = 8 << 20

# Zig has one set of headers for Linux and WASI, so configure finds what the library lacks.
ABSENT = {
    "header": "pthread_h libintl_h netdb_h grp_h pty_h shadow_h spawn_h stropts_h syslog_h "
    "termios_h utmp_h net_if_h net_ethernet_h sys_auxv_h sys_epoll_h sys_eventfd_h "
    "sys_sendfile_h sys_timerfd_h sys_xattr_h",
    "func": "dlopen epoll_create epoll_create1 gethostbyaddr gethostbyname getprotobyname "
    "getservbyname getservbyport hstrerror mmap setgroups timerfd_create",
}

CONFIGURE = [
    *(f"ac_cv_{kind}_{name}=no" for kind, names in ABSENT.items() for name in names.split()),
    # CPython's own stand-in for threads uses this type, which configure seeks in pthread.h.
    "ac_cv_sizeof_pthread_t=4",
    "--host=wasm32-wasip1",
    # Any other than the host, so that configure runs nothing that it builds.
    "--build=x86_64-unknown-linux-gnu",
    "--prefix=/proctor",
    "--with-build-python=wasi-version",
    "--with-pkg-config=no",
    "--with-pymalloc",
    "--without-mimalloc",
    "--without-system-libmpdec",
    "--disable-test-modules",
    "PYTHON_FOR_REGEN=python3",
    "CC=wasi-cc",
    "AR=wasi-ar",
    "OPT=-DNDEBUG",
    "CPPFLAGS=-I../zlib -I../bzip2",
    "LDFLAGS=-L../zlib -L../bzip2",
]

LIBRARIES = {
    "zlib/libz.a": "adler32 compress crc32 deflate gzclose gzlib gzread gzwrite infback inffast "
    "inflate inftrees trees uncompr zutil",
    "bzip2/libbz2.a": "blocksort bzlib compress crctable decompress huffman randtable",
}

LICENCES = {
    "cpython.txt": "cpython/LICENSE",
    "cpython-incorporated.txt": "cpython/Doc/license.rst",
    "zlib.txt": "zlib/LICENSE",
    "bzip2.txt": "bzip2/LICENSE",
    "zig.txt": "zig/LICENSE",
    "musl.txt": "zig/lib/libc/musl/COPYRIGHT",
    "wasi-libc.txt": "zig/lib/libc/wasi/LICENSE",
    "wasi-libc-mit.txt": "zig/lib/libc/wasi/LICENSE-MIT",
    "cloudlibc.txt": "zig/lib/libc/wasi/libc-bottom-half/cloudlibc/LICENSE",
}


def run(work: Path, folder: str, *command: str) -> None:
    """Runs a tool with none of the user's settings, and shows its output only if it fails."""
    environment = {
        "PATH": f"{work / 'bin'}{os.pathsep}{os.environ.get('PATH', os.defpath)}",
        "LC_ALL": "C",
        "CONFIG_SITE": "Tools/wasm/config.site-wasm32-wasi",
        "ZIG_GLOBAL_CACHE_DIR": str(work / "zig-cache"),
        "ZIG_LOCAL_CACHE_DIR": str(work / "zig-cache"),
        # The compiler's date and time, which `sys.version` holds: those of this release.
        "SOURCE_DATE_EPOCH": "1749656217",
    }
    done = subprocess.run(
        command,
        cwd=work / folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
        check=False,
    )
    if done.returncode != 0:
        end = "\n".join(line[:300] for line in done.stdout.splitlines()[-30:])
        raise BuildError(f"`{shlex.join(command)}` failed. The end of its output:\n{end}")


def download(work: Path) -> None:
    with ThreadPoolExecutor() as pool:
        names = ["cpython", "zlib", "bzip2", "zig", "wasmtime"]
        list(pool.map(lambda name: fetch(name, work), names))
    (work / "zig/zig").chmod(0o755)


def write_tools(work: Path) -> None:
    """Gives each tool a bare name, since configure and make split paths at spaces."""
    zig = shlex.quote(str(work / "zig/zig"))
    wasi = shlex.join(["env", f"PYTHONPATH={work}", sys.executable, "-B", str(HERE / "wasi.py")])
    tools = {
        "wasi-cc": f'exec {zig} {COMPILER} "$@"',
        "wasi-ar": f'exec {zig} ar "$@"',
        "wasi-run": f'exec {wasi} "$@"',
        # Configure asks the build's Python for its version, before there is one. See wasi.py.
        "wasi-version": "echo 3.13",
    }
    (work / "bin").mkdir(exist_ok=True)
    for name, line in tools.items():
        (work / "bin" / name).write_text(f"#!/bin/sh\n{line}\n")
        (work / "bin" / name).chmod(0o755)


def compile_libraries(work: Path) -> None:
    for library, names in LIBRARIES.items():
        folder, archive = library.split("/")
        for name in names.split():
            run(work, folder, "wasi-cc", "-DHAVE_UNISTD_H", "-c", f"{name}.c")
        run(work, folder, "wasi-ar", "rcs", archive, *(f"{name}.o" for name in names.split()))


def configure(work: Path) -> None:
    run(work, "cpython", "./configure", *CONFIGURE)


def compile_interpreter(work: Path) -> None:
    freeze = "wasi-run Programs/_freeze_module"
    make = [
        "make",
        "-s",
        f"-j{os.cpu_count() or 1}",
        f"CONFIGURE_LDFLAGS_NODIST=-Wl,-z,stack-size={STACK_BYTES}",
        f"FREEZE_MODULE={freeze}",
        f"FREEZE_MODULE_BOOTSTRAP={freeze}",
    ]
    run(work, "cpython", *make, "Programs/_freeze_module")
    # One alone first, or each of make's jobs would compile the freezer for itself.
    run(work, "cpython", *make, "Python/frozen_modules/getpath.h")
    run(work, "cpython", *make, "python.wasm")


def compile_library(work: Path) -> None:
    python = ["wasi-run", "python.wasm", "-B"]
    run(work, "cpython", *python, "-m", "sysconfig", "--generate-posix-vars")
    shutil.rmtree(work / "cpython/library", ignore_errors=True)
    run(work, "cpython", *python, "-c", (HERE / "library.py").read_text())


STEPS: list[tuple[str, Callable[[Path], None]]] = [
    ("Downloading CPython, zlib, bzip2, Zig and wasmtime (130 MB)", download),
    ("Compiling the C library, zlib and bzip2", compile_libraries),
    ("Configuring CPython", configure),
    ("Compiling CPython, which takes the longest", compile_interpreter),
    ("Compiling the standard library", compile_library),
]


def build(work: Path) -> None:
    """Takes the steps that have left no mark in `work`."""
    write_tools(work)
    for number, (title, step) in enumerate(STEPS, 1):
        mark = work / f"{step.__name__}.done"
        if not mark.exists():
            print(f"[{number}/{len(STEPS)}] {title}", file=sys.stderr, flush=True)
            step(work)
            mark.touch()


def install(work: Path, folder: Path, recipe: str) -> None:
    with tempfile.TemporaryDirectory(prefix=f".{folder.name}.", dir=folder.parent) as staging:
        new = Path(staging, "new")
        shutil.copytree(work / "cpython/library", new / "lib/python3.13")
        shutil.copyfile(work / "cpython/python.wasm", new / "python.wasm")
        (new / "licences").mkdir()
        for name, source in LICENCES.items():
            shutil.copyfile(work / source, new / "licences" / name)
        (new / RECIPE).write_text(recipe)
        if folder.exists():
            folder.rename(Path(staging, "old"))
        new.rename(folder)


def provide(folder: Path, kept_work: Path | None) -> None:
    files = b"".join((HERE / name).read_bytes() for name in RECIPE_FILES)
    recipe = hashlib.sha256(files).hexdigest() + "\n"
    if (folder / RECIPE).is_file() and (folder / "licences").is_dir():
        is_whole = (folder / "python.wasm").is_file() and (folder / "lib/python3.13").is_dir()
        if is_whole and (folder / RECIPE).read_text(errors="replace") == recipe:
            print(f"Python is already in {folder}", file=sys.stderr)
            return
    elif folder.exists() and any(folder.iterdir()):
        raise BuildError(f"{folder} holds something else; remove it, or name another folder")
    if sys.version_info < OLDEST_PYTHON:
        raise BuildError(f"the build needs Python 3.9 or later, and {sys.executable} is older")
    if shutil.which("make") is None:
        raise BuildError("the build needs `make`, which is not on PATH")
    folder.parent.mkdir(parents=True, exist_ok=True)
    started = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="proctor-python.") as temporary:
        work = (kept_work or Path(temporary)).resolve()
        work.mkdir(parents=True, exist_ok=True)
        build(work)
        install(work, folder, recipe)
    print(f"Python is in {folder}, after {time.monotonic() - started:.0f} s", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--work", type=Path, help="keep the build here, and go on where it stopped")
    arguments = parser.parse_args()
    try:
        provide(arguments.folder.resolve(), arguments.work)
    except (BuildError, OSError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
