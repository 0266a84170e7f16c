"""Reads the values that `_remote.encode` writes, from bytes that anyone may have forged.

Only the types that are named here are ever made. No value refers to another, so memory is in
proportion to the bytes, and so is time.
"""

import struct
import time
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from datetime import date, datetime, timedelta, timezone
from datetime import time as time_of_day
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID

from .._remote.encode import MAX_DEPTH
from .._remote.standard import FACTORIES, MAX_FRACTION_BITS

# Keys can be chosen to collide, in their hashes or only in a table's probes, and n of them then
# take n² steps. So filling tables may take this much CPU time, many times what honest keys need.
_GRACE_SECONDS = 1.0
_SECONDS_PER_BYTE = 2e-6
_KEYS_PER_LOOK = 32
# One comparison cannot be interrupted, and that of larger keys can itself take n² steps.
_COMPARABLE_BYTES = 1024

_COUNT, _INT, _FLOAT = struct.Struct("<I"), struct.Struct("<i"), struct.Struct("<d")
_CONSTANTS = {ord("N"): None, ord("T"): True, ord("F"): False}


class Malformed(Exception):
    """Bytes that are no value, or that would take too long to read."""


def _fraction(numerator: int, denominator: int) -> Fraction:
    if max(numerator.bit_length(), denominator.bit_length()) > MAX_FRACTION_BITS:
        raise Malformed("a Fraction is too large")
    return Fraction(numerator, denominator)


def _counter(items: Iterable[tuple[Any, Any]]) -> Counter[Any]:
    counter: Counter[Any] = Counter()
    dict.update(counter, items)
    return counter


_NONE = type(None)
_CLOCK = (int, int, int, int, timezone | _NONE, int)
# How to make a value, and the types of its parts.
_VALUES: dict[bytes, tuple[Callable[..., Any], tuple[Any, ...]]] = {
    b"builtins.complex": (complex, (float, float)),
    b"builtins.bytearray": (bytearray, (bytes,)),
    b"collections.deque": (deque, (list, int | _NONE)),
    b"datetime.date": (date, (int, int, int)),
    b"datetime.time": (lambda *it: time_of_day(*it[:-1], fold=it[-1]), _CLOCK),
    b"datetime.datetime": (lambda *it: datetime(*it[:-1], fold=it[-1]), (int, int, int, *_CLOCK)),
    b"datetime.timedelta": (timedelta, (int, int, int)),
    b"datetime.timezone": (
        lambda offset, name: timezone(offset) if name is None else timezone(offset, name),
        (timedelta, str | _NONE),
    ),
    b"decimal.Decimal": (Decimal, (str,)),
    b"fractions.Fraction": (_fraction, (int, int)),
    b"uuid.UUID": (lambda data: UUID(bytes=data), (bytes,)),
}
_SETS: dict[bytes, Callable[..., Any]] = {b"builtins.set": set, b"builtins.frozenset": frozenset}
_DEFAULTDICT = b"collections.defaultdict"
# Their parts are the keys, then the values, and then a defaultdict's factory.
_MAPPINGS: dict[bytes, Callable[..., Any]] = {
    b"builtins.dict": dict,
    b"collections.Counter": _counter,
    b"collections.OrderedDict": OrderedDict,
    _DEFAULTDICT: defaultdict,
}


class Decoder:
    """Reads the values of one batch, which share an allowance of time."""

    def __init__(self) -> None:
        self._data, self._at, self._seconds_left = b"", 0, _GRACE_SECONDS

    def decode(self, data: bytes) -> Any:
        """The one value that `data` holds. Raises nothing but `Malformed`."""
        self._data, self._at = data, 0
        self._seconds_left = max(self._seconds_left, 0) + _SECONDS_PER_BYTE * len(data)
        try:
            value = self._value(0)
        except (IndexError, struct.error):
            raise Malformed("it ends too soon") from None
        except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError) as cause:
            # The cause's text may quote the bytes.
            raise Malformed(f"it holds an impossible value ({type(cause).__name__})") from None
        if self._at != len(data):
            raise Malformed("more follows its end")
        return value

    def _value(self, depth: int) -> Any:
        data, at = self._data, self._at + 1
        tag = data[at - 1]
        if tag == 105:  # i
            self._at = at + 4
            return _INT.unpack_from(data, at)[0]
        if tag == 102:  # f
            self._at = at + 8
            return _FLOAT.unpack_from(data, at)[0]
        self._at = at
        if tag in _CONSTANTS:
            return _CONSTANTS[tag]
        if tag == 115:  # s
            return self._take(self._count()).decode("utf-8", "surrogatepass")
        if tag == 98:  # b
            return self._take(self._count())
        if tag == 73:  # I
            return int.from_bytes(self._take(self._count()), "little", signed=True)
        if depth == MAX_DEPTH:
            raise Malformed("it is nested too deep")
        if tag in b"lt":
            items = [self._value(depth + 1) for _ in range(self._count())]
            return items if tag == 108 else tuple(items)
        if tag in b"QD":
            count = self._count()
            return list(struct.unpack(f"<{count}{chr(tag).lower()}", self._take(8 * count)))
        if tag == 120:  # x
            name = self._take(self._take(1)[0])
            read = self._table if name in _MAPPINGS or name in _SETS else self._standard
            return read(name, self._count(), depth + 1)
        raise Malformed("it has an unknown tag")

    def _take(self, size: int) -> bytes:
        start, self._at = self._at, self._at + size
        if self._at > len(self._data):
            raise IndexError
        return self._data[start : self._at]

    def _count(self) -> int:
        count: int = _COUNT.unpack_from(self._data, self._at)[0]
        self._at += 4
        return count

    def _standard(self, name: bytes, count: int, depth: int) -> Any:
        if name not in _VALUES:
            raise Malformed("it names a type that is not plain")
        make, kinds = _VALUES[name]
        parts = [self._value(depth) for _ in range(count)]
        if count != len(kinds) or not all(map(isinstance, parts, kinds)):
            raise Malformed(f"a {name.decode()} has the wrong parts")
        return make(*parts)

    def _table(self, name: bytes, count: int, depth: int) -> Any:
        keys, large = [], []
        for _ in range(count if name in _SETS else count // 2):
            start = self._at
            keys.append(key := self._value(depth))
            if self._at - start > _COMPARABLE_BYTES and not isinstance(key, str | bytes):
                large.append(key)
        if large:
            # As text, the hashes are hashed with this process's secret.
            hashes = Counter(str(hash(key)) for key in keys)
            if any(hashes[str(hash(key))] > 1 for key in large):
                raise Malformed("a large key has the same hash as another")
        if name in _SETS:
            return _SETS[name](self._timed(keys))
        items = self._timed([(key, self._value(depth)) for key in keys])
        if count % 2 != (name == _DEFAULTDICT):
            raise Malformed(f"a {name.decode()} has the wrong parts")
        factory = [FACTORIES[self._value(depth)]] if count % 2 else []
        return _MAPPINGS[name](*factory, items)

    def _timed(self, items: list[Any]) -> Iterable[Any]:
        """The items, for as long as whoever takes them has time left."""

        def pieces() -> Iterator[Any]:
            deadline = time.thread_time() + self._seconds_left
            for start in range(0, len(items), _KEYS_PER_LOOK):
                yield from items[start : start + _KEYS_PER_LOOK]
                self._seconds_left = deadline - time.thread_time()
                if self._seconds_left < 0:
                    raise Malformed("the keys of a set or a dict collide too much")

        return items if len(items) <= _KEYS_PER_LOOK else pieces()
