"""An exception comes back as a built-in one, and a forged one does no harm."""

import builtins
import errno
import json
import sys
import traceback
from datetime import timedelta, timezone

import pytest
from forgery import encoded, mutated, output, seeded

from proctor import Error
from proctor._pool.decode import Decoder
from proctor._pool.raised import rebuild
from proctor._pool.reply import read_reply
from proctor._remote.raised import describe

BUILT_IN = [
    Exception("a"),
    ValueError("a", 1),
    KeyError("\x1b"),
    KeyError((1, 2)),
    MemoryError(),
    FileNotFoundError(errno.ENOENT, "gone", "a", None, "b"),
    OSError("no number"),
    UnicodeDecodeError("utf-8", b"a\xff", 1, 2, "bad"),
    UnicodeEncodeError("ascii", "\ud800", 0, 1, "bad"),
    UnicodeTranslateError("é", 0, 1, "bad"),
]
if sys.version_info >= (3, 11):
    BUILT_IN.append(builtins.ExceptionGroup("both", [ValueError(1), KeyError(2)]))


class Odd(LookupError):
    def __str__(self):
        return "as it says"


def sent(error):
    return rebuild(Decoder().decode(encoded(describe(error))))


def forged(name, *args):
    return rebuild(([name, *(it.__name__ for it in Exception.__mro__)], name, "text", args, ""))


@pytest.mark.parametrize("error", BUILT_IN, ids=ascii)
def test_a_built_in_exception_keeps_its_type_and_arguments(error):
    assert (ascii(sent(error)), str(sent(error))) == (ascii(error), str(error))


@pytest.mark.parametrize(
    ("error", "kind", "text"),
    [
        (Odd(), LookupError, "test_raised.Odd: as it says"),
        (json.JSONDecodeError("bad", "", 0), ValueError, "json.decoder.JSONDecodeError: bad"),
        (Error("own"), Exception, "proctor.Error: own"),
        (ValueError(range(3)), ValueError, "range(0, 3)"),
        (ValueError("\x1b[2J"), ValueError, r"\x1b[2J"),
        (ValueError(timezone(timedelta(0), "\x1b[2J")), ValueError, r"\x1b[2J"),
        (SyntaxError("bad", ("a.py", 2, 1, "x")), SyntaxError, "bad (a.py, line 2)"),
        (StopIteration(1), RuntimeError, "StopIteration: 1"),
        (SystemExit(3), RuntimeError, "SystemExit: 3"),
        (KeyboardInterrupt(), RuntimeError, "KeyboardInterrupt"),
    ],
    ids=repr,
)
def test_others_become_the_nearest_that_is_safe(error, kind, text):
    assert type(sent(error)) is kind
    assert str(sent(error)).startswith(text)


def test_an_errno_goes_by_its_name():
    error = forged("FileNotFoundError", "ENOENT", "gone", "a", None)
    assert (error.errno, error.filename) == (errno.ENOENT, "a")


def test_only_exceptions_are_made():
    for name in ["SystemExit", "BaseException", "KeyboardInterrupt", "exec", "print", "type"]:
        assert type(forged(name, "1")) is Exception


def test_arguments_that_python_would_trust_are_dropped():
    assert forged("SyntaxError", "bad", ("/dev/zero", 1, 10**9, None)).filename is None
    assert type(forged("UnicodeDecodeError", "utf-8", b"a", -9, -8, "bad")) is Exception


def test_the_traceback_is_harmless_text():
    error = rebuild((["ValueError"], "ValueError", "", (), "line\n\x1b[2J\u202e"))
    assert str(error.__cause__) == "\nline\n" + r"\x1b[2J\u202e"


def test_damaged_descriptions_become_exceptions_that_can_be_printed():
    rng, samples = seeded(), [encoded(describe(it)) for it in BUILT_IN]
    kinds = set()
    for _ in range(10_000):
        data = output((b"E", mutated(rng, rng.choice(samples), samples)))
        (error,) = read_reply(data, 1).outcomes
        assert isinstance(error, Exception)
        assert type(error).__module__ in ("builtins", "proctor")
        assert "\x1b" not in "".join(traceback.format_exception(error))
        kinds.add(type(error))
    assert len(kinds) > 5
