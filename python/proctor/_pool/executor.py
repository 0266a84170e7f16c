"""`proctor.Executor`."""

import itertools
import operator
import threading
import time
import warnings
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from functools import partial
from types import TracebackType
from typing import Any, ParamSpec, TypeVar

from .._flags import StrPath
from .._network import Network
from .._travel import Parcel, pack
from .call import Call, Future, MappedCall, SubmittedCall
from .dispatcher import Dispatcher
from .function import Function, Keys
from .site import Site, Terms

P = ParamSpec("P")
T = TypeVar("T")
C = TypeVar("C", bound=Call)

_DEVNET_WORKERS = range(4, 257)


class Executor(futures.Executor):
    """Runs calls on workers that nobody trusts, and hands out only results that are sealed.

    `node` and `key` name a running network. Without them the Executor has a devnet of its own,
    which `workers`, `byzantine`, `strategy` and `dir` describe. Those, `listen`, `advertise`,
    `liars`, `tolerate` and `risk` are the flags of `proctor run`, and the promise covers all calls
    together. `memory`, `fuel` and `output` are the limits of a job file. Another `seed` gives all
    calls other random streams. `initializer(*initargs)` runs before each batch of calls.

    Arguments are copied when a call is submitted, and results must be plain data.
    """

    __module__ = "proctor"

    def __init__(
        self,
        max_workers: int | None = None,
        *,
        workers: int | None = None,
        byzantine: float | None = None,
        strategy: str | None = None,
        dir: StrPath | None = None,
        node: str | Sequence[str] | None = None,
        key: StrPath | None = None,
        listen: str | None = None,
        advertise: str | Sequence[str] | None = None,
        liars: int | None = None,
        tolerate: float | None = None,
        risk: float = 1e-6,
        memory: int | str | None = None,
        fuel: float | str | None = None,
        output: int | str | None = None,
        seed: int = 0,
        initializer: Callable[..., object] | None = None,
        initargs: Iterable[Any] = (),
    ) -> None:
        _check_positive("max_workers", max_workers)
        # It is a wish: fewer workers than a devnet picks by itself could not check each other.
        if workers is None and node is None and (max_workers or 0) > _DEVNET_WORKERS[0]:
            workers = min(max_workers or 0, _DEVNET_WORKERS[-1])
        network = Network(
            workers=workers, byzantine=byzantine, strategy=strategy, dir=dir, node=node, key=key
        )
        limits = {"memory": memory, "fuel": fuel, "output": output}
        terms = Terms(
            liars=liars,
            tolerate=tolerate,
            risk=float(risk),
            listen=listen,
            advertise=advertise,
            limits={name: limit for name, limit in limits.items() if limit is not None},
            initializer=None if initializer is None else pack(partial(initializer, *initargs)),
        )
        self._keys = Keys(operator.index(seed))
        # Reentrant, since a finalizer or a signal handler may submit or shut down.
        self._lock = threading.RLock()
        self._latest_function: Function | None = None
        site = Site(network, terms)
        try:
            if site.notes:
                warnings.warn("; ".join(site.notes), stacklevel=2)
            self._dispatcher = Dispatcher(site)
        except BaseException:
            site.close()
            raise
        weakref.finalize(self, self._dispatcher.close).atexit = False

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> futures.Future[T]:
        """Schedules `fn(*args, **kwargs)`, or raises `CannotTravel`."""
        function = self._latest_function = Function(fn, self._latest_function)
        future: Future[T] = Future(self._dispatcher.give_up)
        self._add(partial(SubmittedCall, future), function, [pack((args, kwargs))], None)
        return future

    def map(
        self,
        fn: Callable[..., T],
        *iterables: Iterable[Any],
        timeout: float | None = None,
        chunksize: int | None = None,
        buffersize: int | None = None,
    ) -> Iterator[T]:
        """As `map(fn, *iterables)`, with all calls submitted at once.

        `chunksize` calls make a task; by default, as many as take about a second. With a
        `buffersize`, only so many chunks, or calls, are ahead of the results that were taken.
        """
        _check_positive("chunksize", chunksize)
        _check_positive("buffersize", buffersize)
        deadline = None if timeout is None else time.monotonic() + timeout
        function = Function(fn, None, is_chunked=chunksize is not None)
        rows, chunk = zip(*iterables, strict=False), chunksize or 1

        def submit(count: int | None) -> list[MappedCall]:
            arguments = [pack((row, {})) for row in itertools.islice(rows, count)]
            # The results may be taken after a shutdown, if no call is left to submit.
            return self._add(MappedCall, function, arguments, chunksize) if arguments else []

        calls = deque(submit(buffersize and buffersize * chunk))
        refill = partial(submit, chunk) if buffersize else list
        return _results(self._dispatcher, calls, deadline, chunk, refill)

    def _add(
        self,
        make: Callable[[Parcel, Parcel, bytes], C],
        function: Function,
        arguments: list[Parcel],
        chunksize: int | None,
    ) -> list[C]:
        self._dispatcher.check()
        with self._lock:
            if self._dispatcher.is_shut_down:
                raise RuntimeError("cannot schedule new futures after shutdown")
            calls = [make(function.parcel, it, self._keys.next(function, it)) for it in arguments]
            self._dispatcher.add(function.kind, calls, chunksize)
        return calls

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Also raises `BrokenExecutor` if the results have turned out to be untrustworthy."""
        with self._lock:
            self._dispatcher.close(cancel_futures)
        if wait:
            self._dispatcher.join()
        if self._dispatcher.schedule.is_void:
            raise futures.BrokenExecutor(self._dispatcher.schedule.broken)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if isinstance(error, KeyboardInterrupt):
            self._dispatcher.give_up()
        self.shutdown()

    @property
    def report(self) -> dict[str, Any]:
        """`jobs`, `tasks`, `executions`, `liars`, `risk` and `barred` of the jobs that have ended."""
        return self._dispatcher.schedule.totals.as_report()


def _results(
    dispatcher: Dispatcher,
    calls: deque[MappedCall],
    deadline: float | None,
    chunk: int,
    refill: Callable[[], list[MappedCall]],
) -> Iterator[Any]:
    try:
        for taken in itertools.count(1):
            if not calls:
                return
            result = calls[0].result(None if deadline is None else deadline - time.monotonic())
            calls.popleft()
            if dispatcher.schedule.is_void:
                dispatcher.check()
            if taken % chunk == 0:
                calls.extend(refill())
            yield result
    except KeyboardInterrupt:
        dispatcher.give_up()
        raise
    finally:
        # Nobody else can ask for these results, so even calls that have started are of no use.
        if calls:
            dispatcher.give_up(list(calls))


def _check_positive(name: str, value: int | None) -> None:
    if value is not None and operator.index(value) < 1:
        raise ValueError(f"{name} must be at least 1, not {value}")
