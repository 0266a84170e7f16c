"""Where the `proctor` binary is. One that happens to be on PATH may be of another release."""

import functools
import os
import sys
from pathlib import Path

from ._errors import Error


def find_binary() -> Path:
    """The file that the variable PROCTOR names, or else the one installed with this package."""
    named = os.environ.get("PROCTOR")
    if not named:
        return _installed_binary()
    if not (os.path.isfile(named) and os.access(named, os.X_OK)):
        raise Error(f"the variable PROCTOR is {named!r}, which is not an executable file")
    return Path(named).absolute()


@functools.cache
def _installed_binary() -> Path:
    from importlib import metadata

    site = Path(__file__).absolute().parent.parent
    # The record of an editable install is not beside the package.
    installed = next(
        iter(metadata.distributions(name="proctor", path=[str(site), *sys.path])), None
    )
    for file in (installed.files if installed else None) or []:
        if file.parts[-2:] != ("bin", "proctor"):
            continue
        # `pip install --target` moves bin/ beside the package and leaves the record as it was,
        # pointing outside. The size tells our file from a stranger that may be there.
        for path in (site / "bin" / "proctor", Path(os.path.normpath(file.locate()))):
            if path.is_file() and file.size in (None, path.stat().st_size):
                return path
    raise Error(
        f"the `proctor` binary that belongs to the package in {site} is missing: install the "
        "package again, or set the variable PROCTOR to the binary's path"
    )
