"""A call of a function, from `submit` until it has an outcome."""

import functools
import hashlib
from collections.abc import Callable
from concurrent import futures
from dataclasses import dataclass
from typing import Any, TypeVar

from .._travel import Parcel, pack

T = TypeVar("T")

# Counting a call's repeats takes about 100 bytes for each different call.
_MAX_COUNTED_CALLS = 1 << 20


class Future(futures.Future[T]):
    """One that passes on a Ctrl-C which comes while it is waited for."""

    def __init__(self, on_interrupt: Callable[[], None]) -> None:
        super().__init__()
        self._on_interrupt = on_interrupt

    def result(self, timeout: float | None = None) -> T:
        try:
            return super().result(timeout)
        except KeyboardInterrupt:
            self._on_interrupt()
            raise

    def exception(self, timeout: float | None = None) -> BaseException | None:
        try:
            return super().exception(timeout)
        except KeyboardInterrupt:
            self._on_interrupt()
            raise


class Function:
    """A function as it was when it was submitted."""

    def __init__(self, function: Callable[..., object]) -> None:
        if not callable(function):
            raise TypeError(f"{type(function).__name__!r} object is not callable")
        self.parcel = pack(function)
        self.digest = hashlib.blake2b(self.parcel.data, digest_size=32).digest()
        while isinstance(function, functools.partial):
            function = function.func
        # Closures and partials of one piece of code likely cost alike, so they share batches.
        self.kind: tuple[object, object] = (
            getattr(function, "__code__", type(function)),
            getattr(function, "__qualname__", None),
        )


@dataclass(slots=True)
class Call:
    function: Parcel
    arguments: Parcel
    # All of the call's randomness follows from this.
    key: bytes
    future: Future[Any]
    is_started: bool = False

    def start(self) -> bool:
        """Whether anyone still wants it. From here on the caller cannot cancel it."""
        if self.is_started:
            return not self.future.done()
        self.is_started = True
        return self.future.set_running_or_notify_cancel()

    def settle(self, outcome: object) -> None:
        if not self.start():
            return
        if isinstance(outcome, BaseException):
            self.future.set_exception(outcome)
        else:
            self.future.set_result(outcome)

    def give_up(self) -> None:
        self.future.cancel()
        self.settle(futures.CancelledError())


class Keys:
    """Gives a call a key that depends on what it is, and on how often the same came before.

    Its place among all calls would depend on timing, where threads or callbacks submit.
    """

    def __init__(self, seed: int) -> None:
        self._seed = f"{seed:x};".encode()
        self._repeats: dict[bytes, int] = {}
        self._uncounted = 0

    def next(self, function: Function, arguments: Parcel) -> bytes:
        hasher = hashlib.blake2b(self._seed + function.digest, digest_size=16)
        hasher.update(arguments.data)
        call = hasher.digest()
        if len(self._repeats) < _MAX_COUNTED_CALLS or call in self._repeats:
            number = self._repeats[call] = self._repeats.get(call, 0) + 1
        else:
            number = self._uncounted = self._uncounted + 1
        hasher.update(number.to_bytes(8, "little"))
        return hasher.digest()
