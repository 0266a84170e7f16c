"""A call of a function, from `submit` or `map` until it has an outcome."""

import logging
import threading
from collections.abc import Callable
from concurrent import futures
from typing import Any, TypeVar

from .._travel import Parcel

T = TypeVar("T")

log = logging.getLogger("proctor")


class Call:
    """Only the dispatcher's thread changes it. An outcome is a result or else an exception."""

    __slots__ = ("arguments", "function", "is_done", "is_started", "key")

    def __init__(self, function: Parcel, arguments: Parcel, key: bytes) -> None:
        self.function, self.arguments = function, arguments
        # All of the call's randomness follows from this.
        self.key = key
        self.is_started = self.is_done = False

    def start(self) -> bool:
        """Whether anyone still wants it."""
        self.is_started = True
        return not self.is_done

    def settle(self, outcome: object) -> None:
        """Only the first outcome counts."""
        raise NotImplementedError

    def give_up(self) -> None:
        self.settle(futures.CancelledError())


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


class SubmittedCall(Call):
    __slots__ = ("future",)

    def __init__(
        self, future: Future[Any], function: Parcel, arguments: Parcel, key: bytes
    ) -> None:
        super().__init__(function, arguments, key)
        self.future = future

    def start(self) -> bool:
        if not self.is_started:
            self.is_done = not self.future.set_running_or_notify_cancel()
        return super().start()

    def settle(self, outcome: object) -> None:
        if self.start():
            self.is_done = True
            is_error = isinstance(outcome, BaseException)
            _tell(self.future.set_exception if is_error else self.future.set_result, outcome)

    def give_up(self) -> None:
        _tell(self.future.cancel)
        super().give_up()


def _tell(change: Callable[..., object], *args: object) -> None:
    """A future lets a callback's SystemExit through, which would leave other futures waiting."""
    try:
        change(*args)
    except BaseException:
        log.exception("proctor: a future's callback has raised")


class MappedCall(Call):
    """It has no future, which would cost more time and memory than all the rest of a small call."""

    __slots__ = ("_awaited", "_outcome")

    def __init__(self, function: Parcel, arguments: Parcel, key: bytes) -> None:
        super().__init__(function, arguments, key)
        self._awaited: threading.Event | None = None

    def settle(self, outcome: object) -> None:
        if not self.is_done:
            self._outcome = outcome
            self.is_done = True
            if self._awaited is not None:
                self._awaited.set()

    def result(self, timeout: float | None) -> Any:
        if not self.is_done:
            # Each side writes its own field before it reads the other's, so one of them sees both.
            self._awaited = threading.Event()
            if not (self.is_done or self._awaited.wait(timeout)):
                raise futures.TimeoutError
        if isinstance(self._outcome, BaseException):
            raise self._outcome
        return self._outcome
