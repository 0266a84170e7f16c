"""What one pickle has gathered so far, and the order in which a task must rebuild it.

Rebuilding data runs the user's code: a key of a dict is hashed, say. But that code may refer to the
very same data. So a definition first brings all the code that it leads to, and its data waits.
"""

import functools
import gc
import inspect
import itertools
import sys
import threading
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterator
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import Any

from .._remote import unpack
from .layout import Need
from .origins import Origin, address, origin
from .packages import needs_of
from .refusal import Links

Key = tuple[str, str, int]
# What `__reduce__` returns.
Reduced = tuple[Any, ...]

CachedFunction = type(functools.cache(len))
ATOMS = frozenset({type(None), bool, int, float, str, bytes})
CODE = (
    *(type, FunctionType, BuiltinFunctionType, ModuleType, CachedFunction),
    *(classmethod, staticmethod, property, functools.cached_property),
)


class Call:
    """Stands in a pickle for the result of a call that the task makes."""

    __slots__ = ("reduced",)

    def __init__(self, function: Callable[..., object], *args: object) -> None:
        self.reduced = function, args

    def __reduce__(self) -> Reduced:
        return self.reduced


class EndOfCode:
    """When the pickler comes to this, it writes the data that has waited."""


class Manifest:
    def __init__(self, can_travel: Callable[[object], bool], with_subclasses: bool = False) -> None:
        self.can_travel, self.with_subclasses = can_travel, with_subclasses
        self.lists_subclasses = False
        self.needs: set[Need] = set()
        self.libraries: set[str] = set()
        self.start_again()

    def start_again(self) -> None:
        self.links: Links = {}
        # By the id of a module's globals, what stands for it.
        self.homes: dict[int, Call] = {}
        # By the id of a class, the ids of what its module and it have names for.
        self.named: dict[int, set[int]] = {}
        # While code is being written, the steps that set data wait.
        self.is_in_code = False
        self.waiting: list[Call] = []

    def require(self, module: str) -> None:
        self.needs |= needs_of(module)
        self.libraries.add(module.partition(".")[0])

    def reference(self, value: Any) -> Reduced | str | None:
        """How a task finds a library's function or class, or None if no library offers it."""
        module, qualname = getattr(value, "__module__", None), getattr(value, "__qualname__", "")
        if not isinstance(module, str) or origin(module) is Origin.OWN:
            return None
        # A patch of the user's may have taken the place and the name of a library's function.
        if type(value) is FunctionType and value.__globals__.get("__name__") != module:
            home = sys.modules.get(value.__globals__.get("__name__", ""))
            if home and origin(home.__name__) is Origin.OWN:
                return None
        place = address(value, module)
        found: Any = sys.modules.get(module)
        if place is None:
            for name in qualname.split("."):
                found = getattr(found, name, None)
            if found is not value:
                return None
            place = module, qualname
        # What a native module defines may have a pure stand-in under the same public name.
        elif str(getattr(found, "__file__", "")).endswith(".py"):
            self.require(module)
        if place == (module, qualname):
            self.require(module)
            return place[1]
        return self.attribute(*place)

    def attribute(self, module: str, name: str) -> Reduced:
        self.require(module)
        return getattr, (Call(unpack.library, module), name)

    def annotation(self, value: object) -> object:
        """An annotation never stops a function. One that cannot travel goes as its text."""
        if type(value) in ATOMS or self.can_travel(value):
            return value
        return inspect.formatannotation(value)

    def annotations(self, owner: Any) -> dict[str, object]:
        try:
            found = inspect.get_annotations(owner)
        except (NameError, AttributeError):
            # Python 3.14 evaluates them only now.
            formats = sys.modules["annotationlib"]
            found = formats.get_annotations(owner, format=formats.Format.STRING)
        return {name: self.annotation(value) for name, value in found.items()}

    def define(self, value: object, reduce: Callable[[Any, "Manifest"], Reduced]) -> Reduced:
        if self.is_in_code:
            return reduce(value, self)
        self.is_in_code = True
        # The pickler meets `value` again inside this call, and keeps that result and not this one.
        # Its own state is no place for the end: that is dropped if a base leads back to the class.
        return unpack.ignore, (value, EndOfCode())

    def take_data(self) -> Reduced:
        waiting, self.waiting, self.is_in_code = self.waiting, [], False
        if len(waiting) > 1:
            # Rebuilding the user's objects may need the plain data, but never the other way round.
            waiting.sort(key=_rank)
        return unpack.ignore, tuple(waiting)


class Definition:
    """The steps that complete a function, a class or a module, once it exists."""

    def __init__(self, value: object, manifest: Manifest) -> None:
        self.manifest = manifest
        self.links = manifest.links.setdefault(id(value), [])
        self.steps: list[object] = []
        self.waiting = manifest.waiting

    def add(self, label: str, value: object, step: Call) -> None:
        """`step` puts `value` in its place, and a refusal calls it `label`."""
        self.links.append((label, value))
        (self.steps if is_code(value) else self.waiting).append(step)

    def reduced(self, make: Callable[..., object], *args: object) -> Reduced:
        return make, args, tuple(self.steps), None, None, unpack.ignore


def is_code(value: object) -> bool:
    return type(value) in ATOMS or issubclass(type(value), CODE)


def _rank(step: Call) -> int:
    """2 if its data holds an instance of a class of the user's, 1 if it holds code, else 0."""
    seen: set[int] = set()
    rank, values = 0, list(step.reduced[1][1:])
    while level := [it for it in filter(gc.is_tracked, values) if id(it) not in seen]:
        seen.update(map(id, level))
        data = [it for it in level if not issubclass(type(it), CODE)]
        if any(origin(str(it.__module__)) is Origin.OWN for it in set(map(type, data))):
            return 2
        if len(data) < len(level):
            rank = 1
        values = gc.get_referents(*data)
    return rank


_keys: dict[int, Key] = {}
_serials: defaultdict[tuple[str, str], Iterator[int]] = defaultdict(itertools.count)
_kept: list[object] = []
_keying = threading.Lock()


def key_of(value: object, kind: type) -> Key:
    """The same in every parcel for one object, and in every run of one program."""
    with _keying:
        if id(value) not in _keys:
            name = str(kind.__module__), kind.__qualname__ + ("" if value is kind else "()")
            _keys[id(value)] = *name, next(_serials[name])
            try:
                weakref.finalize(value, _keys.pop, id(value)).atexit = False
            except TypeError:
                _kept.append(value)
        return _keys[id(value)]
