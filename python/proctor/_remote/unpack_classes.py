"""Rebuilds the user's classes. What the standard library generated at home is generated anew."""

from __future__ import annotations

import sys

from .unpack import claim, ignore, latest, singles

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Key = tuple[str, str, int]

# The names that parcels have set in each class, by its id.
filled: dict[int, set[str]] = {}


def find(key: Key) -> Any:
    return singles[key]


def skeleton(key: Key, build: Callable[..., type], *parts: Any) -> Any:
    latest.clear()
    if key not in singles:
        made = singles[key] = build(*parts)
        type.__setattr__(made, "__module__", key[0])
        type.__setattr__(made, "__qualname__", key[1])
        filled[id(made)] = set()
    return singles[key]


def plain(meta: type[type], name: str, bases: tuple[type, ...], body: dict[str, Any]) -> Any:
    """The user's hooks have run at home, and what they did travels, so they must not run again."""
    maker = next(it for it in meta.__mro__ if id(it) not in filled)
    hook = "__init_subclass__"
    ancestors = {id(it): it for base in bases for it in base.__mro__ if id(it) in filled}
    hooks = [(it, vars(it)[hook]) for it in ancestors.values() if hook in vars(it)]
    for ancestor, _ in hooks:
        type.__delattr__(ancestor, hook)
    try:
        namespace = maker.__prepare__(name, bases)
        for key, value in body.items():
            namespace[key] = value
        return maker.__new__(meta, name, bases, namespace)  # type: ignore[call-overload]
    finally:
        for ancestor, method in hooks:
            type.__setattr__(ancestor, hook, method)


def enumeration(meta: Any, name: str, bases: Any, body: Any, data: Any, members: Any) -> Any:
    """Each member is its value, then the arguments that make it an instance of the type `data`."""

    def new(cls: type, value: object, *args: object) -> object:
        member = data.__new__(cls, *args)
        member._value_ = value
        return member

    made = plain(meta, name, bases, {**body, "__new__": new, "__init__": ignore, **members})
    type.__delattr__(made, "__init__")
    return made


def named_tuple(name: str, fields: tuple[str, ...], bases: tuple[type, ...]) -> Any:
    from collections import namedtuple

    made = namedtuple(name, fields, rename=True)  # type: ignore[misc]
    made.__bases__ = bases
    return made


def fill(cls: type, attributes: dict[str, Any], names: list[str]) -> None:
    """`names` are all that the class has at home. Those that hold data follow by `put`."""
    for name in filled[id(cls)].difference(names).intersection(vars(cls)):
        if claim(id(cls), name):
            type.__delattr__(cls, name)
    filled[id(cls)] = set(names)
    for name, value in attributes.items():
        put(cls, name, value)


def put(cls: type, name: str, value: object) -> None:
    if claim(id(cls), name):
        type.__setattr__(cls, name, value)


def protocol(cls: Any, is_runtime: bool) -> None:
    """`typing` notes a protocol's members when the class is made, and it had none then."""
    type(cls).__init__(cls, cls.__name__, cls.__bases__, {})
    if is_runtime:
        sys.modules["typing"].runtime_checkable(cls)


def dataclass(cls: Any, options: Any, has_post_init: bool, fields: Any, generated: Any) -> None:
    """Takes the methods from a twin, since the decorator would disturb the class itself."""
    import dataclasses

    if "__dataclass_fields__" not in vars(cls):
        body: dict[str, Any] = {"__annotations__": {}, "__doc__": "-", "__module__": "builtins"}
        for name, kind, _, given in fields:
            body["__annotations__"][name] = kind
            # Python 3.10 allows defaults that later ones refuse. The real ones are set later.
            is_default = "default" in given and given["init"]
            body[name] = dataclasses.field(**{**given, "default": None} if is_default else given)
        if has_post_init:
            body["__post_init__"] = None
        twin: type = dataclasses.dataclass(type(cls.__name__, (), body), **options)
        for name in (*generated, "__dataclass_fields__", "__dataclass_params__", "__replace__"):
            if name in vars(twin) and name not in filled[id(cls)]:
                put(cls, name, adopted(vars(twin)[name], cls))
    for name, _, annotation, given in fields:
        field = cls.__dataclass_fields__[name]
        field.type, field.default = annotation, given.get("default", dataclasses.MISSING)


def adopted(method: Any, cls: type) -> Any:
    """The methods of a frozen dataclass hold their class in a cell."""
    for index, cell in enumerate(getattr(method, "__closure__", None) or ()):
        if method.__code__.co_freevars[index] in ("cls", "__class__"):
            cell.cell_contents = cls
    return method


def set_defaults(cls: type, name: str, defaults: Any, keyword_defaults: Any) -> None:
    method = getattr(cls, name)
    method.__defaults__, method.__kwdefaults__ = defaults, keyword_defaults
