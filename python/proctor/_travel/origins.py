"""Where a module comes from, which decides how it travels, and the names that libraries give."""

import enum
import functools
import importlib.util
import os
import sys
from pathlib import Path
from types import BuiltinFunctionType, FunctionType
from typing import Any

from .installs import is_installed

# Standard modules that no task can import. The interpreter lacks these,
LACKING = {
    *("_ctypes", "_curses", "_curses_panel", "_dbm", "_gdbm", "_hashlib", "_interpchannels"),
    *("_interpqueues", "_interpreters", "_lzma", "_multiprocessing", "_overlapped", "_posixshmem"),
    *("_posixsubprocess", "_scproxy", "_sqlite3", "_ssl", "_tkinter", "_uuid", "_winapi", "_wmi"),
    *("antigravity", "ctypes", "curses", "ensurepip", "fcntl", "grp", "idlelib", "lzma", "mmap"),
    *("msvcrt", "nt", "pty", "pwd", "pydoc_data", "readline", "resource", "sqlite3", "ssl"),
    *("syslog", "termios", "tkinter", "tty", "turtle", "turtledemo", "venv", "winreg", "winsound"),
}
# these were removed before 3.13,
REMOVED = {
    *("_bootsubprocess", "_crypt", "_msi", "_sha256", "_sha512", "aifc", "asynchat", "asyncore"),
    *("audioop", "binhex", "cgi", "cgitb", "chunk", "crypt", "distutils", "imghdr", "imp"),
    *("lib2to3", "mailcap", "msilib", "nis", "nntplib", "ossaudiodev", "pipes", "smtpd", "sndhdr"),
    *("spwd", "sunau", "telnetlib", "uu", "xdrlib"),
}
# and these came after it.
LATER = {
    *("_ast_unparse", "_hmac", "_py_warnings", "_remote_debugging", "_types", "_zstd"),
    *("annotationlib", "compression"),
}
MISSING = LACKING | REMOVED | LATER

STANDARD_FOLDER = os.path.dirname(os.__file__) + os.sep


class Origin(enum.Enum):
    STANDARD = enum.auto()
    INSTALLED = enum.auto()
    # The user's own, or nothing that can be imported.
    OWN = enum.auto()


def origin(name: str) -> Origin:
    return _origin(name, sys.modules.get(name))


@functools.lru_cache(maxsize=4096)
def _origin(name: str, _loaded: object) -> Origin:
    top = name.partition(".")[0]
    if top in sys.stdlib_module_names:
        file = getattr(sys.modules.get(top), "__file__", None) or ""
        # A file of the user's can hide a standard module.
        if not file.endswith(".py") or file.startswith(STANDARD_FOLDER):
            return Origin.STANDARD
    unit = name != "__main__" and unit_of(name)
    return Origin.INSTALLED if unit and is_installed(*unit) else Origin.OWN


def unit_of(name: str) -> tuple[str, Path] | None:
    """The package or single file that holds a module. A namespace package is none itself."""
    parts, found = name.split("."), None
    for length in range(1, len(parts) + 1):
        prefix = ".".join(parts[:length])
        try:
            spec = importlib.util.find_spec(prefix)
        except (ImportError, ValueError):
            spec = None
        if spec is None:
            break
        if spec.has_location and spec.origin:
            file = Path(spec.origin)
            return prefix, file.parent if file.name.startswith("__init__.") else file
        found = next(((prefix, Path(it)) for it in spec.submodule_search_locations or ()), None)
    return found


def address(value: object, module: str) -> tuple[str, str] | None:
    """The module and the name under which a library offers `value`, if it does.

    Public modules come first, since private ones differ from one Python to the next.
    """
    for name in _places(module):
        namespace = getattr(sys.modules.get(name), "__dict__", {})
        for found in _names(name, len(namespace)).get(id(value), ()):
            if namespace.get(found) is value:
                return name, found
    return None


@functools.lru_cache(maxsize=4096)
def _places(module: str) -> tuple[str, ...]:
    if module == "builtins":
        return module, "types"
    parts = module.split(".")
    above = (".".join(parts[:length]) for length in range(1, len(parts) + 1))
    is_private = module.startswith("_") and module[1:] in sys.stdlib_module_names
    return (module[1:], module) if is_private else tuple(above)


@functools.lru_cache(maxsize=4096)
def _names(module: str, _size: int) -> dict[int, list[str]]:
    """By the id of a value its names, the likeliest to be in every Python first."""
    namespace: dict[str, Any] = getattr(sys.modules.get(module), "__dict__", {}).copy()
    # The prompt keeps its last result in `builtins._`.
    namespace.pop("_", None)

    def rank(name: str) -> tuple[bool, bool]:
        is_defined = issubclass(type(namespace[name]), type | FunctionType | BuiltinFunctionType)
        return name.startswith("_"), not (is_defined and namespace[name].__name__ == name)

    names: dict[int, list[str]] = {}
    for name in sorted(namespace, key=rank):
        names.setdefault(id(namespace[name]), []).append(name)
    return names
