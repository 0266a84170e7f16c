"""Chooses how each thing in a value travels. Plain data never leaves the pickler's C code."""

import copyreg
import enum
import io
import pickle
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import Any

from .._remote import unpack, unpack_classes
from . import classes, functions, objects
from .manifest import Call, EndOfCode, Manifest, key_of
from .refusal import Refusal

PROTOCOL = 5
# What the pickles themselves call.
TOOLS = frozenset(
    id(it)
    for it in (getattr, setattr, *vars(unpack).values(), *vars(unpack_classes).values())
    if isinstance(it, FunctionType | BuiltinFunctionType)
)
SET_MARK = pickle.EMPTY_SET + pickle.MEMOIZE
FROZENSET_MARK = pickle.FROZENSET + pickle.MEMOIZE


class HasCode(Exception):
    """A function may share its data with the rest of the value, so they must be in one pickle."""


def pickled_plain(value: object) -> bytes | None:
    """Most arguments are only numbers, strings, lists and dicts, and need no manifest."""
    file = io.BytesIO()
    try:
        _PlainPickler(file, PROTOCOL).dump(value)
    except (_NotPlain, RecursionError):
        return None
    data = file.getvalue()
    return None if _may_have_set(data) else data


def pickled(value: object, manifest: Manifest, deferred: list[type] | None = None) -> bytes:
    """With `deferred`, the user's classes are only named, and are added to that list."""
    try:
        pickler = _Pickler(manifest, deferred)
        data = pickler.pickled(value)
        if _may_have_set(data) and any(_is_unordered(it) for _, it in pickler.memo.copy().values()):
            manifest.start_again()
            data = _SortingPickler(manifest, None if deferred is None else []).pickled(value)
        return data
    except Refusal as refusal:
        raise refusal.explained(value, manifest.links) from refusal.__cause__
    except RecursionError:
        deep = Refusal("something that is nested too deeply", "Make it flatter, as a list is.")
        raise deep.explained(value, {}) from None
    except pickle.PicklingError as error:
        raise objects.unpicklable(object, error).explained(value, {}) from error


def _may_have_set(data: bytes) -> bool:
    return SET_MARK in data or FROZENSET_MARK in data


class _NotPlain(Exception):
    pass


class _PlainPickler(pickle.Pickler):
    def reducer_override(self, value: object) -> Any:
        raise _NotPlain


class _Pickler(pickle.Pickler):
    def __init__(self, manifest: Manifest, deferred: list[type] | None) -> None:
        self.file, self.manifest, self.deferred = io.BytesIO(), manifest, deferred
        super().__init__(self.file, PROTOCOL)

    def pickled(self, value: object) -> bytes:
        self.dump(value)
        return self.file.getvalue()

    def reducer_override(self, value: Any) -> Any:
        if type(value) is Call:
            return value.reduced
        if id(value) in TOOLS:
            return NotImplemented
        try:
            return self._reduce(value)
        except Refusal as refusal:
            if refusal.culprit is None:
                refusal.culprit = value
            raise

    def _reduce(self, value: Any) -> Any:
        kind, manifest = type(value), self.manifest
        if kind is EndOfCode:
            return manifest.take_data()
        if kind is FunctionType:
            return manifest.reference(value) or self._code(functions.reduce_function, value)
        if issubclass(kind, ModuleType):
            return self._code(functions.reduce_module, value)
        if not issubclass(kind, type):
            return objects.reduce_object(value, manifest)
        if reference := manifest.reference(value):
            return reference
        if kind in copyreg.dispatch_table:
            return NotImplemented
        if self.deferred is None:
            return manifest.define(value, classes.reduce_class)
        self.deferred.append(value)
        return unpack_classes.find, (key_of(value, value),)

    def _code(self, reduce: Any, value: object) -> Any:
        if self.deferred is not None:
            raise HasCode
        return self.manifest.define(value, reduce)


class _SortingPickler(_Pickler):
    """The order of a set of strings changes from one process to the next. Its parcel must not.

    Only `persistent_id` is told of sets, and it slows every object down.
    """

    def __init__(self, manifest: Manifest, deferred: list[type] | None) -> None:
        super().__init__(manifest, deferred)
        self.sets: dict[int, tuple[object, Call]] = {}

    def persistent_id(self, value: Any) -> Call | None:
        if id(value) not in self.sets:
            if not _is_unordered(value):
                return None
            self.sets[id(value)] = value, Call(type(value), sorted(value, key=_sort_key))
        return self.sets[id(value)][1]


def _is_unordered(value: Any) -> bool:
    """Numbers hash alike everywhere. Other objects have no order, and may lead back to the set."""
    if type(value) not in (set, frozenset) or len(value) < 2:
        return False
    return not set(map(type, value)) <= {int, float} and all(map(_sort_key, value))


def _sort_key(value: Any) -> str:
    """Empty for what has none."""
    if value is None or type(value) in (str, bytes, int, float, bool):
        return hex(value) if type(value) is int else repr(value)
    if isinstance(value, enum.Enum):
        return f"{type(value).__qualname__}.{value._name_}"
    if type(value) not in (tuple, frozenset):
        return ""
    keys = list(map(_sort_key, value))
    return f"({','.join(keys if type(value) is tuple else sorted(keys))})" if all(keys) else ""
