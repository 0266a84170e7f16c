"""The calls that wait, and how they are cut into batches."""

from collections import OrderedDict, deque
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

from .._remote.task import FULL_BYTES
from .._travel import Parcel
from .call import Call

MAX_BATCH_CALLS = 1 << 14
MAX_BATCH_BYTES = 4 << 20
# A time that is lost in the noise says only that the calls are quick, and not how quick.
_MAX_GROWTH = 32
_MAX_KINDS = 1024


class Line:
    """Calls of one kind in their order, and how many of them make a batch."""

    def __init__(self, fixed_size: int | None = None) -> None:
        self.calls: deque[Call] = deque()
        self.size, self.is_fixed = fixed_size or 1, fixed_size is not None

    def learn(self, calls: int, load: float, result_bytes: int) -> None:
        """Notes that so many `calls` took the share `load` of the time that a batch should."""
        if self.is_fixed:
            return
        load = max(load, 2 * result_bytes / FULL_BYTES, 1 / _MAX_GROWTH)
        fitting = min(max(1, int(calls / load)), MAX_BATCH_CALLS)
        # A small batch that was quick is nothing against a larger one.
        self.size = fitting if load > 1 else max(self.size, fitting)

    def take(self, size: int) -> list[Call]:
        """Starts the next calls that are still wanted."""
        calls: list[Call] = []
        functions: set[Parcel] = set()
        size_bytes = 0
        while self.calls and len(calls) < size and size_bytes < MAX_BATCH_BYTES:
            call = self.calls.popleft()
            if call.start():
                size_bytes += len(call.arguments.data)
                # The first function has to travel however large it is, and does so once in a job.
                if functions and call.function not in functions:
                    size_bytes += len(call.function.data)
                functions.add(call.function)
                calls.append(call)
        return calls


@dataclass(frozen=True, eq=False)
class Batch:
    """The calls of one task."""

    calls: list[Call]
    line: Line


class Backlog:
    """Lines take turns, so that one long `map` does not hold up the calls that come after it."""

    def __init__(self) -> None:
        self._kinds: OrderedDict[Hashable, Line] = OrderedDict()
        self._waiting: OrderedDict[Line, None] = OrderedDict()

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def add(self, kind: Hashable, calls: Iterable[Call], size: int | None = None) -> None:
        """Without a `size`, batches get the one that is learnt for this `kind` of call."""
        line = Line(size) if size else self._kinds.setdefault(kind, Line())
        if len(self._kinds) > _MAX_KINDS:
            self._kinds.popitem(last=False)
        line.calls.extend(calls)
        self._waiting[line] = None

    def retry(self, calls: Iterable[Call], size: int) -> None:
        """These go first."""
        line = Line(size)
        line.calls.extend(calls)
        self._waiting[line] = None
        self._waiting.move_to_end(line, last=False)

    def take(self, room: int) -> list[Batch]:
        """Up to `room` batches. Calls that would not fill so many are spread over them."""
        batches: list[Batch] = []
        shares: dict[Line, int] = {}
        while self._waiting and len(batches) < room:
            line, _ = self._waiting.popitem(last=False)
            share = shares.setdefault(line, -(-len(line.calls) // room))
            if calls := line.take(line.size if line.is_fixed else min(line.size, share)):
                batches.append(Batch(calls, line))
            if line.calls:
                self._waiting[line] = None
        return batches

    def calls(self) -> list[Call]:
        return [call for line in self._waiting for call in line.calls]

    def clear(self) -> list[Call]:
        calls = self.calls()
        while self._waiting:
            self._waiting.popitem()[0].calls.clear()
        return calls
