"""Describes an exception in plain values, for `_pool.raised`. A task imports this only for one."""

import builtins
import errno
import os
import traceback

from .encode import NotPlain, encode

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

MAX_GROUP_DEPTH = 16
MAX_TRACEBACK_CHARACTERS = 1 << 15

_OUR_FOLDER = os.path.dirname(__file__) + os.sep


def describe(error: BaseException, depth: int = 0) -> "tuple[Any, ...]":
    """Its built-in types, nearest first, its name and text, its arguments and its traceback.

    The arguments are None unless they are plain and the first of those types is its own.
    """
    kind = type(error)
    bases = [it.__name__ for it in kind.__mro__ if getattr(builtins, it.__name__, None) is it]
    name = f"{kind.__module__}.{kind.__qualname__}"
    name = name.removeprefix("builtins.").removeprefix("__main__.")
    try:
        text = str(error)
    except Exception:  # noqa: BLE001 (a user's `__str__`)
        text = ""
    args = _arguments(error, depth) if bases[0] == name else None
    try:
        encode(args, bytearray(), depth=3 * depth + 1)
    except NotPlain:
        args = None
    return bases, name, text, args, "" if depth else _traceback(error)


def _arguments(error: "Any", depth: int) -> "tuple[Any, ...] | None":
    if isinstance(error, OSError) and type(error.errno) is int and error.errno in errno.errorcode:
        # WASI has numbers of its own.
        paths = [error.filename, error.filename2]
        paths = [os.fspath(it) if isinstance(it, os.PathLike) else it for it in paths]
        return errno.errorcode[error.errno], error.strerror, *paths
    if isinstance(error, SyntaxError):
        return (str(error),)
    if type(error).__name__ == "ExceptionGroup":
        if depth == MAX_GROUP_DEPTH:
            return None
        return error.message, [describe(it, depth + 1) for it in error.exceptions]
    return tuple(error.args)


def _traceback(error: BaseException) -> str:
    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = [it for it in report.stack if not it.filename.startswith(_OUR_FOLDER)]
    text, half = "".join(report.format()), MAX_TRACEBACK_CHARACTERS // 2
    return text if len(text) <= 2 * half else f"{text[:half]}\n[...]\n{text[-half:]}"
