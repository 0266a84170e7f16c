"""Puts the packages that parcels need where a job file can name them."""

import functools
import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from .refusal import Refusal

# The binary's bounds for one entry of `packages`, and what it takes for native code.
MAX_BYTES = 256 << 20
MAX_FILES = 50_000
NATIVE = re.compile(r"\.(so|pyd|dylib)[.\d]*$")


class Need(NamedTuple):
    """A file or folder of this machine, and its path below an entry of `sys.path` in a task."""

    place: str
    path: Path


class Measure(NamedTuple):
    size_bytes: int
    files: int
    has_native: bool


def lay_out(needs: Iterable[Need], folder: Path) -> list[Path]:
    """The entries for a job file's `packages`. They hold only links, and later calls reuse them."""
    groups: list[list[Need]] = []
    room_bytes = room_files = -1
    for need in sorted(set(needs)):
        size_bytes, files, _ = measure(need)
        if size_bytes > room_bytes or files > room_files:
            groups.append([])
            room_bytes, room_files = MAX_BYTES, MAX_FILES
        groups[-1].append(need)
        room_bytes, room_files = room_bytes - size_bytes, room_files - files
    return [_entry(group, folder.absolute()) for group in groups]


@functools.lru_cache(maxsize=4096)
def measure(need: Need) -> Measure:
    size_bytes, files, has_native = 0, 0, False
    paths, seen = [need.path], set()
    while paths:
        path = paths.pop()
        if NATIVE.search(path.name):
            has_native = True
        elif path.is_file():
            size_bytes, files = size_bytes + path.stat().st_size, files + 1
        elif path.is_dir() and path.resolve() not in seen:
            seen.add(path.resolve())
            paths += _children(path)
        if size_bytes > MAX_BYTES or files > MAX_FILES:
            raise Refusal(
                f"part of {need.place}, a package of more than 256 MiB or {MAX_FILES:,} files",
                "Move its data elsewhere, and pass what a call needs as an argument.",
            )
    return Measure(size_bytes, files, has_native)


def _children(folder: Path) -> list[Path]:
    return [it for it in folder.iterdir() if it.name[0] != "." and it.name != "__pycache__"]


def _entry(needs: list[Need], folder: Path) -> Path:
    entry = folder / f"packages-{hashlib.sha256(ascii(needs).encode()).hexdigest()[:16]}"
    if not entry.exists():
        folder.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(dir=folder))
        for need in needs:
            _link(need.path, draft / need.place, measure(need).has_native)
        try:
            draft.rename(entry)
        except OSError:
            # Another thread may have been quicker.
            shutil.rmtree(draft)
            if not entry.exists():
                raise
    return entry


def _link(path: Path, link: Path, has_native: bool) -> None:
    """The binary refuses native code, so a folder that has some is linked file by file."""
    if NATIVE.search(path.name) or os.path.lexists(link):
        return
    if has_native and path.is_dir():
        for child in _children(path):
            _link(child, link / child.name, not child.is_symlink())
    else:
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(path)
