"""Instances of the user's classes that pickle would rebuild wrongly.

It fills a container through the subclass's own `__init__` or `__setitem__`, which have had their say
at home, and it asks an empty object for `__setstate__`, which sends a `__getattr__` round in circles.
"""

import copyreg
import functools
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable
from random import Random
from typing import Any

from .._remote import unpack
from .manifest import Call, Reduced
from .origins import Origin, origin

HOOKS = {
    *("__reduce__", "__reduce_ex__", "__getstate__", "__setstate__"),
    *("__getnewargs__", "__getnewargs_ex__"),
}


def _init(base: type, value: object, *args: object) -> Call:
    return Call(unpack.call_method, base, "__init__", value, *args)


def _items(base: Any, value: object) -> Call:
    return Call(unpack.set_items, base, value, list(base.items(value)))


# By a base, the steps that give an empty instance what it holds. Subclasses come first.
FILLERS: dict[type, Callable[[Any], list[Call]]] = {
    OrderedDict: lambda it: [_items(OrderedDict, it)],
    defaultdict: lambda it: [_init(defaultdict, it, it.default_factory), _items(dict, it)],
    Counter: lambda it: [_items(dict, it)],
    dict: lambda it: [_items(dict, it)],
    list: lambda it: [_init(list, it, list.copy(it))],
    set: lambda it: [_init(set, it, set(it))],
    deque: lambda it: [_init(deque, it, list(deque.__iter__(it)), it.maxlen)],
    Random: lambda it: [Call(unpack.call_method, Random, "setstate", it, Random.getstate(it))],
    object: lambda _: [],
}


def reduce_contents(value: object) -> Reduced | None:
    """Runs none of the class's code, here or in a task. None if pickle's own way is right."""
    kind: Any = type(value)
    base = _base(kind)
    if base is None:
        return None
    attributes = Call(unpack.call_method, object, "__setattr__", value, "__dict__", vars(value))
    steps = attributes, *FILLERS[base](value)
    return copyreg.__newobj__, (kind,), steps, None, None, unpack.ignore  # type: ignore[attr-defined]


@functools.lru_cache(maxsize=1024)
def _base(kind: type) -> type | None:
    base = next(it for it in FILLERS if it in kind.__mro__)
    if not _is_own(kind) or not kind.__dictoffset__:
        return None
    others = [it for it in kind.__mro__ if it not in base.__mro__]
    for cls in others:
        has_storage = vars(cls).get("__slots__") or ("__new__" in vars(cls) and not _is_own(cls))
        if has_storage or not HOOKS.isdisjoint(vars(cls)):
            return None
    return base if base is not object or any("__getattr__" in vars(it) for it in others) else None


def _is_own(cls: type) -> bool:
    return origin(str(cls.__module__)) is Origin.OWN
