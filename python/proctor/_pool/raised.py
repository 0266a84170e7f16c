"""Makes a built-in exception of what `_remote.raised` describes, or of a forgery of that."""

import builtins
import errno
from datetime import timezone
from typing import Any

from .._remote.raised import MAX_GROUP_DEPTH
from .decode import Malformed
from .terminal import printable

# StopIteration is missing: out of a future it would silently end a loop of the caller's.
_TYPES: dict[str, type[Exception]] = {
    name: kind
    for name, kind in vars(builtins).items()
    if isinstance(kind, type)
    and issubclass(kind, Exception)
    and kind.__module__ == "builtins"
    and kind not in (Exception, StopIteration, StopAsyncIteration)
}
_ERRNOS = {name: number for name, number in vars(errno).items() if isinstance(number, int)}
_ENDS_OF_LOOPS = ("StopIteration", "StopAsyncIteration")
_MAX_BASES = 16


class RemoteTraceback(Exception):
    """The cause of an exception that a worker raised. Its text is the traceback there."""

    __module__ = "proctor"


def rebuild(description: object, depth: int = 0) -> Exception:
    match description:
        case (list(bases), str(name), str(text), tuple() | None as args, str(traceback)) if 0 < len(
            bases
        ) <= _MAX_BASES and all(isinstance(it, str) for it in bases):
            error = None if args is None else _exact(bases[0], args, depth)
            if error is None:
                error = _nearest(bases, printable(name), printable(text))
            if traceback:
                error.__cause__ = RemoteTraceback(f"\n{printable(traceback).rstrip()}")
            return error
    raise Malformed("it describes no exception")


def _exact(name: str, args: tuple[Any, ...], depth: int) -> Exception | None:
    """The same type with the same arguments, if those are safe to make and to print."""
    kind = Exception if name == "Exception" else _TYPES.get(name)
    # A timezone is shown as its name, whatever that holds.
    if kind is None or any(isinstance(it, timezone) for it in args):
        return None
    shown = tuple(printable(it) if isinstance(it, str) else it for it in args)
    match args:
        case (str(), list(members)) if name == "ExceptionGroup":
            if not members or depth == MAX_GROUP_DEPTH:
                return None
            return kind(shown[0], [rebuild(it, depth + 1) for it in members])
        case (str(code), _, path, other) if issubclass(kind, OSError) and code in _ERRNOS:
            return _made(kind, _ERRNOS[code], shown[1], path, None, other)
        case (*_, str() | bytes() as subject, int(start), int(end), str()) if (
            kind in UnicodeError.__subclasses__() and 0 <= start < end <= len(subject)
        ):
            return _made(kind, *shown[:-4], subject, start, end, shown[-1])
    # Python trusts these types' further arguments as it prints them: it indexes by a position, and
    # opens the file that a SyntaxError names.
    if kind in UnicodeError.__subclasses__() or (issubclass(kind, SyntaxError) and len(args) > 1):
        return None
    # A key is shown as its `repr`.
    return _made(kind, *(args if kind is KeyError else shown))


def _nearest(bases: list[str], name: str, text: str) -> Exception:
    """The first of the types that takes a message, with the original's name if that differs."""
    named = f"{name}: {text}" if text else name
    for base in bases:
        if base in _TYPES and (error := _made(_TYPES[base], text if base == name else named)):
            return error
    if "Exception" in bases and not any(it in bases for it in _ENDS_OF_LOOPS):
        return Exception(text if name == "Exception" else named)
    return RuntimeError(named)


def _made(kind: type[Exception], *args: object) -> Exception | None:
    try:
        return kind(*args)
    except (TypeError, ValueError, OverflowError):
        return None
