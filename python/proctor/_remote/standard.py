"""The parts of the standard value types. A task imports this only when it meets one."""

from .encode import NotPlain

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence
    from typing import Any

# A Fraction is reduced when it is made, in a time that grows with the square of its size.
MAX_FRACTION_BITS = 1 << 19
FACTORIES = {it.__name__: it for it in (int, float, str, list, set, dict)}


def _items(table: "Any") -> "list[Any]":
    return [*table, *table.values()]


def _clock(it: "Any") -> "list[Any]":
    return [it.hour, it.minute, it.second, it.microsecond, it.tzinfo, it.fold]


def _fraction(it: "Any") -> "list[int]":
    if max(it.numerator.bit_length(), it.denominator.bit_length()) > MAX_FRACTION_BITS:
        raise NotPlain("holds a Fraction that is too large; return x.as_integer_ratio()")
    return [it.numerator, it.denominator]


def _defaultdict(it: "Any") -> "list[Any]":
    if it.default_factory not in FACTORIES.values():
        raise NotPlain("holds a defaultdict with a factory of its own; return dict(x)")
    return [*_items(it), it.default_factory.__name__]


# By name, so that none of these modules has to be imported.
_PARTS: "dict[str, Callable[[Any], Sequence[Any]]]" = {
    "builtins.set": list,
    "builtins.frozenset": list,
    "builtins.complex": lambda it: [it.real, it.imag],
    "builtins.bytearray": lambda it: [bytes(it)],
    "collections.Counter": _items,
    "collections.OrderedDict": _items,
    "collections.defaultdict": _defaultdict,
    "collections.deque": lambda it: [list(it), it.maxlen],
    "datetime.date": lambda it: [it.year, it.month, it.day],
    "datetime.time": _clock,
    "datetime.datetime": lambda it: [it.year, it.month, it.day, *_clock(it)],
    "datetime.timedelta": lambda it: [it.days, it.seconds, it.microseconds],
    "datetime.timezone": lambda it: [*it.__getinitargs__(), None][:2],
    "decimal.Decimal": lambda it: [str(it)],
    "fractions.Fraction": _fraction,
    "uuid.UUID": lambda it: [it.bytes],
}

# An attribute by which to know a kind of value, and how to make that plain.
_ADVICE = {
    "_asdict": "tuple(x) or x._asdict()",
    "__dataclass_fields__": "dataclasses.asdict(x)",
    "_value_": "x.value or x.name",
    "__fspath__": "str(x)",
    "utcoffset": "x.isoformat() of the datetime",
    "keys": "dict(x)",
    "__iter__": "list(x)",
}


def take_apart(value: object) -> "tuple[str, Sequence[Any]]":
    kind = type(value)
    name = f"{kind.__module__}.{kind.__qualname__}"
    if name in _PARTS:
        return name, _PARTS[name](value)
    advice = next(
        (advice for mark, advice in _ADVICE.items() if hasattr(value, mark)),
        "numbers, strings, lists, dicts and the like",
    )
    raise NotPlain(f"holds a `{kind.__qualname__}`, which is not plain data; return {advice}")
