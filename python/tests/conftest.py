"""What all tests share. They need the variables PROCTOR and PROCTOR_PYTHON."""

import os
from pathlib import Path

import pytest

from proctor._command import Scratch


@pytest.fixture(scope="session", autouse=True)
def home(tmp_path_factory):
    """A private home folder. Child Pythons import the package of this checkout."""
    folder = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HOME", str(folder))
        for kind in ("CACHE", "CONFIG", "DATA", "STATE"):
            patch.setenv(f"XDG_{kind}_HOME", str(folder / kind.lower()))
        patch.setenv("PYTHONPATH", str(Path(__file__).parent.parent), prepend=os.pathsep)
        yield folder


@pytest.fixture(scope="session")
def node(home):
    """The URL of a running devnet of four workers, one of which corrupts its results."""
    with Scratch() as scratch:
        crew = ["--workers=4", "--byzantine=0.25", "--strategy=corrupt"]
        devnet = scratch.start(["devnet", "--port=0", f"--dir={scratch.path / 'chain'}", *crew])
        url = devnet.stdout.readline().decode().strip()
        assert url, devnet.stderr_tail()
        yield url
