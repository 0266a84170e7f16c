"""What installers have recorded about the packages in a folder."""

import csv
import functools
import json
import re
import sys
from importlib.machinery import all_suffixes
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

SITE_FOLDERS = ("site-packages", "dist-packages")


class Install(NamedTuple):
    """A distribution."""

    metadata: Path
    # The names of its outermost packages and modules.
    units: tuple[str, ...]
    # The project's folder, if the install is editable.
    project: Path | None

    def requirements(self) -> list["Install"]:
        """Those that are installed. Markers were the installer's to judge, and extras are left."""
        from importlib.metadata import PathDistribution

        lines = PathDistribution(self.metadata).requires or []
        plain = (it for it in lines if not re.search(r";.*\bextra\b", it))
        wanted = {_normal(re.split(r"[^\w.-]", it)[0]) for it in plain}
        return [it for it in _all() if _normal(it.metadata.stem.partition("-")[0]) in wanted]


def is_installed(unit: str, path: Path) -> bool:
    root = path.parents[unit.count(".")]
    return root.name in SITE_FOLDERS or bool(owners(unit, path))


def owners(unit: str, path: Path) -> list[Install]:
    return [it for it in _installs(path.parents[unit.count(".")]) if unit in it.units]


def editable_owner(unit: str, path: Path) -> Install | None:
    """A script that merely lies in a project's folder is no part of what was installed."""
    for install in _all():
        if install.project and path.resolve().is_relative_to(install.project):
            names = _read(install.metadata / "top_level.txt").split()
            project = install.metadata.stem.partition("-")[0]
            top = unit.partition(".")[0]
            if top in names or _normal(project) in (_normal(top), _normal(unit)):
                return install
            if not names and install.project / "src" in path.resolve().parents:
                return install
    return None


def _all() -> list[Install]:
    return [it for folder in sys.path for it in _installs(Path(folder).absolute())]


def _installs(folder: Path) -> list[Install]:
    """A notebook may install a package at any time, which changes the folder."""
    try:
        return _scan(folder, folder.stat().st_mtime_ns)
    except OSError:
        return []


@functools.lru_cache(maxsize=64)
def _scan(folder: Path, _changed_ns: int) -> list[Install]:
    found = list(folder.glob("*.dist-info"))
    if folder.name in SITE_FOLDERS:
        found += folder.glob("*.egg-info")
    return [Install(it, _units(it), _project(it)) for it in sorted(found)]


def _units(metadata: Path) -> tuple[str, ...]:
    rows = csv.reader(_read(metadata / "RECORD").splitlines())
    suffixes = tuple(all_suffixes())
    files = (row[0].split("/") for row in rows if row and row[0].endswith(suffixes))
    modules = {(*it[:-1], it[-1].partition(".")[0]) for it in files if "__pycache__" not in it}
    units = set()
    for parts in modules:
        ends = (end for end in range(1, len(parts)) if (*parts[:end], "__init__") in modules)
        units.add(parts[: next(ends, len(parts))])
    names = [".".join(it) for it in units if all(part.isidentifier() for part in it)]
    # A system's package manager leaves no RECORD.
    if not modules and not _project(metadata):
        names = _read(metadata / "top_level.txt").split()
    return tuple(sorted(names))


def _project(metadata: Path) -> Path | None:
    try:
        origin = json.loads(_read(metadata / "direct_url.json"))
        if origin["dir_info"]["editable"]:
            return Path(unquote(urlsplit(origin["url"]).path)).resolve()
    except (ValueError, LookupError, TypeError):
        pass
    return None


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def _normal(name: str) -> str:
    return re.sub(r"[-_.]+", "_", name).lower()
