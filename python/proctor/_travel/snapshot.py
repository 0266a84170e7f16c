"""Tells cheaply that a function would be packed as it was last time, as in a loop of `submit`."""

import operator
import sys
from types import BuiltinFunctionType, CodeType, FunctionType, GenericAlias, ModuleType, UnionType
from typing import Any

from .manifest import ATOMS
from .origins import Origin, origin
from .uses import known_uses

ABSENT = object()
LEAVES = ATOMS | {CodeType}
MAX_PARTS = 256

Snapshot = list[Any]


def take(function: object) -> Snapshot | None:
    """All that a parcel of `function` is made of. None if any of it could change in place."""
    parts: Snapshot = [function]
    seen = {id(ABSENT)}
    # The list grows while it is walked.
    for part in parts:
        if type(part) not in LEAVES and id(part) not in seen:
            seen.add(id(part))
            inner = _parts_of(part)
            if inner is None or len(parts) + len(inner) > MAX_PARTS:
                return None
            parts += inner
    return parts


def is_same(one: Snapshot, other: Snapshot) -> bool:
    return len(one) == len(other) and all(map(operator.is_, one, other))


def _parts_of(value: Any) -> tuple[Any, ...] | None:
    kind = type(value)
    if kind is FunctionType:
        module = sys.modules.get(value.__globals__.get("__name__", ""))
        if module and _is_library(module.__name__):
            return () if vars(module).get(value.__name__) is value else None
        return _parts_of_function(value)
    if kind is tuple:
        return tuple(value)
    if kind is GenericAlias or kind is UnionType:
        return getattr(value, "__origin__", None), *value.__args__
    if kind is BuiltinFunctionType:
        value, kind = value.__self__, type(value.__self__)
    if kind is ModuleType:
        return () if _is_library(value.__name__) else None
    if issubclass(kind, type) and _is_library(value.__module__):
        return (
            () if getattr(sys.modules.get(value.__module__), value.__name__, 0) is value else None
        )
    return None


def _parts_of_function(function: FunctionType) -> tuple[Any, ...] | None:
    uses, namespace = known_uses(function), function.__globals__
    if uses is None or uses.imports or uses.annotation_globals or function.__dict__:
        return None
    try:
        cells = [it.cell_contents for it in function.__closure__ or ()]
        annotations = function.__annotations__
    except (ValueError, NameError, AttributeError):
        return None
    keywords = function.__kwdefaults__ or {}
    return (
        *(function.__code__, function.__defaults__, *keywords, *keywords.values(), None),
        *(function.__module__, function.__name__, function.__qualname__, function.__doc__),
        namespace.get(function.__name__) is function,
        *(*annotations, *annotations.values(), None, *cells),
        *[namespace.get(it, ABSENT) for it in uses.globals],
    )


def _is_library(module: object) -> bool:
    return type(module) is str and origin(module) is not Origin.OWN
