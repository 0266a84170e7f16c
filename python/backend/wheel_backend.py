"""The build backend: maturin's, with the interpreter in the wheel's data folder.

The interpreter is built in the folder that the variable PROCTOR_PYTHON names, or else in
`target/python`. One that is there and up to date is taken as it is.
"""

import contextlib
import os
import shutil
import subprocess
import sys
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import maturin
from maturin import (
    get_requires_for_build_editable,
    get_requires_for_build_sdist,
    get_requires_for_build_wheel,
)

__all__ = [
    "build_editable",
    "build_sdist",
    "build_wheel",
    "get_requires_for_build_editable",
    "get_requires_for_build_sdist",
    "get_requires_for_build_wheel",
    "prepare_metadata_for_build_editable",
    "prepare_metadata_for_build_wheel",
]

Settings = Mapping[str, Any] | None

# Installers put `data` beside `bin`, and the binary looks there.
PLACE = "data/share/proctor/python-3.13"


def build_wheel(
    wheel_directory: str, config_settings: Settings = None, metadata_directory: str | None = None
) -> str:
    return _build(maturin.build_wheel, wheel_directory, config_settings, metadata_directory)


def build_editable(
    wheel_directory: str, config_settings: Settings = None, metadata_directory: str | None = None
) -> str:
    return _build(maturin.build_editable, wheel_directory, config_settings, metadata_directory)


def build_sdist(sdist_directory: str, config_settings: Settings = None) -> str:
    with _data_folder():
        return maturin.build_sdist(sdist_directory, config_settings)


def prepare_metadata_for_build_wheel(
    metadata_directory: str, config_settings: Settings = None
) -> str:
    with _data_folder():
        return maturin.prepare_metadata_for_build_wheel(metadata_directory, config_settings)


prepare_metadata_for_build_editable = prepare_metadata_for_build_wheel


def _build(
    hook: Callable[[str, Settings, str | None], str],
    wheel_directory: str,
    settings: Settings,
    metadata_directory: str | None,
) -> str:
    interpreter = _interpreter()
    with _data_folder() as data:
        shutil.copytree(interpreter, data / PLACE)
        name = hook(wheel_directory, settings, metadata_directory)
    _check(Path(wheel_directory, name), interpreter)
    return name


def _interpreter() -> Path:
    folder = Path(os.environ.get("PROCTOR_PYTHON") or "target/python")
    command = [sys.executable, "-E", "-B", "interpreter/build.py", "--", str(folder)]
    if subprocess.run(command, check=False).returncode != 0:
        sys.exit("error: the wheel needs the interpreter, which was not built")
    return folder


@contextlib.contextmanager
def _data_folder() -> Iterator[Path]:
    """Maturin wants it for every hook. It is empty at first, whatever a killed build has left."""
    os.environ["MATURIN_NO_MISSING_BUILD_BACKEND_WARNING"] = "1"
    folder = Path(maturin.get_config()["data"])
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _check(wheel: Path, interpreter: Path) -> None:
    """The library is all `.pyc` files, in a folder that git ignores: what packers like to drop."""
    built = {
        file.relative_to(interpreter).as_posix(): file.read_bytes()
        for file in interpreter.rglob("*")
        if file.is_file()
    }
    with zipfile.ZipFile(wheel) as archive:
        places = {name: name.partition(f".data/{PLACE}/")[2] for name in archive.namelist()}
        packed = {place: archive.read(name) for name, place in places.items() if place}
    if packed != built:
        wheel.unlink()
        wrong = min(name for name in built | packed if built.get(name) != packed.get(name))
        sys.exit(f"error: the wheel's interpreter differs from that in {interpreter}, at {wrong}")
